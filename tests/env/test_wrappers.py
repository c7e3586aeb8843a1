import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test
from pytest import approx  # noqa: PT013

from groupcast_env import GroupCastError, Link, load_scenario
from groupcast_env.multiagent import GroupCastAECEnv
from groupcast_env.wrappers import FlatInfo, MaskInObservation, ShapedReward
from tests.env.playing import SHORT, VIDEO, assert_same, first_legal, play

WRAPPERS = [FlatInfo, MaskInObservation, ShapedReward]


def make(**keys):
    return gym.make("GroupCast-v0", **({"video": SHORT} | keys))


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_wrapper_passes_gymnasiums_check_and_is_made_again_from_its_spec(wrapper):
    env = wrapper(make())
    check_env(env, skip_render_check=True)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert_same(play(again, seed=1), play(env, seed=1))
    assert_same(play(copy.deepcopy(env), seed=2), play(env, seed=2))


def test_the_mask_in_the_observation_is_that_of_info():
    env = MaskInObservation(make())
    for step, bare in zip(play(env, seed=0), play(make(), seed=0), strict=True):
        assert step.observation in env.observation_space
        wanted = {"observation": bare.observation, "action_mask": bare.info["action_mask"]}
        assert_same(step.observation, wanted)


def test_each_agent_finds_its_mask_in_its_observation():
    env = MaskInObservation(GroupCastAECEnv(video=SHORT))
    env.reset(seed=0)
    for agent in env.agent_iter():
        seen, _, done, _, info = env.last()
        assert seen in env.observation_space(agent)
        assert not info["illegal_action"]
        assert done or seen["action_mask"][1:].any()
        env.step(None if done else first_legal(None, seen))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_wrapper_of_the_multiagent_environment_passes_pettingzoos_check(wrapper):
    api_test(wrapper(GroupCastAECEnv(video=SHORT)), num_cycles=60)


@pytest.mark.parametrize("order", [WRAPPERS, WRAPPERS[::-1]], ids=["shaped last", "shaped first"])
def test_wrapped_agents_get_what_the_wrapped_single_environment_gives(order):
    def wrapped(env):
        for wrapper in order:
            env = wrapper(env, ("o", "m")) if wrapper is MaskInObservation else wrapper(env)
        return env

    keys = {"video": SHORT, "trace_scale": 0.3}
    steps, env = play(wrapped(make(**keys)), seed=0), wrapped(GroupCastAECEnv(**keys))
    env.reset(seed=0)
    env = copy.deepcopy(env)
    collected = dict.fromkeys(env.agents, 0.0)
    for number, agent in enumerate(env.agent_iter()):
        seen, reward, done, _, info = env.last()
        collected[agent] += reward
        if number < len(steps):
            assert_same((seen, info), (steps[number].observation, steps[number].info))
            assert set(env.rewards.values()) == {steps[number].reward or 0}
        env.step(None if done else first_legal(seen, info))
    total = sum(step.reward for step in steps[1:])
    assert total < 0
    assert list(collected.values()) == approx([total] * 4)


def test_flat_info_has_the_same_keys_and_types_at_every_step():
    steps = play(FlatInfo(make()), seed=0)
    kinds = [{key: type(value) for key, value in step.info.items()} for step in steps]
    assert kinds == [kinds[0]] * len(steps)
    metrics = play(make(), seed=0)[-1].info["metrics"]
    scalars = {key: value for key, value in metrics.items() if not isinstance(value, list)}
    assert {key: steps[-1].info[key] for key in scalars} == scalars
    assert dict not in kinds[0].values()


def test_the_shaped_reward_charges_a_skip_when_the_chunk_is_due():
    env = ShapedReward(make(video=VIDEO | {"cumulative_mbps": [1]}, links=[{}]), skip=3)
    first_only = iter([1] + [0] * 99)
    steps = play(env, lambda *_: next(first_only), bandwidth=[[4]])
    charged = {step.info["time_s"]: step.reward for step in steps if step.reward}
    assert charged == {7: -3, 9: -3}
    assert steps[-1].info["metrics"]["layers"] == [0, -1, -1]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("keys", [{"scenario": "capped"}, {"objective": "linear", "mode": "stall"}])
def test_one_environment_is_shaped_as_a_batch_is(mode, keys):
    def rewards(envs):
        _, info = envs.reset(seed=0)
        for _ in range(120):
            _, reward, *_, info = envs.step(info["action_mask"][:, ::-1].argmax(axis=1) * -1 + 24)
            yield reward

    keys = keys | {"video": {"chunks": 4}}
    native = ShapedReward(gym.make_vec("GroupCast-v0", 2, autoreset_mode=mode, **keys))
    each = gym.make_vec("GroupCast-v0", 2, "sync", {"autoreset_mode": mode}, [ShapedReward], **keys)
    expected = np.array(list(rewards(each)))
    assert expected.any()
    assert np.array(list(rewards(native))) == approx(expected)


def test_an_unknown_price_or_another_environment_is_refused():
    with pytest.raises(GroupCastError, match="unknown key 'skips'"):
        ShapedReward(make(), skips=1)
    with pytest.raises(GroupCastError, match="cannot read the state"):
        ShapedReward(gym.make("CartPole-v1"))


@pytest.mark.parametrize(
    "keys",
    [
        {"scenario": load_scenario("capped", video=SHORT)},
        {"scenario": [load_scenario("capped"), "unlimited"], "video": SHORT},
        {"links": [Link(cap_mbit=50), Link(away=[[2, 4]])], "video": SHORT},
        {"traces": [np.linspace(1, 3, 40)], "split": "all", "video": SHORT},
    ],
    ids=["scenario", "list", "links", "arrays"],
)
def test_a_spec_with_our_own_objects_goes_through_json(keys):
    env = gym.make("GroupCast-v0", **keys)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert_same(play(again, seed=0), play(env, seed=0))


@pytest.mark.parametrize("maker", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_a_type_error_and_our_own(maker):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        maker("GroupCast-v0", frameskip=1)
    assert isinstance(caught.value, GroupCastError)


def test_minaris_own_reset_option_is_passed_over():
    assert_same(play(make(), seed=0, minari_autoseed=False), play(make(), seed=0))
