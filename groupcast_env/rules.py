"""The rules of playback: requests, deliveries, deadlines, turns and the reward.

A network drives them. Until `take_turn` finds a link to act or the episode is done, it picks
the next instant, no later than `next_boundary_s`; reports what each request moved through
`progress` and sets `arrived` on those that finished; and calls `advance`.
"""

from typing import NamedTuple

from groupcast_env.jit import compiled
from groupcast_env.state import (
    EPSILON,
    NONE,
    Batch,
    Cell,
    LinkState,
    Playback,
    Session,
    due_s,
    playback_of,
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
    batch.sessions[index] = batch.fresh_sessions[scenario]
    playback = playback_of(batch, index)
    for link in range(playback.session.links):
        playback.links[link] = batch.fresh_links[scenario, link]
    for chunk in range(playback.session.chunks):
        playback.chunks[chunk].decodable = 0
        playback.chunks[chunk].stalled_s = 0.0
        for layer in range(playback.session.layers):
            playback.cells[chunk, layer].carriers = 0
            playback.cells[chunk, layer].delivered_by = NONE
    playback.counts[:] = 0
    take_turn(playback)


@compiled
def is_legal(playback: Playback, link: LinkState, chunk: int, layer: int) -> bool:
    """Whether an idle link may request a layer of a chunk in the window."""
    reach = reach_of(playback.session, link)
    return is_within(reach, playback.cells[chunk, layer], layer, playback.sizes_mbit[chunk, layer])


@compiled
def reach_of(session: Session, link: LinkState) -> Reach:
    """What an idle link may request, read once for a loop over the window."""
    return Reach(link.max_layer, link.cap_mbit - link.used_mbit + EPSILON, session.rescue)


@compiled
def is_within(reach: Reach, cell: Cell, layer: int, size_mbit: float) -> bool:
    """Whether a request for this layer is legal."""
    most_carriers = 2 if reach.rescue and layer == 0 else 1
    return bool(
        (layer <= reach.max_layer)
        & (cell.delivered_by == NONE)
        & (cell.carriers < most_carriers)
        & (size_mbit <= reach.mbit)
    )


@compiled
def act(playback: Playback, action: int) -> None:
    """Carry out the acting link's action. A masked one is a wait."""
    session = playback.session
    link = playback.links[session.turn]
    session.step += 1
    session.illegal = False
    if action > 0:
        chunk = session.head + (action - 1) // session.layers
        layer = (action - 1) % session.layers
        if chunk < session.chunks and is_legal(playback, link, chunk, layer):
            _request(playback, link, chunk, layer)
            return
        session.illegal = True
    link.asleep = True


@compiled
def take_turn(playback: Playback) -> bool:
    """Give the turn to the lowest idle link that is awake and has a legal request, if any."""
    for index in range(playback.session.links):
        link = playback.links[index]
        if link.chunk == NONE and not link.asleep:
            if _can_request(playback, link):
                playback.session.turn = index
                return True
            link.asleep = True
    return False


@compiled
def take_reward(session: Session) -> float:
    """The reward of the step that has just ended."""
    reward, session.reward = session.reward, 0.0
    return reward


@compiled
def next_boundary_s(session: Session) -> float:
    """The next whole second, due time, or moment at which the viewer would leave."""
    event_s = due_s(session, session.head)
    if session.stalled:
        event_s += session.max_stall_s - session.stall_s
    second_s = session.second + 1.0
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
def advance(playback: Playback, time_s: float) -> None:
    """Move the clock to `time_s` and settle that instant: arrivals first, then due times."""
    session = playback.session
    session.time_s = time_s
    if session.stalled:
        charge_stall(playback, max(time_s - due_s(session, session.head), 0.0))
    if time_s >= session.second + 1:
        _start_second(playback)
    for index in range(session.links):
        if playback.links[index].arrived:
            _deliver(playback, index)
    if session.stalled and session.stall_s >= session.max_stall_s - EPSILON:
        _leave(playback)
    elif session.stalled or due_s(session, session.head) <= time_s + EPSILON:
        _come_due(playback)


@compiled
def charge_stall(playback: Playback, seconds: float) -> None:
    """Add stalling before the next chunk."""
    session = playback.session
    session.stall_s += seconds
    session.reward -= session.mu * seconds
    playback.chunks[session.head].stalled_s += seconds


@compiled
def cancel(playback: Playback, link: LinkState) -> None:
    """End a request unfinished, cancelled or failed, which frees its layer."""
    link.wasted_mbit += link.moved_mbit
    _end_request(playback, link)


@compiled
def _can_request(playback: Playback, link: LinkState) -> bool:
    # The far end of the window is the likeliest to be open.
    for chunk in range(window_end(playback.session) - 1, playback.session.head - 1, -1):
        for layer in range(link.max_layer + 1):
            if is_legal(playback, link, chunk, layer):
                return True
    return False


@compiled
def _request(playback: Playback, link: LinkState, chunk: int, layer: int) -> None:
    playback.cells[chunk, layer].carriers += 1
    link.chunk = chunk
    link.layer = layer
    link.size_mbit = playback.sizes_mbit[chunk, layer]
    link.moved_mbit = 0.0
    link.ready_s = playback.session.time_s + link.latency_s


@compiled
def _end_request(playback: Playback, link: LinkState) -> None:
    now_s = playback.session.time_s
    if link.arrived or now_s - link.ready_s > EPSILON:
        link.last_mbps = link.moved_mbit / max(now_s - link.ready_s, EPSILON)
        link.measured_s = now_s
        link.measurements += 1
    playback.cells[link.chunk, link.layer].carriers -= 1
    link.chunk = NONE
    link.arrived = False


@compiled
def _start_second(playback: Playback) -> None:
    playback.session.second += 1
    for index in range(playback.session.links):
        link = playback.links[index]
        link.asleep = False
        if link.recent_s > _FAINTEST_S:
            link.recent_mbit *= _RECENT_KEEP
            link.recent_s *= _RECENT_KEEP
        if link.average_s > _FAINTEST_S:
            link.average_mbit *= _AVERAGE_KEEP
            link.average_s *= _AVERAGE_KEEP


@compiled
def _deliver(playback: Playback, index: int) -> None:
    chunk, layer = playback.links[index].chunk, playback.links[index].layer
    if playback.cells[chunk, layer].carriers > 1:
        index = _settle_race(playback, index)
    playback.cells[chunk, layer].delivered_by = index
    _end_request(playback, playback.links[index])
    if layer == 0:
        playback.session.base_left_mbit -= playback.sizes_mbit[chunk, 0]
    state = playback.chunks[chunk]
    while (
        state.decodable < playback.session.layers
        and playback.cells[chunk, state.decodable].delivered_by != NONE
    ):
        playback.session.reward += _value(playback, chunk, state.decodable)
        state.decodable += 1


@compiled
def _settle_race(playback: Playback, first: int) -> int:
    """Of two links on one base layer, cancel the loser and return the winner."""
    link = playback.links[first]
    for index in range(playback.session.links):
        rival = playback.links[index]
        if index != first and rival.chunk == link.chunk and rival.layer == 0:
            if rival.arrived and rival.priority_set < link.priority_set:
                cancel(playback, link)
                return index
            cancel(playback, rival)
    return first


@compiled
def _value(playback: Playback, chunk: int, layer: int) -> float:
    link = playback.links[playback.cells[chunk, layer].delivered_by]
    value: float = playback.values[layer, link.priority_set]
    return value


@compiled
def _come_due(playback: Playback) -> None:
    """Play, skip or wait for the chunk that is due."""
    session = playback.session
    waits = session.stall_mode and playback.chunks[session.head].decodable == 0
    if waits and session.stalled:
        return
    session.stalled = waits
    for index in range(session.links):
        playback.links[index].asleep = False
    if not waits:
        _retire(playback)


@compiled
def _retire(playback: Playback) -> None:
    """Play the decodable layers of the window's first chunk, and move the window on."""
    session = playback.session
    chunk = session.head
    for index in range(session.links):
        if playback.links[index].chunk == chunk:
            cancel(playback, playback.links[index])
    played, played_mbit = playback.chunks[chunk].decodable, 0.0
    for layer in range(session.layers):
        source = playback.cells[chunk, layer].delivered_by
        if layer < played:
            played_mbit += playback.sizes_mbit[chunk, layer]
            playback.counts[layer, playback.links[source].priority_set] += 1
        elif source != NONE:
            playback.links[source].wasted_mbit += playback.sizes_mbit[chunk, layer]
        elif layer == 0:
            session.base_left_mbit -= playback.sizes_mbit[chunk, 0]
    if chunk > 0 and played != playback.chunks[chunk - 1].decodable:
        session.switched_mbit += abs(played_mbit - session.last_played_mbit)
    session.played_mbit += played_mbit
    session.last_played_mbit = played_mbit
    session.head += 1
    if session.head == session.chunks:
        session.done = True
        session.turn = 0


@compiled
def _leave(playback: Playback) -> None:
    """The viewer gives up: no further chunk plays, and what they had earned is taken back."""
    session = playback.session
    charge_stall(playback, session.max_stall_s - session.stall_s)
    session.stall_s = session.max_stall_s
    session.stalled = False
    session.left = True
    while not session.done:
        for layer in range(playback.chunks[session.head].decodable):
            session.reward -= _value(playback, session.head, layer)
        playback.chunks[session.head].decodable = 0
        _retire(playback)
