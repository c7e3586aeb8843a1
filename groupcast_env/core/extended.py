"""The extended observation: the basic one, with more features after each of its parts."""

from groupcast_env._jit import compiled, kernel
from groupcast_env.core.chunks import nominal_mbps
from groupcast_env.core.features import cap_features, put, share, squash
from groupcast_env.core.requests import is_legal
from groupcast_env.core.state import (
    NONE,
    Batch,
    Episode,
    LinkState,
    average_mbps,
    cell_load,
    due_s,
    episode_of,
    recent_mbps,
    window_end,
)
from groupcast_env.observation import HISTORY, ExtendedLayout, Observation, ObservationLayout

# How many features playback, a link and a layer have.
_BASIC, _WHOLE = (
    (len(layout.playback_features), len(layout.link_features), len(layout.layer_features))
    for layout in (ObservationLayout, ExtendedLayout)
)
_CAP_LEFT = ObservationLayout.link_features.index("cap_left")
_USUAL_CHUNK_S = 2.0
_FEW_CHUNKS = 5  # `buffer`, `chunks_left` and a layer's `due_in` reach one half at this many


@kernel
def extend_all(batch: Batch, basic: Observation, extended: Observation) -> None:
    """Write each episode's extended observation from its basic one, over zeros."""
    for index in range(len(basic)):
        episode = episode_of(batch, index)
        _copy(basic[index], 0, extended[index], 0, _BASIC[0])
        put(extended[index], _BASIC[0], _playback_features(episode))
        _extend_links(episode, basic[index, _BASIC[0] :], extended[index, _WHOLE[0] :])
        slots = len(episode.links)
        window = extended[index, _WHOLE[0] + slots * _WHOLE[1] :]
        _extend_window(episode, basic[index, _BASIC[0] + slots * _BASIC[1] :], window)


@compiled
def _copy(source: Observation, start: int, target: Observation, at: int, count: int) -> None:
    for offset in range(count):
        target[at + offset] = source[start + offset]


@compiled
def _unit(episode: Episode) -> float:
    """The worth that prices are measured in: a base layer's, from the first set."""
    return float(abs(episode.values[0, 0])) or 1.0


@compiled
def _playback_features(episode: Episode) -> tuple[float, ...]:
    playback, unit = episode.playback, _unit(episode)
    head, ready, few_s = playback.head, playback.head, _FEW_CHUNKS * playback.chunk_s
    while ready < window_end(playback) and episode.chunks[ready].decodable > 0:
        ready += 1
    buffer_s = 0.0 if playback.done else max(due_s(playback, ready) - playback.time_s, 0.0)
    return (
        1.0 if playback.plain else 0.0,
        1.0 if playback.upgrades else 0.0,
        share(playback.mu * playback.chunk_s, 10 * unit) if playback.stall_mode else 0.0,
        share(playback.skip_price, 10 * unit),
        share(playback.switch_price * playback.base_mbps, unit),
        episode.chunks[head - 1].decodable / playback.layer_count if head else 0.0,
        nominal_mbps(episode, head - 1) / episode.rates_mbps[-1] if head else 0.0,
        share(buffer_s, few_s),
        share(playback.chunk_s, _USUAL_CHUNK_S),
        share(playback.chunk_count - head, _FEW_CHUNKS),
    )


@compiled
def _extend_links(episode: Episode, basic: Observation, extended: Observation) -> None:
    playback = episode.playback
    for index in range(playback.link_count):
        link = episode.links[index]
        slot = 0 if index == playback.turn else index + (index < playback.turn)
        at = slot * _WHOLE[1]
        _copy(basic, slot * _BASIC[1], extended, at, _BASIC[1])
        if link.away:
            put(extended, at + _CAP_LEFT, cap_features(playback, link, link.cap_mbit))
        for back in range(min(link.measurements, HISTORY)):
            mbps = link.history_mbps[(link.measurements - 1 - back) % HISTORY]
            extended[at + _BASIC[1] + back] = share(mbps, playback.base_mbps)
        put(extended, at + _BASIC[1] + HISTORY, _group_features(episode, link))


@compiled
def _group_features(episode: Episode, link: LinkState) -> tuple[float, ...]:
    mates = 0
    for index in range(episode.playback.link_count if link.cell != NONE else 0):
        mates += episode.links[index].cell == link.cell
    return (
        1.0 if link.away else 0.0,
        share(cell_load(episode, link), 1.0),
        share(max(mates - 1, 0), 1.0),
        1.0 if mates and link.cell == episode.links[episode.playback.turn].cell else 0.0,
    )


@compiled
def _extend_window(episode: Episode, basic: Observation, extended: Observation) -> None:
    playback, unit, number = episode.playback, _unit(episode), 0
    link = episode.links[playback.turn]
    recent, average = recent_mbps(link), average_mbps(link)
    for chunk in range(playback.head, window_end(playback)):
        due_in_s, value = max(due_s(playback, chunk) - playback.time_s, 0.0), 0.0
        due_in = share(due_in_s, _FEW_CHUNKS * playback.chunk_s)
        usable_s = max(due_in_s - link.latency_s, 0.0)
        for layer in range(playback.layer_count):
            value = episode.values[layer, link.priority_set] + (value if playback.plain else 0.0)
            features = (
                1.0 if is_legal(episode, link, chunk, layer) else 0.0,
                1.0 if layer < episode.chunks[chunk].decodable else 0.0,
                episode.rates_mbps[layer] / episode.rates_mbps[-1],
                squash(value, unit),
                due_in,
                share(recent * usable_s, episode.sizes_mbit[chunk, layer]),
                share(average * usable_s, episode.sizes_mbit[chunk, layer]),
            )
            _copy(basic, number * _BASIC[2], extended, number * _WHOLE[2], _BASIC[2])
            put(extended, number * _WHOLE[2] + _BASIC[2], features)
            number += 1
