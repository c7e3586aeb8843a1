"""What holds for every scripted policy, and the habits of `greedy` and `random`."""

import collections

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groupcast_agents import make_policy
from groupcast_agents.episodes import play_batch
from groupcast_agents.registry import SCRIPTED
from groupcast_env import GroupCastEnv
from groupcast_env.scenario import BUILT_IN
from tests.strategies import cases

PLANNING = [name for name in SCRIPTED if name != "random"]


def play(env, policy, **options):
    observation, info = env.reset(options=options)
    while "metrics" not in info:
        observation, _, _, _, info = env.step(policy(observation, info))
        assert not info["illegal_action"]
    return info["metrics"]


@pytest.mark.parametrize("name", SCRIPTED)
@pytest.mark.parametrize("mode", ["skip", "stall"])
def test_a_batch_plays_as_one_policy_does_episode_after_episode(name, mode):
    options = {"scenario": list(BUILT_IN), "mode": mode, "video": {"chunks": 40}}
    batch, single = gym.make_vec("GroupCast-v0", 6, **options), gym.make("GroupCast-v0", **options)
    together = play_batch(batch, make_policy(name, batch), episodes=range(6))
    policy = make_policy(name, single)
    for number, result in enumerate(together):
        assert play(single, policy, episode=number).items() <= result.items()


@given(cases(lookahead=10), st.sampled_from(list(SCRIPTED)))
def test_no_scripted_policy_makes_an_illegal_request(case, name):
    env = GroupCastEnv(case.scenario)
    metrics = play(env, make_policy(name, env), bandwidth=case.bandwidth)
    assert len(metrics["layers"]) == case.scenario.video.chunks


@pytest.mark.parametrize("name", PLANNING)
@pytest.mark.parametrize("scenario", BUILT_IN)
@pytest.mark.parametrize("mbps", [3, 20, 5000])
def test_with_ample_bandwidth_the_viewer_stays(name, scenario, mbps):
    env = gym.make("GroupCast-v0", scenario=scenario, mode="stall")
    metrics = play(env, make_policy(name, env), bandwidth=[[mbps]] * 4)
    assert (metrics["left"], metrics["skip_pct"]) == (False, 0)


def test_with_ample_bandwidth_and_no_caps_even_random_keeps_the_viewer():
    env = gym.make("GroupCast-v0", mode="stall")
    assert not play(env, make_policy("random", env), bandwidth=[[20]] * 4)["left"]


@pytest.mark.parametrize("name", PLANNING)
@given(case=cases(mode="stall", lookahead=10, max_stall_s=500, mbps=st.just(1000.0)))
def test_the_viewer_stays_whenever_one_fast_link_has_no_cap(name, case):
    links = [{"max_layer": case.scenario.links[0].max_layer}, *case.scenario.links[1:]]
    env = GroupCastEnv(case.scenario, links=links)
    assert not play(env, make_policy(name, env), bandwidth=case.bandwidth)["left"]


def test_greedy_plays_the_top_layer_when_bandwidth_is_ample():
    env = gym.make("GroupCast-v0")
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
