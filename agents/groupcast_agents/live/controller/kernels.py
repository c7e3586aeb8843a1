"""The rules, as a network of real sockets calls them: one compiled entry point for each need."""

from groupcast_env.core import (
    NONE,
    Batch,
    Direct,
    Floats,
    act,
    advance,
    begin,
    cancel,
    episode_of,
    kernel,
    next_boundary_s,
    observe,
    progress,
    take_reward,
    take_turn,
    write_mask,
)
from groupcast_env.observation import Mask, Observation


@kernel
def _start(batch: Batch) -> None:
    begin(batch, 0, 0)


@kernel
def _play(batch: Batch, action: int) -> None:
    act(episode_of(batch, 0), action)


@kernel
def _find_turn(batch: Batch) -> tuple[bool, float]:
    """Whether a step is over, and the next instant at which the rules must be consulted."""
    episode = episode_of(batch, 0)
    return episode.playback.done or take_turn(episode), next_boundary_s(episode.playback)


@kernel
def _settle(batch: Batch, time_s: float, moved_mbit: Floats, arrived: int, failed: int) -> float:
    """Move the clock to an instant at which at most one link's request ended.

    Return the next boundary.
    """
    episode = episode_of(batch, 0)
    before_s = episode.playback.time_s
    for index in range(episode.playback.link_count):
        link = episode.links[index]
        if link.chunk != NONE:
            if moved_mbit[index] > 0 and time_s <= link.ready_s:
                link.ready_s = before_s  # The real latency was less than the scenario's.
            progress(link, moved_mbit[index], max(time_s - max(before_s, link.ready_s), 0.0))
            link.arrived = index == arrived
    advance(episode, time_s)
    if failed != NONE and episode.links[failed].chunk != NONE:
        link = episode.links[failed]
        if link.moved_mbit == 0:
            link.ready_s = time_s  # A refusal says nothing of bandwidth, so it is not measured.
        cancel(episode, link)
        link.asleep = True
    return next_boundary_s(episode.playback)


@kernel
def _report(batch: Batch, observation: Observation, mask: Mask) -> float:
    episode = episode_of(batch, 0)
    observe(episode, observation)
    write_mask(episode, mask)
    return take_reward(episode.playback)


start = Direct(_start)
play = Direct(_play)
find_turn = Direct(_find_turn)
settle = Direct(_settle)
report = Direct(_report)
