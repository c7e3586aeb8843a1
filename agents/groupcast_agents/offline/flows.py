"""How much links can carry for chunks that each have a span of time to be fetched in.

Spans open and close in the order of their chunks. Time is measured by what a link could have
moved until then, so a span is two amounts in Mbit. Every result is a limit that no schedule
exceeds, reached if data could be split between links at will.
"""

import math
from typing import NamedTuple

import numpy as np

from groupcast_env.core import Floats, Ints, compiled, kernel

_MOST_THRESHOLDS = 2048  # with more, densities are rounded up, which loosens the limit a little
_LONGEST_RUN = 256  # of chunks whose whole base layers are counted together


class Room(NamedTuple):
    """Some links' room. Those that can run out of cap come first, the likeliest foremost."""

    opens_mbit: Floats  # link, chunk: what it could have moved when the chunk's span opens
    closes_mbit: Floats  # link, chunk
    caps_mbit: Floats  # only of the links that can run out


def most_earned(room: Room, sizes_mbit: Floats, values: Floats) -> float:
    """The most of `values` that fits, for parts by chunk. A share of a part earns that share.

    A part's density is its value a Mbit. What a schedule earns is the integral, over thresholds,
    of the data that it delivers of denser parts; and for each threshold that is at most a flow.
    """
    densities = np.divide(values, sizes_mbit, out=np.zeros(values.shape), where=values > 0)
    thresholds = np.unique(densities[densities > 0])[::-1]
    thresholds = np.append(thresholds[:: len(thresholds) // _MOST_THRESHOLDS + 1], 0.0)
    # Any links may be held to their caps alone, and the rest to their bandwidth alone.
    cuts = len(room.caps_mbit) + 1
    pooled = Room(
        _sums_from(room.opens_mbit)[:cuts],
        _sums_from(room.closes_mbit)[:cuts],
        np.cumsum([0.0, *room.caps_mbit]),
    )
    wanted_mbit = np.empty(len(sizes_mbit))
    return _integrate(pooled, np.ascontiguousarray(sizes_mbit), densities, thresholds, wanted_mbit)


def fewest_missed(room: Room, sizes_mbit: Floats) -> int:
    """How many chunks must go without, if each needs one part whole from one link."""
    missed = np.zeros(len(sizes_mbit) + 1, np.int64)
    within_caps = np.cumsum([0.0, *np.floor(room.caps_mbit / sizes_mbit.min())])
    by_count = max(
        _count_missed(room, cut, np.ascontiguousarray(sizes_mbit), missed) - int(saved)
        for cut, saved in enumerate(within_caps)
    )
    if sizes_mbit.min() == sizes_mbit.max():
        return by_count
    fitting = most_earned(room, sizes_mbit[:, None], np.ones((len(sizes_mbit), 1)))
    return max(by_count, len(sizes_mbit) - math.floor(fitting + 1e-6))


def _sums_from(rows: Floats) -> Floats:
    """Each row plus all below it, and then a row of zeros."""
    sums = np.zeros((len(rows) + 1, rows.shape[1]))
    sums[:-1] = rows[::-1].cumsum(axis=0)[::-1]
    return sums


@kernel
def _integrate(
    pooled: Room, sizes_mbit: Floats, densities: Floats, thresholds: Floats, wanted_mbit: Floats
) -> float:
    total = 0.0
    for step in range(1, len(thresholds)):
        for chunk in range(len(wanted_mbit)):
            wanted_mbit[chunk] = 0.0
            for part in range(sizes_mbit.shape[1]):
                if densities[chunk, part] > thresholds[step]:
                    wanted_mbit[chunk] += sizes_mbit[chunk, part]
        most_mbit = math.inf
        for cut in range(len(pooled.caps_mbit)):
            most_mbit = min(most_mbit, pooled.caps_mbit[cut] + _flow_mbit(pooled, cut, wanted_mbit))
        total += (thresholds[step - 1] - thresholds[step]) * most_mbit
    return total


@compiled
def _flow_mbit(room: Room, link: int, wanted_mbit: Floats) -> float:
    """The most that one link carries, which it does by serving the chunks in order."""
    reached_mbit = total_mbit = 0.0
    for chunk in range(len(wanted_mbit)):
        reached_mbit = max(reached_mbit, room.opens_mbit[link, chunk])
        mbit = max(min(wanted_mbit[chunk], room.closes_mbit[link, chunk] - reached_mbit), 0.0)
        reached_mbit += mbit
        total_mbit += mbit
    return total_mbit


@kernel
def _count_missed(room: Room, cut: int, sizes_mbit: Floats, missed: Ints) -> int:
    """The most that separate runs of chunks must miss, on the links from `cut` on."""
    for last in range(len(sizes_mbit)):
        missed[last + 1], smallest_mbit = missed[last], math.inf
        for first in range(last, max(last - _LONGEST_RUN, -1), -1):
            smallest_mbit = min(smallest_mbit, sizes_mbit[first])
            short = unaided = last + 1.0 - first
            for link in range(cut, len(room.opens_mbit)):
                closes_mbit = room.closes_mbit[link, last]
                short -= max(closes_mbit - room.opens_mbit[link, first], 0.0) // smallest_mbit
                unaided -= (
                    closes_mbit - room.closes_mbit[link, max(first - 1, 0)]
                ) // smallest_mbit
            missed[last + 1] = max(missed[last + 1], missed[first] + int(max(short, 0.0)))
            if unaided <= 0:  # These chunks need none of an earlier one's time.
                break
    return int(missed[-1])
