"""Drawing bandwidth in compiled code: the random numbers, and the synthetic generator.

Only integer and correctly rounded float operations are used, so that a seed gives the same
trace on every machine.
"""

import math
from typing import NamedTuple

import numpy as np

from groupcast_env._jit import Floats, Records, compiled, kernel

MEAN_POINTS = 21  # quantiles of a link's mean, evenly spaced
LEVEL_POINTS = 61  # levels at standard scores evenly spaced within plus and minus LEVEL_REACH
LEVEL_REACH = 3.0
OUTAGE_POINTS = 40  # equally likely lengths of an outage
WEAK_SHARE = 0.3  # an outage can begin only in this weakest share of a link's seconds
_WEAK_POSITION = (LEVEL_POINTS - 1) * (LEVEL_REACH - 0.5244) / (2 * LEVEL_REACH)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_MIX_SECOND = np.uint64(0x94D049BB133111EB)
_SEVEN, _FOURTEEN = np.uint64(7), np.uint64(14)
_LOWEST_OF_THIRDS = np.uint64(0x7F | 0x7F << 21 | 0x7F << 42)  # seven bits of each 21


class KindState:
    """The fields of the record of one kind of link; `profile.Kind` explains them."""

    share: float
    fast_keep: float
    slow_keep: float
    slow_share: float
    noise_share: float
    outages_per_s: float
    outage_level: float
    outage_s: (np.float64, OUTAGE_POINTS)  # type: ignore[syntax]
    mean_mbps: (np.float64, MEAN_POINTS)  # type: ignore[syntax]
    levels: (np.float64, LEVEL_POINTS)  # type: ignore[syntax]


class Common(NamedTuple):
    """The chance that the links of a group have in common, and how much of theirs it is."""

    seed: np.uint64
    share: float


@compiled
def random_bits(seed: np.uint64, position: int) -> np.uint64:
    """The value at `position` in the SplitMix64 sequence that starts from `seed`."""
    bits = seed + np.uint64(position + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _MIX_FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _MIX_SECOND
    return bits ^ (bits >> np.uint64(31))


@compiled
def uniform(seed: np.uint64, position: int) -> float:
    """A number from 0 up to 1."""
    return float(random_bits(seed, position) >> np.uint64(11)) / 2.0**53


@compiled
def generate(kinds: Records, seed: np.uint64, common: Common, scale: float, mbps: Floats) -> None:
    """Fill `mbps` with the trace of one link, of a kind drawn from `kinds`."""
    chosen, draw = 0, uniform(seed, 0)
    while chosen < len(kinds) - 1 and draw >= kinds[chosen].share:
        draw -= kinds[chosen].share
        chosen += 1
    kind = kinds[chosen]
    centre, spread = _wander(kind, random_bits(seed, 2), _part(common, 2), mbps)
    total = _shape(kind, random_bits(seed, 3), _part(common, 3), centre, spread, mbps)
    mean_mbps = _interpolate(kind.mean_mbps, uniform(seed, 1) * (MEAN_POINTS - 1))
    factor = scale * mean_mbps * len(mbps) / total if total > 0 else 0.0
    for second in range(len(mbps)):
        mbps[second] *= factor


@kernel
def generate_many(kinds: Records, seed: int, traces: Floats) -> None:
    """Fill each row of `traces` with a trace."""
    for row in range(len(traces)):
        own = random_bits(np.uint64(seed), row)
        generate(kinds, own, Common(own, 0.0), 1.0, traces[row])


@compiled
def _part(common: Common, position: int) -> Common:
    return Common(random_bits(common.seed, position), common.share)


@compiled
def _bells(seed: np.uint64, common: Common, position: int) -> tuple[float, float, float]:
    """Three near-normal numbers of variance 1, of which `common.share` is the group's."""
    mine = _three_bells(random_bits(seed, position))
    if common.share == 0:
        return mine
    theirs = _three_bells(random_bits(common.seed, position))
    own, shared = math.sqrt(1 - common.share), math.sqrt(common.share)
    return (
        own * mine[0] + shared * theirs[0],
        own * mine[1] + shared * theirs[1],
        own * mine[2] + shared * theirs[2],
    )


@compiled
def _outage_draw(seed: np.uint64, common: Common, second: int) -> float:
    """A uniform number. In `common.share` of the seconds, every link draws the same one."""
    together = common.share > 0 and uniform(common.seed, 2 * second) < common.share
    return uniform(common.seed, 2 * second + 1) if together else uniform(seed, second)


@compiled
def _wander(
    kind: KindState, seed: np.uint64, common: Common, signal: Floats
) -> tuple[float, float]:
    """Write slow drift plus quick swings plus noise; return their mean and standard deviation."""
    noise_weight = math.sqrt(kind.noise_share)
    slow_weight = math.sqrt((1 - kind.noise_share) * kind.slow_share)
    fast_weight = math.sqrt((1 - kind.noise_share) * (1 - kind.slow_share))
    slow_push = math.sqrt(1 - kind.slow_keep * kind.slow_keep)
    fast_push = math.sqrt(1 - kind.fast_keep * kind.fast_keep)
    slow, fast, _ = _bells(seed, common, 0)
    total = squares = 0.0
    for second in range(len(signal)):
        slow_kick, fast_kick, noise = _bells(seed, common, 1 + second)
        slow = kind.slow_keep * slow + slow_push * slow_kick
        fast = kind.fast_keep * fast + fast_push * fast_kick
        value = slow_weight * slow + fast_weight * fast + noise_weight * noise
        signal[second] = value
        total += value
        squares += value * value
    centre = total / len(signal)
    return centre, math.sqrt(max(squares / len(signal) - centre * centre, 1e-12))


@compiled
def _shape(
    kind: KindState, seed: np.uint64, common: Common, centre: float, spread: float, signal: Floats
) -> float:
    """Turn the signal into the kind's levels, broken by outages; return their sum."""
    per_score = (LEVEL_POINTS - 1) / (2 * LEVEL_REACH * spread)
    hazard = kind.outages_per_s / WEAK_SHARE
    total, up_at_s = 0.0, -1.0
    for second in range(len(signal)):
        position = (signal[second] - centre) * per_score + (LEVEL_POINTS - 1) / 2
        draw = _outage_draw(seed, common, second)  # tested first: that branch is predictable
        if draw < hazard and second > up_at_s and position < _WEAK_POSITION:
            up_at_s = second + kind.outage_s[int(draw / min(hazard, 1.0) * OUTAGE_POINTS)]
        down = second < up_at_s
        signal[second] = kind.outage_level if down else _interpolate(kind.levels, position)
        total += signal[second]
    return total


@compiled
def _three_bells(bits: np.uint64) -> tuple[float, float, float]:
    """Three near-normal numbers of variance 1, each the sum of three 7-bit uniform ones."""
    lowest = _LOWEST_OF_THIRDS
    sums = np.int64((bits & lowest) + (bits >> _SEVEN & lowest) + (bits >> _FOURTEEN & lowest))
    first, second, third = sums & 511, sums >> 21 & 511, sums >> 42
    return (float(first) - 190.5) / 64, (float(second) - 190.5) / 64, (float(third) - 190.5) / 64


@compiled
def _interpolate(points: Floats, position: float) -> float:
    position = min(max(position, 0.0), len(points) - 1.0)
    below = min(int(position), len(points) - 2)
    low, high = points[np.uintp(below)], points[np.uintp(below + 1)]
    value: float = low + (high - low) * (position - below)
    return value
