"""The observation and the mask, written from the known state alone."""

import math

import numpy as np

from groupcast_env._jit import Floats, compiled, kernel, new_records
from groupcast_env.core.lowering import put, put_flags
from groupcast_env.core.requests import Reach, is_within, reach_of
from groupcast_env.core.rules import next_boundary_s
from groupcast_env.core.state import (
    EPSILON,
    NONE,
    WITHHELD,
    Batch,
    Episode,
    LinkState,
    Piece,
    Playback,
    due_s,
    episode_of,
    spare_cap_mbit,
    window_end,
)
from groupcast_env.observation import (
    LAYER_FEATURES,
    LINK_FEATURES,
    PLAYBACK_FEATURES,
    Mask,
    Observation,
)

_LINKS_START = len(PLAYBACK_FEATURES)
_PER_LINK = len(LINK_FEATURES)
_PER_LAYER = len(LAYER_FEATURES)
_OUTLOOK = LAYER_FEATURES.index("outlook")
_TINY = 1e-300
_PACE_LAYERS = 8  # `pace` and `spare_cap` reach one half at this many base layers


def _piece_bits(**fields: int) -> int:
    """A `Piece` read as one number, which is how the window's loop is fastest."""
    piece = new_records(Piece, 1)
    for name, value in fields.items():
        piece[name] = value
    return int(piece.view(np.int32).item())


_UNTOUCHED = _piece_bits(delivered_by=NONE)
_DELIVERED = _piece_bits(delivered_by=~0)  # the bits whose change says so
_IN_FLIGHT = _piece_bits(fetchers=~0, bars=WITHHELD)


def size_features(sizes_mbit: Floats, base_mbit: float) -> Floats:
    """The feature `size` of each layer. It is worked out once: division is a step's main cost."""
    return sizes_mbit / (sizes_mbit + base_mbit)


@compiled
def observe(episode: Episode, observation: Observation) -> None:
    """Fill in the observation."""
    playback = episode.playback
    window_start = _LINKS_START + len(episode.links) * _PER_LINK
    put(observation, 0, _playback_features(episode))
    window = observation[window_start:]
    _observe_window(episode, window)
    per_chunk, per_layer = 1 / playback.lookahead, 1 / max(playback.layer_count - 1, 1)
    # By slot, the idle link comes first, so that the processor can predict the branches.
    for slot in range(playback.link_count):
        link = episode.links[np.uintp(slot - (slot <= playback.turn) if slot else playback.turn)]
        outlook = 0.0
        if link.chunk != NONE:
            outlook = _outlook(episode, link)
            piece = (link.chunk - playback.head) * playback.layer_count + link.layer
            at = np.uintp(piece * _PER_LAYER + _OUTLOOK)
            window[at] = max(window[at], np.float32(outlook))
        features = _link_features(episode, link, outlook, per_chunk, per_layer)
        put(observation, _LINKS_START + slot * _PER_LINK, features)
    for unused in range(_LINKS_START + playback.link_count * _PER_LINK, window_start):
        observation[unused] = 0.0


@compiled
def write_mask(episode: Episode, mask: Mask) -> None:
    """Mark the acting link's legal actions with 1."""
    playback = episode.playback
    link = episode.links[playback.turn]
    mask[0] = 1
    pieces, sizes_mbit = episode.pieces.flat, episode.sizes_mbit.flat
    layer, layers, reach = 0, playback.layer_count, reach_of(link)
    first, count = _window_pieces(playback)
    if reach.max_layer == layers - 1:
        # All layers are alike to this link, and a loop that need not count them is vectorised.
        alike = Reach(0, reach.mbit)
        for number in range(count):
            at = first + number
            mask[np.uintp(1 + number)] = is_within(alike, pieces[at], 0, sizes_mbit[at])
    else:
        for number in range(count):
            at = first + number
            mask[np.uintp(1 + number)] = is_within(reach, pieces[at], layer, sizes_mbit[at])
            layer = layer + 1 if layer + 1 < layers else 0
    for beyond in range(1 + count, len(mask)):
        mask[beyond] = 0


@kernel
def write_masks(batch: Batch, masks: Mask) -> None:
    """Write the mask of each episode in a batch."""
    for index in range(len(masks)):
        write_mask(episode_of(batch, index), masks[index])


@kernel
def write_observations(batch: Batch, observations: Observation) -> None:
    """Write the basic observation of each episode in a batch."""
    for index in range(len(observations)):
        observe(episode_of(batch, index), observations[index])


@compiled
def _window_pieces(playback: Playback) -> tuple[int, int]:
    """Where the window starts among the video's layers, counted flat, and how many it holds."""
    return playback.head * playback.layer_count, (
        window_end(playback) - playback.head
    ) * playback.layer_count


