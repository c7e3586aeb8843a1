"""The rules of a chunk: what an arrival earns, and how a chunk plays."""

from groupcast_env._jit import compiled, shared
from groupcast_env.core.requests import cancel, end_request
from groupcast_env.core.state import NONE, Episode


@compiled
def deliver(episode: Episode, index: int) -> None:
    """Take in the request of link `index`, which has arrived."""
    playback, chunk = episode.playback, episode.links[index].chunk
    if playback.plain or episode.pieces[chunk, episode.links[index].layer].fetchers > 1:
        index = _settle_race(episode, index)
    layer, state = episode.links[index].layer, episode.chunks[chunk]
    episode.pieces[chunk, layer].delivered_by = index
    if state.decodable == 0 and (layer == 0 or playback.plain):
        playback.base_left_mbit -= episode.sizes_mbit[chunk, 0]
    if playback.plain:
        playback.reward -= worth(episode, chunk)
        state.decodable = layer + 1
        playback.reward += worth(episode, chunk)
    else:
        while state.decodable < playback.layer_count:
            source = episode.pieces[chunk, state.decodable].delivered_by
            if source == NONE:
                break
            playback.reward += episode.values[state.decodable, episode.links[source].priority_set]
            state.decodable += 1
    end_request(episode, episode.links[index])


@shared
def worth(episode: Episode, chunk: int) -> float:
    """What a chunk has earned so far."""
    total = 0.0
    if chunk > 0 or episode.playback.first_level == NONE:
        for layer in range(episode.chunks[chunk].decodable):
            total += episode.values[layer, _set_behind(episode, chunk, layer)]
    return total


@shared
def retire(episode: Episode) -> None:
    """Play the window's first chunk as it stands, and move the window on."""
    playback = episode.playback
    chunk = playback.head
    for index in range(playback.link_count):
        if episode.links[index].chunk == chunk:
            cancel(episode, episode.links[index])
    played, played_mbit, had_base = episode.chunks[chunk].decodable, 0.0, False
    for layer in range(playback.layer_count):
        source = episode.pieces[chunk, layer].delivered_by
        had_base |= source != NONE and (layer == 0 or playback.plain)
        if layer < played:
            episode.counts[layer, _set_behind(episode, chunk, layer)] += 1
        if layer == played - 1 or (layer < played and not playback.plain):
            played_mbit += episode.sizes_mbit[chunk, layer]
        elif source != NONE:
            episode.links[source].wasted_mbit += episode.sizes_mbit[chunk, layer]
    if not had_base:
        playback.base_left_mbit -= episode.sizes_mbit[chunk, 0]
    if played == 0:
        playback.reward -= playback.skip_price
    if chunk > 0 and played != episode.chunks[chunk - 1].decodable:
        playback.switched_mbit += abs(played_mbit - playback.last_played_mbit)
        change_mbps = abs(nominal_mbps(episode, chunk) - nominal_mbps(episode, chunk - 1))
        playback.changed_mbps += change_mbps
        playback.reward -= playback.switch_price * change_mbps
    playback.played_mbit += played_mbit
    playback.last_played_mbit = played_mbit
    playback.head += 1
    if playback.head == playback.chunk_count:
        playback.done = True
        playback.turn = 0


@compiled
def nominal_mbps(episode: Episode, chunk: int) -> float:
    """The nominal rate that a chunk played at, or would now; 0 if it has nothing to play."""
    played = episode.chunks[chunk].decodable
    return float(episode.rates_mbps[played - 1]) if played else 0.0


@compiled
def _set_behind(episode: Episode, chunk: int, layer: int) -> int:
    """The priority set that a decodable layer counts for. A level stands for all below it."""
    piece = episode.chunks[chunk].decodable - 1 if episode.playback.plain else layer
    return int(episode.links[episode.pieces[chunk, piece].delivered_by].priority_set)


@shared
def _settle_race(episode: Episode, first: int) -> int:
    """Return the best arrival among a request's rivals, and cancel those that it makes useless."""
    playback, best = episode.playback, first
    chunk = episode.links[first].chunk
    for index in range(playback.link_count):
        rival, link = episode.links[index], episode.links[best]
        if rival.arrived and rival.chunk == chunk:
            higher = playback.plain and rival.layer > link.layer
            if higher or (rival.layer == link.layer and rival.priority_set < link.priority_set):
                best = index
    layer = episode.links[best].layer
    for index in range(playback.link_count):
        rival = episode.links[index]
        useless = rival.layer <= layer if playback.plain else rival.layer == layer
        if index != best and rival.chunk == chunk and useless:
            cancel(episode, rival)
    return best
