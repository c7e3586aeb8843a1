"""What a policy may know, laid out for a batch of episodes. Bandwidth is not part of it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from groupcast_env._jit import Floats, Ints, Records, compiled, inlined
from groupcast_env.observation import HISTORY

EPSILON = 1e-9  # the slack on times, on the Mbit left of a request and on caps
NONE = -1  # no link, chunk, level or cell
TAKEN, WITHHELD = 1, 2  # the bars on a piece: by the rules, and by a network that cannot get it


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
    plain: bool  # each level is whole in itself
    upgrades: bool
    first_level: int  # of the chunk that is fetched before the first step, or NONE
    has_cells: bool
    hides_absent_caps: bool  # the live system shows an absent link as one with no cap left
    max_stall_s: float
    mu: float
    skip_price: float
    switch_price: float
    base_mbps: float
    largest_base_mbit: float
    key: int  # tells one episode from another, for policies that draw random numbers
    # The clock.
    time_s: float
    second: int
    head: int  # the first chunk not yet played or skipped
    stall_s: float
    stalled: bool
    opening: bool  # the chunk at `first_level` is on its way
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
    changed_mbps: float  # the changes of nominal rate, which `switch_price` is paid on


class LinkState:
    """The fields of one link's record."""

    # From the scenario.
    cap_mbit: float
    max_layer: int
    priority_set: int
    latency_s: float
    cell: int  # the first link of its cell, or NONE
    away: bool
    moves: int  # how often it has left or returned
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
    history_mbps: (np.float64, HISTORY)  # type: ignore[syntax]  # a ring, by `measurements`


class ChunkState:
    """The fields of one chunk's record."""

    decodable: int  # the layer or level that it would play at, plus one
    stalled_s: float  # how long playback waited for it


class Piece:
    """The fields of the record of one layer or level of one chunk."""

    fetchers: np.int8  # links fetching it now
    bars: np.int8  # 0 if it may be requested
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
    values: Floats  # scenario, layer, set: what a layer adds, or a level adds to the one below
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
    """Whether a piece may be requested, other than as a rescue."""
    return bool(piece.bars == 0) and bool(piece.fetchers == 0)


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
def cell_load(episode: Episode, link: LinkState) -> int:
    """How many links of this link's cell, itself too, have a request past its latency."""
    load = 0
    for index in range(episode.playback.link_count if link.cell != NONE else 0):
        other = episode.links[index]
        if other.cell == link.cell and other.chunk != NONE:
            load += other.ready_s <= episode.playback.time_s + EPSILON
    return load


@compiled
def spare_cap_mbit(episode: Episode) -> float:
    """What the present links' caps would have left after every remaining base layer."""
    playback = episode.playback
    spare_mbit = -playback.base_left_mbit
    for index in range(playback.link_count):
        link = episode.links[index]
        if not link.away:
            spare_mbit += link.cap_mbit - link.used_mbit
        if spare_mbit == math.inf:
            break
        if link.chunk != NONE:
            spare_mbit += link.moved_mbit - (link.size_mbit if link.layer > 0 else 0.0)
            if playback.plain and link.layer > 0 and episode.chunks[link.chunk].decodable == 0:
                spare_mbit += episode.sizes_mbit[link.chunk, 0]
    return spare_mbit
