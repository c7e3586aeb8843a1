"""The rules of requests: which are legal, and how one begins and ends."""

from typing import NamedTuple

from groupcast_env._jit import compiled, shared
from groupcast_env.core.state import (
    EPSILON,
    NONE,
    TAKEN,
    WITHHELD,
    Episode,
    LinkState,
    Piece,
    window_end,
)
from groupcast_env.observation import HISTORY


class Reach(NamedTuple):
    """The limits on one link's next request."""

    max_layer: int
    mbit: float


@compiled
def is_legal(episode: Episode, link: LinkState, chunk: int, layer: int) -> bool:
    """Whether an idle link may request a layer or level of a chunk in the window."""
    piece, size_mbit = episode.pieces[chunk, layer], episode.sizes_mbit[chunk, layer]
    return is_within(reach_of(link), piece, layer, size_mbit)


@compiled
def reach_of(link: LinkState) -> Reach:
    """What an idle link may request, read once for a loop over the window."""
    return Reach(NONE if link.away else link.max_layer, link.cap_mbit - link.used_mbit + EPSILON)


@compiled
def is_within(reach: Reach, piece: Piece, layer: int, size_mbit: float) -> bool:
    """Whether a request for this piece is legal."""
    return bool((layer <= reach.max_layer) & (piece.bars == 0) & (size_mbit <= reach.mbit))


@compiled
def can_request(episode: Episode, link: LinkState) -> bool:
    """Whether an idle link has any legal request."""
    # The far end of the window is the likeliest to be open.
    for chunk in range(window_end(episode.playback) - 1, episode.playback.head - 1, -1):
        for layer in range(link.max_layer + 1):
            if is_legal(episode, link, chunk, layer):
                return True
    return False


@compiled
def request(episode: Episode, link: LinkState, chunk: int, layer: int) -> None:
    """Put a request in flight."""
    episode.pieces[chunk, layer].fetchers += 1
    link.chunk = chunk
    link.layer = layer
    link.size_mbit = episode.sizes_mbit[chunk, layer]
    link.moved_mbit = 0.0
    link.ready_s = episode.playback.time_s + link.latency_s
    _review(episode, chunk, layer)


@compiled
def progress(link: LinkState, mbit: float, seconds: float) -> None:
    """Note that a request moved `mbit` in `seconds` past its latency."""
    link.moved_mbit += mbit
    link.used_mbit += mbit
    link.recent_mbit += mbit
    link.recent_s += seconds
    link.average_mbit += mbit
    link.average_s += seconds


@compiled
def cancel(episode: Episode, link: LinkState) -> None:
    """End a request unfinished, cancelled or failed, which frees its piece."""
    link.wasted_mbit += link.moved_mbit
    end_request(episode, link)


@compiled
def end_request(episode: Episode, link: LinkState) -> None:
    """Measure a request, if it got past its latency, and leave its link idle."""
    now_s, chunk = episode.playback.time_s, link.chunk
    if link.arrived or now_s - link.ready_s > EPSILON:
        measure(link, link.moved_mbit / max(now_s - link.ready_s, EPSILON), now_s)
    episode.pieces[chunk, link.layer].fetchers -= 1
    link.chunk = NONE
    link.arrived = False
    _review(episode, chunk, link.layer)


@compiled
def measure(link: LinkState, mbps: float, now_s: float) -> None:
    """Record the throughput of a request that has ended."""
    link.last_mbps = link.history_mbps[link.measurements & (HISTORY - 1)] = mbps
    link.measured_s = now_s
    link.measurements += 1


@compiled
def withhold(piece: Piece, withheld: bool) -> None:
    """Bar a piece that the network keeps failing to get, or lift that. It shows as in flight."""
    piece.bars = (piece.bars & TAKEN) | (WITHHELD if withheld else 0)


@compiled
def _review(episode: Episode, chunk: int, layer: int) -> None:
    """Bring the bars up to date, after a piece has been requested, delivered or freed."""
    if episode.playback.plain:
        _review_levels(episode, chunk)
    else:
        piece = episode.pieces[chunk, layer]
        most_fetchers = 2 if episode.playback.rescue and layer == 0 else 1
        _bar(piece, piece.delivered_by != NONE or piece.fetchers >= most_fetchers)


@shared
def _review_levels(episode: Episode, chunk: int) -> None:
    playback, highest, fetchers = episode.playback, NONE, 0
    for level in range(playback.layer_count):
        piece = episode.pieces[chunk, level]
        fetchers += piece.fetchers
        if piece.delivered_by != NONE or piece.fetchers > 0:
            highest = level
    for level in range(playback.layer_count):
        taken = level <= highest if playback.upgrades else highest != NONE
        _bar(episode.pieces[chunk, level], taken)
    if playback.rescue and fetchers == 1 and episode.chunks[chunk].decodable == 0:
        _bar(episode.pieces[chunk, 0], False)


@compiled
def _bar(piece: Piece, taken: bool) -> None:
    piece.bars = (piece.bars & WITHHELD) | (TAKEN if taken else 0)
