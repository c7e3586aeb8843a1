"""Wrappers that suit the environment to a learner or a library. None of them needs torch.

Each takes the multi-agent environment too, and is then a PettingZoo wrapper.
"""

from types import ModuleType
from typing import Any

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from groupcast_env.core.info import flat_info
from groupcast_env.core.known import KnownState
from groupcast_env.core.shaping import Prices, Shaper
from groupcast_env.errors import GroupCastError
from groupcast_env.observation import masked_space

__all__ = ["FlatInfo", "MaskInObservation", "ShapedReward", "VectorShapedReward"]

_KEYS = ("observation", "action_mask")
_Step = tuple[Any, Any, Any, Any, dict[str, Any]]


class MaskInObservation(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Makes the observation a `Dict` of `observation` and `action_mask`.

    Some libraries look for the mask there, and silently ignore the one in `info`. `keys` renames
    the two: Tianshou wants `("obs", "mask")`, but its PettingZoo adapter wants the defaults.
    """

    def __new__(cls, env: Any = None, keys: tuple[str, str] = _KEYS) -> Any:
        if hasattr(env, "possible_agents"):
            return _multiagent().AECMaskInObservation(env, keys)
        return super().__new__(cls)

    def __init__(self, env: gym.Env[Any, Any], keys: tuple[str, str] = _KEYS) -> None:
        RecordConstructorArgs.__init__(self, keys=keys)
        super().__init__(_single(env, "MaskInObservation"))
        self._keys = keys
        self.observation_space = masked_space(env.observation_space, env.action_space, keys)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode."""
        observation, info = self.env.reset(seed=seed, options=options)
        return self._joined(observation, info), info

    def step(self, action: Any) -> _Step:
        """Step the environment."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._joined(observation, info), reward, terminated, truncated, info

    def _joined(self, observation: Any, info: dict[str, Any]) -> dict[str, Any]:
        return {self._keys[0]: observation, self._keys[1]: info["action_mask"].copy()}


class FlatInfo(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Gives `info` the same keys and types at every step, for tools that record it.

    In place of `metrics` it has `qoe`, `skip_pct`, `stall_s`, `left`, `rate_mbps` and
    `switching_mbps`, which are 0 until the episode has terminated.
    """

    def __new__(cls, env: Any = None) -> Any:
        if hasattr(env, "possible_agents"):
            return _multiagent().AECFlatInfo(env)
        return super().__new__(cls)

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(_single(env, "FlatInfo"))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, flat_info(info)

    def step(self, action: Any) -> _Step:
        """Step the environment."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, flat_info(info)


class ShapedReward(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """The training reward: it charges each chunk's loss when it is due, and for spending early.

    The keywords are the prices `skip`, `helper`, `stall`, `pace` and `lead_s`. `info["metrics"]`
    still has the true objective. Given the native vector environment, it is `VectorShapedReward`.
    """

    def __new__(cls, env: Any = None, **prices: float) -> Any:
        if isinstance(env, VectorEnv):
            return VectorShapedReward(env, **prices)
        if hasattr(env, "possible_agents"):
            known = _known_state(getattr(env, "single_env", env))
            shaper = Shaper(known, Prices.parse(prices, "shaping"))
            return _multiagent().AECShapedReward(env, shaper)
        return super().__new__(cls)

    def __init__(self, env: gym.Env[Any, Any], **prices: float) -> None:
        RecordConstructorArgs.__init__(self, _disable_deepcopy=False, **prices)
        super().__init__(env)
        self.prices = Prices.parse(prices, "shaping")
        self._shaper = Shaper(_known_state(env), self.prices)
        self._shaper.take_stock()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode."""
        result = self.env.reset(seed=seed, options=options)
        self._shaper.take_stock()
        return result

    def step(self, action: Any) -> _Step:
        """Step the environment, and replace its reward."""
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, float(self._shaper.rewards({})[0]), terminated, truncated, info


class VectorShapedReward(VectorWrapper):
    """`ShapedReward` for the native vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any], **prices: float) -> None:
        super().__init__(env)
        self.prices = Prices.parse(prices, "shaping")
        self._shaper = Shaper(_known_state(env), self.prices)
        self._shaper.take_stock()

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        """Start episodes as the environment does."""
        result = self.env.reset(**arguments)
        self._shaper.take_stock()
        return result

    def step(self, actions: Any) -> _Step:
        """Step the environment, and replace its rewards."""
        observations, _, terminated, truncated, info = self.env.step(actions)
        rewards = self._shaper.batch_rewards(terminated, info)
        return observations, rewards, terminated, truncated, info


def _multiagent() -> ModuleType:
    """Imported only when asked for, because it needs PettingZoo."""
    from groupcast_env import multiagent

    return multiagent


def _single(env: Any, wrapper: str) -> Any:
    if not isinstance(env, gym.Env):
        raise GroupCastError(
            f"{wrapper} wraps a single environment, not a {type(env).__name__}. For a batch, use "
            f"gym.make_vec(..., vectorization_mode='sync', wrappers=[{wrapper}])."
        )
    return env


def _known_state(env: Any) -> KnownState:
    known = getattr(env.unwrapped, "known", None)
    if not isinstance(known, KnownState):
        raise GroupCastError(
            f"ShapedReward cannot read the state of a {type(env.unwrapped).__name__}. Make the "
            "environment with gym.make, or with gym.make_vec in its default mode."
        )
    return known
