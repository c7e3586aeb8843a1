"""The compiled entry points of the simulator: start and step, for one episode or many."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from groupcast_env._jit import Floats, Ints, compiled, kernel, shared
from groupcast_env.core.draw import Sources, draw_future, draw_scenario
from groupcast_env.core.features import observe, write_mask
from groupcast_env.core.lowering import Held, contents, prefetch
from groupcast_env.core.network import Network, run_to_turn, settle_moves
from groupcast_env.core.rules import act, begin, charge_stall, take_reward
from groupcast_env.core.state import Batch, episode_of
from groupcast_env.observation import Mask, Observation

START = -1  # in place of an action: start a new episode
KEEP = -2  # in place of an action: only report the state
RESTART = -3  # in place of an action: start the episode over, on the network as it now is


class Report(NamedTuple):
    """What a step returns, with a row for each episode."""

    observation: Observation
    action_mask: Mask
    reward: Floats
    terminated: NDArray[np.bool_]
    link: Ints
    time_s: Floats
    step: Ints
    illegal_action: NDArray[np.bool_]


@kernel
def step_one(
    held: Held, action: int, observation: Observation, mask: Mask
) -> tuple[float, bool, int, float, int, bool]:
    """Step the only episode of a batch, held with its network; return the rest of a `Report`."""
    batch, network = contents(held)
    episode = episode_of(batch, 0)
    act(episode, action)
    run_to_turn(episode, network, 0, math.inf)
    observe(episode, observation)
    write_mask(episode, mask)
    playback = episode.playback
    reward = take_reward(playback)
    # Without the compiler these would be NumPy's scalars, and `info` promises Python's.
    link, step, illegal = int(playback.turn), int(playback.step), bool(playback.illegal)
    return float(reward), bool(playback.done), link, float(playback.time_s), step, illegal


@kernel
def step_many(
    held: Held, sources: Held, actions: Ints, keys: Ints, report: Report, first: int, end: int
) -> None:
    """Step episodes `first` up to `end`. One whose action is START begins anew from its key."""
    batch, network = contents(held)
    for index in range(first, end):
        if index + 1 < end:
            _load_early(batch, network, index + 1)
        action = actions[index]
        if action in (START, RESTART):
            _start(batch, network, contents(sources), keys[index], action == START, index)
        episode = episode_of(batch, index)
        playback = episode.playback
        if action >= 0:
            act(episode, action)
        if action != KEEP:
            run_to_turn(episode, network, index, math.inf)
        report.reward[index] = take_reward(playback) if action >= 0 else 0.0
        observe(episode, report.observation[index])
        write_mask(episode, report.action_mask[index])
        # An episode that is over before any link has a turn ends with its first step.
        report.terminated[index] = playback.done and playback.step > 0
        report.link[index] = playback.turn
        report.time_s[index] = playback.time_s
        report.step[index] = playback.step
        report.illegal_action[index] = playback.illegal


@compiled
def _load_early(batch: Batch, network: Network, index: int) -> None:
    """A large batch outgrows the cache, and the processor cannot guess where a window lies."""
    episode = episode_of(batch, index)
    playback = episode.playback
    for chunk in (playback.head, playback.head + playback.lookahead):
        prefetch(episode.pieces, chunk * playback.layer_count)
        prefetch(episode.chunks, chunk)
    for link in range(playback.link_count):
        prefetch(network.mbps[index, link], playback.second)


@shared
def _start(
    batch: Batch, network: Network, sources: Sources, key: int, draws: bool, index: int
) -> None:
    scenario = draw_scenario(sources, key)
    begin(batch, index, scenario)
    episode = episode_of(batch, index)
    episode.playback.key = key
    if draws:
        draw_future(sources, scenario, episode.playback.link_count, key, network, index)
    settle_moves(episode, network.moves_s[index])


@kernel
def are_actions(actions: Ints, count: int) -> bool:
    """Whether all lie in an action space of `count`."""
    within = True
    for index in range(len(actions)):
        within &= (actions[index] >= 0) & (actions[index] < count)
    return bool(within)


@kernel
def run_until(batch: Batch, network: Network, action: int, limit_s: float) -> None:
    """Step the only episode of a batch, but stop at `limit_s`. With KEEP, go on with that step."""
    episode = episode_of(batch, 0)
    if action != KEEP:
        act(episode, action)
    run_to_turn(episode, network, 0, limit_s)


@kernel
def delay_start(batch: Batch, index: int, seconds: float) -> None:
    """Stall episode `index` before its first chunk."""
    charge_stall(episode_of(batch, index), seconds)
