"""What holds for every scripted policy, and the habits of `greedy` and `random`."""

import collections

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groupcast_agents import make_policy
from groupcast_agents.episodes import play_batch
from groupcast_agents.policy import UnplayableError
from groupcast_agents.registry import SCRIPTED
from groupcast_env import GroupCastEnv
from groupcast_env.scenario import BUILT_IN
from tests.strategies import any_cases, cases

CODINGS = {
    "layered": ["groupcast", "bb", "pb", "greedy", "random"],
    "plain": ["bba", "rb", "bola", "mpc", "greedy", "random"],
}
EVERY = [(name, coding) for coding, names in CODINGS.items() for name in names]
PLANNING = [(name, coding) for name, coding in EVERY if name != "random"]


def play(env, policy, **options):
    observation, info = env.reset(options=options)
    while "metrics" not in info:
        observation, _, _, _, info = env.step(policy(observation, info))
        assert not info["illegal_action"]
    return info["metrics"]


def test_a_policy_plays_its_own_coding_and_says_why_not_the_other():
    for coding, names in CODINGS.items():
        env = gym.make("GroupCast-v0", video={"coding": coding})
        for name in SCRIPTED.keys() - names:
            with pytest.raises(UnplayableError, match=f"{name} needs .* this one is {coding}"):
                make_policy(name, env)


@pytest.mark.parametrize(("name", "coding"), EVERY)
@pytest.mark.parametrize("mode", ["skip", "stall"])
def test_a_batch_plays_as_one_policy_does_episode_after_episode(name, coding, mode):
    options = {"scenario": list(BUILT_IN), "mode": mode, "video": {"chunks": 40, "coding": coding}}
    batch, single = gym.make_vec("GroupCast-v0", 6, **options), gym.make("GroupCast-v0", **options)
    together = play_batch(batch, make_policy(name, batch), episodes=range(6))
    policy = make_policy(name, single)
    for number, result in enumerate(together):
        assert play(single, policy, episode=number).items() <= result.items()


@given(any_cases())
def test_no_scripted_policy_makes_an_illegal_request(case):
    env = GroupCastEnv(case.scenario)
    for name in CODINGS[case.scenario.video.coding]:
        metrics = play(env, make_policy(name, env), bandwidth=case.bandwidth)
        assert len(metrics["layers"]) == case.scenario.video.chunks


@pytest.mark.parametrize(("name", "coding"), PLANNING)
@pytest.mark.parametrize("scenario", BUILT_IN)
@pytest.mark.parametrize("mbps", [3, 20, 5000])
def test_with_ample_bandwidth_the_viewer_stays(name, coding, scenario, mbps):
    env = gym.make("GroupCast-v0", scenario=scenario, mode="stall", video={"coding": coding})
    metrics = play(env, make_policy(name, env), bandwidth=[[mbps]] * 4)
    assert (metrics["left"], metrics["skip_pct"]) == (False, 0)


def test_with_ample_bandwidth_and_no_caps_even_random_keeps_the_viewer():
    env = gym.make("GroupCast-v0", mode="stall")
    assert not play(env, make_policy("random", env), bandwidth=[[20]] * 4)["left"]


@pytest.mark.parametrize("coding", CODINGS)
@given(data=st.data())
def test_the_viewer_stays_whenever_one_fast_link_has_no_cap(coding, data):
    keys = {"plain": coding == "plain", "mode": "stall", "max_stall_s": 500, "groups": True}
    case = data.draw(cases(mbps=st.just(1000.0), **keys))
    links = [{"max_layer": case.scenario.links[0].max_layer}, *case.scenario.links[1:]]
    env = GroupCastEnv(case.scenario, links=links)
    for name in CODINGS[coding][:-1]:
        assert not play(env, make_policy(name, env), bandwidth=case.bandwidth)["left"], name


@pytest.mark.parametrize(("name", "coding"), PLANNING)
@pytest.mark.parametrize("gone", [0, 1])
def test_the_others_take_over_from_a_link_that_is_away(name, coding, gone):
    links = [{}, {}]
    links[gone] = {"away": [[0, 21], [40.1, 70.5]]}
    env = GroupCastEnv(links=links, video={"chunks": 50, "coding": coding})
    metrics = play(env, make_policy(name, env), bandwidth=[[4]] * 2)
    assert metrics["skip_pct"] == 0
    assert metrics["used_mbit"][gone] > 20


@pytest.mark.parametrize("coding", CODINGS)
def test_greedy_plays_the_top_rate_when_bandwidth_is_ample(coding):
    env = gym.make("GroupCast-v0", video={"coding": coding})
    assert play(env, make_policy("greedy", env), bandwidth=[[10]] * 4)["layers"] == [3] * 175


def test_greedy_spares_helpers_that_are_not_needed():
    env = gym.make("GroupCast-v0", scenario="preference")
    metrics = play(env, make_policy("greedy", env), bandwidth=[[10]] * 4)
    assert metrics["skip_pct"] == 0
    assert metrics["counts"][0][1] <= 2  # before anything is measured, each may take one


def test_greedy_rescues_a_base_layer_from_a_link_that_has_died():
    def skipped(rescue):
        env = gym.make("GroupCast-v0", links=[{}, {}], rescue=rescue, video={"chunks": 8})
        return play(env, make_policy("greedy", env), bandwidth=[[0], [5]])["layers"].count(-1)

    assert (skipped(rescue=False), skipped(rescue=True)) == (1, 0)


def test_random_opens_each_episode_its_own_way():
    env = gym.make_vec("GroupCast-v0", 400)
    assert len(set(make_policy("random", env)(*env.reset(seed=0)))) == 25


def test_random_is_uniform_over_the_legal_actions():
    env = gym.make("GroupCast-v0", links=[{"max_layer": 1}, {}])
    observation, info = env.reset(seed=0)
    drawn = collections.Counter(
        make_policy("random", env, seed=seed)(observation, info) for seed in range(2600)
    )
    assert sorted(drawn) == np.flatnonzero(info["action_mask"]).tolist()
    # Each of 13 actions is expected 200 times, with a standard deviation of 13.6.
    assert all(145 < count < 255 for count in drawn.values())
