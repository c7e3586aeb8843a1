"""Plans, replayed through `step`."""

import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

from groupcast_agents import make_policy
from groupcast_agents.offline import plan_offline, solve_optimum
from groupcast_agents.policy import UnplayableError
from groupcast_env import GroupCastEnv, GroupCastError, load_scenario
from groupcast_env.core.known import KnownState
from groupcast_env.env import BaseEnv
from tests.agents.offline.brute_force import replayed, tiny
from tests.env.playing import play, play_on
from tests.strategies import cases

NAMES = ["groupcast-offline", "optimum"]
SLOW = {"video": {"chunks": 6}, "lookahead": 6, "trace_scale": 0.2, "max_stall_s": 300}


def assert_delivered(plan, steps):
    metrics = steps[-1].info["metrics"]
    assert (metrics["counts"], metrics["layers"]) == (plan.counts, plan.layers)
    for key in ("stall_s", "qoe", "skip_pct", "rate_mbps", "used_mbit"):
        assert metrics[key] == pytest.approx(getattr(plan, key), abs=1e-9), key
    assert math.fsum(step.reward for step in steps) == pytest.approx(plan.qoe, abs=1e-9)
    assert not any(metrics["wasted_mbit"])
    assert not any(step.info["illegal_action"] for step in steps)


def assert_keeps_its_word(name, planner, case):
    try:
        plan = planner(case.scenario, case.bandwidth)
    except UnplayableError:
        assert case.scenario.mode == "stall"
        with pytest.raises(UnplayableError, match="plays every chunk"):
            replayed(name, case.scenario, case.bandwidth)
    else:
        assert_delivered(plan, replayed(name, case.scenario, case.bandwidth))


@given(cases())
@settings(max_examples=200)
def test_offline_groupcast_delivers_exactly_what_it_promised(case):
    assert_keeps_its_word("groupcast-offline", plan_offline, case)


@pytest.mark.filterwarnings("ignore:optimum plays a plan")
@given(cases(max_links=3, max_chunks=4, max_layers=3))
def test_the_optimum_delivers_exactly_what_it_promised(case):
    assert_keeps_its_word("optimum", lambda *episode: solve_optimum(*episode).plan, case)


@pytest.mark.parametrize("mode", ["skip", "stall"])
@pytest.mark.parametrize("name", ["unlimited", "capped", "preference", "campsite"])
@pytest.mark.parametrize("latency_s", [0, 0.1])
def test_a_full_length_vbr_plan_is_delivered(name, mode, latency_s):
    sizes = np.random.default_rng(0).lognormal(1, 0.4, (175, 4))
    links = [dict(link) | {"latency_s": latency_s} for link in load_scenario(name).links]
    keys = {"mode": mode, "video": {"sizes": sizes}, "links": links, "trace_scale": 0.5}
    env = GroupCastEnv(name, lookahead=175, **keys)
    steps = play(env, make_policy("groupcast-offline", env), episode=1)
    assert_delivered(plan_offline(env.scenario, env.future_bandwidth()), steps)


@pytest.mark.parametrize("autoreset_mode", ["NextStep", "SameStep"])
def test_one_policy_plans_every_episode_of_a_vector_environment(autoreset_mode):
    stalling = load_scenario("preference", mode="stall", **SLOW)
    scenarios = [stalling, load_scenario(stalling, mode="skip", video={"chunks": 4})]
    env = gym.make_vec("GroupCast-v0", 3, scenario=scenarios, autoreset_mode=autoreset_mode)
    policy, single = make_policy("groupcast-offline", env), GroupCastEnv(scenarios)
    observations, info = env.reset(seed=0)
    scores = [[] for _ in range(3)]
    while min(map(len, scores)) < 4:
        observations, _, ended, _, info = env.step(policy(observations, info))
        for index in ended.nonzero()[0]:
            scores[index].append(info.get("final_info", info)["metrics"]["qoe"][index])
    assert min(map(min, scores)) < 0, "some episode should stall"
    for index, row in enumerate(scores):
        for episode, score in enumerate(row):
            single.reset(seed=None if episode else index)
            plan = plan_offline(single.scenario, single.future_bandwidth())
            assert score == pytest.approx(plan.qoe)


