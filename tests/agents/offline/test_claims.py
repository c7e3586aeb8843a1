"""The paper's claims: against brute force on tiny cases, and against the optimum on small ones.

Where a claim fails, the test holds the smallest counter-example; docs/paper.md shows them.
"""

import math

import numpy as np
import pytest
from hypothesis import given, settings

from groupcast_agents.offline import plan_offline, solve_optimum
from groupcast_agents.policy import UnplayableError
from groupcast_env import load_scenario
from tests.agents.offline.brute_force import (
    best_counts,
    counts_of,
    feasible_plans,
    least_whole_stall_s,
    tiny,
    tiny_cases,
)

SMALL = (6, 10)
HELPER = {"max_layer": 0}


def optimum(scenario, bandwidth):
    solution = solve_optimum(scenario, bandwidth, time_limit_s=math.inf)
    assert solution.status != "bounded"
    return solution.plan


def links_of(plan):
    return [tuple(link for link in row if link >= 0) for row in plan.link_of.tolist()]


def with_links(scenario, *tops):
    """The scenario with each link's `max_layer` replaced."""
    links = [
        dict(link) | {"max_layer": top} for link, top in zip(scenario.links, tops, strict=True)
    ]
    return load_scenario(scenario, links=links)


@given(tiny_cases(chunks=(2, 3), layers=(2, 3), links=(2, 2)))
def test_theorem_1_holds_given_the_links_of_the_lower_layers(case):
    scenario, plan = case[0], plan_offline(*case)
    ours, rivals = links_of(plan), feasible_plans(*case)
    for layer in range(scenario.video.layers):
        below = [links[:layer] for links in ours]
        rivals = [rival for rival in rivals if [links[:layer] for links in rival] == below]
        assert plan.counts[layer] == max(counts_of(scenario, rival)[layer] for rival in rivals)


@given(tiny_cases(chunks=SMALL, layers=(2, 3), links=(2, 4)))
@settings(max_examples=15)
def test_theorem_1_holds_for_the_base_layer_of_small_videos(case):
    assert plan_offline(*case).counts[0] == optimum(*case).counts[0]


def test_theorem_1_fails_if_a_rival_may_fetch_the_same_layers_on_other_links():
    case = tiny([[1, 2]], links=2), [[2], [1]]
    assert links_of(plan_offline(*case)) == [(0,)]
    assert (((1, 0),)) in feasible_plans(*case)


@given(tiny_cases(chunks=(2, 5), layers=(1, 1), links=(1, 3)))
def test_base_layers_alone_are_planned_optimally(case):
    assert plan_offline(*case).counts == best_counts(*case)


@given(tiny_cases(chunks=(10, 20), layers=(1, 1), links=(2, 4)))
@settings(max_examples=25)
def test_base_layers_alone_match_the_optimum(case):
    assert plan_offline(*case).counts == optimum(*case).counts


def test_base_layers_of_uneven_size_are_not_planned_optimally():
    case = tiny([[1], [2]], links=2), [[2, 0], [1, 0]]
    assert plan_offline(*case).counts == [[1]]
    assert best_counts(*case) == [[2]]


@given(tiny_cases(chunks=(2, 5), layers=(2, 3), links=(1, 1)))
def test_one_link_is_planned_optimally(case):
    assert plan_offline(*case).counts == best_counts(*case)


@given(tiny_cases(chunks=SMALL, layers=(2, 4), links=(1, 1)))
@settings(max_examples=25)
def test_one_link_matches_the_optimum(case):
    assert plan_offline(*case).counts == optimum(*case).counts


def test_one_link_is_not_planned_optimally_with_uneven_sizes():
    case = tiny([[2, 1], [1, 1]], links=1), [[2, 0]]
    assert plan_offline(*case).counts == [[1], [0]]
    assert best_counts(*case) == [[1], [1]]


def stall_or_none(planner, case):
    try:
        return planner(*case).stall_s
    except UnplayableError:
        return None


@given(tiny_cases(chunks=(2, 3), links=(1, 3), sets=True, mode="stall", max_stall_s=6))
def test_stalling_is_the_least_in_whole_seconds(case):
    assert stall_or_none(plan_offline, case) == least_whole_stall_s(*case)


@given(tiny_cases(chunks=SMALL, layers=(1, 1), links=(1, 3), mode="stall", max_stall_s=20))
@settings(max_examples=25)
def test_stalling_matches_the_optimum(case):
    assert stall_or_none(plan_offline, case) == stall_or_none(optimum, case)


def test_stalling_is_not_the_least_with_uneven_sizes():
    case = tiny([[1], [2]], links=2, mode="stall", max_stall_s=5), [[2, 0, 0, 2], [1, 0, 0, 0]]
    assert plan_offline(*case).stall_s == 2
    assert least_whole_stall_s(*case) == 0


@given(tiny_cases(chunks=(2, 3), layers=(2, 2), links=(3, 3)))
def test_a_helper_fetches_no_layer_that_a_higher_link_has_room_for(case):
    scenario, bandwidth = with_links(case[0], 1, 0, 1), case[1]
    bases = tuple(links[:1] for links in links_of(plan_offline(scenario, bandwidth)))
    feasible = set(feasible_plans(scenario, bandwidth))
    assert bases in feasible
    for chunk in (chunk for chunk, links in enumerate(bases) if links == (1,)):
        for higher in (0, 2):
            assert (*bases[:chunk], (higher,), *bases[chunk + 1 :]) not in feasible


@given(tiny_cases(chunks=(2, 4), layers=(2, 2), links=(2, 2)))
def test_the_helper_of_one_link_is_used_no_more_than_it_must_be(case):
    scenario = with_links(case[0], 0, 1)
    assert plan_offline(scenario, case[1]).counts[0] == best_counts(scenario, case[1])[0]


@given(tiny_cases(chunks=SMALL, layers=(2, 2), links=(3, 3)))
@settings(max_examples=15)
def test_the_helpers_of_one_link_match_the_optimum(case):
    scenario = with_links(case[0], 1, 0, 0)
    assert plan_offline(scenario, case[1]).counts[0] == optimum(scenario, case[1]).counts[0]


@pytest.mark.parametrize(
    ("sizes", "links", "bandwidth", "ours", "best"),
    [
        # Chunk 2 is settled on link 0 before chunk 1 is offered to it; link 1 could have had it.
        ([[2, 2]] * 3, [{}, {}, HELPER], [[1, 1, 1], [0, 1, 1], [0, 2, 0]], [1, 1], [2, 0]),
        # Link 0 takes chunk 0's second layer before it is offered chunk 1's base layer.
        ([[1, 1, 1]] * 2, [{}, {"max_layer": 1}], [[2, 0], [0, 1]], [1, 1], [2, 0]),
    ],
    ids=["two links above it", "it may fetch two layers"],
)
def test_a_helper_can_get_a_base_layer_that_the_others_could_deliver(
    sizes, links, bandwidth, ours, best
):
    case = tiny(sizes, links), np.array(bandwidth, float)
    assert plan_offline(*case).counts[0] == ours
    assert best_counts(*case)[0] == best
