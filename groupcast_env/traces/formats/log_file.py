"""What a reader is handed: a file, the options, and a place to say what it mended."""

import functools
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from groupcast_env._io.column import Column
from groupcast_env._io.table import Table, parse_table
from groupcast_env._io.text import WrongFileError, decode
from groupcast_env._io.timestamps import find_clock
from groupcast_env._io.units import is_unit
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats.hints import Hints
from groupcast_env.traces.formats.names import is_name, states_unit
from groupcast_env.traces.spans import Where

_MENDED_SHARE = 0.2


class LogFile:
    """A file's bytes, and its text and table for the readers that want them."""

    def __init__(self, raw: bytes, name: str, options: Hints) -> None:
        self.raw, self.name, self.options = raw, name, options
        self.read_as_table = False
        self.columns_read: list[Column] = []
        self.found: dict[str, str] = {}  # options that the reader settled by itself
        self.notes: list[str] = []
        self.mended: Counter[str] = Counter()

    @functools.cached_property
    def text(self) -> str:
        """Its text, unless it is plainly no log."""
        if self.raw.startswith((b"BZh", b"\xfd7zXZ", b"7z\xbc", b"Rar!", b"\x28\xb5\x2f\xfd")):
            raise WrongFileError("only .zip, .tar and .gz archives are read. Unpack it first.")
        if self.raw.startswith(b"PK\x03\x04") and b"[Content_Types].xml" in self.raw:
            raise WrongFileError("it is a document, not a workbook. Save the table as CSV.")
        if self.raw.startswith(b"PK\x03\x04") or self.raw[257:262] == b"ustar":
            raise WrongFileError("it is an archive inside an archive. Unpack the outer one.")
        if self.raw.startswith(b"version https://git-lfs"):
            raise WrongFileError("it is a Git LFS pointer, not the data. Run `git lfs pull`.")
        text = decode(self.raw)
        if text[:1000].lstrip().startswith("<"):
            raise WrongFileError("it is HTML or XML, not a log. If it was downloaded, try again.")
        if text.count("\0", 0, 1000) > 10:
            raise WrongFileError("it is not text. Save the log as CSV.")
        return text

    @functools.cached_property
    def table(self) -> Table:
        """Its text as a table."""
        text, self.read_as_table = self.text, True
        return parse_table(text, is_name)

    def columns(self, width: int | None = None) -> list[Column]:
        """The table's columns, of which the format may need a certain number."""
        table = self.table
        if width not in (None, table.width):
            raise GroupCastError(
                f"the {self.options.format} format has {width} columns, but {table.where(0)} has "
                f"{table.width}. Check the format option."
            )
        self.columns_read = self.columns_read or [Column(table, at) for at in range(table.width)]
        return self.columns_read

    def is_bare(self, width: int) -> bool:
        """Whether it is `width` columns of numbers, with no word on what they are."""
        header = self.table.header
        # A title of two words looks like a header; a real one names every column.
        if (
            self.table.width != width
            or any(map(states_unit, header))
            or (header and all(map(is_name, header)))
        ):
            return False
        return not any(
            find_clock(c.first) or (c.quantity and is_unit(c.quantity[2])) or is_unit(c.first)
            for c in self.columns()
        )

    def mend(self, fault: str, rows: NDArray[np.intp], of: int, where: Where) -> None:
        """Count `rows` that have a small fault, or refuse the file if they are many of its `of`."""
        if len(rows) > min(max(2, _MENDED_SHARE * of), of / 2):
            raise GroupCastError(
                f"{where(rows[0])}: {len(rows):,} of {of:,} rows from here on "
                f"have {fault}, too many to mend. Correct or remove them."
            )
        self.mended += Counter({fault: len(rows)})
