import contextlib
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groupcast_agents import make_policy
from groupcast_agents.episodes import draw_episodes, play_batch
from groupcast_agents.offline import plan_offline, solve_optimum, upper_bound
from groupcast_agents.policy import UnplayableError
from groupcast_agents.registry import SCRIPTED
from groupcast_env import GroupCastEnv, GroupCastVectorEnv, load_scenario
from groupcast_env.objective import episode_qoe, objective_of
from tests.agents.offline.brute_force import (
    best_counts,
    best_qoe,
    every_outcome,
    replayed,
    tiny,
    tiny_cases,
)
from tests.env.playing import play, play_case
from tests.strategies import any_cases, cases

ONLINE = ["groupcast", "bb", "pb", "greedy", "random"]


def assert_within(bound, scenario, metrics):
    assert metrics["skip_pct"] >= bound.skip_pct
    assert metrics["stall_s"] >= bound.stall_s
    assert metrics["rate_mbps"] <= bound.rate_mbps
    assert metrics["qoe"] <= bound.qoe
    for name, most in (("paper", bound.qoe_paper), ("graded", bound.qoe_graded)):
        assert episode_qoe(scenario, objective_of(scenario, name), metrics) <= most


@given(any_cases())
@settings(max_examples=150)
def test_no_policy_beats_the_bound_in_any_scenario(case):
    bound = upper_bound(case.scenario, case.bandwidth)
    tighter = upper_bound(case.scenario, case.bandwidth, buffer=True)
    assert tighter.qoe <= bound.qoe + 1e-6
    assert_within(tighter, case.scenario, play_case(case)[-1].info["metrics"])
    env = GroupCastEnv(case.scenario)
    for name in SCRIPTED:
        with contextlib.suppress(UnplayableError):
            steps = play(env, make_policy(name, env), bandwidth=case.bandwidth)
            assert_within(tighter, case.scenario, steps[-1].info["metrics"])
    for name in ("greedy", "groupcast-offline"):
        with contextlib.suppress(UnplayableError):
            steps = replayed(name, case.scenario, case.bandwidth)
            assert_within(bound, case.scenario, steps[-1].info["metrics"])


@given(cases(max_links=3, max_chunks=5, max_layers=3))
def test_the_optimum_does_not_beat_the_bound(case):
    with contextlib.suppress(UnplayableError):
        plan = solve_optimum(case.scenario, case.bandwidth).plan
        assert_within(upper_bound(case.scenario, case.bandwidth), case.scenario, vars(plan))


@given(
    tiny_cases(chunks=(1, 2), links=(2, 2), sets=True, vbr=True, startup_s=0.5, max_stall_s=1.25),
    st.sampled_from(["stall", "skip"]),
    st.booleans(),
    st.sampled_from([1, 2]),
)
@settings(max_examples=20)
def test_no_sequence_of_actions_beats_the_bound(case, mode, rescue, lookahead):
    scenario = load_scenario(case[0], mode=mode, rescue=rescue, lookahead=lookahead)
    bound = upper_bound(scenario, case[1], buffer=True)
    for metrics in every_outcome(scenario, case[1]):
        assert_within(bound, scenario, metrics)


@given(any_cases(max_links=2, max_chunks=2, max_layers=2, startup_s=0.75, max_stall_s=1))
@settings(max_examples=40)
def test_no_sequence_of_actions_beats_the_bound_under_any_rules(case):
    bound = upper_bound(case.scenario, case.bandwidth, buffer=True)
    for metrics in itertools.islice(every_outcome(case.scenario, case.bandwidth), 200):
        assert_within(bound, case.scenario, metrics)


@pytest.mark.parametrize("mode", ["skip", "stall"])
@pytest.mark.parametrize("name", ["capped", "preference", "campsite"])
def test_no_policy_beats_the_bound_at_full_length(name, mode):
    scenario = load_scenario(name, mode=mode, trace_scale=0.5, lookahead=175)
    bandwidth = draw_episodes(scenario, range(3)).bandwidth
    bounds, env = [upper_bound(scenario, one) for one in bandwidth], GroupCastVectorEnv(3, scenario)
    for policy in [*ONLINE, "groupcast-offline"]:
        played = play_batch(env, make_policy(policy, env), bandwidth=bandwidth)
        for bound, metrics in zip(bounds, played, strict=True):
            assert_within(bound, scenario, metrics)


@given(tiny_cases(chunks=(3, 4), sets=True, vbr=True), st.integers(1, 2), st.booleans())
def test_no_plan_that_keeps_to_the_buffer_beats_its_bound(case, lookahead, stall):
    keys = {"mode": "stall" if stall else "skip", "objective": "graded", "lookahead": lookahead}
    scenario = load_scenario(case[0], **keys)
    best, bound = best_qoe(scenario, case[1]), upper_bound(scenario, case[1], buffer=True)
    assert (-np.inf if best is None else best) <= bound.qoe <= upper_bound(scenario, case[1]).qoe


@given(tiny_cases(chunks=(3, 6), layers=(1, 1), links=(1, 1)), st.integers(1, 3))
def test_on_one_link_with_even_sizes_the_buffers_skips_can_be_reached(case, lookahead):
    scenario = load_scenario(case[0], lookahead=lookahead)
    chunks, played = scenario.video.chunks, best_counts(scenario, case[1])[0][0]
    bound = upper_bound(scenario, case[1], buffer=True)
    assert bound.skip_pct == pytest.approx(100 * (chunks - played) / chunks)


