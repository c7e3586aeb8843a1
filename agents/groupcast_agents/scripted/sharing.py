"""The loop that the classic algorithms share: measure, pick a level, and choose who fetches it.

On one link each chunk is fetched once, in order, at the algorithm's level. All that concerns
several links or caps is ours.
"""

import math
from typing import NamedTuple

from groupcast_agents.scripted.budget import claimed_level, contribution_budget, spare_mbit
from groupcast_agents.scripted.levels import Constants, Situation, pick_level
from groupcast_agents.scripted.prediction import (
    HARMONIC,
    History,
    floor_mbps,
    predict_mbps,
    remember,
)
from groupcast_env.core import (
    EPSILON,
    NONE,
    Batch,
    Episode,
    Floats,
    Ints,
    LinkState,
    Records,
    action_of,
    compiled,
    due_s,
    episode_of,
    is_legal,
    is_missing,
    kernel,
    recent_mbps,
    window_end,
)

_STALE_S = 4.0  # an idle link is measured anew after this long


class Notes(NamedTuple):
    """What an algorithm keeps between steps. Every array's first axis is the episode."""

    history: History
    errors: Floats  # link, request: how far off each prediction was, in a ring like the history
    free_s: Floats  # link: scratch space for sharing the chunks out
    steps: Floats  # scratch space for `pick_level`


@kernel
def decide(batch: Batch, notes: Notes, constants: Records, actions: Ints) -> None:
    """Choose each episode's action, with its scenario's constants."""
    for index in range(len(actions)):
        episode, actions[index] = episode_of(batch, index), 0
        if not episode.playback.done:
            own = constants[episode.playback.scenario]
            history = History(notes.history.tallies[index], notes.history.mbps[index])
            _note_downloads(episode, history, notes.errors[index])
            mbps = _group_mbps(episode, history, notes.errors[index], own.robust)
            actions[index] = _own_chunk(episode, own, mbps, notes.free_s[index], notes.steps[index])
            if actions[index] == 0 and episode.playback.link_count > 1:
                actions[index] = _probe(episode)


@compiled
def _note_downloads(episode: Episode, history: History, errors: Floats) -> None:
    """Store each new download's throughput as a player times it, with its latency."""
    for index in range(episode.playback.link_count):
        link, tally = episode.links[index], history.tallies[index]
        if episode.playback.step == 0:
            tally.seen = tally.kept = 0
            errors[index] = 0.0
        if link.measurements != tally.seen:
            moving_s = max(link.measured_s - link.ready_s, EPSILON)
            mbps = max(link.last_mbps * moving_s / (moving_s + link.latency_s), floor_mbps(episode))
            if tally.kept > 0:
                predicted_mbps = predict_mbps(episode, history, index, HARMONIC, False)
                errors[index, tally.kept % errors.shape[1]] = abs(predicted_mbps - mbps) / mbps
            remember(episode, history, index, mbps)


@compiled
def _group_mbps(episode: Episode, history: History, errors: Floats, robust: bool) -> float:
    """The sum of the present links' harmonic means, each `robust`ly cut by its worst error."""
    total_mbps = 0.0
    for index in range(episode.playback.link_count):
        link = episode.links[index]
        has_cap = link.cap_mbit - link.used_mbit >= episode.playback.largest_base_mbit
        if history.tallies[index].kept and not link.away and has_cap:
            worst = 0.0
            for error in errors[index]:
                worst = max(worst, error if robust else 0.0)
            total_mbps += predict_mbps(episode, history, index, HARMONIC, False) / (1 + worst)
    return total_mbps


@compiled
def _own_chunk(
    episode: Episode, constants: Constants, mbps: float, free_s: Floats, steps: Floats
) -> int:
    """Share the missing chunks out by earliest finish, up to the acting link's; or else wait."""
    playback = episode.playback
    for index in range(playback.link_count):
        link = episode.links[index]
        left_mbit = link.size_mbit - link.moved_mbit if link.chunk != NONE else 0.0
        free_s[index] = playback.time_s + left_mbit / _pace_mbps(episode, link)
    last_mbps = _claimed_mbps(episode, playback.head - 1) if playback.head else 0.0
    for chunk in range(playback.head, window_end(playback)):
        if not _is_unclaimed(episode, chunk):
            last_mbps = _claimed_mbps(episode, chunk)
            continue
        level = pick_level(episode, constants, Situation(chunk, mbps, last_mbps), steps)
        if level == NONE:
            return 0
        index = _first_to_finish(episode, chunk, level, free_s)
        if index != NONE and not _is_lost(episode, index, chunk, free_s):
            while level > 0 and not _can_carry(episode, index, chunk, level, free_s):
                level -= 1
            if index == playback.turn:
                return action_of(playback, chunk, level)
            free_s[index] = _finish_s(episode, index, chunk, level, free_s)
            last_mbps = episode.rates_mbps[level]
    return 0


