"""The bandwidth to come, for the critic alone.

Most of what happens after an action is the links' luck. A critic that knows the luck takes it out
of the advantages, and since no action changes bandwidth, that does not bias them.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from groupcast_agents.policy import simulator_of
from groupcast_agents.scripted.planners import first_missing_base
from groupcast_env.core import (
    NONE,
    Batch,
    Direct,
    Episode,
    Floats,
    Network,
    compiled,
    due_s,
    episode_of,
    kernel,
    squash,
)
from groupcast_env.core.simulator import Simulator
from groupcast_env.observation import Observation

_HORIZONS_S = (2.0, 5.0, 12.0, 30.0)
_FURTHEST_S = 60.0
_SOON_S = 4.0  # a time of this length is shown as one half
_LATE, _REACH, _NEXT_BASE = 0, 3, 3 + 2 * len(_HORIZONS_S)  # where the group's features start
GROUP_FEATURES = _NEXT_BASE + 4
LINK_FEATURES = len(_HORIZONS_S) + 4


@compiled
def _carried_mbit(mbps: Floats, from_s: float, until_s: float) -> float:
    """What a trace, which starts over when it ends, carries between two times."""
    total_mbit = 0.0
    for second in range(int(from_s), int(until_s) + 1):
        total_mbit += mbps[second % len(mbps)] * (min(second + 1, until_s) - max(second, from_s))
    return total_mbit


@compiled
def _finish_s(mbps: Floats, from_s: float, mbit: float) -> float:
    """When a trace has carried `mbit`, looking no further than `_FURTHEST_S`."""
    for second in range(int(from_s), int(from_s + _FURTHEST_S)):
        rate, start_s = mbps[second % len(mbps)], max(second, from_s)
        if rate * (second + 1 - start_s) > mbit:
            return float(start_s + mbit / rate)
        mbit -= rate * (second + 1 - start_s)
    return from_s + _FURTHEST_S


@compiled
def _foresee_request(
    episode: Episode, number: int, mbps: Floats, own: Observation, group: Observation
) -> float:
    """Describe how a link's request will end, and return when the link will be free."""
    playback, link = episode.playback, episode.links[number]
    if link.chunk == NONE:
        return playback.time_s
    left_mbit = max(link.size_mbit - link.moved_mbit, 0.0)
    finish_s = _finish_s(mbps, max(playback.time_s, link.ready_s), left_mbit)
    late_s, base = max(finish_s - due_s(playback, link.chunk), 0.0), link.layer == 0
    own[0], own[1] = squash(finish_s - playback.time_s, _SOON_S), squash(late_s, _SOON_S)
    if late_s > 0:
        own[2 if base else 3] = 1.0
        group[_LATE if base else _LATE + 1] += 1.0
    if base and playback.stall_mode:
        group[_LATE + 2] = max(group[_LATE + 2], late_s / _SOON_S)
        return finish_s
    return finish_s - late_s


@compiled
def _foresee(episode: Episode, network: Network, index: int, group: Observation) -> None:
    """Fill in the group's features, and after them each link's, the acting link first."""
    playback, wanted = episode.playback, first_missing_base(episode)
    first_set_s = any_set_s = _FURTHEST_S
    for number in range(playback.link_count):
        link = episode.links[number]
        slot = 0 if number == playback.turn else number + (number < playback.turn)
        own = group[GROUP_FEATURES + slot * LINK_FEATURES :]
        mbps = network.mbps[index, number, : network.seconds[index, number]]
        free_s = _foresee_request(episode, number, mbps, own, group)
        cap_left_mbit = max(link.cap_mbit - link.used_mbit, 0.0)
        for at, seconds in enumerate(_HORIZONS_S):
            mbit = min(
                _carried_mbit(mbps, playback.time_s, playback.time_s + seconds), cap_left_mbit
            )
            own[4 + at] = squash(mbit, seconds * playback.base_mbps)
            group[_REACH + 2 * at] += own[4 + at] / 2
            group[_REACH + 2 * at + 1] += own[4 + at] / 2 * (link.priority_set == 0)
        if cap_left_mbit >= playback.largest_base_mbit:
            takes_s = _finish_s(mbps, free_s, playback.largest_base_mbit) - playback.time_s
            any_set_s = min(any_set_s, takes_s)
            first_set_s = min(first_set_s, takes_s if link.priority_set == 0 else _FURTHEST_S)
    for at, takes_s in enumerate((any_set_s, first_set_s)):
        late_s = max(playback.time_s + takes_s - due_s(playback, wanted), 0.0)
        group[_NEXT_BASE + 2 * at] = squash(takes_s, _SOON_S)
        group[_NEXT_BASE + 2 * at + 1] = late_s / _SOON_S * (wanted < playback.chunk_count)


@kernel
def _foresee_all(batch: Batch, network: Network, rows: Observation, start: int) -> None:
    for index in range(len(rows)):
        _foresee(episode_of(batch, index), network, index, rows[index, start:])


_foresee_now = Direct(_foresee_all)


def _space(space: Any, simulator: Simulator) -> spaces.Box:
    added = GROUP_FEATURES + simulator.known.layout.link_slots * LINK_FEATURES
    return spaces.Box(-np.inf, np.inf, (space.shape[0] + added,))


def _extended(observations: Observation, simulator: Simulator, size: int) -> Observation:
    rows, start = np.zeros((len(observations), size), np.float32), observations.shape[1]
    rows[:, :start] = observations
    _foresee_now.call(simulator.known.batch, simulator.network, rows, start)
    return rows


class Hindsight(VectorWrapper):
    """Appends features of the future to the native vector environment's observations.

    `SharedPolicy` gives them to its critic and never to its actor, so the agent stays online.
    Any other policy that is trained on this wrapper would learn to read the future.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._simulator = simulator_of(env, "Hindsight")
        self.single_observation_space = space = _space(
            env.single_observation_space, self._simulator
        )
        self.observation_space, self._size = batch_space(space, self.num_envs), space.shape[0]

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        """Start episodes as the environment does."""
        observations, info = self.env.reset(**arguments)
        return _extended(observations, self._simulator, self._size), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step the environment. An episode that has ended has no future, which shows as zeros."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        for index in terminated.nonzero()[0] if "final_obs" in info else ():
            last = info["final_obs"][index]
            info["final_obs"][index] = np.pad(last, (0, self._size - len(last)))
        rows = _extended(observations, self._simulator, self._size)
        return rows, rewards, terminated, truncated, info


class SingleHindsight(gym.ObservationWrapper[Any, Any, Any]):
    """`Hindsight` for a single environment."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self._simulator = simulator_of(env, "Hindsight")
        self.observation_space = space = _space(env.observation_space, self._simulator)
        self._size = space.shape[0]

    def observation(self, observation: Any) -> Any:
        """The observation with the features of the future."""
        return _extended(observation[None], self._simulator, self._size)[0]
