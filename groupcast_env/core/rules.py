"""The rules of playback: requests, deliveries, deadlines, turns and the reward.

A network drives them. Until `take_turn` finds a link to act or the episode is done, it picks
the next instant, no later than `next_boundary_s`; reports what each request moved through
`progress` and sets `arrived` on those that finished; and calls `advance`.
"""

from typing import NamedTuple

from groupcast_env._jit import compiled
from groupcast_env.core.state import (
    EPSILON,
    NONE,
    Batch,
    Episode,
    LinkState,
    Piece,
    Playback,
    due_s,
    episode_of,
    window_end,
)

_RECENT_KEEP = 0.35  # the weight left to a measurement after a second
_AVERAGE_KEEP = 0.9
_FAINTEST_S = 1e-6  # fading stops here, so that an idle link keeps its last estimate


class Reach(NamedTuple):
    """The limits on one link's next request."""

    max_layer: int
    mbit: float
    rescue: bool


@compiled
def begin(batch: Batch, index: int, scenario: int) -> None:
    """Start episode `index` afresh in a scenario, with the first link's turn."""
    batch.playbacks[index] = batch.fresh_playbacks[scenario]
    episode = episode_of(batch, index)
    for link in range(episode.playback.link_count):
        episode.links[link] = batch.fresh_links[scenario, link]
    for chunk in range(episode.playback.chunk_count):
        episode.chunks[chunk].decodable = 0
        episode.chunks[chunk].stalled_s = 0.0
        for layer in range(episode.playback.layer_count):
            episode.pieces[chunk, layer].fetchers = 0
            episode.pieces[chunk, layer].delivered_by = NONE
    episode.counts[:] = 0
    take_turn(episode)


@compiled
def is_legal(episode: Episode, link: LinkState, chunk: int, layer: int) -> bool:
    """Whether an idle link may request a layer of a chunk in the window."""
    reach = reach_of(episode.playback, link)
    return is_within(reach, episode.pieces[chunk, layer], layer, episode.sizes_mbit[chunk, layer])


@compiled
def reach_of(playback: Playback, link: LinkState) -> Reach:
    """What an idle link may request, read once for a loop over the window."""
    return Reach(link.max_layer, link.cap_mbit - link.used_mbit + EPSILON, playback.rescue)


@compiled
def is_within(reach: Reach, piece: Piece, layer: int, size_mbit: float) -> bool:
    """Whether a request for this layer is legal."""
    most_fetchers = 2 if reach.rescue and layer == 0 else 1
    return bool(
        (layer <= reach.max_layer)
        & (piece.delivered_by == NONE)
        & (piece.fetchers < most_fetchers)
        & (size_mbit <= reach.mbit)
    )


@compiled
def act(episode: Episode, action: int) -> None:
    """Carry out the acting link's action. A masked one is a wait."""
    playback = episode.playback
    link = episode.links[playback.turn]
    playback.step += 1
    playback.illegal = False
    if action > 0:
        chunk = playback.head + (action - 1) // playback.layer_count
        layer = (action - 1) % playback.layer_count
        if chunk < playback.chunk_count and is_legal(episode, link, chunk, layer):
            _request(episode, link, chunk, layer)
            return
        playback.illegal = True
    link.asleep = True


@compiled
def take_turn(episode: Episode) -> bool:
    """Give the turn to the lowest idle link that is awake and has a legal request, if any."""
    for index in range(episode.playback.link_count):
        link = episode.links[index]
        if link.chunk == NONE and not link.asleep:
            if _can_request(episode, link):
                episode.playback.turn = index
                return True
            link.asleep = True
    return False


@compiled
def take_reward(playback: Playback) -> float:
    """The reward of the step that has just ended."""
    reward, playback.reward = playback.reward, 0.0
    return reward


@compiled
def next_boundary_s(playback: Playback) -> float:
    """The next whole second, due time, or moment at which the viewer would leave."""
    event_s = due_s(playback, playback.head)
    if playback.stalled:
        event_s += playback.max_stall_s - playback.stall_s
    second_s = playback.second + 1.0
    return event_s if event_s < second_s - EPSILON else second_s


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
def advance(episode: Episode, time_s: float) -> None:
    """Move the clock to `time_s` and settle that instant: arrivals first, then due times."""
    playback = episode.playback
    playback.time_s = time_s
    if playback.stalled:
        charge_stall(episode, max(time_s - due_s(playback, playback.head), 0.0))
    if time_s >= playback.second + 1:
        _start_second(episode)
    for index in range(playback.link_count):
        if episode.links[index].arrived:
            _deliver(episode, index)
    if playback.stalled and playback.stall_s >= playback.max_stall_s - EPSILON:
        _leave(episode)
    elif playback.stalled or due_s(playback, playback.head) <= time_s + EPSILON:
        _come_due(episode)


@compiled
def charge_stall(episode: Episode, seconds: float) -> None:
    """Add stalling before the next chunk."""
    playback = episode.playback
    playback.stall_s += seconds
    playback.reward -= playback.mu * seconds
    episode.chunks[playback.head].stalled_s += seconds


@compiled
def cancel(episode: Episode, link: LinkState) -> None:
    """End a request unfinished, cancelled or failed, which frees its layer."""
    link.wasted_mbit += link.moved_mbit
    _end_request(episode, link)


