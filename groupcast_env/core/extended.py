"""The extended observation: the basic one, with more features after each of its parts."""

from groupcast_env._jit import compiled, kernel
from groupcast_env.core.candidates import (
    Place,
    claimed_layers,
    gaps_below,
    is_near,
    left_mbit,
    seconds_left,
    timing_features,
    worth_features,
)
from groupcast_env.core.chunks import nominal_mbps
from groupcast_env.core.features import cap_features, share, squash
from groupcast_env.core.lowering import put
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
    spare_cap_mbit,
    window_end,
)
from groupcast_env.observation import HISTORY, ExtendedLayout, Observation, ObservationLayout

# How many features playback, a link and a layer have.
_BASIC, _WHOLE = (
    (len(layout.playback_features), len(layout.link_features), len(layout.layer_features))
    for layout in (ObservationLayout, ExtendedLayout)
)
_CAP_LEFT = ObservationLayout.link_features.index("cap_left")
_OUTLOOK = ObservationLayout.layer_features.index("outlook")
_GROUP = ExtendedLayout.playback_features.index("window_length")
_TIMING, _WORTH = map(ExtendedLayout.layer_features.index, ("in_time", "first"))
_USUAL_CHUNK_S, _USUAL_WINDOW_S, _USUAL_LINKS = 2.0, 12.0, 4
_LATEST = 5  # the measurements that `worst_rate` looks at
_FEW_CHUNKS = 5  # `buffer`, `chunks_left` and a layer's `due_in` reach one half at this many


@kernel
def extend_all(batch: Batch, basic: Observation, extended: Observation) -> None:
    """Write each episode's extended observation from its basic one, over zeros."""
    for index in range(len(basic)):
        episode = episode_of(batch, index)
        _copy(basic[index], 0, extended[index], 0, _BASIC[0])
        put(extended[index], _BASIC[0], _playback_features(episode))
        put(extended[index], _GROUP, _overall_features(episode))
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
def _overall_features(episode: Episode) -> tuple[float, ...]:
    playback, top_mbps = episode.playback, episode.rates_mbps[-1]
    present = bare = 0
    recent = average = claimed_mbps = quality = 0.0
    for layer in range(1, playback.layer_count):
        quality += episode.values[layer, 0]
    for index in range(playback.link_count):
        link = episode.links[index]
        if not link.away:
            present += 1
            if link.cap_mbit - link.used_mbit >= playback.largest_base_mbit:
                recent += recent_mbps(link)
                average += average_mbps(link)
    for chunk in range(playback.head, window_end(playback)):
        claimed = claimed_layers(episode, chunk)
        bare += claimed == 0
        claimed_mbps += episode.rates_mbps[claimed - 1] if claimed else 0.0
    return (
        share(playback.lookahead * playback.chunk_s, _USUAL_WINDOW_S),
        playback.base_mbps / top_mbps,
        bare / playback.lookahead,
        claimed_mbps / (playback.lookahead * top_mbps),
        share(present, _USUAL_LINKS),
        share(recent, top_mbps),
        share(average, top_mbps),
        squash(spare_cap_mbit(episode), abs(playback.base_left_mbit) + playback.largest_base_mbit),
        squash(quality, _unit(episode) / 4),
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
    playback, mates = episode.playback, 0
    for index in range(playback.link_count if link.cell != NONE else 0):
        mates += episode.links[index].cell == link.cell
    acting, mbps, worst_mbps = episode.links[playback.turn], recent_mbps(link), link.last_mbps
    for back in range(min(link.measurements, _LATEST)):
        worst_mbps = min(worst_mbps, link.history_mbps[(link.measurements - 1 - back) % HISTORY])
    return (
        1.0 if link.away else 0.0,
        share(cell_load(episode, link), 1.0),
        share(max(mates - 1, 0), 1.0),
        1.0 if mates and link.cell == acting.cell else 0.0,
        share(mbps, recent_mbps(acting)),
        share(left_mbit(link), mbps * playback.chunk_s),
        share(worst_mbps, episode.rates_mbps[-1] / 2),
    )


@compiled
def _extend_window(episode: Episode, basic: Observation, extended: Observation) -> None:
    playback, layers = episode.playback, episode.playback.layer_count
    bare, lowest = 0, layers
    previous_mbps = nominal_mbps(episode, playback.head - 1) if playback.head else 0.0
    for chunk in range(playback.head, window_end(playback)):
        first, claimed = (chunk - playback.head) * layers, claimed_layers(episode, chunk)
        own = basic[first * _BASIC[2] :]
        support = _support(episode, chunk, claimed, own)
        place = Place(chunk, claimed, support, bare, lowest, previous_mbps)
        _extend_chunk(episode, place, own, extended[first * _WHOLE[2] :])
        bare, lowest = bare + (claimed == 0), min(lowest, claimed)
        previous_mbps = episode.rates_mbps[claimed - 1] if claimed else previous_mbps


@compiled
def _support(episode: Episode, chunk: int, claimed: int, basic: Observation) -> float:
    """The lowest `outlook` of the requests that a chunk's claimed layer or level rests on."""
    support, playable = 1.0 if claimed else 0.0, episode.chunks[chunk].decodable
    for layer in range(max(claimed - 1, playable) if episode.playback.plain else playable, claimed):
        if episode.pieces[chunk, layer].delivered_by == NONE:
            support = min(support, basic[layer * _BASIC[2] + _OUTLOOK])
    return support


@compiled
def _extend_chunk(
    episode: Episode, place: Place, basic: Observation, extended: Observation
) -> None:
    playback, unit, chunk, value = episode.playback, _unit(episode), place.chunk, 0.0
    link, near = episode.links[playback.turn], is_near(episode, place)
    due_in = share(seconds_left(episode, chunk), _FEW_CHUNKS * playback.chunk_s)
    for layer in range(playback.layer_count):
        value = episode.values[layer, link.priority_set] + (value if playback.plain else 0.0)
        legal, gaps = is_legal(episode, link, chunk, layer), gaps_below(episode, place, layer)
        candidate, at = legal and near and gaps <= 1, layer * _WHOLE[2]
        features = (
            1.0 if legal else 0.0,
            1.0 if layer < episode.chunks[chunk].decodable else 0.0,
            episode.rates_mbps[layer] / episode.rates_mbps[-1],
            squash(value, unit),
            due_in,
            1.0 if candidate else 0.0,
        )
        _copy(basic, layer * _BASIC[2], extended, at, _BASIC[2])
        put(extended, at + _BASIC[2], features)
        if candidate:
            put(extended, at + _TIMING, timing_features(episode, chunk, layer))
            put(extended, at + _WORTH, worth_features(episode, place, layer, gaps, unit))
