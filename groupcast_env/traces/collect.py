"""Collecting the files of logs from a folder or an archive. Nothing is unpacked to disk."""

import gzip
import io
import os
import re
import tarfile
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from groupcast_env._io.sheets import sheets_as_csv
from groupcast_env._io.text import MAX_FILE_BYTES, exists, naming, printable, read_bytes
from groupcast_env.errors import GroupCastError

MAX_FILES = 20_000
MAX_UNPACKED_BYTES = 256 * 2**20

_GZIP = b"\x1f\x8b"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_DAMAGED = "the archive is damaged or cut short. Copy it again."
_DAMAGE = (
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
)
_NOT_A_LOG = re.compile(
    r"(read[-_ ]?me|licen[cs]e|copying|citation|changelog|notice|makefile)([-_. ].*)?"
    r"|thumbs\.db|desktop\.ini|(md5|sha\d+|check)sums?(\..*)?|.*\.(md5|sha\d+|ini|cfg|[cmr]|js)"
    r"|.*(\.(md|rst|pdf|html?|png|jpe?g|gif|svg|py|ipynb|sh|toml|bib|docx?|pptx?|od[tp]|ya?ml)|~)",
    re.IGNORECASE,
)


@dataclass
class Collection:
    """The content of each log by its name, and the names of the files passed over."""

    files: dict[str, bytes] = field(default_factory=dict)
    passed_over: list[str] = field(default_factory=list)
    workbooks: dict[str, str] = field(default_factory=dict)  # by the name of each sheet
    _unpacked_bytes: int = 0

    def add(self, name: str, raw: bytes, prefix: str | None = "") -> None:
        """Add a file, or an archive's files under `prefix`; with None, archives stay shut."""
        if raw.startswith(_GZIP):
            raw = _gunzip(raw)
        if (sheets := sheets_as_csv(raw)) is not None:
            for sheet, text in sheets.items():
                self.workbooks[part := f"{name}:{sheet}" if len(sheets) > 1 else name] = name
                self._keep(part, text)
        elif prefix is None or not (raw.startswith(_ZIP) or _is_tar(raw)) or _is_document(raw):
            self._keep(name, raw)
        elif _is_tar(raw):
            self._add_tar(raw, prefix)
        else:
            self._add_zip(raw, prefix)

    def _keep(self, name: str, raw: bytes) -> None:
        self._unpacked_bytes += len(raw)
        self._refuse_past_limits(0)
        if name in self.files:
            raise GroupCastError("two files have this name. Rename one.")
        self.files[name] = raw

    def _add_tar(self, raw: bytes, prefix: str) -> None:
        members = []
        try:
            with tarfile.open(fileobj=io.BytesIO(raw), mode="r:") as archive:
                for count, member in enumerate(archive):
                    if count > MAX_FILES:
                        raise GroupCastError(f"it holds over {MAX_FILES:,} files. Use fewer.")
                    name = member.name.removeprefix("./")
                    if member.isreg() and not member.issparse() and is_log_name(name):
                        members.append((name, member.offset_data, member.size))
                    elif not member.isdir():
                        self.passed_over.append(prefix + name)
                # tarfile takes a header that is damaged or cut short for the archive's end.
                if raw[archive.offset : archive.offset + tarfile.BLOCKSIZE] != bytes(
                    tarfile.BLOCKSIZE
                ):
                    raise EOFError
        except GroupCastError:
            raise
        except (*_DAMAGE, OverflowError):
            raise GroupCastError(_DAMAGED) from None
        for name, offset, size_bytes in members:
            with naming(name):
                _refuse_too_large(size_bytes)
                self.add(prefix + name, raw[offset : offset + size_bytes], None)

    def _add_zip(self, raw: bytes, prefix: str) -> None:
        if raw.count(b"PK\x01\x02") > MAX_FILES:
            raise GroupCastError(f"it holds over {MAX_FILES:,} files. Use fewer.")
        try:
            archive = zipfile.ZipFile(io.BytesIO(raw))
        except _DAMAGE:
            raise GroupCastError(_DAMAGED) from None
        members = [member for member in archive.infolist() if not member.filename.endswith("/")]
        self.passed_over += [prefix + m.filename for m in members if not is_log_name(m.filename)]
        members = [member for member in members if is_log_name(member.filename)]
        self._refuse_past_limits(sum(member.file_size for member in members))
        for member in members:
            with naming(member.filename):
                self.add(prefix + member.filename, _unzip(archive, member), None)

    def _refuse_past_limits(self, coming_bytes: int) -> None:
        if self._unpacked_bytes + coming_bytes > MAX_UNPACKED_BYTES or len(self.files) > MAX_FILES:
            raise GroupCastError(
                f"the logs come to over {MAX_UNPACKED_BYTES >> 20} MiB unpacked, or over "
                f"{MAX_FILES:,} files. Use fewer."
            )


