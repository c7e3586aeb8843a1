"""Drawing bandwidth in compiled code: the random numbers, and the synthetic generator.

Only integer and correctly rounded float operations are used, so that a seed gives the same
trace on every machine.
"""

import math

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
_SEVEN_BITS = np.uint64(0x7F)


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
def generate(kinds: Records, seed: np.uint64, scale: float, mbps: Floats) -> None:
    """Fill `mbps` with the trace of one link, of a kind drawn from `kinds`."""
    chosen, draw = 0, uniform(seed, 0)
    while chosen < len(kinds) - 1 and draw >= kinds[chosen].share:
        draw -= kinds[chosen].share
        chosen += 1
    kind = kinds[chosen]
    centre, spread = _wander(kind, random_bits(seed, 2), mbps)
    total = _shape(kind, random_bits(seed, 3), centre, spread, mbps)
    mean_mbps = _interpolate(kind.mean_mbps, uniform(seed, 1) * (MEAN_POINTS - 1))
    factor = scale * mean_mbps * len(mbps) / total if total > 0 else 0.0
    for second in range(len(mbps)):
        mbps[second] *= factor


@kernel
def generate_many(kinds: Records, seed: int, traces: Floats) -> None:
    """Fill each row of `traces` with a trace."""
    for row in range(len(traces)):
        generate(kinds, random_bits(np.uint64(seed), row), 1.0, traces[row])


@compiled
def _wander(kind: KindState, seed: np.uint64, signal: Floats) -> tuple[float, float]:
    """Write slow drift plus quick swings plus noise; return their mean and standard deviation."""
    noise_weight = math.sqrt(kind.noise_share)
    slow_weight = math.sqrt((1 - kind.noise_share) * kind.slow_share)
    fast_weight = math.sqrt((1 - kind.noise_share) * (1 - kind.slow_share))
    slow_push = math.sqrt(1 - kind.slow_keep * kind.slow_keep)
    fast_push = math.sqrt(1 - kind.fast_keep * kind.fast_keep)
    bits = random_bits(seed, 0)
    slow, fast = _bell(bits, 0), _bell(bits, 1)
    total = squares = 0.0
    for second in range(len(signal)):
        bits = random_bits(seed, 1 + second)
        slow = kind.slow_keep * slow + slow_push * _bell(bits, 0)
        fast = kind.fast_keep * fast + fast_push * _bell(bits, 1)
        value = slow_weight * slow + fast_weight * fast + noise_weight * _bell(bits, 2)
        signal[second] = value
        total += value
        squares += value * value
    centre = total / len(signal)
    return centre, math.sqrt(max(squares / len(signal) - centre * centre, 1e-12))


@compiled
def _shape(kind: KindState, seed: np.uint64, centre: float, spread: float, signal: Floats) -> float:
    """Turn the signal into the kind's levels, broken by outages; return their sum."""
    per_score = (LEVEL_POINTS - 1) / (2 * LEVEL_REACH * spread)
    hazard = kind.outages_per_s / WEAK_SHARE
    total, up_at_s = 0.0, -1.0
    for second in range(len(signal)):
        position = (signal[second] - centre) * per_score + (LEVEL_POINTS - 1) / 2
        if second > up_at_s and position < _WEAK_POSITION:
            draw = uniform(seed, second)
            if draw < hazard:
                up_at_s = second + kind.outage_s[int(draw / min(hazard, 1.0) * OUTAGE_POINTS)]
        down = second < up_at_s
        signal[second] = kind.outage_level if down else _interpolate(kind.levels, position)
        total += signal[second]
    return total


@compiled
def _bell(bits: np.uint64, third: int) -> float:
    """A near-normal number of variance 1: the sum of three 7-bit uniform ones."""
    part = bits >> np.uint64(21 * third)
    total = (
        (part & _SEVEN_BITS)
        + ((part >> np.uint64(7)) & _SEVEN_BITS)
        + ((part >> np.uint64(14)) & _SEVEN_BITS)
    )
    return (float(np.int64(total)) - 190.5) / 64


@compiled
def _interpolate(points: Floats, position: float) -> float:
    position = min(max(position, 0.0), len(points) - 1.0)
    below = min(int(position), len(points) - 2)
    value: float = points[below] + (points[below + 1] - points[below]) * (position - below)
    return value
