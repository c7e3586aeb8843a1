"""The rules, as a network of real sockets calls them: one compiled entry point for each need."""

from groupcast_env.jit import Direct, kernel
from groupcast_env.observation import Mask, Observation, observe, write_mask
from groupcast_env.rules import (
    act,
    advance,
    begin,
    cancel,
    next_boundary_s,
    progress,
    take_reward,
    take_turn,
)
from groupcast_env.state import NONE, Batch, Floats, playback_of


@kernel
def _start(batch: Batch) -> None:
    begin(batch, 0, 0)


@kernel
def _play(batch: Batch, action: int) -> None:
    act(playback_of(batch, 0), action)


@kernel
def _find_turn(batch: Batch) -> tuple[bool, float]:
    """Whether a step is over, and the next instant at which the rules must be consulted."""
    playback = playback_of(batch, 0)
    return playback.session.done or take_turn(playback), next_boundary_s(playback.session)


@kernel
def _settle(batch: Batch, time_s: float, moved_mbit: Floats, arrived: int, failed: int) -> float:
    """Move the clock to an instant at which at most one link's request ended.

    Return the next boundary.
    """
    playback = playback_of(batch, 0)
    before_s = playback.session.time_s
    for index in range(playback.session.links):
        link = playback.links[index]
        if link.chunk != NONE:
            if moved_mbit[index] > 0 and time_s <= link.ready_s:
                link.ready_s = before_s  # The real latency was less than the scenario's.
            progress(link, moved_mbit[index], max(time_s - max(before_s, link.ready_s), 0.0))
            link.arrived = index == arrived
    advance(playback, time_s)
    if failed != NONE and playback.links[failed].chunk != NONE:
        link = playback.links[failed]
        if link.moved_mbit == 0:
            link.ready_s = time_s  # A refusal says nothing of bandwidth, so it is not measured.
        cancel(playback, link)
        link.asleep = True
    return next_boundary_s(playback.session)


@kernel
def _report(batch: Batch, observation: Observation, mask: Mask) -> float:
    playback = playback_of(batch, 0)
    observe(playback, observation)
    write_mask(playback, mask)
    return take_reward(playback.session)


start = Direct(_start)
play = Direct(_play)
find_turn = Direct(_find_turn)
settle = Direct(_settle)
report = Direct(_report)
