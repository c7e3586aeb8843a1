"""What every format is read into: amounts moved in consecutive spans of time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from groupcast_env._io.units import BYTE
from groupcast_env.errors import GroupCastError

MAX_TRACE_S = 1_000_000
MAX_MBPS = 10_000
MBIT_PER_BYTE = BYTE.factor
_SLACK_S = 5e-4  # a log that ends this close to a whole second reaches it
_LONG_GAP_S = 10

Values: TypeAlias = NDArray[np.float64]
Where: TypeAlias = Callable[[int], str]  # a row's place in its file, such as "line 7"


@dataclass(frozen=True)
class Spans:
    """`mbit[i]` was moved between `ends_s[i - 1]`, or 0 for the first, and `ends_s[i]`."""

    ends_s: Values
    mbit: Values
    where: Where
    format: str
    units: str
    notes: tuple[str, ...] = ()

    def per_second(self) -> Values:
        """Mbit/s for each whole second. A log shorter than one gives its mean rate."""
        if not len(self.ends_s) or self.ends_s[-1] <= 0:
            raise GroupCastError("it covers no time. A log needs rows at two different times.")
        if (late := ~(self.ends_s <= MAX_TRACE_S)).any():
            raise GroupCastError(
                f"{self.where(int(late.argmax()))} takes the log past the limit of "
                f"{MAX_TRACE_S:,} s. Correct it, check time_unit, or split the log."
            )
        moved_mbit = np.cumsum(np.append(0.0, np.minimum(self.mbit, 1e100)))
        seconds = int(self.ends_s[-1] + _SLACK_S)
        if seconds:
            by_then = np.interp(np.arange(1, seconds + 1), np.append(0.0, self.ends_s), moved_mbit)
            mbps = np.diff(by_then, prepend=0.0).clip(min=0)
        else:
            mbps = moved_mbit[-1:] / self.ends_s[-1]
        if (fast := ~(mbps <= MAX_MBPS * (1 + 1e-9))).any():
            second = int(fast.argmax())
            first, last = np.searchsorted(self.ends_s, [second, second + 1])
            row = int(first + self.mbit[first : last + 1].argmax())
            raise GroupCastError(
                f"{self.where(row)} gives {mbps[second]:.4g} Mbit/s, over the limit of "
                f"{MAX_MBPS:,}. Correct it, or check rate_unit."
            )
        return np.asarray(mbps.clip(max=MAX_MBPS))


def in_time_order(times_s: Values, where: Where) -> NDArray[np.intp]:
    """The rows from earliest to latest. A log may run wholly backwards, but not turn round."""
    steps_s, rows = np.diff(times_s), np.arange(len(times_s))
    backwards = (steps_s < 0).sum() > (steps_s > 0).sum()
    if (turns := steps_s > 0 if backwards else steps_s < 0).any():
        raise GroupCastError(
            f"{where(int(turns.argmax()) + 1)} is out of time order. "
            "Sort the rows, or give each log a file of its own."
        )
    return rows[::-1] if backwards else rows


def from_samples(
    times_s: Values, mbps: Values, where: Where, format: str, units: str, ending: bool = False
) -> Spans:
    """Each rate holds from its time to the next, or if `ending` from the time before.

    Rates at one time are averaged. The row with no neighbour lasts the median step.
    """
    order = in_time_order(times_s, where)
    times_s, first, counts = np.unique(times_s[order], return_index=True, return_counts=True)
    if len(times_s) < 2:
        raise GroupCastError("it covers no time. A log needs rows at two different times.")
    steps_s = np.diff(times_s)
    usual_s = float(np.quantile(steps_s, 0.5, method="lower"))
    lengths_s = np.append(usual_s, steps_s) if ending else np.append(steps_s, usual_s)
    mbit = np.add.reduceat(mbps[order], first) / counts * lengths_s

    def place(span: int) -> str:
        return where(int(order[first[span]]))

    notes = gap_notes(lengths_s, usual_s, place)
    return Spans(np.cumsum(lengths_s), mbit, place, format, units, notes)


def from_steps(lengths_s: Values, mbps: Values, where: Where, format: str, units: str) -> Spans:
    """Each rate lasts its own length of time."""
    return Spans(np.cumsum(lengths_s), mbps * lengths_s, where, format, units)


def gap_notes(lengths_s: Values, usual_s: float, where: Where) -> tuple[str, ...]:
    """A warning if one rate fills what looks like a pause in the logging."""
    longest = int(lengths_s.argmax())
    if lengths_s[longest] <= max(_LONG_GAP_S, 10 * usual_s):
        return ()
    return (
        f"the rate on {where(longest)} fills a gap of {lengths_s[longest]:g} s. "
        "If the link was down, add a row with a rate of 0.",
    )
