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
from groupcast_agents.training.data_price import is_first
from groupcast_agents.training.supply import cell_size
from groupcast_env.core import (
    NONE,
    Batch,
    Direct,
    Episode,
    Floats,
    LinkState,
    Network,
    Playback,
    cell_load,
    claimed_layers,
    compiled,
    due_s,
    episode_of,
    kernel,
    squash,
    window_end,
)
from groupcast_env.core.simulator import Simulator
from groupcast_env.observation import Observation

_HORIZONS_S = (2.0, 5.0, 12.0, 30.0)
SECONDS_AHEAD = 60
_SOON_S = 4.0  # a time of this length is shown as one half
_LATE, _REACH, _NEXT_BASE = 0, 3, 3 + 2 * len(_HORIZONS_S)  # where the group's features start
GROUP_FEATURES = _NEXT_BASE + 4
LINK_FEATURES = len(_HORIZONS_S) + 4


@compiled
def _look_ahead(episode: Episode, network: Network, index: int, number: int, mbps: Floats) -> None:
    """Write what a link will get in each second from the current one, if its cell is busy."""
    playback, link = episode.playback, episode.links[number]
    trace, moves_s = network.mbps[index, number], network.moves_s[index, number]
    seconds, part = network.seconds[index, number], 1 / cell_size(episode, link)
    at, moves = playback.second % seconds, link.moves
    for ahead in range(len(mbps)):
        while moves_s[moves] <= playback.second + ahead:
            moves += 1
        away = link.away != bool((moves - link.moves) & 1)
        mbps[ahead] = 0.0 if away else trace[at] * part
        at = at + 1 if at + 1 < seconds else 0


@compiled
def _carried_mbit(mbps: Floats, from_s: float, until_s: float) -> float:
    """What the seconds ahead carry between two times, which count from the first of them."""
    first, last, total_mbit = int(from_s), int(until_s), 0.0
    for second in range(first, last):
        total_mbit += mbps[second]
    return float(total_mbit - mbps[first] * (from_s - first) + mbps[last] * (until_s - last))


@compiled
def _finish_s(mbps: Floats, from_s: float, mbit: float) -> float:
    """When the seconds ahead have carried `mbit`, or else when they end."""
    for second in range(int(from_s), len(mbps)):
        rate, start_s = mbps[second], max(second, from_s)
        if rate * (second + 1 - start_s) > mbit:
            return float(start_s + mbit / rate)
        mbit -= rate * (second + 1 - start_s)
    return max(float(len(mbps)), from_s)


@compiled
def _foresee_request(
    episode: Episode,
    link: LinkState,
    mbps: Floats,
    leaves_s: float,
    own: Observation,
    group: Observation,
) -> float:
    """Describe how a link's request will end, and return when the link will be free."""
    playback = episode.playback
    if link.chunk == NONE:
        return playback.time_s
    from_s = max(playback.time_s, link.ready_s) - playback.second
    # `mbps` is the link's part of a cell that is all busy, which this one may not be.
    load = max(cell_load(episode, link), 1) / cell_size(episode, link)
    left_mbit = max(link.size_mbit - link.moved_mbit, 0.0) * load
    finish_s = playback.second + _finish_s(mbps, from_s, left_mbit)
    due = due_s(playback, link.chunk)
    if finish_s > leaves_s:
        finish_s = max(finish_s, due + _SOON_S)
    late_s = max(finish_s - due, 0.0)
    base = is_first(episode, link.chunk, link.layer)
    own[0], own[1] = squash(finish_s - playback.time_s, _SOON_S), squash(late_s, _SOON_S)
    if late_s > 0:
        own[2 if base else 3] = 1.0
        group[_LATE if base else _LATE + 1] += 1.0
    if base and playback.stall_mode:
        group[_LATE + 2] = max(group[_LATE + 2], late_s / _SOON_S)
        return finish_s
    return finish_s - late_s


@compiled
def foresee(
    episode: Episode, network: Network, index: int, mbps: Floats, group: Observation
) -> None:
    """Fill in the group's features, and after them each link's, the acting link first.

    `group` starts as zeros, and `mbps` is room for `SECONDS_AHEAD` numbers.
    """
    playback, wanted = episode.playback, episode.playback.head
    while wanted < window_end(playback) and claimed_layers(episode, wanted) > 0:
        wanted += 1
    first_set_s = any_set_s = float(SECONDS_AHEAD)
    now_s = max(playback.time_s - playback.second, 0.0)
    for number in range(playback.link_count):
        link = episode.links[number]
        own = group[GROUP_FEATURES + slot_of(playback, number) * LINK_FEATURES :]
        _look_ahead(episode, network, index, number, mbps)
        leaves_s = network.moves_s[index, number, link.moves]
        free_s = _foresee_request(episode, link, mbps, leaves_s, own, group) - playback.second
        cap_left_mbit = max(link.cap_mbit - link.used_mbit, 0.0)
        mbit = before_s = 0.0
        for at, seconds in enumerate(_HORIZONS_S):
            mbit += _carried_mbit(mbps, now_s + before_s, now_s + seconds)
            own[4 + at] = squash(min(mbit, cap_left_mbit), seconds * playback.base_mbps)
            group[_REACH + 2 * at] += own[4 + at] / 2
            group[_REACH + 2 * at + 1] += own[4 + at] / 2 * (link.priority_set == 0)
            before_s = seconds
        if cap_left_mbit >= playback.largest_base_mbit:
            takes_s = _finish_s(mbps, free_s, playback.largest_base_mbit) - now_s
            any_set_s = min(any_set_s, takes_s)
            first_set_s = min(first_set_s, takes_s) if link.priority_set == 0 else first_set_s
    for at, takes_s in enumerate((any_set_s, first_set_s)):
        late_s = max(playback.time_s + takes_s - due_s(playback, wanted), 0.0)
        group[_NEXT_BASE + 2 * at] = squash(takes_s, _SOON_S)
        group[_NEXT_BASE + 2 * at + 1] = late_s / _SOON_S * (wanted < playback.chunk_count)


@compiled
def slot_of(playback: Playback, number: int) -> int:
    """Where a link stands in an observation."""
    return 0 if number == playback.turn else number + (number < playback.turn)


@kernel
def _foresee_all(
    batch: Batch, network: Network, mbps: Floats, rows: Observation, start: int
) -> None:
    for index in range(len(rows)):
        foresee(episode_of(batch, index), network, index, mbps, rows[index, start:])


_foresee_now = Direct(_foresee_all)


def _space(space: Any, simulator: Simulator) -> spaces.Box:
    added = GROUP_FEATURES + simulator.known.layout.link_slots * LINK_FEATURES
    return spaces.Box(-np.inf, np.inf, (space.shape[0] + added,))


def _extended(observations: Observation, simulator: Simulator, size: int) -> Observation:
    rows, start = np.zeros((len(observations), size), np.float32), observations.shape[1]
    rows[:, :start] = observations
    _foresee_now.call(
        simulator.known.batch, simulator.network, np.empty(SECONDS_AHEAD), rows, start
    )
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
