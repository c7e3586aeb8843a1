"""The HSDPA and Ghent logs: six columns that end in bytes, and the milliseconds that they took."""

import numpy as np

from groupcast_env._io import units
from groupcast_env.traces.formats.guesses import unix_unit
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.spans import MBIT_PER_BYTE, Spans


def recognises(file: LogFile, clock: units.Unit) -> bool:
    """Whether a row starts with a Unix time in the unit `clock`, a number and a place on Earth."""
    table, options = file.table, file.options
    if table.width != 6 or options.column or any(map(units.mentions_rate, table.header)):
        return False
    try:
        first = [
            float(cell.upper().replace(",", ".").replace("NOFIX", "0")) for cell in table.cells[:4]
        ]
        return unix_unit(first[0]) is clock and abs(first[2]) <= 90 and abs(first[3]) <= 180
    except ValueError:
        return False


def read(file: LogFile) -> list[Spans]:
    """The logs' own clocks are not reliable, so they give only the start."""
    clock, *_, moved, length = file.columns(6)
    stamps, where = clock.numbers(blanks=True), file.table.where
    moved_bytes, lengths_ms = (
        moved.numbers(units.BYTE, True),
        length.numbers(units.MILLISECOND, True),
    )
    blank = np.isnan(stamps + moved_bytes + lengths_ms)
    file.mend("a blank cell", np.flatnonzero(blank), len(blank), where)
    rows = np.flatnonzero(~blank)
    rows = rows[::-1] if stamps[rows[0]] > stamps[rows[-1]] else rows
    ends_s, mbit = np.cumsum(lengths_ms[rows]) / 1000, moved_bytes[rows] * MBIT_PER_BYTE
    start_s = stamps[rows[0]] * (unix_unit(stamps[rows[0]]) or units.SECOND).factor - ends_s[0]
    return [Spans(ends_s, mbit, lambda span: where(rows[span]), "bytes in ms", "", start_s, None)]
