"""Mahimahi's logs: each line lets one packet pass, in the millisecond that it names."""

import numpy as np

from groupcast_env.traces.formats.guesses import rate_guess
from groupcast_env.traces.formats.hints import DoubtError
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.spans import MBIT_PER_BYTE, Spans

_PACKET_MBIT = 1500 * MBIT_PER_BYTE


def recognises(file: LogFile) -> bool:
    """One bare column is packet times only if it could hardly be rates."""
    if file.options.rate_unit or file.options.kind or not file.is_bare(1):
        return False
    name = file.name.lower().removesuffix(".gz")
    if name.endswith((".down", ".up", ".mahi", ".mahimahi")):
        return True
    values = file.columns()[0].numbers(blanks=True)
    rises, falls = (np.diff(values) > 0).sum(), (np.diff(values) < 0).sum()
    if name.endswith((".csv", ".tsv")) or rises < 20 or falls * 100 > rises or values.max() < 999:
        reason = "its one column has no unit: it could be rates, or mahimahi's packet times."
        if rises and not falls and not (values % 1).any() and values.max() >= 999:
            raise DoubtError(reason, format="mahimahi")
        raise DoubtError(reason, rate_unit=rate_guess(values))
    return True


def read(file: LogFile) -> list[Spans]:
    """The packets of each second."""
    (column,) = file.columns(1)
    times_ms = column.numbers()
    for bad, problem in (
        (times_ms % 1 > 0, "is not a whole number of milliseconds"),
        (np.diff(times_ms, prepend=0) < 0, "is before the line above"),
    ):
        if bad.any():
            raise column.refusal(int(bad.argmax()), f"{problem}. Correct or remove that line.")
    # The trace starts over at its last time, so packets at that time close the last second.
    period_s = times_ms[-1] / 1000
    seconds = np.minimum(times_ms // 1000, max(np.ceil(period_s) - 1, 0))
    starts_s, rows, packets = np.unique(seconds, return_index=True, return_counts=True)
    # There is a silence, perhaps of no length, before each second that has packets.
    ends_s = np.column_stack([starts_s, np.minimum(starts_s + 1, period_s)]).ravel()
    mbit = np.column_stack([np.zeros(len(rows)), packets * _PACKET_MBIT]).ravel()
    said = "one 1500-byte packet at each ms listed"
    return [Spans(ends_s, mbit, lambda span: file.table.where(rows[span // 2]), said)]
