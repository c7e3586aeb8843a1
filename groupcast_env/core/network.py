"""The simulated network: the only code that reads future bandwidth and absences."""

import math
from typing import NamedTuple

from groupcast_env._jit import Floats, Ints, compiled, shared
from groupcast_env.core.requests import progress
from groupcast_env.core.rules import (
    come_back,
    leave,
    next_boundary_s,
    settle_arrivals,
    settle_due_time,
    take_turn,
)
from groupcast_env.core.state import EPSILON, NONE, Episode, LinkState, cell_load


class Network(NamedTuple):
    """Each episode's future."""

    mbps: Floats  # episode, link, second
    seconds: Ints  # episode, link: the length after which a trace starts over
    windows: Ints  # episode, link: which recorded window it is, or NONE
    moves_s: Floats  # episode, link, move: when it leaves, returns, leaves, ...; then infinity


@compiled
def run_to_turn(episode: Episode, network: Network, index: int, limit_s: float) -> None:
    """Move data until a link has a turn, the episode is done, or the clock reaches `limit_s`."""
    playback = episode.playback
    has_moves = network.moves_s.shape[2] > 1
    while not playback.done and not take_turn(episode) and playback.time_s < limit_s:
        boundary_s = min(next_boundary_s(playback), limit_s)
        if has_moves or playback.has_cells:
            boundary_s = _next_change_s(episode, network.moves_s[index], boundary_s)
        until_s = boundary_s
        for number in range(playback.link_count):
            link = episode.links[number]
            if link.chunk != NONE:
                mbps = _bandwidth(episode, network, index, number)
                until_s = min(until_s, _finish_s(link, mbps, playback.time_s))
        if until_s >= boundary_s - EPSILON:
            until_s = boundary_s
        for number in range(playback.link_count):
            link = episode.links[number]
            if link.chunk != NONE:
                _carry(link, _bandwidth(episode, network, index, number), playback.time_s, until_s)
        settle_arrivals(episode, until_s)
        if has_moves:
            settle_moves(episode, network.moves_s[index])
        settle_due_time(episode)


@shared
def settle_moves(episode: Episode, moves_s: Floats) -> None:
    """Let the links leave and return whose time has come."""
    for number in range(episode.playback.link_count):
        link = episode.links[number]
        while moves_s[number, link.moves] <= episode.playback.time_s + EPSILON:
            link.moves += 1
            if link.away:
                come_back(link)
            else:
                leave(episode, link)


@shared
def _next_change_s(episode: Episode, moves_s: Floats, boundary_s: float) -> float:
    """When a link next leaves, returns or starts to load its cell, if before `boundary_s`."""
    change_s = math.inf
    for number in range(episode.playback.link_count):
        link = episode.links[number]
        change_s = min(change_s, moves_s[number, link.moves])
        loads_soon = link.chunk != NONE and link.ready_s > episode.playback.time_s + EPSILON
        if loads_soon and link.cell != NONE:
            change_s = min(change_s, link.ready_s)
    return change_s if change_s < boundary_s - EPSILON else boundary_s


@compiled
def _bandwidth(episode: Episode, network: Network, index: int, number: int) -> float:
    """What a link with a request gets now."""
    second, seconds = episode.playback.second, network.seconds[index, number]
    mbps: float = network.mbps[index, number, second if second < seconds else second % seconds]
    if episode.playback.has_cells:
        mbps /= max(cell_load(episode, episode.links[number]), 1)
    return mbps


@compiled
def _finish_s(link: LinkState, mbps: float, now_s: float) -> float:
    if mbps <= 0:
        return math.inf
    return max(now_s, link.ready_s) + (link.size_mbit - link.moved_mbit) / mbps


@compiled
def _carry(link: LinkState, mbps: float, now_s: float, until_s: float) -> None:
    seconds = until_s - max(now_s, link.ready_s)
    if seconds >= -EPSILON:
        seconds = max(seconds, 0.0)
        left_mbit = link.size_mbit - link.moved_mbit
        link.arrived = left_mbit <= mbps * (seconds + EPSILON) + EPSILON
        progress(link, left_mbit if link.arrived else mbps * seconds, seconds)
