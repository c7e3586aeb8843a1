"""How an agent turns scores into an action, and what it insists on seeing."""

import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groupcast_agents import make_policy
from groupcast_agents.learned.agent import choose
from groupcast_agents.learned.card import AgentCard
from groupcast_env import GroupCastError
from groupcast_env.wrappers import MaskInObservation
from tests.env.playing import play


def chosen(chances, mask, **keys):
    card = AgentCard(link_slots=1, lookahead=1, layers=len(chances) - 1, **keys)
    return choose(np.log([chances]), np.array([mask]), card)[0]


@pytest.mark.parametrize(
    ("mask", "keys", "action"),
    [
        ([1, 1, 1, 1], {}, 0),  # as released: waiting is the likeliest single action
        ([1, 1, 1, 1], {"request_first": True}, 2),  # but requests have 70% between them
        ([1, 1, 0, 1], {"request_first": True}, 3),  # 42 against 30
        ([1, 0, 1, 0], {"request_first": True}, 0),  # 28 against 30
        # An agent that trained without masks waited whenever it drew an illegal request.
        ([1, 1, 0, 1], {"request_first": True, "masked": False}, 0),  # 42 against 58
        ([1, 0, 1, 1], {"request_first": True, "masked": False}, 2),  # 52 against 48
    ],
)
def test_it_decides_whether_to_request_and_then_what(mask, keys, action):
    assert chosen([0.30, 0.18, 0.28, 0.24], mask, **keys) == action


@given(st.lists(st.tuples(st.floats(1e-30, 1), st.booleans()), min_size=1), st.booleans())
def test_a_request_is_legal_and_the_likeliest_that_is(requests, masked):
    chances, mask = zip((0.1, True), *requests, strict=True)
    if action := chosen(chances, mask, request_first=True, masked=masked):
        assert mask[action]
        assert chances[action] == pytest.approx(max(chance for chance, legal in requests if legal))


def test_a_card_from_a_later_release_is_refused_as_that():
    with pytest.raises(GroupCastError, match="upgrade groupcast-env"):
        AgentCard.from_json('{"format": 3, "novelty": 1}', "agent.onnx")


@pytest.mark.parametrize("wrapped_first", [True, False])
@pytest.mark.parametrize(("name", "observation"), [("ppo-v0", "basic"), ("ppo", "extended")])
def test_an_agent_refuses_normalised_observations(name, observation, wrapped_first):
    bare = gym.make("GroupCast-v0", observation=observation)
    env = gym.wrappers.NormalizeObservation(bare)
    with pytest.raises(GroupCastError, match="without that wrapper"):
        play(env, make_policy(name, env if wrapped_first else bare), seed=0)


def actions(name, env):
    return [step.action for step in play(env, make_policy(name, env), seed=0)]


def make(**keys):
    return gym.make("GroupCast-v0", video={"chunks": 12}, **keys)


@pytest.mark.parametrize("wrapper", [gym.wrappers.NormalizeObservation, MaskInObservation])
def test_ppo_reads_the_state_whatever_a_wrapper_makes_of_the_basic_observation(wrapper):
    assert actions("ppo", wrapper(make())) == actions("ppo", make())


@pytest.mark.parametrize("name", ["ppo", "ppo-v0"])
def test_an_agent_gets_the_observation_that_its_card_names(name):
    assert actions(name, make(observation="extended")) == actions(name, make())


def test_ppo_does_not_answer_for_another_environment_from_its_own_state():
    own, other = make(), make()
    own.reset(seed=1)
    with pytest.raises(GroupCastError, match="Make a policy for each environment"):
        play(other, make_policy("ppo", own), seed=0)


def test_playing_an_agent_leaves_nothing_of_onnxruntimes_in_the_users_folders(tmp_path):
    code = (
        "import gymnasium, groupcast_agents, sys; assert 'onnxruntime' not in sys.modules;"
        "env = gymnasium.make('GroupCast-v0'); groupcast_agents.make_policy('ppo', env)"
    )
    variables = {key: value for key, value in os.environ.items() if not key.startswith("ORT_")}
    variables |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=variables, check=True)
    assert [
        path for path in tmp_path.rglob("*") if "groupcast" not in str(path.relative_to(tmp_path))
    ] == []
