"""The rules, as a network of real sockets calls them: one compiled entry point for each need."""

import numpy as np
from numpy.typing import NDArray

from groupcast_env.core import (
    NONE,
    Batch,
    Direct,
    Episode,
    Floats,
    act,
    begin,
    cancel,
    come_back,
    compiled,
    episode_of,
    is_legal,
    kernel,
    leave,
    next_boundary_s,
    progress,
    settle_arrivals,
    settle_due_time,
    take_reward,
    take_turn,
    withhold,
)
from groupcast_env.core.requests import request


@kernel
def _start(batch: Batch) -> None:
    begin(batch, 0, 0)
    batch.playbacks[0].hides_absent_caps = True


@kernel
def _play(batch: Batch, action: int) -> None:
    act(episode_of(batch, 0), action)


@kernel
def _find_turn(batch: Batch) -> tuple[bool, float]:
    """Whether a step is over, and the next instant at which the rules must be consulted."""
    episode = episode_of(batch, 0)
    if episode.playback.opening:
        _keep_opening(episode)
    return episode.playback.done or take_turn(episode), next_boundary_s(episode.playback)


@compiled
def _keep_opening(episode: Episode) -> None:
    """If the request for the first chunk has failed, give it to the lowest link that can."""
    level = episode.playback.first_level
    for index in range(episode.playback.link_count):
        link = episode.links[index]
        idle = episode.pieces[0, level].fetchers == 0 and not link.asleep
        if idle and is_legal(episode, link, 0, level):
            request(episode, link, 0, level)


@kernel
def _settle(
    batch: Batch,
    time_s: float,
    moved_mbit: Floats,
    arrived: int,
    failed: int,
    away: NDArray[np.bool_],
) -> float:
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
    settle_arrivals(episode, time_s)
    if failed != NONE:
        link = episode.links[failed]
        if link.moved_mbit == 0:
            link.ready_s = time_s  # A refusal says nothing of bandwidth, so it is not measured.
        cancel(episode, link)
        link.asleep = True
    for index in range(episode.playback.link_count):
        link = episode.links[index]
        if away[index] and not link.away:
            leave(episode, link)
        elif link.away and not away[index]:
            come_back(link)
    settle_due_time(episode)
    return next_boundary_s(episode.playback)


@kernel
def _bar(batch: Batch, chunk: int, layer: int, withheld: bool) -> None:
    withhold(batch.pieces[0, chunk, layer], withheld)


@kernel
def _reward(batch: Batch) -> float:
    return take_reward(batch.playbacks[0])


start = Direct(_start)
play = Direct(_play)
find_turn = Direct(_find_turn)
settle = Direct(_settle)
bar = Direct(_bar)
reward = Direct(_reward)
