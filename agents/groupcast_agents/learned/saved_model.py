"""Playing the policy in a Stable-Baselines3 `.zip` file, whichever algorithm trained it."""

import contextlib
import functools
import sys
from collections.abc import Callable
from dataclasses import astuple
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.ars.policies import ARSPolicy
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file
from torch import Tensor, nn

from groupcast_agents.learned.agent import Agent
from groupcast_agents.learned.card import AgentCard
from groupcast_agents.learned.normalizing import normalizer_of
from groupcast_agents.learned.observing import (
    layout_of,
    observer,
    own_space,
    require_wrapped,
    space_of,
)
from groupcast_agents.policy import Policy, UnplayableError
from groupcast_env.errors import GroupCastError
from groupcast_env.observation import LAYOUTS

_GIVE_WRAPPERS = (
    "Name a function that wraps an environment in the same way: '{0}[wrappers=module:factory]' "
    "as a policy, or --wrapper module:factory to export. In Python, wrap the environment first."
)


class Scorer(nn.Module):
    """Maps observations to a score for each action: log odds, or Q values."""

    def __init__(self, policy: Any, normalizer: nn.Module | None = None) -> None:
        super().__init__()
        self.policy, self.normalizer = policy, normalizer or nn.Identity()

    def forward(self, observation: Tensor) -> Any:
        """The scores."""
        policy, observation = self.policy, self.normalizer(observation)
        if _is_ours(policy):
            return policy.network.scores(observation)
        if hasattr(policy, "q_net"):
            return policy.q_net(observation)
        if hasattr(policy, "quantile_net"):
            return policy.quantile_net(observation).mean(1)
        features = policy.pi_features_extractor(observation)
        return policy.action_net(policy.mlp_extractor.forward_actor(features))

    def score(self, rows: Any) -> Any:
        """The same, from and to NumPy."""
        with torch.inference_mode():
            return self(torch.tensor(rows, device=self.policy.device)).cpu().numpy()


