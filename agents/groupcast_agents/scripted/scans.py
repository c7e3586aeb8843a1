"""The paper's planner: a forward and a backward scan for each layer, offline or on a window.

In the paper's symbols, `sizes_mbit` is Y, `budget_mbit` is eta, `room_mbit` is B summed between
one deadline and the next, `link_of` is the sets I, and the cost of a link is zeta.
"""

import math
from typing import NamedTuple

import numpy as np

from groupcast_env.core import EPSILON, NONE, Floats, Ints, compiled

SECURED = -2  # in `link_of`: the layer is delivered or in flight, so it needs no link


class Problem(NamedTuple):
    """Chunks to plan. The scans fill in `link_of` and use up `room_mbit` and `budget_mbit`."""

    sizes_mbit: Floats  # chunk, layer
    link_of: Ints  # chunk, layer: the link that fetches it, NONE or SECURED
    room_mbit: Floats  # link, chunk: what it can move between the deadline before and this one
    budget_mbit: Floats  # link
    base_credit_mbit: Floats  # link: what base layers may spend beyond the budget
    overhead_mbit: Floats  # link: the room that one request's latency takes
    max_layer: Ints  # link: equal for the links of a priority set
    reach_mbit: Floats  # link: scratch space for the forward scan


def new_problem(chunks: int, layers: int, links: int, batch: tuple[int, ...] = ()) -> Problem:
    """A problem with nothing planned and no room or budget; `batch` adds leading axes."""
    return Problem(
        sizes_mbit=np.zeros((*batch, chunks, layers)),
        link_of=np.full((*batch, chunks, layers), NONE, np.int64),
        room_mbit=np.zeros((*batch, links, chunks)),
        budget_mbit=np.zeros((*batch, links)),
        base_credit_mbit=np.zeros((*batch, links)),
        overhead_mbit=np.zeros((*batch, links)),
        max_layer=np.zeros((*batch, links), np.int64),
        reach_mbit=np.zeros((*batch, links)),
    )


@compiled
def pref_groupcast(problem: Problem, roomiest: bool) -> None:
    """Algorithm 3, which with one priority set is Algorithm 1.

    From the lowest set up: plan the layers that the set may fetch on all remaining links, then
    move what it was given to the sets above, as far as they can take it. With `roomiest`, equal
    costs go to the link with the most room left rather than to the first.
    """
    planned = 0
    highest = 0
    for top in problem.max_layer:
        highest = max(highest, top)
    for top in range(highest + 1):
        if not _is_a_set(problem, top):
            continue
        for layer in range(planned, top + 1):
            _plan_layer(problem, layer, top, NONE, roomiest)
        planned = top + 1
        if top < highest:
            for layer in range(top + 1):
                _plan_layer(problem, layer, top + 1, top, roomiest)


@compiled
def forward_scan(problem: Problem, layer: int, least_top: int, moved_top: int) -> int:
    """How many of a layer's candidates cannot meet their deadlines: the paper's skip(C).

    Only links whose top layer is at least `least_top` count. With uneven sizes it reckons with
    the smallest candidate so far, so more may turn out not to fit, but never fewer.
    """
    problem.reach_mbit[:] = 0.0
    candidates = skips = 0
    size_mbit = math.inf
    for chunk in range(len(problem.link_of)):
        for link in range(len(problem.max_layer)):
            problem.reach_mbit[link] += problem.room_mbit[link, chunk]
        if _is_candidate(problem, chunk, layer, moved_top):
            candidates += 1
            size_mbit = min(size_mbit, problem.sizes_mbit[chunk, layer])
            if _capacity(problem, layer, least_top, size_mbit) < candidates - skips:
                skips += 1
    return skips


@compiled
def backward_scan(problem: Problem, link: int, chunk: int, layer: int) -> float:
    """Algorithm 2: the cost of fetching a layer on a link as late as possible.

    That is the room it takes before the previous chunk's deadline; infinite if it cannot be done.
    """
    size_mbit = problem.sizes_mbit[chunk, layer]
    if size_mbit > _budget_mbit(problem, link, layer) + EPSILON:
        return math.inf
    early_mbit: float = size_mbit + problem.overhead_mbit[link] - problem.room_mbit[link, chunk]
    if early_mbit <= EPSILON:
        return 0.0
    found_mbit = 0.0
    for earlier in range(chunk - 1, -1, -1):
        found_mbit += problem.room_mbit[link, earlier]
        if found_mbit >= early_mbit - EPSILON:
            return early_mbit
    return math.inf