@compiled
def _can_request(episode: Episode, link: LinkState) -> bool:
    # The far end of the window is the likeliest to be open.
    for chunk in range(window_end(episode.playback) - 1, episode.playback.head - 1, -1):
        for layer in range(link.max_layer + 1):
            if is_legal(episode, link, chunk, layer):
                return True
    return False


@compiled
def _request(episode: Episode, link: LinkState, chunk: int, layer: int) -> None:
    episode.pieces[chunk, layer].fetchers += 1
    link.chunk = chunk
    link.layer = layer
    link.size_mbit = episode.sizes_mbit[chunk, layer]
    link.moved_mbit = 0.0
    link.ready_s = episode.playback.time_s + link.latency_s


@compiled
def _end_request(episode: Episode, link: LinkState) -> None:
    now_s = episode.playback.time_s
    if link.arrived or now_s - link.ready_s > EPSILON:
        link.last_mbps = link.moved_mbit / max(now_s - link.ready_s, EPSILON)
        link.measured_s = now_s
        link.measurements += 1
    episode.pieces[link.chunk, link.layer].fetchers -= 1
    link.chunk = NONE
    link.arrived = False


@compiled
def _start_second(episode: Episode) -> None:
    episode.playback.second += 1
    for index in range(episode.playback.link_count):
        link = episode.links[index]
        link.asleep = False
        if link.recent_s > _FAINTEST_S:
            link.recent_mbit *= _RECENT_KEEP
            link.recent_s *= _RECENT_KEEP
        if link.average_s > _FAINTEST_S:
            link.average_mbit *= _AVERAGE_KEEP
            link.average_s *= _AVERAGE_KEEP


@compiled
def _deliver(episode: Episode, index: int) -> None:
    chunk, layer = episode.links[index].chunk, episode.links[index].layer
    if episode.pieces[chunk, layer].fetchers > 1:
        index = _settle_race(episode, index)
    episode.pieces[chunk, layer].delivered_by = index
    _end_request(episode, episode.links[index])
    if layer == 0:
        episode.playback.base_left_mbit -= episode.sizes_mbit[chunk, 0]
    state = episode.chunks[chunk]
    while (
        state.decodable < episode.playback.layer_count
        and episode.pieces[chunk, state.decodable].delivered_by != NONE
    ):
        episode.playback.reward += _value(episode, chunk, state.decodable)
        state.decodable += 1


@compiled
def _settle_race(episode: Episode, first: int) -> int:
    """Of two links on one base layer, cancel the loser and return the winner."""
    link = episode.links[first]
    for index in range(episode.playback.link_count):
        rival = episode.links[index]
        if index != first and rival.chunk == link.chunk and rival.layer == 0:
            if rival.arrived and rival.priority_set < link.priority_set:
                cancel(episode, link)
                return index
            cancel(episode, rival)
    return first


@compiled
def _value(episode: Episode, chunk: int, layer: int) -> float:
    link = episode.links[episode.pieces[chunk, layer].delivered_by]
    value: float = episode.values[layer, link.priority_set]
    return value


@compiled
def _come_due(episode: Episode) -> None:
    """Play, skip or wait for the chunk that is due."""
    playback = episode.playback
    waits = playback.stall_mode and episode.chunks[playback.head].decodable == 0
    if waits and playback.stalled:
        return
    playback.stalled = waits
    for index in range(playback.link_count):
        episode.links[index].asleep = False
    if not waits:
        _retire(episode)


@compiled
def _retire(episode: Episode) -> None:
    """Play the decodable layers of the window's first chunk, and move the window on."""
    playback = episode.playback
    chunk = playback.head
    for index in range(playback.link_count):
        if episode.links[index].chunk == chunk:
            cancel(episode, episode.links[index])
    played, played_mbit = episode.chunks[chunk].decodable, 0.0
    for layer in range(playback.layer_count):
        source = episode.pieces[chunk, layer].delivered_by
        if layer < played:
            played_mbit += episode.sizes_mbit[chunk, layer]
            episode.counts[layer, episode.links[source].priority_set] += 1
        elif source != NONE:
            episode.links[source].wasted_mbit += episode.sizes_mbit[chunk, layer]
        elif layer == 0:
            playback.base_left_mbit -= episode.sizes_mbit[chunk, 0]
    if chunk > 0 and played != episode.chunks[chunk - 1].decodable:
        playback.switched_mbit += abs(played_mbit - playback.last_played_mbit)
    playback.played_mbit += played_mbit
    playback.last_played_mbit = played_mbit
    playback.head += 1
    if playback.head == playback.chunk_count:
        playback.done = True
        playback.turn = 0


@compiled
def _leave(episode: Episode) -> None:
    """The viewer gives up: no further chunk plays, and what they had earned is taken back."""
    playback = episode.playback
    charge_stall(episode, playback.max_stall_s - playback.stall_s)
    playback.stall_s = playback.max_stall_s
    playback.stalled = False
    playback.left = True
    while not playback.done:
        for layer in range(episode.chunks[playback.head].decodable):
            playback.reward -= _value(episode, playback.head, layer)
        episode.chunks[playback.head].decodable = 0
        _retire(episode)
