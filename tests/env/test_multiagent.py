"""The PettingZoo environment, against PettingZoo's own tests and the single environment."""

import functools
import warnings

import numpy as np
import pytest
from hypothesis import given

pytest.importorskip("pettingzoo")

from groupcast_env import GroupCastError
from groupcast_env.multiagent import GroupCastAECEnv
from tests.env.playing import SHORT, assert_same, play_case
from tests.strategies import cases

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # Importing its tests imports some of its own games.
    from pettingzoo.test import api_test, seed_test

GROUPS = [{"links": [{}], "max_links": 3}, {"links": [{}, {"cap_mbit": 0}, {}]}]


@pytest.mark.parametrize("mode", ["skip", "stall"])
@pytest.mark.parametrize("scenario", ["unlimited", "capped", "preference", GROUPS])
def test_pettingzoos_api_and_seed_tests_pass_without_a_warning(scenario, mode):
    make = functools.partial(GroupCastAECEnv, scenario, mode=mode, video=SHORT)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        api_test(make())
        seed_test(make)


@given(cases())
def test_the_same_actions_give_the_single_environments_results_and_all_share_the_reward(case):
    steps, env = play_case(case), GroupCastAECEnv(case.scenario)
    env.reset(options={"bandwidth": case.bandwidth})
    returns = dict.fromkeys(env.agents, 0.0)
    for step, following in zip(steps, [*steps[1:], None], strict=True):
        observation, reward, terminated, truncated, info = env.last()
        assert env.agent_selection == f"link_{step.info['link']}"
        assert_same(observation, step.observation)
        assert_same(info | {"illegal_action": None}, step.info | {"illegal_action": None})
        assert (terminated, truncated) == (following is None, False)
        assert set(env.rewards.values()) == {step.reward}
        if following:
            returns[env.agent_selection] += reward
            env.step(following.action)
    for agent in env.agent_iter():
        returns[agent] += env.last()[1]
        env.step(None)
    qoe = steps[-1].info["metrics"]["qoe"]
    assert returns == pytest.approx(dict.fromkeys(env.possible_agents, qoe), abs=1e-9)


def test_each_agent_sees_its_own_link_first_and_only_the_acting_one_may_request():
    env = GroupCastAECEnv(links=[{"max_layer": top} for top in (3, 0, 1)])
    env.reset(seed=0)
    env.step(1)
    layout = env.single_env.observation_layout

    def tops(observation):
        links = layout.split(observation)[1]
        return np.round(3 * links[:, layout.link_features.index("top_layer")]).tolist()

    assert [tops(env.observe(agent)) for agent in env.agents] == [[3, 0, 1], [0, 3, 1], [1, 3, 0]]
    assert tops(env.state()) == [3, 0, 1]
    assert [env.infos[agent]["action_mask"].sum() for agent in env.agents] == [1, 1 + 5, 1]
    assert env.single_env.view().link == 1


def test_an_illegal_action_is_flagged_to_the_agent_that_took_it_until_it_acts_again():
    env = GroupCastAECEnv(links=[{"max_layer": 0}, {}])
    env.reset(seed=0)
    flags = []
    for action in (2, 0, 0):
        env.step(action)
        flags.append([info["illegal_action"] for info in env.infos.values()])
    assert flags == [[True, False], [True, False], [False, False]]


def test_an_episode_of_a_list_has_its_own_scenarios_agents():
    env, groups = GroupCastAECEnv(GROUPS), set()
    for seed in range(10):
        env.reset(seed)
        groups.add(tuple(env.agents))
    assert groups == {("link_0",), ("link_0", "link_1", "link_2")}


def test_bad_use_is_named():
    env = GroupCastAECEnv()
    with pytest.raises(GroupCastError, match=r"call reset\(\)"):
        env.step(0)
    with pytest.raises(GroupCastError, match="Did you mean 'episode'"):
        env.reset(options={"episod": 1})
    env.reset()
    with pytest.raises(GroupCastError, match="outside the action space"):
        env.step(None)
    with pytest.raises(GroupCastError, match="'link_4' is not an agent"):
        env.observe("link_4")
