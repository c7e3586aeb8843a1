"""A batch of decisions of any shapes, holding only the links and candidates that each one has."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from groupcast_agents.training import hindsight
from groupcast_agents.training.data_price import shortfall
from groupcast_env.core import (
    NONE,
    Batch,
    Direct,
    Episode,
    Floats,
    Network,
    Records,
    compiled,
    due_s,
    episode_of,
    kernel,
)
from groupcast_env.observation import ExtendedLayout, Observation

PLAYBACK = len(ExtendedLayout.playback_features)
LINK = len(ExtendedLayout.link_features)
PIECE = len(ExtendedLayout.layer_features)
CANDIDATE = ExtendedLayout.layer_features.index("candidate")
PRESENT, AWAY = map(ExtendedLayout.link_features.index, ("present", "away"))

_SOON_S = (2.5, 5.0, 8.0, 12.0)  # the critic's view of the window is in these spans of due times
SECURED, _STRANDED, _DOOMED, _BARE, _HELPED, SWITCHED, _CHUNKS, _SHORT, _RATE, _SPANS = range(10)
_FORESEEN = _SPANS + 2 * (len(_SOON_S) + 1)
FUTURE = _FORESEEN + hindsight.GROUP_FEATURES + hindsight.LINK_FEATURES


class Decisions(NamedTuple):
    """Arrays or tensors. A decision's links follow each other, and so do its candidates."""

    playback: Any  # decision, feature
    future: Any  # decision, feature: for the critic alone
    link_counts: Any  # decision
    piece_counts: Any  # decision
    links: Any  # link, feature: each decision's acting link first
    pieces: Any  # candidate, feature
    actions: Any  # candidate: the action that requests it


def empty_decisions(count: int, links: int, pieces: int) -> Decisions:
    """Room for `count` decisions with that many links and candidates in all."""
    return Decisions(
        np.empty((count, PLAYBACK), np.float32),
        np.empty((count, FUTURE), np.float32),
        np.empty(count, np.int64),
        np.empty(count, np.int64),
        np.empty((links, LINK), np.float32),
        np.empty((pieces, PIECE), np.float32),
        np.empty(pieces, np.int64),
    )


def joined(parts: Sequence[Decisions]) -> Decisions:
    """Several batches of tensors as one."""
    return parts[0] if len(parts) == 1 else Decisions(*map(torch.cat, zip(*parts, strict=True)))


def decisions_in(observations: torch.Tensor, layout: ExtendedLayout) -> Decisions:
    """The decisions in a tensor of extended observations, with nothing foreseen."""
    playback, links, window = layout.split(observations)
    window = window.flatten(1, 2)
    members, open_ = links[:, :, PRESENT] + links[:, :, AWAY] > 0, window[:, :, CANDIDATE] > 0
    future = playback.new_zeros(len(playback), FUTURE)
    counts, actions = (members.sum(1), open_.sum(1)), 1 + open_.nonzero()[:, 1]
    return Decisions(playback, future, *counts, links[members], window[open_], actions)


