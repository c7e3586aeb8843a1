import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from groupcast_agents.training import GroupCastVecEnv
from groupcast_env import GroupCastError

OPTIONS = {"scenario": "preference", "video": {"chunks": 6}}


def adapter(count):
    return GroupCastVecEnv(
        gym.make_vec("GroupCast-v0", count, autoreset_mode="SameStep", **OPTIONS)
    )


def assert_same_infos(ours, theirs):
    for mine, other in zip(ours, theirs, strict=True):
        if "episode" in other:
            episode, expected = mine.pop("episode"), other.pop("episode")
            assert episode["l"] == expected["l"]
            assert episode["r"] == pytest.approx(expected["r"], abs=1e-6)
        np.testing.assert_equal(mine, other)


def test_the_adapter_matches_monitored_environments_in_a_dummy_vec_env():
    ours = adapter(3)
    theirs = DummyVecEnv([lambda: Monitor(gym.make("GroupCast-v0", **OPTIONS))] * 3)
    for env in (ours, theirs):
        env.seed(5)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    generator, ends = np.random.default_rng(0), 0
    for _ in range(200):
        masks = get_action_masks(ours)
        np.testing.assert_array_equal(masks, get_action_masks(theirs))
        actions = (generator.random(masks.shape) * masks).argmax(axis=1)
        (*mine, my_infos), (*other, other_infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(mine, other)
        assert_same_infos(my_infos, other_infos)
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)
        ends += mine[2].sum()
    assert ends > 6


def test_options_choose_each_copys_episode():
    ours, single = adapter(2), gym.make("GroupCast-v0", **OPTIONS)
    ours.set_options([{"episode": 7}, {"episode": 9}])
    ours.reset()
    single.reset(options={"episode": 9})
    for action in (1, 5, 9, 13, 0):
        observations, expected = ours.step(np.full(2, action))[0], single.step(action)[0]
    np.testing.assert_array_equal(observations[1], expected)


def test_next_step_autoreset_is_refused():
    with pytest.raises(GroupCastError, match="SameStep"):
        GroupCastVecEnv(gym.make_vec("GroupCast-v0", 2))
