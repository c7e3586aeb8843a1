"""What a policy may know, laid out for a batch of episodes. Bandwidth is not part of it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from groupcast_env._jit import Floats, Ints, Records, compiled, inlined

EPSILON = 1e-9  # the slack on times, on the Mbit left of a request and on caps
NONE = -1  # no link, or no chunk


class Playback:
    """The fields of the record of one episode's clock and progress."""

    # From the scenario.
    scenario: int
    link_count: int
    chunk_count: int
    layer_count: int
    lookahead: int
    chunk_s: float
    startup_s: float
    stall_mode: bool
    rescue: bool
    max_stall_s: float
    mu: float
    base_mbps: float
    largest_base_mbit: float
    key: int  # tells one episode from another, for policies that draw random numbers
    # The clock.
    time_s: float
    second: int
    head: int  # the first chunk not yet played or skipped
    stall_s: float
    stalled: bool
    done: bool
    left: bool
    # The step.
    step: int
    turn: int  # the acting link
    illegal: bool
    reward: float  # earned since the last step ended
    # Totals.
    base_left_mbit: float  # of the base layers that could still be played but have not arrived
    played_mbit: float
    switched_mbit: float
    last_played_mbit: float


class LinkState:
    """The fields of one link's record."""

    # From the scenario.
    cap_mbit: float
    max_layer: int
    priority_set: int
    latency_s: float
    # The request in flight; `chunk` is NONE when the link is idle.
    chunk: int
    layer: int
    size_mbit: float
    moved_mbit: float
    ready_s: float  # when its latency is over
    arrived: bool
    asleep: bool
    # Totals.
    used_mbit: float
    wasted_mbit: float
    # Throughput of the last request that ended, and how many have been measured.
    last_mbps: float
    measured_s: float
    measurements: int
    # Data moved and time spent moving it, both fading: quickly, and slowly.
    recent_mbit: float
    recent_s: float
    average_mbit: float
    average_s: float


class ChunkState:
    """The fields of one chunk's record."""

    decodable: int  # layers delivered with none missing below them
    stalled_s: float  # how long playback waited for it


class Piece:
    """The fields of the record of one layer of one chunk."""

    fetchers: np.int16  # links fetching it now
    delivered_by: np.int16


class Batch(NamedTuple):
    """Every episode's state, and the tables of the scenarios that they draw from."""

    playbacks: Records  # episode
    links: Records  # episode, link
    chunks: Records  # episode, chunk
    pieces: Records  # episode, chunk, layer
    counts: Ints  # episode, layer, set
    fresh_playbacks: Records  # scenario
    fresh_links: Records  # scenario, link
    sizes_mbit: Floats  # scenario, chunk, layer
    size_features: NDArray[np.float32]  # the same, as the observation shows them
    values: Floats  # scenario, layer, set
    rates_mbps: Floats  # scenario, layer


class Episode(NamedTuple):
    """One episode of a batch."""

    playback: Playback
    links: Records
    chunks: Records
    pieces: Records
    counts: Ints
    sizes_mbit: Floats
    size_features: NDArray[np.float32]
    values: Floats
    rates_mbps: Floats


@inlined
def episode_of(batch: Batch, index: int) -> Episode:
    """Episode `index` of the batch, sharing its memory."""
    playback = batch.playbacks[index]
    return Episode(
        playback,
        batch.links[index],
        batch.chunks[index],
        batch.pieces[index],
        batch.counts[index],
        batch.sizes_mbit[playback.scenario],
        batch.size_features[playback.scenario],
        batch.values[playback.scenario],
        batch.rates_mbps[playback.scenario],
    )


@compiled
def due_s(playback: Playback, chunk: int) -> float:
    """When a chunk that has not played is due, given the stalling so far."""
    return playback.startup_s + chunk * playback.chunk_s + playback.stall_s


@compiled
def window_end(playback: Playback) -> int:
    """The first chunk beyond the window."""
    return min(playback.head + playback.lookahead, playback.chunk_count)


@compiled
def is_missing(piece: Piece) -> bool:
    """Whether a layer is neither delivered nor in flight."""
    return bool(piece.delivered_by == NONE) and bool(piece.fetchers == 0)


@compiled
def action_of(playback: Playback, chunk: int, layer: int) -> int:
    """The action that requests a layer of a chunk in the window."""
    return 1 + (chunk - playback.head) * playback.layer_count + layer


@compiled
def recent_mbps(link: LinkState) -> float:
    """Throughput over about the last 1.5 s in which the link was fetching; 0 before that."""
    return link.recent_mbit / link.recent_s if link.recent_s > 0 else 0.0


@compiled
def average_mbps(link: LinkState) -> float:
    """Throughput over about the last 10 s in which the link was fetching; 0 before that."""
    return link.average_mbit / link.average_s if link.average_s > 0 else 0.0


@compiled
def spare_cap_mbit(episode: Episode) -> float:
    """What the caps would have left after every remaining base layer; may be negative."""
    spare_mbit = -episode.playback.base_left_mbit
    for index in range(episode.playback.link_count):
        link = episode.links[index]
        spare_mbit += link.cap_mbit - link.used_mbit
        if link.chunk != NONE:
            spare_mbit += link.moved_mbit - (link.size_mbit if link.layer > 0 else 0.0)
    return spare_mbit
