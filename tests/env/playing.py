"""Playing episodes in tests: by hand, or to the end."""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import groupcast_env

# Unless a test says otherwise: layers of 2, 2 and 4 Mbit, and chunks due at 4, 6 and 8 s.
VIDEO = {"chunks": 3, "chunk_s": 2, "cumulative_mbps": [1, 2, 4]}
SHORT = {"chunks": 8}


class Hand:
    """An episode played one action at a time. A number for a link is a steady Mbit/s."""

    def __init__(self, *bandwidth, video=None, **keys):
        keys = {"startup_s": 4, "lookahead": 3, "links": [{}] * len(bandwidth)} | keys
        self.env = gym.make("GroupCast-v0", video=VIDEO | (video or {}), **keys).unwrapped
        seconds = max(np.size(trace) for trace in bandwidth)
        traces = [np.broadcast_to(trace, seconds) for trace in bandwidth]
        self.observation, self.info = self.env.reset(options={"bandwidth": traces})
        self.layers = self.env.scenario.video.layers
        self.rewards, self.done = [], False

    def step(self, action):
        """Act, and return the next turn as (time, link)."""
        self.observation, reward, self.done, truncated, self.info = self.env.step(action)
        assert truncated is False
        self.rewards.append(reward)
        return self.turn

    def fetch(self, place, layer):
        """Request a layer of the chunk at `place` in the window, which must be legal."""
        turn = self.step(1 + place * self.layers + layer)
        assert not self.info["illegal_action"]
        return turn

    def wait(self):
        return self.step(0)

    def wait_until(self, time_s):
        while self.info["time_s"] < time_s:
            self.wait()
        return self.turn

    def finish(self):
        """Wait to the end, and return the metrics."""
        while not self.done:
            self.wait()
        return self.info["metrics"]

    @property
    def turn(self):
        return round(self.info["time_s"], 8), self.info["link"]

    @property
    def legal(self):
        """The legal requests, as (place in the window, layer)."""
        requests = np.flatnonzero(self.info["action_mask"][1:]).tolist()
        return {divmod(request, self.layers) for request in requests}

    @property
    def features(self):
        names = self.env.observation_layout.names
        return dict(zip(names, self.observation.tolist(), strict=True))


class Step(NamedTuple):
    """What a reset or step returned, and the action that led to it."""

    action: int | None
    observation: Any
    reward: float
    info: dict


def first_legal(observation, info):
    """A policy: the earliest chunk's lowest layer that may be requested."""
    return int(np.argmax(info["action_mask"][1:])) + 1


def play_on(env, policy, observation, info):
    """The steps from here to the end of the episode."""
    steps, done = [], False
    while not done:
        action = policy(observation, info)
        observation, reward, done, _, info = env.step(action)
        steps.append(Step(action, observation, reward, info))
        assert len(steps) < 100_000, "the episode does not end"
    return steps


def play(env, policy=first_legal, seed=None, **options):
    """A whole episode, the reset first."""
    observation, info = env.reset(seed=seed, options=options)
    return [Step(None, observation, 0.0, info), *play_on(env, policy, observation, info)]


def play_case(case):
    """A `tests.strategies.Case`, played with its own random actions."""
    choose = case.chooser()
    env = groupcast_env.GroupCastEnv(case.scenario)
    return play(env, lambda _, info: choose(info["action_mask"]), bandwidth=case.bandwidth)


def assert_same(ours, theirs, where="result"):
    """Equal to the last bit, in type too, through tuples, lists, dicts and arrays."""
    assert type(ours) is type(theirs), where
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys(), where
        for key in ours:
            assert_same(ours[key], theirs[key], f"{where}[{key!r}]")
    elif isinstance(ours, np.ndarray):
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape), where
        if ours.dtype == object:
            assert_same(ours.tolist(), theirs.tolist(), where)
        else:
            assert np.array_equal(ours, theirs), where
    elif isinstance(ours, tuple | list):
        assert len(ours) == len(theirs), where
        for index, (one, other) in enumerate(zip(ours, theirs, strict=True)):
            assert_same(one, other, f"{where}[{index}]")
    else:
        assert ours == theirs, where
