"""`greedy`: the strongest simple rule that we can write. It keeps no plan and no memory."""

from typing import Any, NamedTuple

from pydantic import Field

from groupcast_agents.policy import StatePolicy
from groupcast_agents.scripted.budget import contribution_budget, strands_playback
from groupcast_env.jit import Direct, compiled, kernel
from groupcast_env.rules import is_legal
from groupcast_env.settings import Settings
from groupcast_env.state import (
    NONE,
    Batch,
    Ints,
    LinkState,
    Playback,
    action_of,
    due_s,
    is_missing,
    playback_of,
    recent_mbps,
    window_end,
)


class GreedyParameters(Settings):
    """`docs/policies.md` explains each; `benchmarks/tune_greedy.py` chose the defaults."""

    pace: float = Field(0.5, ge=0)
    base_margin: float = Field(1.0, gt=0)
    layer_margin: float = Field(1.5, gt=0)
    helper_s: float = Field(8.0, ge=0)
    ahead_s: float = Field(10.0, ge=0)
    reserve: float = Field(1.0, ge=0)
    rescue_margin: float = Field(1.5, gt=0)


class _Tuning(NamedTuple):
    pace: float
    base_margin: float
    layer_margin: float
    helper_s: float
    ahead_s: float
    reserve: float
    rescue_margin: float


_STALE_S = 4.0  # a link unmeasured for this long may try a layer that it seems too slow for
_FAR_CHUNKS = 2  # such a try is for one of the window's last chunks


@compiled
def _in_time(playback: Playback, link: LinkState, chunk: int, layer: int, margin: float) -> bool:
    """Whether the link would fetch a layer by its due time even if `margin` times slower."""
    seconds = due_s(playback.session, chunk) - playback.session.time_s - link.latency_s
    return bool(recent_mbps(link) * seconds >= margin * playback.sizes_mbit[chunk, layer])


@compiled
def _best_mbps(playback: Playback, link: LinkState) -> float:
    """The rate of the fastest link of this priority or higher that can pay for a base layer."""
    best_mbps = 0.0
    for index in range(playback.session.links):
        other = playback.links[index]
        affords = other.cap_mbit - other.used_mbit >= playback.session.largest_base_mbit
        if affords and other.priority_set <= link.priority_set:
            best_mbps = max(best_mbps, recent_mbps(other))
    return best_mbps


@compiled
def _needs_rescue(playback: Playback, chunk: int, tuning: _Tuning) -> bool:
    session = playback.session
    seconds = due_s(session, chunk) - session.time_s
    for index in range(session.links):
        carrier = playback.links[index]
        if carrier.chunk == chunk and carrier.layer == 0 and session.time_s > carrier.ready_s:
            left_mbit = carrier.size_mbit - carrier.moved_mbit
            return bool(recent_mbps(carrier) * seconds < tuning.rescue_margin * left_mbit)
    return False


@compiled
def _base_layer(playback: Playback, link: LinkState, tuning: _Tuning) -> int:
    """The earliest base layer that this link should fetch, or NONE."""
    session = playback.session
    untried = link.measurements == 0
    if not untried and recent_mbps(link) < tuning.pace * _best_mbps(playback, link):
        return NONE
    for chunk in range(session.head, window_end(session)):
        if not is_legal(playback, link, chunk, 0):
            continue
        if link.priority_set > 0 and due_s(session, chunk) - session.time_s > tuning.helper_s:
            break
        wanted = is_missing(playback.cells[chunk, 0]) or _needs_rescue(playback, chunk, tuning)
        # In stall mode a late base layer is still needed, and sooner is better.
        if wanted and (
            untried or session.stall_mode or _in_time(playback, link, chunk, 0, tuning.base_margin)
        ):
            return chunk
    return NONE


@compiled
def _enhancement(playback: Playback, link: LinkState, tuning: _Tuning) -> int:
    """The action for the lowest enhancement layer that this link should fetch, or a wait."""
    session = playback.session
    budget_mbit = contribution_budget(session, link, tuning.ahead_s)
    if session.base_left_mbit > 1e-6:
        budget_mbit -= tuning.reserve * session.base_mbps * session.chunk_s
    end = window_end(session)
    for layer in range(1, link.max_layer + 1):
        for chunk in range(session.head, end):
            if (
                is_legal(playback, link, chunk, layer)
                and not is_missing(playback.cells[chunk, layer - 1])
                and playback.sizes_mbit[chunk, layer] <= budget_mbit
                and not strands_playback(playback, chunk, layer)
                and (
                    chunk >= end - _FAR_CHUNKS
                    or _in_time(playback, link, chunk, layer, tuning.layer_margin)
                )
            ):
                return action_of(session, chunk, layer)
    return 0


@kernel
def _decide_all(batch: Batch, tuning: _Tuning, actions: Ints) -> None:
    for index in range(len(actions)):
        playback = playback_of(batch, index)
        link = playback.links[playback.session.turn]
        chunk = _base_layer(playback, link, tuning)
        if chunk != NONE:
            actions[index] = action_of(playback.session, chunk, 0)
        else:
            actions[index] = _enhancement(playback, link, tuning)


_decide = Direct(_decide_all)


class Greedy(StatePolicy):
    """Base layers on the faster links first, then the lowest layer that will be in time."""

    def __init__(self, env: Any, **params: Any) -> None:
        super().__init__(env)
        self._tuning = _Tuning(**dict(GreedyParameters.parse(params, "policy greedy")))

    def _decide(self, actions: Ints) -> None:
        _decide.call(self._controller.batch, self._tuning, actions)
