"""The compiled entry points of the simulator: start and step, for one episode or many."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from groupcast_env._jit import Floats, Ints, kernel
from groupcast_env.core.draw import Sources, draw_bandwidth, draw_scenario
from groupcast_env.core.features import observe, write_mask
from groupcast_env.core.network import Network, run_to_turn
from groupcast_env.core.rules import act, begin, charge_stall, take_reward
from groupcast_env.core.state import Batch, episode_of
from groupcast_env.observation import Mask, Observation

START = -1  # in place of an action: start a new episode
KEEP = -2  # in place of an action: only report the state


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
    batch: Batch, network: Network, action: int, observation: Observation, mask: Mask
) -> tuple[float, bool, int, float, int, bool]:
    """Step the only episode of a batch; return the rest of what a `Report` holds."""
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
    batch: Batch,
    network: Network,
    sources: Sources,
    actions: Ints,
    keys: Ints,
    report: Report,
    first: int,
    end: int,
) -> None:
    """Step episodes `first` up to `end`. One whose action is START begins anew from its key."""
    for index in range(first, end):
        if actions[index] == START:
            scenario = draw_scenario(sources, keys[index])
            begin(batch, index, scenario)
            batch.playbacks[index].key = keys[index]
            links = batch.playbacks[index].link_count
            draw_bandwidth(sources, scenario, links, keys[index], network, index)
        episode = episode_of(batch, index)
        playback = episode.playback
        report.reward[index] = 0.0
        if actions[index] >= 0:
            act(episode, actions[index])
            run_to_turn(episode, network, index, math.inf)
            report.reward[index] = take_reward(playback)
        observe(episode, report.observation[index])
        write_mask(episode, report.action_mask[index])
        report.terminated[index] = playback.done
        report.link[index] = playback.turn
        report.time_s[index] = playback.time_s
        report.step[index] = playback.step
        report.illegal_action[index] = playback.illegal


@kernel
def delay_start(batch: Batch, index: int, seconds: float) -> None:
    """Stall episode `index` before its first chunk."""
    charge_stall(episode_of(batch, index), seconds)
