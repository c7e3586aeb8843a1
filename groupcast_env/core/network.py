"""The simulated network: the only code that reads future bandwidth."""

import math
from typing import NamedTuple

from groupcast_env._jit import Floats, Ints, compiled
from groupcast_env.core.rules import advance, next_boundary_s, progress, take_turn
from groupcast_env.core.state import EPSILON, NONE, Episode, LinkState


class Network(NamedTuple):
    """Each episode's bandwidth."""

    mbps: Floats  # episode, link, second
    seconds: Ints  # episode, link: the length after which a trace starts over
    windows: Ints  # episode, link: which recorded window it is, or NONE


@compiled
def run_to_turn(episode: Episode, network: Network, index: int, limit_s: float) -> None:
    """Move data until a link has a turn, the episode is done, or the clock reaches `limit_s`."""
    playback = episode.playback
    while not playback.done and not take_turn(episode) and playback.time_s < limit_s:
        boundary_s = min(next_boundary_s(playback), limit_s)
        until_s = boundary_s
        for number in range(playback.link_count):
            link = episode.links[number]
            if link.chunk != NONE:
                mbps = _bandwidth(network, index, number, playback.second)
                until_s = min(until_s, _finish_s(link, mbps, playback.time_s))
        if until_s >= boundary_s - EPSILON:
            until_s = boundary_s
        for number in range(playback.link_count):
            link = episode.links[number]
            if link.chunk != NONE:
                mbps = _bandwidth(network, index, number, playback.second)
                _carry(link, mbps, playback.time_s, until_s)
        advance(episode, until_s)


@compiled
def _bandwidth(network: Network, index: int, link: int, second: int) -> float:
    seconds = network.seconds[index, link]
    mbps: float = network.mbps[index, link, second if second < seconds else second % seconds]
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