@compiled
def _plan_layer(
    problem: Problem, layer: int, least_top: int, moved_top: int, roomiest: bool
) -> None:
    """Drop the earliest candidates that the forward scan says must go, and place the rest."""
    skips = forward_scan(problem, layer, least_top, moved_top)
    first = 0
    while skips > 0:
        skips -= int(_is_candidate(problem, first, layer, moved_top))
        first += 1
    for chunk in range(first, len(problem.link_of)):
        _place(problem, chunk, layer, least_top, moved_top, roomiest)
    # With uneven sizes a dropped layer may fit after all. With even sizes none does.
    for chunk in range(first - 1, -1, -1):
        _place(problem, chunk, layer, least_top, moved_top, roomiest)


@compiled
def _is_a_set(problem: Problem, top: int) -> bool:
    for link in range(len(problem.max_layer)):  # noqa: SIM110 - Numba compiles no generators
        if problem.max_layer[link] == top:
            return True
    return False


@compiled
def _is_candidate(problem: Problem, chunk: int, layer: int, moved_top: int) -> bool:
    """Whether a layer is to be planned, or with a `moved_top`, to be taken from that set."""
    link = problem.link_of[chunk, layer]
    if moved_top != NONE:
        return bool(link >= 0 and problem.max_layer[link] == moved_top)
    # A secured layer may lack one below it, so the layer just beneath does not settle it.
    for lower in range(layer):
        if problem.link_of[chunk, lower] == NONE:
            return False
    return bool(link == NONE)


@compiled
def _budget_mbit(problem: Problem, link: int, layer: int) -> float:
    credit_mbit = problem.base_credit_mbit[link] if layer == 0 else 0.0
    return float(problem.budget_mbit[link] + credit_mbit)


@compiled
def _capacity(problem: Problem, layer: int, least_top: int, size_mbit: float) -> float:
    """How many layers of one size the links can fetch within their reach: the paper's V."""
    count = 0.0
    for link in range(len(problem.max_layer)):
        if problem.max_layer[link] >= least_top:
            by_room = (problem.reach_mbit[link] + EPSILON) / (
                size_mbit + problem.overhead_mbit[link]
            )
            by_budget = (_budget_mbit(problem, link, layer) + EPSILON) / size_mbit
            count += np.floor(max(min(by_room, by_budget), 0.0))
    return count


@compiled
def _place(
    problem: Problem, chunk: int, layer: int, least_top: int, moved_top: int, roomiest: bool
) -> None:
    """Give a candidate to the link on which it costs least, if any can fetch it."""
    if not _is_candidate(problem, chunk, layer, moved_top):
        return
    best, best_cost = NONE, math.inf
    for link in range(len(problem.max_layer)):
        if problem.max_layer[link] < least_top:
            continue
        cost = backward_scan(problem, link, chunk, layer)
        if cost < best_cost - EPSILON or (
            roomiest
            and best != NONE
            and cost <= best_cost + EPSILON
            and _room_until(problem, link, chunk) > _room_until(problem, best, chunk) + EPSILON
        ):
            best, best_cost = link, cost
    if best != NONE:
        _reserve(problem, best, chunk, layer)


@compiled
def _room_until(problem: Problem, link: int, chunk: int) -> float:
    total_mbit = 0.0
    for earlier in range(chunk + 1):
        total_mbit += problem.room_mbit[link, earlier]
    return total_mbit


@compiled
def _reserve(problem: Problem, link: int, chunk: int, layer: int) -> None:
    problem.link_of[chunk, layer] = link
    problem.budget_mbit[link] -= problem.sizes_mbit[chunk, layer]
    needed_mbit = problem.sizes_mbit[chunk, layer] + problem.overhead_mbit[link]
    while needed_mbit > 0 and chunk >= 0:
        taken_mbit = min(needed_mbit, problem.room_mbit[link, chunk])
        problem.room_mbit[link, chunk] -= taken_mbit
        needed_mbit -= taken_mbit
        chunk -= 1