class SavedModel:
    """The policy that `model.save()` wrote. Loading one can run any code."""

    def __init__(
        self,
        content: bytes,
        origin: str,
        card: AgentCard | None,
        wrappers: tuple[str, ...],
        statistics: bytes | None,
    ) -> None:
        self.origin, self._wrappers = origin, wrappers
        self.policy, saved = _load(content, origin)
        self.scorer = Scorer(self.policy, normalizer_of(saved, statistics, origin)).eval()
        self.masked = isinstance(self.policy, MaskableActorCriticPolicy)
        self.card = card
        if card is None and _is_ours(self.policy):
            keys = {"request_first": bool(self.policy.request_first), "wrappers": wrappers}
            self.card = AgentCard.for_layout(self.policy.layout, **keys)

    @property
    def takes(self) -> tuple[int, ...]:
        """The shape of the observation that it acts on. Hindsight is no part of that."""
        ours = _is_ours(self.policy)
        return (self.policy.layout.size,) if ours else self.policy.observation_space.shape

    def policy_for(self, env: Any) -> Policy:
        """The policy, for `env`."""
        if self.card is None:
            return self.predictor(env)
        observe, score = observer(self.card, self.takes, env, self.origin), self.scorer.score
        if self.card.is_general:
            score = functools.partial(self.policy.score, self.card.layout_in(layout_of(env)))
        return Agent(observe, score, self.card)

    def card_for(self, env: Any) -> AgentCard:
        """Its card. A model trained elsewhere does not say what it expects, so must fit `env`."""
        if self.card is not None:
            return self.card
        self._check_spaces(env)
        return AgentCard.for_layout(layout_of(env), masked=self.masked, wrappers=self._wrappers)

    def predictor(self, env: Any) -> Policy:
        """The model's own `predict`, with its masks, its memory and its statistics."""
        self._check_spaces(env)
        observe: Callable[[Any], Any] = lambda observation: observation  # noqa: E731
        if self.policy.observation_space == own_space(env) and not self._wrappers:
            observe = observer(self.card_for(env), self.takes, env, self.origin)
        memory = None

        def predict(observation: Any, info: dict[str, Any]) -> Any:
            nonlocal memory
            options = {"action_masks": info["action_mask"]} if self.masked else {}
            if memory is not None:
                options["episode_start"] = np.atleast_1d(info["step"]) == 0
            rows = self._normalized(observe(observation))
            actions, memory = self.policy.predict(rows, memory, deterministic=True, **options)
            return actions if hasattr(env, "num_envs") or actions.size > 1 else actions.item()

        return predict

    def _normalized(self, observation: Any) -> Any:
        if isinstance(self.scorer.normalizer, nn.Identity):
            return observation
        rows = torch.tensor(np.asarray(observation, np.float32).reshape(-1, *self.takes))
        return self.scorer.normalizer(rows).numpy()

    def _check_spaces(self, env: Any) -> None:
        """Raise, with the likeliest cause, unless `env` has the spaces that it was trained on."""
        require_wrapped(env, self._wrappers, self.origin)
        taken, given = self.policy.observation_space, space_of(env)
        actions = getattr(env, "single_action_space", None) or env.action_space
        same_actions = self.policy.action_space == actions
        if same_actions and (taken == given or (self._wrappers and taken.shape == given.shape)):
            return
        origin, size = self.origin, layout_of(env).size
        if taken == own_space(env) and same_actions:
            return  # `observer` refuses observations that a wrapper has changed.
        for kind, layout in LAYOUTS.items():
            other = spaces.Box(-1.0, 1.0, (layout(*astuple(layout_of(env))).size,), np.float32)
            if same_actions and taken == other:
                raise UnplayableError(
                    f"{origin} was trained on the {kind} observation. Set observation = {kind!r} "
                    f"in the scenario, or give the command --observation {kind}."
                )
        keys = set(taken) if isinstance(taken, spaces.Dict) else set()
        if keys == {"observation", "action_mask"} and given == own_space(env):
            raise GroupCastError(
                f"{origin} takes the mask in its observation. Play it as "
                f"'{origin}[wrappers=groupcast_env.wrappers:MaskInObservation]', or in Python on "
                "MaskInObservation(env). It cannot be exported."
            )
        frames, rest = divmod(spaces.flatdim(taken), size)
        if same_actions and isinstance(taken, spaces.Box) and frames > 1 and not rest:
            like, stack = "Gymnasium's default", f"FrameStackObservation(env, {frames})"
            if len(taken.shape) == 1:
                like = "VecFrameStack"
                stack = f"FlattenObservation({stack[:-1]}, padding_type='zero'))"
            raise GroupCastError(
                f"{origin} was trained on a stack of {frames} frames. "
                f"{_GIVE_WRAPPERS.format(origin)} For {like}, the "
                f"function returns {stack}, from gymnasium.wrappers."
            )
        plain = taken.shape and taken == spaces.Box(-1.0, 1.0, taken.shape[:1], np.float32)
        if not (plain and isinstance(self.policy.action_space, spaces.Discrete)):
            raise GroupCastError(
                f"{origin} was trained under a wrapper that changes the spaces: it maps "
                f"{taken!s:.80} to {self.policy.action_space!s:.40}, but here they are "
                f"{given!s:.80} and {actions}. {_GIVE_WRAPPERS.format(origin)}"
            )
        raise UnplayableError(
            f"{origin} maps observations of shape {taken.shape} to {self.policy.action_space.n} "
            f"actions, but here they are {given.shape} and {actions.n}. Use the scenario that it "
            f"was trained on. If it was trained under a wrapper: {_GIVE_WRAPPERS.format(origin)}"
        )


def _is_ours(policy: Any) -> bool:
    """Whether it is one of `groupcast_agents.training`'s, which know their observation."""
    return hasattr(policy, "layout") and hasattr(policy, "request_first")


def _load(content: bytes, origin: str) -> tuple[Any, dict[str, Any]]:
    """The policy and the model's saved attributes. The algorithm around it plays no part."""
    # A class of the user's is pickled by its name, and an installed command does not look here.
    with contextlib.suppress(OSError):
        if (here := str(Path.cwd())) not in sys.path:
            sys.path.append(here)
    unused = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "exploration_schedule"))
    try:
        saved: Any
        saved, weights, _ = load_from_zip_file(BytesIO(content), True, unused, "cpu")
        kind, options = saved["policy_class"], saved["policy_kwargs"]
        schedule = [] if issubclass(kind, ARSPolicy) else [lambda _: 0.0]
        policy = kind(saved["observation_space"], saved["action_space"], *schedule, **options)
        policy.load_state_dict(weights["policy"])
    except ModuleNotFoundError as error:
        raise GroupCastError(
            f"{origin} uses the module {error.name!r}, which is not found. Put it in the current "
            "folder or on PYTHONPATH, or install it."
        ) from error
    except Exception as error:
        raise GroupCastError(
            f"{origin} does not load here ({type(error).__name__}: {error!s:.300}). Install the "
            "versions of Python and Stable-Baselines3 that its system_info.txt names."
        ) from error
    policy.set_training_mode(False)
    return policy, saved
