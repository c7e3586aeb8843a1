"""A batch of decisions of any shapes, holding only the links and candidates that each one has."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from groupcast_agents.training.foresight import FUTURE, LINK_FUTURE
from groupcast_env.core import Batch, Direct, compiled, kernel
from groupcast_env.observation import ExtendedLayout, Observation

PLAYBACK = len(ExtendedLayout.playback_features)
LINK = len(ExtendedLayout.link_features)
PIECE = len(ExtendedLayout.layer_features)
CANDIDATE = ExtendedLayout.layer_features.index("candidate")
PRESENT, AWAY = map(ExtendedLayout.link_features.index, ("present", "away"))


class Decisions(NamedTuple):
    """Arrays or tensors. A decision's links follow each other, and so do its candidates."""

    playback: Any  # decision, feature
    future: Any  # decision, feature: for the critic alone
    link_counts: Any  # decision
    piece_counts: Any  # decision
    links: Any  # link, feature: each decision's acting link first
    link_futures: Any  # link, feature: for the critic alone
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
        np.empty((links, LINK_FUTURE), np.float32),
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
    links = links[members]
    link_futures = links.new_zeros(len(links), LINK_FUTURE)
    return Decisions(playback, future, *counts, links, link_futures, window[open_], actions)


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


gather = Direct(_gather)


@compiled
def _copy(source: Observation, start: int, target: Observation) -> None:
    for at in range(len(target)):
        target[at] = source[np.uintp(start + at)]
