"""How GroupCast, BB and PB each plan one window of chunks."""

from groupcast_agents.scripted.budget import committed_mbit
from groupcast_agents.scripted.levels import level_within
from groupcast_agents.scripted.scans import Problem, forward_scan, pref_groupcast
from groupcast_env.core import (
    EPSILON,
    NONE,
    Episode,
    Floats,
    compiled,
    due_s,
    is_missing,
    window_end,
)

_LOW_BUFFER_S = 4.0
_HIGH_BUFFER_S = 10.0
_PB_SAFETY = 0.9
_LONGEST_STALL_S = 1 << 20


@compiled
def plan_groupcast(
    episode: Episode, problem: Problem, first: int, predicted_mbps: Floats, roomiest: bool
) -> None:
    """Run the paper's scans on the predicted bandwidth, for the chunks from `first`."""
    stall_s = 0
    if episode.playback.stall_mode:
        stall_s = _least_stall_s(episode, problem, first, predicted_mbps)
    _predict_room(episode, problem, first, predicted_mbps, stall_s)
    pref_groupcast(problem, roomiest)


@compiled
def buffer_level(episode: Episode) -> int:
    """BB: the layer whose rate is nearest to a linear map of the buffer."""
    playback, rates_mbps = episode.playback, episode.rates_mbps
    chunk = playback.head
    while chunk < window_end(playback) and episode.chunks[chunk].decodable > 0:
        chunk += 1
    buffer_s = due_s(playback, chunk) - playback.time_s
    fill = (buffer_s - _LOW_BUFFER_S) / (_HIGH_BUFFER_S - _LOW_BUFFER_S)
    target_mbps = rates_mbps[0] + fill * (rates_mbps[-1] - rates_mbps[0])
    level = 0
    while (
        level + 1 < playback.layer_count
        and 2 * target_mbps > rates_mbps[level] + rates_mbps[level + 1]
    ):
        level += 1
    return level


@compiled
def predicted_level(episode: Episode, predicted_mbps: Floats) -> int:
    """PB: the highest layer within 90% of the first set's predicted bandwidth."""
    total_mbps = 0.0
    for link in range(episode.playback.link_count):
        if episode.links[link].priority_set == 0 and not episode.links[link].away:
            total_mbps += predicted_mbps[link]
    return level_within(episode, _PB_SAFETY * total_mbps)


@compiled
def deal_round_robin(problem: Problem, level: int, dealer: int) -> int:
    """Hand out layers up to `level` in turn, from link `dealer`; return whose turn is next."""
    links = len(problem.max_layer)
    for chunk in range(len(problem.link_of)):
        for layer in range(level + 1):
            size_mbit = problem.sizes_mbit[chunk, layer]
            for _ in range(links if problem.link_of[chunk, layer] == NONE else 0):
                link, dealer = dealer, (dealer + 1) % links
                credit_mbit = problem.base_credit_mbit[link] if layer == 0 else 0.0
                if (
                    layer <= problem.max_layer[link]
                    and size_mbit <= problem.budget_mbit[link] + credit_mbit + EPSILON
                ):
                    problem.link_of[chunk, layer] = link
                    problem.budget_mbit[link] -= size_mbit
                    break
            if problem.link_of[chunk, layer] == NONE:
                break
    return dealer


@compiled
def first_missing_base(episode: Episode) -> int:
    """The first chunk of the window whose base layer nobody has or is fetching, or its end."""
    chunk = episode.playback.head
    while chunk < window_end(episode.playback) and not is_missing(episode.pieces[chunk, 0]):
        chunk += 1
    return chunk


@compiled
def _predict_room(
    episode: Episode, problem: Problem, first: int, predicted_mbps: Floats, stall_s: int
) -> None:
    """What each link can move before each deadline, once its request in flight is through."""
    playback = episode.playback
    for index in range(playback.link_count):
        link, mbps = episode.links[index], predicted_mbps[index]
        problem.overhead_mbit[index] = link.latency_s * mbps
        spoken_for_mbit = committed_mbit(link) - link.used_mbit
        if link.chunk != NONE:
            spoken_for_mbit += max(link.ready_s - playback.time_s, 0.0) * mbps
            if link.layer > 0 or not playback.stall_mode:  # It is cancelled when its chunk is due.
                left_s = due_s(playback, link.chunk) + stall_s - playback.time_s
                spoken_for_mbit = min(spoken_for_mbit, mbps * left_s)
        for chunk in range(len(problem.link_of)):
            reach_mbit = mbps * (due_s(playback, first + chunk) + stall_s - playback.time_s)
            problem.room_mbit[index, chunk] = max(reach_mbit - spoken_for_mbit, 0.0)
            spoken_for_mbit = max(spoken_for_mbit, reach_mbit)


@compiled
def _least_stall_s(episode: Episode, problem: Problem, first: int, predicted_mbps: Floats) -> int:
    """The fewest whole seconds of stalling with which every base layer that caps allow fits."""
    _predict_room(episode, problem, first, predicted_mbps, 0)
    if forward_scan(problem, 0, 0, NONE) == 0:
        return 0
    _predict_room(episode, problem, first, predicted_mbps, _LONGEST_STALL_S)
    unavoidable = forward_scan(problem, 0, 0, NONE)
    low, high = 0, _LONGEST_STALL_S
    while low < high:
        middle = (low + high) // 2
        _predict_room(episode, problem, first, predicted_mbps, middle)
        if forward_scan(problem, 0, 0, NONE) <= unavoidable:
            high = middle
        else:
            low = middle + 1
    return low