@compiled
def _is_unclaimed(episode: Episode, chunk: int) -> bool:
    return is_missing(episode.pieces[chunk, 0]) and _claimed_mbps(episode, chunk) == 0


@compiled
def _claimed_mbps(episode: Episode, chunk: int) -> float:
    """The nominal rate of a chunk's highest level that is delivered or in flight, or 0."""
    level = claimed_level(episode, chunk)
    return float(episode.rates_mbps[level]) if level != NONE else 0.0


@compiled
def _pace_mbps(episode: Episode, link: LinkState) -> float:
    """A link's recent rate. One that has never fetched is taken to carry the lowest level."""
    if link.recent_s == 0:
        return episode.playback.base_mbps
    return max(recent_mbps(link), floor_mbps(episode))


@compiled
def _finish_s(episode: Episode, index: int, chunk: int, level: int, free_s: Floats) -> float:
    link = episode.links[index]
    moving_s = episode.sizes_mbit[chunk, level] / _pace_mbps(episode, link)
    return float(free_s[index] + link.latency_s + moving_s)


@compiled
def _first_to_finish(episode: Episode, chunk: int, level: int, free_s: Floats) -> int:
    """Of the links that may fetch a chunk, the soonest done; the acting one in a tie."""
    playback, best, best_s = episode.playback, NONE, math.inf
    for offset in range(playback.link_count):
        index = (playback.turn + offset) % playback.link_count
        finish_s = _finish_s(episode, index, chunk, level, free_s)
        if is_legal(episode, episode.links[index], chunk, 0) and finish_s < best_s - EPSILON:
            best, best_s = index, finish_s
    return best


@compiled
def _is_lost(episode: Episode, index: int, chunk: int, free_s: Floats) -> bool:
    """Whether a group should leave a chunk to be skipped. It always tries the window's last."""
    playback = episode.playback
    may_skip = playback.link_count > 1 and not playback.stall_mode
    is_late = _finish_s(episode, index, chunk, 0, free_s) > due_s(playback, chunk)
    return may_skip and is_late and chunk < window_end(playback) - 1


@compiled
def _can_carry(episode: Episode, index: int, chunk: int, level: int, free_s: Floats) -> bool:
    """Whether a level keeps to the caps' pace and, in a group, should arrive in time."""
    playback, link = episode.playback, episode.links[index]
    size_mbit = episode.sizes_mbit[chunk, level]
    return bool(
        is_legal(episode, link, chunk, level)
        and size_mbit <= contribution_budget(playback, link, playback.lookahead * playback.chunk_s)
        and size_mbit - episode.sizes_mbit[chunk, 0] <= spare_mbit(episode)
        and (
            playback.link_count == 1
            or _finish_s(episode, index, chunk, level, free_s) <= due_s(playback, chunk)
        )
    )


@compiled
def _probe(episode: Episode) -> int:
    """A request by which a link that is passed over is measured anew.

    An upgrade risks nothing. Without upgrades it takes a whole chunk, and so it waits longer.
    """
    playback = episode.playback
    link = episode.links[playback.turn]
    idle_s, last = playback.time_s - link.measured_s, window_end(playback) - 1
    if not playback.upgrades:
        is_stale = idle_s >= playback.lookahead * playback.chunk_s
        takes = is_stale and _is_unclaimed(episode, last) and is_legal(episode, link, last, 0)
        return action_of(playback, last, 0) if takes else 0
    for chunk in range(playback.head, last + 1 if idle_s >= _STALE_S else 0):
        level = claimed_level(episode, chunk) + 1
        if (
            0 < level < playback.layer_count
            and is_legal(episode, link, chunk, level)
            and episode.sizes_mbit[chunk, level] <= spare_mbit(episode)
        ):
            return action_of(playback, chunk, level)
    return 0
