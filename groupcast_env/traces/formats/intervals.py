"""What iperf's reports share, however they are written: bytes moved in consecutive intervals."""

import numpy as np

from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats.hints import DoubtError, Hints
from groupcast_env.traces.spans import Spans, Values, Where

OUTWARD, INWARD = "sum", "sum_bidir_reverse"  # client to server, and back
UDP_SENDER = (
    "a UDP sender's log shows what it offered, not what arrived. "
    "Use the receiver's log, or run iperf3 with -R."
)
_JOIN_S = 0.1  # how far an interval may start from the end of the one before


def direction(both_ways: bool, options: Hints) -> str:
    """Which way of a test to read."""
    if options.column in (OUTWARD, INWARD):
        return str(options.column)
    if both_ways:
        reason = f"the test ran both ways: column {OUTWARD} is client to server, {INWARD} back."
        raise DoubtError(reason, column=INWARD)
    return OUTWARD


def joined(starts_s: Values, ends_s: Values, mbit: Values, where: Where, units: str) -> Spans:
    """The intervals as one log, if each follows on from the one before."""
    apart = np.abs(starts_s - np.append(starts_s[:1], ends_s[:-1])) > _JOIN_S
    if (bad := apart | (ends_s < starts_s) | (np.diff(ends_s, prepend=0) < 0)).any():
        raise GroupCastError(
            f"{where(int(bad.argmax()))} does not follow on from the one before. "
            "Give each test whole."
        )
    return Spans(ends_s - starts_s[:1], mbit, where, units)


def restarted(omitted_end_s: float, first_end_s: float) -> bool:
    """After `--omit`, iperf3 counts from 0 again, but may misstate the first interval's start."""
    return omitted_end_s > 0 and first_end_s <= omitted_end_s + _JOIN_S