@compiled
def share(value: float, half: float) -> float:
    """Map a value from 0 up into 0 to 1, so that `half` gives one half. Two zeros give 0."""
    return value / (value + half + _TINY)


@compiled
def squash(value: float, half: float) -> float:
    """Map any value into -1 to 1, so that `half` gives one half."""
    return 1.0 if value == math.inf else value / (abs(value) + half)


@compiled
def _playback_features(episode: Episode) -> tuple[float, ...]:
    playback = episode.playback
    due_in_s = wait_s = 0.0
    if not playback.done:
        due_in_s = max(due_s(playback, playback.head) - playback.time_s, 0.0)
        wait_s = next_boundary_s(playback) - playback.time_s
    return (
        share(due_in_s, playback.chunk_s),
        share(wait_s, playback.chunk_s),
        playback.head / playback.chunk_count,
        1.0 - playback.stall_s / playback.max_stall_s if playback.stall_mode else 0.0,
        1.0 if playback.stalled else 0.0,
        1.0 if playback.rescue else 0.0,
        squash(spare_cap_mbit(episode), _PACE_LAYERS * playback.base_mbps * playback.chunk_s),
    )


@compiled
def _link_features(
    episode: Episode, link: LinkState, outlook: float, per_chunk: float, per_layer: float
) -> tuple[float, ...]:
    playback = episode.playback
    busy = link.chunk != NONE
    request_mbit, request_s, age = link.moved_mbit, playback.time_s - link.ready_s, 0.0
    if not busy or request_s <= EPSILON:
        request_mbit, request_s = link.last_mbps, 1.0
        age_s = playback.time_s - link.measured_s
        age = share(age_s, 2 * playback.chunk_s) if link.measurements else 1.0
    cap_left, cap_reach, pace = cap_features(playback, link, shown_cap_mbit(playback, link))
    return (
        0.0 if link.away else 1.0,
        share(link.recent_mbit, playback.base_mbps * link.recent_s),
        share(link.average_mbit, playback.base_mbps * link.average_s),
        share(request_mbit, playback.base_mbps * request_s),
        age,
        1.0 if link.asleep else 0.0,
        1.0 if busy else 0.0,
        (link.chunk - playback.head) * per_chunk if busy else 0.0,
        link.layer * per_layer if busy else 0.0,
        link.moved_mbit / link.size_mbit if busy else 0.0,
        outlook,
        cap_left,
        cap_reach,
        pace,
        1.0 / (1 << link.priority_set) if link.priority_set else 1.0,
        link.max_layer * per_layer,
        share(link.latency_s, playback.chunk_s) if link.latency_s else 0.0,
    )


@compiled
def shown_cap_mbit(playback: Playback, link: LinkState) -> float:
    """A link's cap, as the basic observation and the view show it."""
    return link.used_mbit if link.away and playback.hides_absent_caps else link.cap_mbit


@compiled
def cap_features(
    playback: Playback, link: LinkState, cap_mbit: float
) -> tuple[float, float, float]:
    """The features `cap_left`, `cap_reach` and `pace`."""
    if cap_mbit == math.inf:
        return 1.0, 1.0, 1.0
    base_mbit = playback.base_mbps * playback.chunk_s
    left_mbit = max(cap_mbit - link.used_mbit, 0.0)
    even_mbit = cap_mbit * playback.time_s / due_s(playback, playback.chunk_count - 1)
    return (
        left_mbit / max(cap_mbit, EPSILON),
        share(left_mbit, base_mbit * max(playback.chunk_count - playback.head, 1)),
        squash(even_mbit - link.used_mbit, _PACE_LAYERS * base_mbit),
    )


@compiled
def _outlook(episode: Episode, link: LinkState) -> float:
    """Above one half if the request would arrive in time at the link's recent rate."""
    playback = episode.playback
    seconds = max(due_s(playback, link.chunk) - max(playback.time_s, link.ready_s), 0.0)
    left_mbit = max(link.size_mbit - link.moved_mbit, EPSILON)
    return share(link.recent_mbit * seconds, left_mbit * link.recent_s)


@compiled
def _observe_window(episode: Episode, window: Observation) -> None:
    playback = episode.playback
    pieces, sizes = episode.pieces.view(np.int32).flat, episode.size_features.flat
    first, count = _window_pieces(playback)
    for number in range(count):
        at, changes = number * _PER_LAYER, int(pieces[first + number]) ^ _UNTOUCHED
        put_flags(window, at, changes, (0, _DELIVERED, _IN_FLIGHT, 0))
        window[np.uintp(at)] = sizes[first + number]
    for beyond in range(count * _PER_LAYER, len(window)):
        window[beyond] = 0.0
