import itertools
import math
import types

import numpy as np
import pytest
from hypothesis import given, settings

from groupcast_agents.episodes import draw_episodes
from groupcast_agents.offline import plan_offline, program, solve_optimum
from groupcast_agents.policy import UnplayableError
from groupcast_env import GroupCastError, load_scenario
from tests.agents.offline.brute_force import (
    best_counts,
    best_qoe,
    every_outcome,
    replayed,
    tiny,
    tiny_cases,
)

ANY = {"chunks": (2, 3), "layers": (2, 3), "links": (2, 2), "sets": True, "vbr": True}


def solved(scenario, bandwidth):
    return solve_optimum(scenario, bandwidth, time_limit_s=math.inf)


@pytest.mark.parametrize("objective", ["paper", "graded"])
@pytest.mark.parametrize(("mode", "status"), [("skip", "optimal"), ("stall", "whole-seconds")])
@given(tiny_cases(**ANY, max_stall_s=3))
@settings(max_examples=30)
def test_the_optimum_is_the_best_of_all_plans(objective, mode, status, case):
    case = load_scenario(case[0], mode=mode, objective=objective), case[1]
    if (best := best_qoe(*case)) is None:
        with pytest.raises(UnplayableError):
            solved(*case)
    else:
        solution = solved(*case)
        assert (solution.plan.qoe, solution.status) == (pytest.approx(best, abs=1e-9), status)
        assert solution.qoe_bound >= solution.plan.qoe


@given(tiny_cases(chunks=(2, 2), layers=(2, 2), links=(2, 2), sets=True, vbr=True, startup_s=1))
@settings(max_examples=10)
def test_in_skip_mode_no_sequence_of_actions_beats_the_optimum(case):
    assert solved(*case).plan.counts == max(one["counts"] for one in every_outcome(*case))


def test_priorities_too_low_for_a_float_are_still_optimised():
    # Sixteen layers: the last is worth 13 ** -15 of the first, and only a swap makes room for it.
    sizes = [[1] * 15 + [2]] * 12
    solution = solved(tiny(sizes, links=2), [[16], [1]])
    assert plan_offline(tiny(sizes, links=2), [[16], [1]]).counts[-1] < [12]
    assert solution.plan.counts == [[12]] * 16


def test_graded_stalls_longer_where_that_pays():
    # A second's delay costs 1, and buys each of ten chunks a layer worth 0.15 * ln(4) = 0.21.
    scenario = tiny([[1, 3]] * 10, links=1, mode="stall", objective="graded")
    bandwidth = [[10, 0, 0, 0, 0, 0, 0, 0, 0, 0, 30]]
    assert solved(scenario, bandwidth).plan.stall_s == 0  # too late for all but the last chunk
    bandwidth = [[1, 40]]
    assert solved(scenario, bandwidth).plan.layers == [0] + [1] * 9
    scenario = load_scenario(scenario, objective={"values": [[1], [2]], "mu": 1})
    plan = solved(scenario, bandwidth).plan
    assert (plan.stall_s, plan.layers, plan.qoe) == (1, [1] * 10, 29)


def test_a_layer_of_negative_value_is_left_out():
    scenario = tiny([[1, 1]], links=1, objective=[[1], [-1]])
    assert solved(scenario, [[9]]).plan.layers == [0]


def test_it_plays_every_chunk_where_the_scans_find_no_way():
    scenario = tiny([[1], [2]], [{"cap_mbit": 2}, {"cap_mbit": 1}], mode="stall")
    with pytest.raises(UnplayableError):
        plan_offline(scenario, [[9], [9]])
    assert solved(scenario, [[9], [9]]).plan.link_of.tolist() == [[1], [0]]
    with pytest.raises(UnplayableError, match="time_limit_s=0"):
        solve_optimum(scenario, [[9], [9]], time_limit_s=0)


@pytest.mark.filterwarnings("ignore:optimum plays a plan")
@pytest.mark.parametrize("objective", ["paper", "graded"])
@pytest.mark.parametrize("short_mbit", [1e-8, 1e-7, 5e-7])
def test_the_solvers_tolerance_is_not_promised(objective, short_mbit):
    case = tiny([[1, 2]] * 2, links=2, objective=objective), [[2 - short_mbit, 2], [1, 1]]
    solution = solved(*case)
    assert solution.plan.counts == best_counts(*case)
    assert replayed("optimum", *case)[-1].info["metrics"]["counts"] == solution.plan.counts


def test_with_latency_it_is_optimal_only_if_it_matches_the_plan_without():
    links = [{"latency_s": 0.25}] * 2
    assert solved(tiny([[1, 2]], links), [[3], [2]]).status == "optimal"
    solution = solved(tiny([[1, 2]], links), [[2], [1]])
    assert (solution.status, solution.plan.qoe) == ("bounded", 1)
    assert solution.qoe_bound == pytest.approx(1.5)


@pytest.mark.parametrize("objective", ["paper", "graded"])
def test_wherever_time_runs_out_the_plan_and_the_bound_enclose_the_optimum(objective, monkeypatch):
    scenario = load_scenario("campsite", video={"chunks": 6}, trace_scale=0.5, objective=objective)
    bandwidth = draw_episodes(scenario, [3]).bandwidth[0]
    best, offline = solved(scenario, bandwidth).plan.qoe, plan_offline(scenario, bandwidth).qoe
    assert best > offline
    statuses = []
    for solves in range(8):
        # The solver's clock stands still for so many solves, and then all time has passed.
        ticks = itertools.chain([-math.inf] * solves, itertools.repeat(math.inf))
        monkeypatch.setattr(program, "time", types.SimpleNamespace(monotonic=ticks.__next__))
        solution = solve_optimum(scenario, bandwidth)
        assert offline <= solution.plan.qoe <= best <= solution.qoe_bound
        statuses.append(solution.status)
    assert (statuses[0], statuses[-1]) == ("bounded", "optimal")


@pytest.mark.parametrize("objective", ["paper", "graded"])
@pytest.mark.parametrize("mode", ["skip", "stall"])
def test_a_full_length_episode_under_a_time_limit_is_no_worse_than_offline(objective, mode):
    sizes = np.random.default_rng(0).lognormal(1, 0.4, (175, 4))
    keys = {"mode": mode, "objective": objective, "video": {"sizes": sizes}, "trace_scale": 0.5}
    scenario = load_scenario("preference", **keys)
    bandwidth = draw_episodes(scenario, [0]).bandwidth[0]
    solution = solve_optimum(scenario, bandwidth, time_limit_s=0.3)
    assert solution.status == "bounded"
    assert plan_offline(scenario, bandwidth).qoe <= solution.plan.qoe <= solution.qoe_bound


@pytest.mark.parametrize("limit", [-1, math.nan, "3", None])
def test_a_bad_time_limit_is_refused(limit):
    with pytest.raises(GroupCastError, match="time_limit_s"):
        solve_optimum(tiny([[1]], links=1), [[1]], time_limit_s=limit)
