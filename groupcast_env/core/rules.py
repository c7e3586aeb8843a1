"""The rules of time: turns, due times, stalling and absence. `requests` and `chunks` have the rest.

A network drives them. Until `take_turn` finds a link to act or the episode is done, it picks
the next instant, no later than `next_boundary_s`; reports what each request moved through
`progress` and sets `arrived` on those that finished; and calls `settle_arrivals`, then `leave` or
`come_back` for the links that do, then `settle_due_time`.
"""

from groupcast_env._jit import compiled, shared
from groupcast_env.core.chunks import deliver, retire, worth
from groupcast_env.core.requests import can_request, cancel, is_legal, request
from groupcast_env.core.state import (
    EPSILON,
    NONE,
    Batch,
    Episode,
    LinkState,
    Playback,
    due_s,
    episode_of,
)

_RECENT_KEEP = 0.35  # the weight left to a measurement after a second
_AVERAGE_KEEP = 0.9
_FAINTEST_S = 1e-6  # fading stops here, so that an idle link keeps its last estimate


@shared
def begin(batch: Batch, index: int, scenario: int) -> None:
    """Start episode `index` afresh in a scenario, with the first link's turn if it has one."""
    batch.playbacks[index] = batch.fresh_playbacks[scenario]
    episode = episode_of(batch, index)
    for link in range(episode.playback.link_count):
        episode.links[link] = batch.fresh_links[scenario, link]
    for chunk in range(episode.playback.chunk_count):
        episode.chunks[chunk].decodable = 0
        episode.chunks[chunk].stalled_s = 0.0
        for layer in range(episode.playback.layer_count):
            episode.pieces[chunk, layer].fetchers = 0
            episode.pieces[chunk, layer].bars = 0
            episode.pieces[chunk, layer].delivered_by = NONE
    episode.counts[:] = 0
    if episode.playback.opening:
        request(episode, episode.links[0], 0, episode.playback.first_level)
    take_turn(episode)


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
            request(episode, link, chunk, layer)
            return
        playback.illegal = True
    link.asleep = True


@compiled
def take_turn(episode: Episode) -> bool:
    """Give the turn to the lowest idle link that is awake and has a legal request, if any."""
    for index in range(0 if episode.playback.opening else episode.playback.link_count):
        link = episode.links[index]
        if link.chunk == NONE and not link.asleep and not link.away:
            if can_request(episode, link):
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
def settle_arrivals(episode: Episode, time_s: float) -> None:
    """Move the clock to `time_s`, and take in the requests that have arrived."""
    playback = episode.playback
    playback.time_s = time_s
    if playback.stalled:
        charge_stall(episode, max(time_s - due_s(playback, playback.head), 0.0))
    if time_s >= playback.second + 1:
        _start_second(episode)
    for index in range(playback.link_count):
        if episode.links[index].arrived:
            deliver(episode, index)


@compiled
def leave(episode: Episode, link: LinkState) -> None:
    """A link goes away, and its request fails."""
    if link.chunk != NONE:
        cancel(episode, link)
    link.away, link.asleep = True, False


@compiled
def come_back(link: LinkState) -> None:
    """A link returns, awake."""
    link.away = link.asleep = False


@compiled
def settle_due_time(episode: Episode) -> None:
    """Play, skip or wait for the window's first chunk, if it is due."""
    playback = episode.playback
    is_due = due_s(playback, playback.head) <= playback.time_s + EPSILON
    if playback.opening:
        # Until the first chunk arrives, `startup_s` is when the viewer's patience ends.
        if is_due:
            _give_up(episode)
        elif episode.chunks[0].decodable > 0:
            playback.startup_s, playback.opening = playback.time_s, False
            retire(episode)
    elif playback.stalled and playback.stall_s >= playback.max_stall_s - EPSILON:
        charge_stall(episode, playback.max_stall_s - playback.stall_s)
        playback.stall_s = playback.max_stall_s
        _give_up(episode)
    elif playback.stalled or is_due:
        _come_due(episode)


@compiled
def charge_stall(episode: Episode, seconds: float) -> None:
    """Add stalling before the next chunk."""
    playback = episode.playback
    playback.stall_s += seconds
    playback.reward -= playback.mu * seconds
    episode.chunks[playback.head].stalled_s += seconds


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
def _come_due(episode: Episode) -> None:
    playback = episode.playback
    waits = playback.stall_mode and episode.chunks[playback.head].decodable == 0
    if waits and playback.stalled:
        return
    playback.stalled = waits
    for index in range(playback.link_count):
        episode.links[index].asleep = False
    if not waits:
        retire(episode)


@shared
def _give_up(episode: Episode) -> None:
    """The viewer leaves: no further chunk plays, and what they had earned is taken back."""
    playback = episode.playback
    playback.stalled = playback.opening = False
    playback.left = True
    while not playback.done:
        playback.reward -= worth(episode, playback.head)
        episode.chunks[playback.head].decodable = 0
        retire(episode)
