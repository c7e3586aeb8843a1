"""Reading logs as Mbit/s for each whole second. `docs/traces.md` describes each format."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from groupcast_env._io.text import decode, naming, printable, user_path
from groupcast_env.errors import GroupCastError
from groupcast_env.traces import json_formats, npy_format, text_formats
from groupcast_env.traces.collect import collect
from groupcast_env.traces.options import TraceOptions
from groupcast_env.traces.spans import Spans, Values

MAX_TOTAL_S = 10_000_000
_FIXED_UNITS = ("hsdpa", "ghent", "mahimahi", "sabre", "iperf3")
_MAX_NAMED = 5


@dataclass(frozen=True)
class Log:
    """One recording, and how its file was understood."""

    name: str
    format: str
    units: str
    mbps: Values


@dataclass(frozen=True)
class LogSet:
    """Logs in the order of their file names, and what the user should know about them."""

    logs: tuple[Log, ...]
    notes: tuple[str, ...] = ()

    def warn(self) -> None:
        """Issue each note as a warning."""
        for note in self.notes:
            warnings.warn(note, stacklevel=3)


def read_trace(path: str | os.PathLike[str], **options: Any) -> Values:
    """A log's bandwidth in Mbit/s for each whole second.

    `path` is a file, a `.gz`, a `.zip` or a folder. Several logs are joined end to end, in the
    order of their file names. The options `format`, `time_unit`, `rate_unit` and `column` say
    what a file does not; where it is in doubt, a `GroupCastError` names the one to set.
    """
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise GroupCastError(f"read_trace needs the path of a file or folder, not {path!r:.60}.")
    found = read_logs(user_path(path), TraceOptions.parse(options, "read_trace"))
    found.warn()
    return np.concatenate([log.mbps for log in found.logs])


def read_logs(path: Path, options: TraceOptions) -> LogSet:
    """Every log in a file, folder or archive."""
    collection = collect(path)
    if not collection.files:
        others = f", only {listed(collection.passed_over)}" if collection.passed_over else ""
        raise GroupCastError(f"{path} holds no logs{others}. Check the path.")
    logs, notes, total_s = [], [], 0
    for name in sorted(collection.files, key=lambda name: (PurePosixPath(name).name, name)):
        origin = path if name == path.name and not path.is_dir() else f"{path}/{name}"
        with naming(origin), np.errstate(all="ignore"):
            spans = parse_log(collection.files.pop(name), name, options)
            logs.append(Log(name, spans.format, spans.units, spans.per_second()))
        notes += [f"{printable(str(origin))}: {note}" for note in spans.notes]
        if (total_s := total_s + len(logs[-1].mbps)) > MAX_TOTAL_S:
            raise GroupCastError(f"{path} holds over {MAX_TOTAL_S:,} s of logs. Use fewer.")
    if len(notes) > _MAX_NAMED:
        notes[_MAX_NAMED:] = [f"{path}: {len(notes) - _MAX_NAMED} more logs have such warnings."]
    if collection.passed_over:
        notes.append(f"{path}: passed over {listed(collection.passed_over)}: not logs.")
    fixed = [log.name for log in logs if log.format in _FIXED_UNITS]
    if fixed and (options.time_unit or options.rate_unit):
        notes.append(f"{path}: unit options do not apply to {listed(fixed)}: the format sets them.")
    return LogSet(tuple(logs), tuple(notes))


def parse_log(raw: bytes, name: str, options: TraceOptions) -> Spans:
    """The log in the bytes of a file called `name`."""
    if options.format == "npy" or raw.startswith(npy_format.MAGIC):
        return npy_format.read_npy(raw, options)
    if raw[257:262] == b"ustar" or raw.startswith((b"BZh", b"\xfd7zXZ", b"7z\xbc", b"Rar!")):
        raise GroupCastError("only .zip and .gz archives are read. Unpack it first.")
    text = decode(raw)
    if text[:1000].lstrip().startswith("<"):
        raise GroupCastError("it is HTML or XML, not a log. If it was downloaded, try again.")
    if text.count("\0", 0, 1000) > 10:
        raise GroupCastError("it is not text. Save the log as CSV.")
    if options.format in ("sabre", "iperf3") or json_formats.is_json(text):
        return json_formats.read_json(text, options)
    return text_formats.read_text(text, name, options)


def listed(names: list[str]) -> str:
    """The first few names, and a count of the rest."""
    rest = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return printable(", ".join(names[:_MAX_NAMED])) + rest
