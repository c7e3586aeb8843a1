import math

import pytest

from groupcast_agents.offline import plan_offline, solve_optimum, upper_bound
from groupcast_agents.policy import UnplayableError
from groupcast_env import GroupCastError
from tests.agents.offline.brute_force import tiny

PLANNERS = [plan_offline, solve_optimum]


def test_a_plan_worked_by_hand():
    # By 1, 2 and 3 s link 0 moves 1, 3 and 6 Mbit, and link 1 moves 0, 1 and 2.
    plan = plan_offline(tiny([[2, 1]] * 3, links=2), [[1, 2, 3], [0, 1, 1]])
    assert plan.link_of.tolist() == [[-1, -1], [0, 1], [0, 0]]
    assert (plan.layers, plan.counts, plan.used_mbit) == ([-1, 1, 1], [[2], [2]], [5, 1])
    assert (plan.skip_pct, plan.rate_mbps, plan.qoe) == pytest.approx((100 / 3, 2, 2.5))


def test_bandwidth_starts_over_and_counts_up_to_a_deadline_within_a_second():
    # 2, 0, 2, 0, ... Mbit/s has moved 5 Mbit by 4.5 s.
    assert plan_offline(tiny([[4, 1, 0.1]], links=1, startup_s=4.5), [[2, 0]]).layers == [1]


def test_a_helper_listed_first_is_still_asked_last():
    plan = plan_offline(tiny([[1, 1]], [{"max_layer": 0}, {}, {}]), [[9], [1], [1]])
    assert plan.link_of.tolist() == [[1, 2]]


def test_no_skip_with_priorities_counts_on_the_helper_to_shorten_the_stall():
    scenario = tiny([[2, 1]] * 2, [{}, {"max_layer": 0}], mode="stall", max_stall_s=9)
    plan = plan_offline(scenario, [[0.5], [0.5]])
    assert (plan.stall_s, plan.counts[0]) == (3, [1, 1])


def test_latency_on_a_steady_link_costs_no_more_than_it_must():
    # Each layer takes 0.25 s of latency and 0.25 s of data.
    scenario = tiny([[1, 1, 1]], [{"latency_s": 0.25}])
    assert plan_offline(scenario, [[4]]).layers == [1]


def test_one_burst_does_not_make_latency_look_ruinous():
    scenario = tiny([[1]] * 30, [{"latency_s": 0.25}])
    assert plan_offline(scenario, [[2] * 29 + [50]]).skip_pct == 0


@pytest.mark.parametrize("planner", PLANNERS)
def test_caps_too_small_for_the_base_layers_are_named(planner):
    scenario = tiny([[2]] * 3, [{"cap_mbit": 3}] * 2, mode="stall")
    with pytest.raises(UnplayableError, match=r"3 base layers \(6 Mbit\) do not fit.*Raise a cap"):
        planner(scenario, [[9], [9]])


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize("mbps", [0, 0.25, 0.26])
def test_a_stall_that_the_viewer_would_not_sit_through_is_named(planner, mbps):
    with pytest.raises(UnplayableError, match=r"below max_stall_s \(3 s\)"):
        planner(tiny([[1]], links=1, mode="stall", max_stall_s=3), [[mbps]])


@pytest.mark.parametrize("function", [*PLANNERS, upper_bound])
@pytest.mark.parametrize(
    "bandwidth",
    [
        [1, 1],
        [[1]],
        [[], []],
        [[1], [1, 2]],
        [[1], [-1]],
        [[1], [math.nan]],
        [[1], [math.inf]],
        "x",
    ],
)
def test_bad_bandwidth_is_refused(function, bandwidth):
    with pytest.raises(GroupCastError, match=r"bandwidth must be|bandwidth\[1\]\[0\] is"):
        function(tiny([[1]], links=2), bandwidth)