@kernel
def _gather(
    batch: Batch, observations: Observation, into: Decisions, first: int, links: int, pieces: int
) -> tuple[int, int]:
    """Enter a batch's decisions from those places on, and return the next free link and piece."""
    window = PLAYBACK + batch.links.shape[1] * LINK
    for index in range(len(observations)):
        row, count, before = observations[index], batch.playbacks[index].link_count, pieces
        _copy(row, 0, into.playback[first + index])
        for slot in range(count):
            _copy(row, PLAYBACK + slot * LINK, into.links[links + slot])
        for number in range((len(row) - window) // PIECE):
            if row[window + number * PIECE + CANDIDATE] > 0:
                _copy(row, window + number * PIECE, into.pieces[pieces])
                into.actions[pieces] = 1 + number
                pieces += 1
        into.link_counts[first + index], into.piece_counts[first + index] = count, pieces - before
        links += count
    return links, pieces


@kernel
def _foresee(
    batch: Batch,
    network: Network,
    worths: Floats,
    gamma: float,
    supplies: Records,
    mbps: Floats,
    seen: Observation,
    futures: Observation,
    shortfalls: Floats,
) -> None:
    """Write what the critic sees of each episode, and its shortfall. `mbps` and `seen` are room."""
    for index in range(len(futures)):
        episode, future = episode_of(batch, index), futures[index]
        seen[:] = 0.0
        future[:] = 0.0
        hindsight.foresee(episode, network, index, mbps, seen)
        _copy(seen, 0, future[_FORESEEN:])
        _foresee_window(episode, seen[hindsight.GROUP_FEATURES :], gamma, future)
        shortfalls[index], future[_SHORT], future[_RATE] = shortfall(
            episode, network, index, supplies[index], worths[episode.playback.scenario]
        )


gather, foresee = Direct(_gather), Direct(_foresee)


@compiled
def _copy(source: Observation, start: int, target: Observation) -> None:
    for at in range(len(target)):
        target[at] = source[np.uintp(start + at)]


@compiled
def _foresee_window(episode: Episode, seen: Observation, gamma: float, future: Observation) -> None:
    """What the window's chunks will play at if nothing more is requested, weighed by due time."""
    playback, values, rates_mbps = episode.playback, episode.values, episode.rates_mbps
    left_s = max(due_s(playback, playback.head) - playback.time_s, 0.0)
    weight, fading, span = gamma**left_s, gamma**playback.chunk_s, 0
    before = episode.chunks[playback.head - 1].decodable if playback.head else 0
    whole = 1e-9
    for layer in range(1, playback.layer_count):
        whole += abs(values[layer, 0])
    for chunk in range(playback.head, playback.head + playback.lookahead):
        if chunk == playback.chunk_count:
            break
        coming, late, helped = _fate(episode, chunk, seen)
        if playback.plain:
            for layer in range(playback.layer_count - 1, 0, -1):
                coming |= (coming >> layer & 1) << (layer - 1)
        played, secured, stranded = coming & 1, 0.0, 0.0
        for layer in range(1, playback.layer_count):
            if coming >> layer & 1 and played == layer:
                played, secured = played + 1, secured + values[layer, 0] / whole
            elif coming >> layer & 1:
                stranded += values[layer, 0] / whole
        while span < len(_SOON_S) and left_s > _SOON_S[span]:
            span += 1
        future[SECURED] += weight * secured
        future[_STRANDED] += weight * stranded
        future[_DOOMED if late else _BARE] += weight * (played == 0)
        future[_HELPED] += weight * helped
        future[_CHUNKS] += weight
        future[_SPANS + 2 * span] += played == 0 and not late
        future[_SPANS + 2 * span + 1] += 1 - secured - stranded
        if played and before:
            change = abs(rates_mbps[played - 1] - rates_mbps[before - 1]) / rates_mbps[-1]
            future[SWITCHED] += weight * change * playback.switch_price
        left_s, weight, before = left_s + playback.chunk_s, weight * fading, played


@compiled
def _fate(episode: Episode, chunk: int, seen: Observation) -> tuple[int, bool, bool]:
    """A bit for each piece that is or will be in time, and two facts about the chunk's first.

    Those are whether it will be late, and whether a helper brings it.
    """
    playback, coming, late, helped = episode.playback, 0, False, False
    for layer in range(playback.layer_count):
        source = episode.pieces[chunk, layer].delivered_by
        if source != NONE:
            coming |= 1 << layer
            helped |= layer == 0 and episode.links[source].priority_set > 0
    for number in range(playback.link_count):
        link = episode.links[number]
        if link.chunk == chunk:
            at = hindsight.slot_of(playback, number) * hindsight.LINK_FEATURES
            late |= seen[at + 2] > 0
            if seen[at + 3] == 0 and (seen[at + 2] == 0 or playback.stall_mode):
                coming |= 1 << link.layer
                helped |= link.layer == 0 and link.priority_set > 0
    return coming, late, helped
