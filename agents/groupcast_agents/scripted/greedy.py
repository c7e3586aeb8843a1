"""`greedy`: the strongest simple rule that we can write. It keeps no plan and no memory."""

from typing import Any, NamedTuple

from groupcast_agents.policy import StatePolicy
from groupcast_agents.scripted.budget import contribution_budget, strands_playback
from groupcast_env.core import (
    NONE,
    Batch,
    Direct,
    Episode,
    Ints,
    LinkState,
    action_of,
    average_mbps,
    compiled,
    due_s,
    episode_of,
    is_legal,
    is_missing,
    kernel,
    recent_mbps,
    window_end,
)
from groupcast_env.errors import GroupCastError, suggest


class GreedyTuning(NamedTuple):
    """`docs/policies.md` explains each; `benchmarks/tune_greedy.py` chose those in `TUNED`."""

    base_pace: float
    base_margin: float
    urgent_s: float
    helper_s: float
    helper_margin: float
    layer_margin: float
    ahead_s: float
    reserve: float
    caution: float
    rescue_margin: float


TUNED = {
    "skip": GreedyTuning(
        base_pace=0.46,
        base_margin=1.12,
        urgent_s=15.45,
        helper_s=5.39,
        helper_margin=1.22,
        layer_margin=1.23,
        ahead_s=17.46,
        reserve=2.54,
        caution=0.47,
        rescue_margin=1.0,
    ),
    "stall": GreedyTuning(
        base_pace=0.92,
        base_margin=1.73,
        urgent_s=6.39,
        helper_s=2.55,
        helper_margin=1.29,
        layer_margin=1.07,
        ahead_s=6.4,
        reserve=0.62,
        caution=0.18,
        rescue_margin=0.5,
    ),
}
_FAR_CHUNKS = 2  # a link too slow for anything tries one of the last chunks, to be measured anew


@compiled
def _expected_mbps(link: LinkState, tuning: GreedyTuning) -> float:
    """The recent rate, drawn towards the average where that is lower."""
    mbps = recent_mbps(link)
    return mbps + min(tuning.caution, 1.0) * min(average_mbps(link) - mbps, 0.0)


@compiled
def _margin(episode: Episode, link: LinkState, chunk: int, layer: int, mbps: float) -> float:
    """How many times over the link could fetch a layer by its due time, from when it is free."""
    seconds = due_s(episode.playback, chunk) - episode.playback.time_s - link.latency_s
    busy_mbit = link.size_mbit - link.moved_mbit if link.chunk != NONE else 0.0
    return float((mbps * seconds - busy_mbit) / episode.sizes_mbit[chunk, layer])


@compiled
def _rivals(
    episode: Episode, link: LinkState, chunk: int, tuning: GreedyTuning
) -> tuple[float, float, float]:
    """Of the other links that can pay for a base layer: the best rate in this set or above, the
    best margin in the sets above, and the best margin of all."""
    best_mbps = above = best = 0.0
    for index in range(episode.playback.link_count):
        other = episode.links[index]
        affords = other.cap_mbit - other.used_mbit >= episode.sizes_mbit[chunk, 0]
        if index != episode.playback.turn and affords:
            mbps = _expected_mbps(other, tuning)
            margin = _margin(episode, other, chunk, 0, mbps)
            best = max(best, margin)
            if other.priority_set <= link.priority_set:
                best_mbps = max(best_mbps, mbps)
            if other.priority_set < link.priority_set:
                above = max(above, margin)
    return best_mbps, above, best


@compiled
def _needs_rescue(episode: Episode, chunk: int, mbps: float, tuning: GreedyTuning) -> bool:
    """Whether the base layer's carrier risks being late, and a link of rate `mbps` is quicker."""
    playback = episode.playback
    seconds = due_s(playback, chunk) - playback.time_s
    for index in range(playback.link_count):
        carrier = episode.links[index]
        if carrier.chunk == chunk and carrier.layer == 0 and playback.time_s > carrier.ready_s:
            left_mbit, carrier_mbps = carrier.size_mbit - carrier.moved_mbit, recent_mbps(carrier)
            late = carrier_mbps * seconds <= tuning.rescue_margin * left_mbit
            return bool(late and mbps * left_mbit > carrier_mbps * carrier.size_mbit)
    return False


