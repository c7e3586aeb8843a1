import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groupcast_env import GroupCastEnv, GroupCastError
from tests.env.playing import SHORT, Hand, assert_same, first_legal, play, play_on


def test_the_forecast_starts_at_the_current_whole_second():
    hand = Hand(0.8)
    assert hand.fetch(0, 0) == (2.5, 0)
    twin = hand.env.branch([[1, 6, 0]])
    # Half of second 2 moves 0.5 Mbit, and the other 1.5 take a quarter of second 3.
    assert twin.step(1 + 3)[4]["time_s"] == 3.25
    assert hand.fetch(1, 0) == (5, 0)


@given(
    seed=st.integers(0, 99),
    steps=st.integers(0, 12),
    coding=st.sampled_from(["layered", "plain"]),
    observation=st.sampled_from(["basic", "extended"]),
)
def test_given_the_truth_a_branch_plays_on_as_the_episode_does(seed, steps, coding, observation):
    video, links = {"chunks": 20, "coding": coding}, [{"cell": "a"}, {"cell": "a"}, {}]
    env = GroupCastEnv(video=video, links=links, observation=observation)
    seen, info = env.reset(seed=seed)
    for _ in range(steps):
        seen, *_, info = env.step(first_legal(seen, info))
    twin = env.branch(env.future_bandwidth()[:, int(info["time_s"]) :])
    ahead = play_on(twin, first_legal, seen, info)
    assert_same(ahead, play_on(env, first_legal, seen, info))


def test_each_link_stays_as_it_is_here_or_away():
    hand = Hand(1, 1, links=[{"away": [[2, 9]]}, {"away": [[0, 1]]}])
    twin = hand.env.branch([[1], [1]])
    steps = play_on(twin, lambda *_: 0, hand.observation, hand.info)
    assert [(step.info["time_s"], step.info["link"]) for step in steps] == [
        (second, 0) for second in range(1, 9)
    ]


def test_branches_of_different_futures_are_the_same_to_the_last_byte():
    def pickled(seed, later_mbps, away):
        env = gym.make("GroupCast-v0", links=[{}, {"away": away}], video=SHORT).unwrapped
        env.reset(seed=seed, options={"bandwidth": [[3, 3, later_mbps]] * 2})
        for _ in range(3):
            env.step(1 + int(env.action_masks()[1:].argmax()))
        return pickle.dumps(env.branch(np.ones((2, 5))))

    assert pickled(1, 0.5, [[7, 9]]) == pickled(2, 8.0, [[5, 6]])


def test_a_branch_can_branch_and_cannot_start_another_episode():
    twin = Hand(1).env.branch([[2]])
    assert twin.branch([[4]]).step(1)[4]["time_s"] == 0.5
    assert twin.step(1)[4]["time_s"] == 1
    with pytest.raises(GroupCastError, match="A branch cannot be reset"):
        play(twin)


@pytest.mark.parametrize("forecast", [None, [], [1, 2], [[1], [2]], [[-1]], [[np.nan]]], ids=str)
def test_an_unsound_forecast_is_refused(forecast):
    with pytest.raises(GroupCastError, match="bandwidth"):
        Hand(1).env.branch(forecast)
