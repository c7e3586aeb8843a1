"""The compiled entry points of the simulator: start and step, for one episode or many."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from groupcast_env.jit import kernel
from groupcast_env.network import Network, run_to_turn
from groupcast_env.observation import Mask, Observation, observe, write_mask
from groupcast_env.rules import act, begin, charge_stall, take_reward
from groupcast_env.state import Batch, Floats, Ints, playback_of
from groupcast_env.traces.draw import Sources, draw_bandwidth, draw_scenario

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
    playback = playback_of(batch, 0)
    act(playback, action)
    run_to_turn(playback, network, 0, math.inf)
    observe(playback, observation)
    write_mask(playback, mask)
    session = playback.session
    reward = take_reward(session)
    # Without the compiler these would be NumPy's scalars, and `info` promises Python's.
    link, step, illegal = int(session.turn), int(session.step), bool(session.illegal)
    return float(reward), bool(session.done), link, float(session.time_s), step, illegal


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
            batch.sessions[index].key = keys[index]
            links = batch.sessions[index].links
            draw_bandwidth(sources, scenario, links, keys[index], network, index)
        playback = playback_of(batch, index)
        session = playback.session
        report.reward[index] = 0.0
        if actions[index] >= 0:
            act(playback, actions[index])
            run_to_turn(playback, network, index, math.inf)
            report.reward[index] = take_reward(session)
        observe(playback, report.observation[index])
        write_mask(playback, report.action_mask[index])
        report.terminated[index] = session.done
        report.link[index] = session.turn
        report.time_s[index] = session.time_s
        report.step[index] = session.step
        report.illegal_action[index] = session.illegal


@kernel
def delay_start(batch: Batch, index: int, seconds: float) -> None:
    """Stall episode `index` before its first chunk."""
    charge_stall(playback_of(batch, index), seconds)
