"""Predicting each link's bandwidth from its last requests."""

from typing import NamedTuple

import numpy as np

from groupcast_env.core import (
    EPSILON,
    NONE,
    Episode,
    Floats,
    LinkState,
    Records,
    compiled,
    new_records,
)

PREDICTORS = ("harmonic", "arithmetic", "last")
HARMONIC, _ARITHMETIC, _LAST = range(len(PREDICTORS))
_FLOOR = 0.005  # of the base layer's rate: a dead link's measurement must not divide by zero
_TELLING_S = 1.0  # a request in flight this long says something about its link


class Tally:
    """The fields of the record that counts one link's measurements."""

    seen: int  # how many the link had made when last looked at
    kept: int  # how many have been stored since its history was last forgotten


class History(NamedTuple):
    """The throughput of each link's last `beta` requests."""

    tallies: Records  # link
    mbps: Floats  # link, request: a ring


def new_history(episodes: int, links: int, beta: int) -> History:
    """An empty history for each episode of a batch."""
    return History(new_records(Tally, episodes, links), np.zeros((episodes, links, beta)))


@compiled
def floor_mbps(episode: Episode) -> float:
    """The least that a measurement counts for."""
    return _FLOOR * episode.playback.base_mbps


@compiled
def note_measurements(episode: Episode, history: History) -> None:
    """Store the requests that ended since the last step: at most one a link."""
    for index in range(episode.playback.link_count):
        link = episode.links[index]
        if link.measurements != history.tallies[index].seen:
            remember(episode, history, index, max(link.last_mbps, floor_mbps(episode)))


@compiled
def remember(episode: Episode, history: History, index: int, mbps: float) -> None:
    """Store `mbps` as the throughput of a link's last request."""
    tally = history.tallies[index]
    history.mbps[index, tally.kept % history.mbps.shape[1]] = mbps
    tally.seen = episode.links[index].measurements
    tally.kept += 1


@compiled
def predict_mbps(
    episode: Episode, history: History, index: int, predictor: int, watch: bool
) -> float:
    """A link's predicted bandwidth. With `watch`, a slow request in flight lowers it."""
    link: LinkState = episode.links[index]
    kept, ring = history.tallies[index].kept, history.mbps[index]
    count = min(kept, len(ring))
    mbps = _mean(ring[:count], predictor, (kept - 1) % len(ring)) if count else floor_mbps(episode)
    elapsed_s = episode.playback.time_s - link.ready_s
    if watch and link.chunk != NONE and elapsed_s >= _TELLING_S - EPSILON:
        so_far_mbps = max(link.moved_mbit / elapsed_s, floor_mbps(episode))
        return min(mbps, so_far_mbps) if count else so_far_mbps
    return mbps


@compiled
def _mean(rates_mbps: Floats, predictor: int, latest: int) -> float:
    if predictor == _LAST:
        return float(rates_mbps[latest])
    total = 0.0
    for mbps in rates_mbps:
        total += 1 / mbps if predictor == HARMONIC else mbps
    return len(rates_mbps) / total if predictor == HARMONIC else total / len(rates_mbps)