def collect(path: Path) -> Collection:
    """The logs in a file, a folder or an archive."""
    collection = Collection()
    files, collection.passed_over = list_files(path)
    for name, file in files.items():
        raw = read_bytes(file)
        with naming(file):
            collection.add(name, raw, "" if file == path else f"{name}/")
    return collection


def list_files(path: Path) -> tuple[dict[str, Path], list[str]]:
    """The files that may be logs, by their names within `path`, and the names of the others."""
    if not (exists(path) and path.is_dir()):
        return {path.name: path}, []
    files, others = {}, []
    for folder, folders, names in os.walk(path, onerror=_refuse_unreadable):
        closed = [f for f in folders if not is_log_name(f) or Path(folder, f).is_symlink()]
        folders[:] = set(folders) - set(closed)
        for entry in (*names, *closed):
            file = Path(folder, entry)
            name = file.relative_to(path).as_posix()
            if is_log_name(entry) and (file.is_file() or not file.exists()):
                files[name] = file
            else:
                others.append(name)
        if len(files) + len(others) + len(folders) > MAX_FILES:
            raise GroupCastError(f"{path} holds over {MAX_FILES:,} files. Name a smaller folder.")
    return dict(sorted(files.items())), sorted(others)


def is_log_name(name: str) -> bool:
    """Whether a file of this name may be a log: not hidden, a README, a picture or a script."""
    path = PurePosixPath(name.replace("\\", "/"))
    hidden = any(p.startswith((".", "__MACOSX", "~$")) and p != ".." for p in path.parts)
    return not hidden and not _NOT_A_LOG.fullmatch(path.name)


def _refuse_unreadable(error: OSError) -> None:
    raise GroupCastError(f"Cannot read {printable(error.filename)}: {error.strerror}.")


def _is_document(raw: bytes) -> bool:
    return raw.startswith(_ZIP) and (b"[Content_Types].xml" in raw or raw[30:38] == b"mimetype")


def _is_tar(raw: bytes) -> bool:
    return raw[257:262] == b"ustar"


def _gunzip(raw: bytes) -> bytes:
    try:
        holds_files = _is_tar(gzip.GzipFile(fileobj=io.BytesIO(raw)).read(tarfile.BLOCKSIZE))
        limit_bytes = MAX_UNPACKED_BYTES if holds_files else MAX_FILE_BYTES
        content = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limit_bytes + 1)
    except _DAMAGE:
        raise GroupCastError(_DAMAGED) from None
    _refuse_too_large(len(content), limit_bytes)
    return content


def _unzip(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    _refuse_too_large(member.file_size)
    # zipfile puts no bound on what the other methods unpack in one go.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise GroupCastError("it is not compressed in the usual way. Unpack the archive first.")
    try:
        with archive.open(member) as file:
            return file.read(member.file_size + 1)
    except (*_DAMAGE, OverflowError):
        raise GroupCastError("it is damaged or has a password. Unpack the archive first.") from None


def _refuse_too_large(size_bytes: int, limit_bytes: int = MAX_FILE_BYTES) -> None:
    if size_bytes > limit_bytes:
        raise GroupCastError(f"it unpacks to over {limit_bytes >> 20} MiB. Split it.")