@compiled
def _suits_base(episode: Episode, link: LinkState, chunk: int, tuning: GreedyTuning) -> bool:
    playback, mbps = episode.playback, _expected_mbps(link, tuning)
    if not is_missing(episode.pieces[chunk, 0]):
        return _needs_rescue(episode, chunk, mbps, tuning)
    left_s = due_s(playback, chunk) - playback.time_s
    best_mbps, above, best = _rivals(episode, link, chunk, tuning)
    if link.priority_set > 0 and left_s > tuning.helper_s and above > tuning.helper_margin:
        return False
    if link.measurements == 0:
        return True
    margin = _margin(episode, link, chunk, 0, mbps)
    if mbps >= tuning.base_pace * best_mbps and margin >= tuning.base_margin:
        return True
    if left_s > tuning.urgent_s:
        return False
    # In stall mode a late base layer is still needed, so the fastest link takes it anyway.
    return margin >= max(best, 0.5) or (playback.stall_mode and mbps >= best_mbps)


@compiled
def _enhancement(episode: Episode, link: LinkState, tuning: GreedyTuning) -> int:
    """The action for the lowest enhancement layer that this link should fetch, or a wait."""
    playback, mbps = episode.playback, _expected_mbps(link, tuning)
    budget_mbit = contribution_budget(playback, link, tuning.ahead_s)
    if playback.base_left_mbit > 1e-6:
        budget_mbit -= tuning.reserve * playback.largest_base_mbit
    end = window_end(playback)
    for layer in range(1, link.max_layer + 1):
        for chunk in range(playback.head, end):
            if (
                is_legal(episode, link, chunk, layer)
                and not is_missing(episode.pieces[chunk, layer - 1])
                and episode.sizes_mbit[chunk, layer] <= budget_mbit
                and not strands_playback(episode, chunk, layer)
                and (
                    chunk >= end - _FAR_CHUNKS
                    or _margin(episode, link, chunk, layer, mbps) >= tuning.layer_margin
                )
            ):
                return action_of(playback, chunk, layer)
    return 0


@compiled
def _choose(episode: Episode, tuning: GreedyTuning) -> int:
    playback = episode.playback
    link = episode.links[playback.turn]
    for chunk in range(playback.head, window_end(playback)):
        if is_legal(episode, link, chunk, 0) and _suits_base(episode, link, chunk, tuning):
            return action_of(playback, chunk, 0)
    return _enhancement(episode, link, tuning)


@kernel
def _decide_all(batch: Batch, skip: GreedyTuning, stall: GreedyTuning, actions: Ints) -> None:
    for index in range(len(actions)):
        episode = episode_of(batch, index)
        actions[index] = _choose(episode, stall if episode.playback.stall_mode else skip)


_decide = Direct(_decide_all)


class Greedy(StatePolicy):
    """Base layers on the faster links first, then the lowest layer that will be in time."""

    def __init__(self, env: Any, **params: Any) -> None:
        super().__init__(env)
        for name, value in params.items():
            if name not in GreedyTuning._fields:
                hint = suggest(name, GreedyTuning._fields)
                raise GroupCastError(f"policy greedy: unknown key {name!r}. {hint}")
            if not isinstance(value, int | float) or not 0 <= value < 1e9:
                raise GroupCastError(f"policy greedy: {name} must be a number from 0.")
        given = {name: float(value) for name, value in params.items()}
        self._skip, self._stall = (TUNED[mode]._replace(**given) for mode in ("skip", "stall"))

    def _decide(self, actions: Ints) -> None:
        _decide.call(self._known.batch, self._skip, self._stall, actions)
