"""Models trained under `VecNormalize`, whose statistics Stable-Baselines3 saves apart."""

import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecNormalize
from torch import Tensor, nn

from groupcast_env.errors import GroupCastError


class Normalizer(nn.Module):
    """What a `VecNormalize` does to observations, in its own precision."""

    def __init__(self, statistics: VecNormalize) -> None:
        super().__init__()
        running: Any = statistics.obs_rms
        self._mean = torch.from_numpy(running.mean.ravel())
        self._deviation = torch.from_numpy(np.sqrt(running.var.ravel() + statistics.epsilon))
        self._clip = float(statistics.clip_obs)

    def forward(self, observations: Tensor) -> Tensor:
        """A batch of observations, normalised."""
        # A `VecFrameStack` outside it lines up several frames, with zeros before the first.
        frames = observations.flatten(1).unflatten(1, (-1, len(self._mean)))
        scaled = ((frames.double() - self._mean) / self._deviation).float()
        filled = frames.abs().amax(2, keepdim=True).sign()
        clipped: Tensor = scaled.clamp(-self._clip, self._clip) * filled
        return clipped.reshape_as(observations)


def normalizer_of(saved: Mapping[str, Any], statistics: bytes | None, origin: str) -> nn.Module:
    """What to pass observations through, for a model with these saved attributes."""
    if statistics is None:
        if _was_normalized(saved):
            raise GroupCastError(
                f"{origin} was trained under VecNormalize, whose statistics are not in the .zip. "
                f"Give the file that VecNormalize.save() wrote: '{origin}[vecnormalize=FILE]' as "
                "a policy, --vecnormalize FILE to export, or vecnormalize=FILE in Python."
            )
        return nn.Identity()
    loaded = _unpickled(statistics, origin)
    if not loaded.norm_obs:
        if _was_normalized(saved):
            raise GroupCastError(
                f"{origin} was trained on normalised observations, but this VecNormalize file "
                "has norm_obs=False. Give the file that was saved with this model."
            )
        return nn.Identity()
    space, own = saved["observation_space"], loaded.observation_space
    if not isinstance(space, spaces.Box):
        raise GroupCastError(
            f"{origin}: statistics can be applied to a Box observation only. Play it through a "
            "module:factory of your own that calls normalize_obs and model.predict."
        )
    if spaces.flatdim(space) % spaces.flatdim(own):
        raise GroupCastError(
            f"{origin} takes observations of shape {space.shape}, but the statistics are for "
            f"{own.shape}. Give the file that was saved with this model."
        )
    if saved.get("_last_obs") is not None and saved.get("_last_original_obs") is None:
        raise GroupCastError(f"{origin} was not trained under VecNormalize. Leave its file out.")
    return Normalizer(loaded)


def _was_normalized(saved: Mapping[str, Any]) -> bool:
    """Whether the last observation that the model was given had been normalised.

    A model also keeps an original one if only rewards were, and an off-policy model always does.
    The environment's own observations hold exact ones, which normalising leaves none of.
    """
    space, last, original = map(saved.get, ("observation_space", "_last_obs", "_last_original_obs"))
    if original is None:
        return False
    if last is not None and _holds_a_one(last):
        return False
    if "learning_starts" not in saved:
        return True
    within = isinstance(space, spaces.Box) and last is not None and space.contains(last[0])
    return last is not None and (_holds_a_one(original) or not within)


def _holds_a_one(observations: Any) -> bool:
    parts = observations.values() if isinstance(observations, dict) else [observations]
    return any(part.dtype.kind == "f" and (part == 1).any() for part in parts)


def _unpickled(statistics: bytes, origin: str) -> VecNormalize:
    try:
        if isinstance(loaded := pickle.loads(statistics), VecNormalize):
            return loaded
        reason = f"it holds a {type(loaded).__name__}"
    except Exception as error:
        reason = str(error)
    raise GroupCastError(
        f"{origin}: its vecnormalize file does not load ({reason}). "
        "Give the one that VecNormalize.save() wrote."
    )
