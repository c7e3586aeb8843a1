"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from groupcast_agents.policy import known_state
from groupcast_env.errors import GroupCastError

_KEYS = ("action_mask", "link", "time_s", "step", "illegal_action")


class GroupCastVecEnv(VecEnv):
    """Adapts `gym.make_vec("GroupCast-v0", n, autoreset_mode="SameStep")`, wrapped or not.

    It serves masks, terminal observations, `reset_infos` and a `Monitor`'s episode statistics.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self._known = known_state(env)
        if env.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise GroupCastError("Make the vector environment with autoreset_mode='SameStep'.")
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self._actions: Any = None
        self._returns = np.zeros(env.num_envs)
        self._began_s = time.monotonic()

    def reset(self) -> VecEnvObs:
        """Start every copy, with the seeds and options that were set."""
        options = {
            "episodes" if key == "episode" else key: [own.get(key) for own in self._options]
            for key in set().union(*self._options)
        }
        seeds: Any = list(self._seeds)
        observations, info = self.env.reset(seed=seeds, options=options)
        self.reset_infos = [_of_a_reset(one) for one in _one_each(info)]
        self._returns[:] = 0.0
        self._reset_seeds()
        self._reset_options()
        return observations  # type: ignore[no-any-return]

    def step_async(self, actions: Any) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every copy. One that ends reports its last `info`, and starts anew."""
        observations, rewards, terminated, _, info = self.env.step(self._actions)
        infos = _one_each(info)
        self._returns += rewards
        for index in terminated.nonzero()[0].tolist():
            self.reset_infos[index] = _of_a_reset(infos[index])
            infos[index] = self._last_info(info, index)
            self._returns[index] = 0.0
        return observations, rewards.astype(np.float32), terminated, infos

    def close(self) -> None:
        """Close the environment."""
        self.env.close()

    def get_images(self) -> Sequence[Any]:
        """Each copy's frame."""
        return self.env.render() or []

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of the environment, once for each copy."""
        chosen = self._get_indices(indices)
        if attr_name == "scenario":
            return [self._known.scenario_of(index) for index in chosen]
        return [getattr(self.env.unwrapped, attr_name) for _ in chosen]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of the environment, which all copies share."""
        if indices is not None:
            raise GroupCastError("The copies share their attributes: leave indices out.")
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call `action_masks` or `view` for each copy."""
        chosen = self._get_indices(indices)
        if method_name == "action_masks":
            masks = self._known.masks()
            return list(masks if indices is None else masks[list(chosen)])
        if method_name == "view":
            return [self._known.view(index) for index in chosen]
        raise AttributeError(f"The copies have action_masks and view, but no {method_name!r}.")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """True for `Monitor` alone, whose work the adapter does."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def _last_info(self, info: dict[str, Any], index: int) -> dict[str, Any]:
        final = info["final_info"]
        last = {key: _item(final[key], index) for key in _KEYS}
        seconds = round(time.monotonic() - self._began_s, 6)
        return last | {
            "metrics": {
                key: _item(column, index)
                for key, column in final["metrics"].items()
                if not key.startswith("_")
            },
            "episode": {"r": float(self._returns[index]), "l": last["step"], "t": seconds},
            "terminal_observation": info["final_obs"][index],
            "TimeLimit.truncated": False,
        }


def _item(column: Any, index: int) -> Any:
    return column.item(index) if column.ndim == 1 else column[index]


def _of_a_reset(info: dict[str, Any]) -> dict[str, Any]:
    return {key: info[key] for key in _KEYS}


def _one_each(info: dict[str, Any]) -> list[dict[str, Any]]:
    columns = (info[key].tolist() for key in _KEYS[1:])
    return [
        {
            "action_mask": mask,
            "link": link,
            "time_s": time_s,
            "step": step,
            "illegal_action": illegal,
            "TimeLimit.truncated": False,
        }
        for mask, link, time_s, step, illegal in zip(info["action_mask"], *columns, strict=True)
    ]
