"""What every format is read into: amounts moved in consecutive spans of time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from groupcast_env._io.text import WrongFileError
from groupcast_env._io.units import BYTE
from groupcast_env.errors import GroupCastError

MAX_TRACE_S = 1_000_000
MAX_MBPS = 10_000
MBIT_PER_BYTE = BYTE.factor
NO_TIME = "it covers no time. A log needs rows at two different times."
_SLACK_S = 5e-4  # a log that ends this close to a whole second reaches it

Values: TypeAlias = NDArray[np.float64]
Where: TypeAlias = Callable[[int], str]  # a row's place in its file, such as "line 7"


@dataclass(frozen=True)
class Spans:
    """One log: `mbit[i]` was moved between `ends_s[i - 1]`, or 0 for the first, and `ends_s[i]`."""

    ends_s: Values
    mbit: Values
    where: Where
    units: str
    link: str = ""  # which of its file's links it is
    start_s: float = 0.0
    run: str | None = ""  # which of its file's counts of time `start_s` is on; None for a clock
    gaps: tuple[int, ...] = ()  # the spans in which one rate fills a pause in the logging

    def per_second(self) -> Values:
        """Mbit/s for each whole second. A log shorter than one gives its mean rate."""
        if not len(self.ends_s) or self.ends_s[-1] <= 0:
            raise WrongFileError(NO_TIME)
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

    def rates_mbps(self) -> Values:
        """The rate in each span that takes some time."""
        lengths_s = np.diff(self.ends_s, prepend=0.0)
        return np.asarray(self.mbit[lengths_s > 0] / lengths_s[lengths_s > 0])

    def gaps_s(self) -> tuple[tuple[float, float], ...]:
        """When each gap starts and ends, from the start of the log."""
        edges_s = np.append(0.0, self.ends_s)
        return tuple((float(edges_s[span]), float(edges_s[span + 1])) for span in self.gaps)


def from_steps(lengths_s: Values, mbps: Values, where: Where, units: str) -> Spans:
    """Each rate lasts its own length of time."""
    return Spans(np.cumsum(lengths_s), mbps * lengths_s, where, units)