def test_a_buffer_cannot_be_filled_for_an_outage_that_outlasts_it():
    # Chunk i is open from i - 1 to i + 1 s, so those of chunks 3 to 6 lie within the outage.
    scenario, bandwidth = tiny([[1, 1]] * 10, links=1, lookahead=2), [[99] * 2 + [0] * 5 + [99] * 9]
    assert upper_bound(scenario, bandwidth).skip_pct == 0
    bound = upper_bound(scenario, bandwidth, buffer=True)
    assert (bound.skip_pct, bound.rate_mbps) == (40, pytest.approx(0.6 * 2))
    assert bound.qoe_graded == pytest.approx(6 * (1 + 0.15 * np.log(2)))


def test_each_outage_that_outlasts_the_buffer_adds_its_own_stalling():
    # Chunks 0 and 1 come at once, and chunk 2 opens at 1 s: it arrives at 5.01 s, due at 3 s.
    # Chunk 5 opens when chunk 3 plays at 6.01 s, and arrives at 11.01 s, due at 8.01 s.
    scenario = tiny([[1]] * 6, links=1, lookahead=2, mode="stall", max_stall_s=20)
    bandwidth = [[100, 0, 0, 0, 0, 100, 0, 0, 0, 0, 0, 100]]
    assert upper_bound(scenario, bandwidth, buffer=True).stall_s == pytest.approx(5.01, abs=1e-5)


@given(tiny_cases(layers=(1, 1), links=(1, 3)))
def test_with_even_sizes_the_skips_can_be_reached(case):
    chunks, played = case[0].video.chunks, best_counts(*case)[0][0]
    assert upper_bound(*case).skip_pct == pytest.approx(100 * (chunks - played) / chunks)


@pytest.mark.parametrize("name", ["unlimited", "capped", "preference"])
def test_the_bound_is_within_a_percent_of_what_offline_groupcast_reaches(name):
    scenario = load_scenario(name, objective="graded")
    episodes = [(scenario, one) for one in draw_episodes(scenario, range(20)).bandwidth]
    reached = np.mean([plan_offline(*episode).qoe for episode in episodes])
    assert np.mean([upper_bound(*episode).qoe for episode in episodes]) < 1.01 * reached


def test_a_cap_bounds_the_rate_and_is_spent_on_base_layers_first():
    bound = upper_bound(tiny([[2, 2]] * 4, [{"cap_mbit": 10}]), [[99]])
    assert (bound.skip_pct, bound.stall_s) == (0, 0)
    assert bound.rate_mbps == pytest.approx(10 / 4, abs=1e-5)
    assert bound.qoe == bound.qoe_paper == pytest.approx(4 + 1 / 5, abs=1e-5)
    assert bound.qoe_graded == pytest.approx(4 + 0.15 * np.log(2), abs=1e-5)


def test_part_of_a_base_layer_earns_nothing():
    assert upper_bound(tiny([[2]], links=3), [[1.9]] * 3).qoe == 0


def test_sets_that_are_all_short_are_bounded_together():
    scenario = tiny([[1, 1]] * 4, [{"cap_mbit": 2}, {"cap_mbit": 2, "max_layer": 0}])
    assert upper_bound(scenario, [[9], [9]]).qoe_graded == pytest.approx(2 + 2 / 2, abs=1e-5)


def test_the_least_stall_is_not_rounded_to_seconds():
    # Three base layers take 7.5 s, and the last is due at 3 s.
    bound = upper_bound(tiny([[2]] * 3, links=1, mode="stall", max_stall_s=9), [[0.8]])
    assert (bound.skip_pct, bound.stall_s) == (0, pytest.approx(4.5, abs=1e-5))
    assert bound.qoe == pytest.approx(3 - 4 * 4.5, abs=1e-4)


def test_where_every_viewer_leaves_the_bound_says_so():
    bound = upper_bound(tiny([[2]] * 4, [{"cap_mbit": 6}], mode="stall", max_stall_s=2), [[9]])
    assert (bound.skip_pct, bound.stall_s) == (25, 2)
    assert bound.qoe_graded == pytest.approx(3 - 2, abs=1e-5)


def test_a_cell_carries_what_its_fastest_member_would():
    # By 1, 2, 3 and 4 s the faster of the two has moved 2, 4, 6 and 8 Mbit: one layer a chunk.
    scenario = tiny([[2, 2]] * 4, [{"cell": "a"}] * 2)
    assert upper_bound(scenario, [[2, 1], [1, 2]]).rate_mbps == pytest.approx(2, abs=1e-5)
    assert upper_bound(tiny([[2, 2]] * 4, 2), [[2, 1], [1, 2]]).rate_mbps > 2.9


def test_an_absent_link_carries_nothing():
    listed = tiny([[1]] * 4, [{"away": [[0.5, 3.5]]}])
    assert upper_bound(listed, [[2]]).skip_pct == 50
    assert upper_bound(listed, [[2]], away=[[]]).skip_pct == 0
    assert upper_bound(tiny([[1]] * 4, 1), [[2]], away=[[[0.5, 3.5]]]).skip_pct == 50


def test_a_plain_level_must_fit_whole_on_one_link():
    # Two links move 3 Mbit each. That is both layers, of 2 Mbit each, but not the level of 4.
    video = {"chunks": 1, "chunk_s": 1, "cumulative_mbps": [2, 4]}
    for coding, rate_mbps in (("layered", 4), ("plain", 2)):
        scenario = {"video": video | {"coding": coding}, "startup_s": 1, "links": [{}, {}]}
        assert upper_bound(scenario, [[3], [3]]).rate_mbps == pytest.approx(rate_mbps, abs=1e-5)


def test_under_linear_a_certain_skip_is_paid_for():
    # Chunk 0 cannot arrive, which costs 1 s at the top level's 2 Mbit/s. Chunk 1 can earn 2.
    scenario = tiny([[1, 1]] * 2, links=1, objective="linear")
    assert upper_bound(scenario, [[0, 9]]).qoe == pytest.approx(-2 + 2, abs=1e-5)
