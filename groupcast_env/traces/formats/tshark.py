"""The table that `tshark -z io,stat,INTERVAL` prints."""

import re

import numpy as np

from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats import intervals
from groupcast_env.traces.formats.hints import DoubtError
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.spans import MBIT_PER_BYTE, Spans

_HEADER = re.compile(r"^\| *+(?:Interval|Time|Date and time) *+\|[^\n]*+", re.MULTILINE)
_NUMBER = r"\d{1,15}(?:\.\d{1,9})?"
_ROW = re.compile(rf"^\| *+({_NUMBER}) *+<> *+({_NUMBER}|Dur) *+\|([^\n]*+)", re.MULTILINE)


def recognises(file: LogFile) -> bool:
    """Whether it has tshark's title."""
    return "| IO Statistics" in file.text[:5000]


def read(file: LogFile) -> list[Spans]:
    """The bytes of each interval. With several filters, `column` is the number of one."""
    text = file.text
    header, rows = _HEADER.search(text), list(_ROW.finditer(text))
    names = [name.strip().lower() for name in header[0].split("|")[2:]] if header else []
    columns = {
        str(number): at
        for number, at in enumerate((at for at, name in enumerate(names) if name == "bytes"), 1)
    }
    if not (columns and rows):
        raise GroupCastError(
            "it is tshark's statistics, but not of bytes in intervals such as 0 <> 1. "
            "Make it with: tshark -q -t r -z io,stat,1 -r CAPTURE"
        )
    chosen = str(file.options.column) if len(columns) > 1 else "1"
    if chosen not in columns:
        raise DoubtError(
            f"it has the bytes of {len(columns)} filters, numbered from 1.", column="1"
        )

    def where(span: int) -> str:
        line = text.count("\n", 0, rows[span].start()) + 1
        return f"line {line}"

    duration = re.search(rf"Duration: *+({_NUMBER}) secs", text)
    numbers = []
    for at, row in enumerate(rows):
        moved = "".join(row[3].split("|")[columns[chosen] :][:1]).strip()
        if not re.fullmatch(_NUMBER, moved):
            raise GroupCastError(f"{where(at)} has no number of bytes. Correct it.")
        end = row[2] if row[2] != "Dur" else duration[1] if duration else row[1]
        numbers.append((float(row[1]), float(end), float(moved) * MBIT_PER_BYTE))
    starts_s, ends_s, mbit = np.array(numbers).T
    return [intervals.joined(starts_s, ends_s, mbit, where, "bytes in s")]
