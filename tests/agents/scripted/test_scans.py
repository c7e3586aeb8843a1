"""The scans, on examples worked by hand. Their optimality is tested with the paper's claims."""

import math

import numba
import numpy as np
import pytest

from groupcast_agents.scripted.scans import (
    SECURED,
    backward_scan,
    forward_scan,
    new_problem,
    pref_groupcast,
)
from groupcast_env.core.state import NONE


@numba.njit
def skips(problem, layer):
    return forward_scan(problem, layer, 0, NONE)


@numba.njit
def cost(problem, chunk):
    return backward_scan(problem, 0, chunk, 0)


@numba.njit
def scan(problem, roomiest):
    pref_groupcast(problem, roomiest)


def posed(sizes, room, **fields):
    """`sizes` is one row for all chunks, or a row for each; `room` is links by chunks."""
    links, chunks = np.shape(room)
    layers = np.shape(sizes)[-1]
    problem = new_problem(chunks, layers, links)
    given = {"sizes_mbit": sizes, "room_mbit": room, "budget_mbit": math.inf} | fields
    for name, value in ({"max_layer": layers - 1} | given).items():
        getattr(problem, name)[:] = value
    return problem


def planned(sizes, room, roomiest=False, **fields):
    problem = posed(sizes, room, **fields)
    scan(problem, roomiest)
    return problem.link_of.tolist()


def test_forward_scan_counts_whole_layers_on_each_link():
    # Together the links move 2 Mbit a second, but neither has a whole layer until the second.
    assert skips(posed([2], [[1, 1, 1, 1], [1, 1, 1, 1]]), 0) == 1


def test_forward_scan_counts_what_the_budget_allows():
    assert skips(posed([2], [[9, 9, 9, 9]], budget_mbit=5), 0) == 2


def test_forward_scan_never_skips_what_uneven_sizes_allow():
    assert skips(posed([[2], [1]], [[2, 0], [1, 0]]), 0) == 0


@pytest.mark.parametrize(
    ("room", "fields", "expected"),
    [
        ([0, 0, 3], {}, 0),
        ([1, 1, 1], {}, 2),
        ([5, 0, 0], {}, 3),
        ([1, 0, 1], {}, math.inf),
        ([0, 1, 3], {"overhead_mbit": 0.5}, 0.5),
        ([9, 9, 9], {"budget_mbit": 2.5}, math.inf),
        ([9, 9, 9], {"budget_mbit": 2.5, "base_credit_mbit": 0.5}, 0),
    ],
)
def test_backward_scan_costs_the_room_taken_before_the_previous_deadline(room, fields, expected):
    assert cost(posed([3], [room], **fields), 2) == expected


def test_the_earliest_chunks_are_the_ones_skipped():
    assert planned([2], [[2, 2, 0, 2]]) == [[NONE], [0], [0], [0]]


def test_a_layer_goes_to_the_link_that_leaves_most_early_room():
    # Chunk 1's base layer would cost link 0 two Mbit before chunk 0's deadline, and link 1 none.
    # Those two Mbit then carry one second layer, and the earlier chunk goes without.
    assert planned([2, 2], [[4, 0], [0, 2]]) == [[0, NONE], [1, 0]]


def test_room_is_reserved_as_late_as_possible():
    problem = posed([2], [[3, 0, 5]], budget_mbit=10, link_of=[[SECURED], [NONE], [NONE]])
    scan(problem, False)
    assert problem.room_mbit.tolist() == [[1, 0, 3]]
    assert problem.budget_mbit.tolist() == [6]


def test_equal_costs_go_to_the_first_link_or_else_the_roomiest():
    assert planned([1], [[2], [3]]) == [[0]]
    assert planned([1], [[2], [3]], roomiest=True) == [[1]]


def test_no_layer_is_planned_above_a_missing_one():
    assert planned([3, 1], [[2]]) == [[NONE, NONE]]
    assert planned([3, 1, 1], [[2]], link_of=[NONE, SECURED, NONE]) == [[NONE, SECURED, NONE]]


def test_a_secured_layer_takes_no_room_and_carries_the_next():
    assert planned([3, 1], [[1]], link_of=[SECURED, NONE]) == [[SECURED, 0]]


def test_a_helper_keeps_only_what_the_set_above_cannot_take():
    # The helper is cheaper for chunks 1 and 2, and link 0 has room for one of them.
    room = [[4, 0, 0], [0, 2, 2]]
    assert planned([2, 1], room, max_layer=[1, 0]) == [[0, NONE], [1, NONE], [0, NONE]]


def test_layers_move_up_through_three_sets():
    room = [[3, 0], [0, 9], [0, 9]]
    assert planned([1, 1, 1], room, max_layer=[2, 1, 0]) == [[0, 0, NONE], [0, 1, NONE]]


def test_a_small_layer_that_was_dropped_gets_the_room_that_is_left():
    # Two chunks must go. Of the rest only one fits, which leaves room for the first after all.
    sizes = [[1], [3], [3], [3], [3], [3]]
    assert planned(sizes, [[9] * 6], budget_mbit=4) == [[0], [NONE], [0], *[[NONE]] * 3]
