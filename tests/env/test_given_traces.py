"""Traces from the user's own arrays and functions."""

import gymnasium as gym
import numpy as np
import pytest

from groupcast_env import GroupCastEnv, GroupCastError
from tests.env.playing import SHORT, assert_same, first_legal

LOGS = [np.full(400, float(mbps)) for mbps in range(1, 9)]


def noise(rng, links, seconds):
    return rng.uniform(0.5, 4, (links, seconds))


def future(seed=None, options=None, **keys):
    env = GroupCastEnv(video=SHORT, **keys)
    env.reset(seed=seed, options=options)
    return env.future_bandwidth()


def test_arrays_are_logs_with_splits_of_their_own():
    def seen(split):
        return {mbps for seed in range(20) for mbps in future(seed, traces=LOGS, split=split).flat}

    assert len(seen("test")) == 2  # every fourth
    assert seen("train") == set(range(1, 9)) - seen("test")


def test_changing_an_array_later_changes_no_episode():
    log = np.ones(400)
    env = GroupCastEnv(traces=[log], split="all", trace_scale=2)
    log[:] = 5
    env.reset()
    assert (env.future_bandwidth() == 2).all()


def test_a_function_is_seeded_by_the_episode_and_the_split():
    def drawn(episode, split):
        return future(options={"episode": episode}, traces=noise, split=split).tobytes()

    assert drawn(0, "test") == drawn(0, "test")
    assert len({drawn(0, "test"), drawn(1, "test"), drawn(0, "train")}) == 3


def test_a_function_may_be_named():
    assert np.array_equal(future(1, traces=f"{__name__}:noise"), future(1, traces=noise))


@pytest.mark.parametrize("traces", [LOGS, noise], ids=["arrays", "function"])
def test_the_vector_environment_plays_them_as_the_single_one_does(traces):
    def steps(mode):
        envs = gym.make_vec("GroupCast-v0", 2, mode, traces=traces, video={"chunks": 3})
        seen, info = envs.reset(seed=5)
        for _ in range(60):
            masks = info["action_mask"]
            actions = np.array([first_legal(None, {"action_mask": mask}) for mask in masks])
            seen, reward, done, _, info = envs.step(actions)
            yield seen, reward, done

    native = list(steps("vector_entry_point"))
    assert sum(done.sum() for *_, done in native) > 2
    assert_same(native, list(steps("sync")))


@pytest.mark.parametrize(
    ("traces", "problem"),
    [
        ([], "empty"),
        ([1.0, 2.0], r"traces\[0\] must be a list"),
        ([[1.0, np.nan]], r"traces\[0\]\[1\] is nan"),
        (lambda rng, links, seconds: np.ones(seconds), "must be 4 rows"),
        (lambda rng, links, seconds: -np.ones((links, seconds)), r"\[0\]\[0\] is -1"),
    ],
)
def test_unsound_traces_are_refused(traces, problem):
    with pytest.raises(GroupCastError, match=problem):
        future(traces=traces)
