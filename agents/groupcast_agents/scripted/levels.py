"""How each classic algorithm picks the level of the next chunk of a plain video."""

import math
from typing import NamedTuple

from groupcast_env.core import EPSILON, NONE, Episode, Floats, compiled, due_s, shared

BBA, RB, BOLA, MPC = range(4)
# The columns of a row of MPC's search.
STEP_FIELDS = _LEVEL, _BUFFER_S, _EARNED = range(3)


class Constants:
    """The fields of the record of an algorithm's parameters in one scenario: see `classic.py`."""

    algorithm: int
    low_s: float
    high_s: float
    safety: float
    horizon: int
    mu: float
    switch: float
    robust: bool


class Situation(NamedTuple):
    """What an algorithm decides on."""

    chunk: int
    mbps: float  # the predicted throughput; 0 before anything is measured
    last_mbps: float  # the nominal rate of the chunk before


@shared
def pick_level(episode: Episode, constants: Constants, now: Situation, steps: Floats) -> int:
    """The level for a chunk, or NONE to pause. `steps` is scratch space for MPC."""
    buffer_s = due_s(episode.playback, now.chunk) - episode.playback.time_s
    if constants.algorithm == BBA:
        return _bba(episode, constants, buffer_s)
    if constants.algorithm == BOLA:
        return _bola(episode, constants, buffer_s)
    if constants.algorithm == RB:
        return level_within(episode, constants.safety * now.mbps)
    return _mpc(episode, constants, now, buffer_s, steps) if now.mbps > 0 else 0


@compiled
def level_within(episode: Episode, mbps: float) -> int:
    """The highest level whose nominal rate is at most `mbps`, or else the lowest."""
    level = episode.playback.layer_count - 1
    while level > 0 and episode.rates_mbps[level] > mbps + EPSILON:
        level -= 1
    return level


@compiled
def _bba(episode: Episode, constants: Constants, buffer_s: float) -> int:
    """The level's number rises linearly with the buffer, from the reservoir across the cushion."""
    fill = (buffer_s - constants.low_s) / (constants.high_s - constants.low_s)
    return int((episode.playback.layer_count - 1) * min(max(fill, 0.0), 1.0) + EPSILON)


@compiled
def _bola(episode: Episode, constants: Constants, buffer_s: float) -> int:
    """The level with the most (V * (utility + gamma * p) - buffer) / size, if any is positive."""
    rates_mbps = episode.rates_mbps
    if len(rates_mbps) == 1:
        return 0
    v_s = (constants.high_s - constants.low_s) / math.log(rates_mbps[-1] / rates_mbps[0])
    gamma_p = 1 + constants.low_s / v_s
    best, best_score = NONE, 0.0
    for level in range(len(rates_mbps)):
        utility = math.log(rates_mbps[level] / rates_mbps[0])
        score = (v_s * (utility + gamma_p) - buffer_s) / rates_mbps[level]
        if score >= best_score:
            best, best_score = level, score
    return best


@compiled
def _mpc(
    episode: Episode, constants: Constants, now: Situation, buffer_s: float, steps: Floats
) -> int:
    """The first level of the plan for the next chunks that has the most linear QoE.

    A depth-first search from the highest levels down, which leaves a plan once it cannot win.
    """
    playback, rates_mbps = episode.playback, episode.rates_mbps
    horizon = min(constants.horizon, playback.chunk_count - now.chunk)
    best, best_earned, depth = 0, -math.inf, 0
    _enter(steps[0], playback.layer_count, buffer_s, 0.0)
    while depth >= 0:
        step = steps[depth]
        step[_LEVEL] -= 1
        level = int(step[_LEVEL])
        if level < 0:
            depth -= 1
            continue
        last_mbps = rates_mbps[int(steps[depth - 1, _LEVEL])] if depth else now.last_mbps
        left_s = step[_BUFFER_S] - episode.sizes_mbit[now.chunk + depth, level] / now.mbps
        earned = step[_EARNED] + rates_mbps[level] + constants.mu * min(left_s, 0.0)
        if now.chunk + depth > 0:
            earned -= constants.switch * abs(rates_mbps[level] - last_mbps)
        if earned + (horizon - 1 - depth) * rates_mbps[-1] <= best_earned + EPSILON:
            continue
        if depth == horizon - 1:
            best, best_earned = int(steps[0, _LEVEL]), earned
        else:
            depth += 1
            _enter(steps[depth], playback.layer_count, max(left_s, 0.0) + playback.chunk_s, earned)
    return best


@compiled
def _enter(step: Floats, levels: int, buffer_s: float, earned: float) -> None:
    step[_LEVEL], step[_BUFFER_S], step[_EARNED] = levels, buffer_s, earned