def test_the_stall_is_moved_to_the_start_and_held_once():
    # Three base layers take 6 s, and the last is due at 3 s.
    env = GroupCastEnv(tiny([[2]] * 3, links=1, mode="stall", max_stall_s=9))
    policy = make_policy("groupcast-offline", env)
    start = env.reset(options={"bandwidth": [[1]]})
    policy(*start)
    play_on(env, policy, *start)
    assert env.view().stalled_s.tolist() == [3, 0, 0]


@pytest.mark.parametrize("name", NAMES)
def test_a_policy_is_pickled_with_its_environment_in_mid_episode(name):
    env = GroupCastEnv(**SLOW)
    policy = make_policy(name, env)
    observation, _, _, _, info = env.step(policy(*env.reset(seed=0)))
    copied = play_on(*pickle.loads(pickle.dumps((env, policy))), observation, info)
    assert copied[-1].info["metrics"] == play_on(env, policy, observation, info)[-1].info["metrics"]


def test_a_policy_that_missed_the_start_says_so():
    env = GroupCastEnv(**SLOW)
    env.reset(seed=0)
    observation, _, _, _, info = env.step(0)
    with pytest.raises(GroupCastError, match="first step"):
        make_policy("groupcast-offline", env)(observation, info)


@pytest.mark.parametrize("name", NAMES)
def test_a_window_shorter_than_the_video_is_refused(name):
    with pytest.raises(UnplayableError, match="Set lookahead=175"):
        make_policy(name, GroupCastEnv())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"video": {"chunks": 6, "coding": "plain"}}, "needs layered video"),
        ({"links": [{"cell": "a"}] * 2}, "share a cell"),
        ({"links": [{}, {"away": [[3, 4]]}]}, "links that leave"),
        ({"links": [{}, {"away": {"mean_here_s": 9, "mean_away_s": 2}}]}, "links that leave"),
    ],
)
def test_what_no_plan_can_promise_is_declined(keys, message):
    env = GroupCastEnv(**SLOW | keys)
    for name, planner in zip(NAMES, (plan_offline, solve_optimum), strict=True):
        with pytest.raises(UnplayableError, match=message):
            make_policy(name, env)
        with pytest.raises(UnplayableError, match=message):
            planner(env.scenario, [[1]] * len(env.scenario.links))


def test_absences_that_reset_was_given_are_declined_too():
    env = GroupCastEnv(**SLOW)
    with pytest.raises(UnplayableError, match="links that leave"):
        play(env, make_policy("groupcast-offline", env), away=[[[1, 2]], [], [], []])


def test_under_linear_a_plan_counts_its_switches_and_the_optimum_declines():
    # Chunk 0 is skipped for 2, and chunk 1 earns 2 and pays 2 for the change from nothing.
    scenario, bandwidth = tiny([[1, 1]] * 2, links=1, objective="linear"), [[0, 9]]
    plan = plan_offline(scenario, bandwidth)
    assert plan.qoe == -2
    assert_delivered(plan, replayed("groupcast-offline", scenario, bandwidth))
    with pytest.raises(UnplayableError, match="prices switches"):
        solve_optimum(scenario, bandwidth)


@pytest.mark.parametrize("name", NAMES)
def test_a_network_whose_future_is_unknown_is_refused(name):
    with pytest.raises(UnplayableError, match="future bandwidth"):
        make_policy(name, BaseEnv(KnownState("unlimited", 1, {"lookahead": 175})))


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("groupcast-offline", {"window": 3}, "no parameters"),
        ("optimum", {"time_limit": 3}, "Did you mean 'time_limit_s'"),
        ("optimum", {"time_limit_s": -1}, "time_limit_s"),
        ("optimum", {"time_limit_s": math.nan}, "time_limit_s"),
    ],
)
def test_bad_parameters_are_named(name, params, message):
    with pytest.raises(GroupCastError, match=message):
        make_policy(name, GroupCastEnv(**SLOW), **params)


def test_the_optimum_warns_when_its_plan_is_not_proven_best():
    with pytest.warns(UserWarning, match="not proven best"):
        replayed("optimum", tiny([[1, 2]], links=2), [[2], [1]], time_limit_s=0)
