"""What the extended observation tells of the requests that are worth weighing."""

from typing import NamedTuple

from groupcast_env._jit import compiled
from groupcast_env.core.features import share, squash
from groupcast_env.core.requests import is_legal
from groupcast_env.core.state import (
    NONE,
    WITHHELD,
    Episode,
    LinkState,
    average_mbps,
    due_s,
    recent_mbps,
    window_end,
)

_SMALL_GAIN = 0.1  # `gain` reaches one half at this share of a base layer's worth
_AHEAD = 4  # chunks, for `sizes_ahead`
_SLOWEST_MBPS = 1e-9


class Place(NamedTuple):
    """Where a chunk stands in the window."""

    chunk: int
    claimed: int  # as `claimed_layers` gives it
    support: float  # how surely those will be in time
    bare_before: int  # how many earlier chunks have nothing claimed
    lowest: int  # the fewest layers that an earlier chunk has claimed
    previous_mbps: float  # the nominal rate that the chunk before it has played at or claimed


@compiled
def is_claimed(episode: Episode, chunk: int, layer: int) -> bool:
    """Whether a piece is delivered or shows as in flight."""
    piece = episode.pieces[chunk, layer]
    return bool((piece.delivered_by != NONE) | (piece.fetchers > 0) | (piece.bars & WITHHELD > 0))


@compiled
def claimed_layers(episode: Episode, chunk: int) -> int:
    """The layer or level that a chunk would play at if every request arrived, plus one."""
    claimed = episode.chunks[chunk].decodable
    for layer in range(claimed, episode.playback.layer_count):
        if is_claimed(episode, chunk, layer):
            claimed = layer + 1
        elif not episode.playback.plain:
            break
    return int(claimed)


@compiled
def gaps_below(episode: Episode, place: Place, layer: int) -> int:
    """How many of the layers that a piece depends on nobody has claimed."""
    gaps = 0
    for lower in range(place.claimed, 0 if episode.playback.plain else layer):
        gaps += not is_claimed(episode, place.chunk, lower)
    return gaps


@compiled
def is_near(episode: Episode, place: Place) -> bool:
    """In stall mode every chunk is needed in turn, so a few links gain nothing far ahead."""
    playback = episode.playback
    return not playback.stall_mode or place.bare_before < 2 * playback.link_count - 1


@compiled
def timing_features(episode: Episode, chunk: int, layer: int) -> tuple[float, ...]:
    """From `in_time` to `affordable`: how the acting link would do, and how the others would."""
    playback, size_mbit = episode.playback, episode.sizes_mbit[chunk, layer]
    link, left_s = episode.links[playback.turn], seconds_left(episode, chunk)
    recent = recent_mbps(link)
    usable_s = max(left_s - link.latency_s, 0.0)
    takes_s = link.latency_s + size_mbit / max(recent, _SLOWEST_MBPS)
    above = same = below = caps_mbit = 0.0
    sooner, video_left_s = 0, (playback.chunk_count - playback.head) * playback.chunk_s
    for index in range(playback.link_count):
        other = episode.links[index]
        if other.max_layer >= layer:
            caps_mbit += other.cap_mbit - other.used_mbit - left_mbit(other)
        if index != playback.turn and is_legal(episode, other, chunk, layer):
            mbps, busy_mbit = recent_mbps(other), left_mbit(other)
            reach_mbit = mbps * (left_s - other.latency_s) - busy_mbit
            sooner += mbps * (takes_s - other.latency_s) > busy_mbit + size_mbit
            if other.priority_set < link.priority_set:
                above = max(above, reach_mbit)
            elif other.priority_set == link.priority_set:
                same = max(same, reach_mbit)
            else:
                below = max(below, reach_mbit)
    return (
        share(recent * usable_s, size_mbit),
        share(average_mbps(link) * usable_s, size_mbit),
        share(takes_s, playback.chunk_s),
        squash(left_s - takes_s, playback.chunk_s),
        share(10 * size_mbit, link.cap_mbit - link.used_mbit),
        share(above, size_mbit),
        share(same, size_mbit),
        share(below, size_mbit),
        share(sooner, 1.0),
        squash(caps_mbit, episode.rates_mbps[layer] * video_left_s),
    )


@compiled
def worth_features(
    episode: Episode, place: Place, layer: int, gaps: int, unit: float
) -> tuple[float, ...]:
    """From `first` on: what a piece would add, and what lies around it."""
    playback, chunk, rates_mbps = episode.playback, place.chunk, episode.rates_mbps
    priority_set = episode.links[playback.turn].priority_set
    gain = ahead_mbit = 0.0
    for lower in range(min(place.claimed, layer) if playback.plain else layer, layer + 1):
        gain += episode.values[lower, priority_set]
    for later in range(chunk + 1, min(chunk + 1 + _AHEAD, playback.chunk_count)):
        ahead_mbit += episode.sizes_mbit[later, layer]
    change = (rates_mbps[layer] - place.previous_mbps) / rates_mbps[-1]
    return (
        1.0 if place.claimed == 0 and gaps == 0 else 0.0,
        float(gaps),
        place.support,
        squash(gain, _SMALL_GAIN * unit),
        share(place.bare_before, 1.0),
        1.0 if place.lowest <= layer else 0.0,
        share(window_end(playback) - 1 - chunk, 2.0),
        change,
        abs(change) if playback.switch_price else 0.0,
        share(ahead_mbit, _AHEAD * rates_mbps[layer] * playback.chunk_s),
    )


@compiled
def left_mbit(link: LinkState) -> float:
    """What a link's request has yet to move; 0 if it has none."""
    return max(link.size_mbit - link.moved_mbit, 0.0) if link.chunk != NONE else 0.0


@compiled
def seconds_left(episode: Episode, chunk: int) -> float:
    """How long it is until a chunk is due."""
    return max(due_s(episode.playback, chunk) - episode.playback.time_s, 0.0)
