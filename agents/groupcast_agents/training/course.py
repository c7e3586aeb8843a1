"""What a run trains and validates on: its environments, opened and wrapped as its settings say."""

import copy
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from groupcast_agents.learned.agent import Agent
from groupcast_agents.learned.card import AgentCard
from groupcast_agents.learned.observing import check_scenario, observer, under_wrappers
from groupcast_agents.learned.onnx_file import onnx_policy
from groupcast_agents.learned.saved_model import Scorer
from groupcast_agents.policy import UnplayableError
from groupcast_agents.registry import make_policy
from groupcast_agents.suite import Ends
from groupcast_agents.training.export import agent_bytes
from groupcast_agents.training.fleet import Fleet, batches_for
from groupcast_agents.training.general_onnx import general_graph
from groupcast_agents.training.hindsight import Hindsight, SingleHindsight
from groupcast_agents.training.settings import Training
from groupcast_agents.training.validation import Means, Played, means_of, play_batches, play_wrapped
from groupcast_agents.training.vec_env import GroupCastVecEnv
from groupcast_env.env import GroupCastEnv
from groupcast_env.errors import GroupCastError
from groupcast_env.vector import GroupCastVectorEnv
from groupcast_env.wrappers import ShapedReward, VectorShapedReward

_AGENT = "The agent"


@dataclass(frozen=True)
class Course:
    """What every seed of a run trains on. The environments carry their traces with them.

    Users' wrappers take single environments. With any, `env` is one, and `singles` holds one for
    each scenario of `validation`. For the general network, `env` lists a batch for each shape.
    """

    settings: Training
    card: AgentCard
    takes: tuple[int, ...]  # the shape of the agent's observation
    env: Any
    validation: list[GroupCastVectorEnv]
    singles: list[GroupCastEnv]
    ends: list[Ends] | None  # of each validation scenario, if those are a suite's

    def vec_env(self) -> VecEnv:
        """A fresh copy of the training environment, wrapped as the settings say."""
        if self.settings.wrappers:
            return DummyVecEnv([self._single_env] * self.settings.envs)
        if self.card.is_general:  # It learns from `fleet`, and takes only its spaces from here.
            return GroupCastVecEnv(copy.deepcopy(self.env[0]))
        env = copy.deepcopy(self.env)
        if shaping := self.settings.shaping:
            env = VectorShapedReward(env, **dict(shaping))
        return GroupCastVecEnv(Hindsight(env) if self.settings.hindsight else env)

    def fleet(self) -> Fleet:
        """A fresh copy of the environments that the general network learns from."""
        return Fleet(copy.deepcopy(self.env), self.settings)

    def validate(self, policy: Any) -> list[Means]:
        """The results of a Stable-Baselines3 policy, played as its export will be."""
        card, scorer = self.card, Scorer(policy).eval()

        def make(env: Any) -> Agent:
            if card.is_general:
                return onnx_policy(agent_bytes(general_graph(policy.network), card), env, _AGENT)
            return Agent(observer(card, self.takes, env, _AGENT), scorer.score, card)

        if not self.settings.wrappers:
            return self._means(play_batches(copy.deepcopy(self.validation), make))
        episodes = self.validation[0].num_envs
        return self._means([play_wrapped(env, card, episodes, make) for env in self.singles])

    def validate_reference(self) -> list[Means]:
        """The results of `groupcast`, or none if it cannot play these scenarios."""
        try:
            envs = copy.deepcopy(self.validation)
            return self._means(play_batches(envs, lambda env: make_policy("groupcast", env)))
        except UnplayableError:
            return []

    def _means(self, played: list[Played]) -> list[Means]:
        return [
            means_of(env.known.scenarios[0], played[at], self.ends[at] if self.ends else None)
            for at, env in enumerate(self.validation)
        ]

    def _single_env(self) -> Any:
        env = copy.deepcopy(self.env)
        if shaping := self.settings.shaping:
            env = ShapedReward(env, **dict(shaping))
        env = under_wrappers(env, self.settings.wrappers)
        return Monitor(SingleHindsight(env) if self.settings.hindsight else env)


def prepare(settings: Training) -> Course:
    """Open the scenarios and traces, and check the settings, before anything is written."""
    scenarios, checked = settings.scenarios(), settings.validation_scenarios()
    if seen := sorted({one.split for one in scenarios} & {"test", "all"}):
        warnings.warn(
            f"Training is set to split = {seen[0]!r}, which holds the test episodes. The agent's "
            "results on the test split, which the leaderboard plays, will not count as unseen. "
            "Set split = 'train' or 'fit'.",
            stacklevel=2,
        )
    ends, episodes = settings.validation_ends(), settings.validation_episodes
    episodes = min(episodes, len(ends[0].bound)) if ends else episodes
    validation = [GroupCastVectorEnv(episodes, one) for one in checked]
    if settings.network == "general":
        batches = batches_for(scenarios, settings.envs)
        return Course(settings, AgentCard.general(), (), batches, validation, [], ends)
    env: Any
    if settings.wrappers:
        env, singles = GroupCastEnv(scenarios), [GroupCastEnv(one) for one in checked]
    else:
        env, singles = GroupCastVectorEnv(settings.envs, scenarios, autoreset_mode="SameStep"), []
    layout = env.observation_layout
    if settings.network == "shared" and layout.kind != "basic":
        raise GroupCastError(
            "network = 'shared' reads the basic observation. Set network = 'general' or 'mlp'."
        )
    card = AgentCard.for_layout(
        layout,
        masked=settings.algorithm == "maskable-ppo",
        request_first=settings.algorithm != "dqn",  # whose scores are values, and never sampled
        wrappers=settings.wrappers,
    )
    for one in validation:
        check_scenario(card, one, "validation: an agent for the mix")
    takes = _wrapped_shape(env, settings) if settings.wrappers else (layout.size,)
    return Course(settings, card, takes, env, validation, singles, ends)


def _wrapped_shape(env: GroupCastEnv, settings: Training) -> tuple[int, ...]:
    """The shape of the observations under the wrappers, if an agent can be trained there."""
    wrapped = under_wrappers(copy.deepcopy(env), settings.wrappers)
    space = wrapped.observation_space
    if wrapped.action_space != env.action_space:
        raise GroupCastError(
            f"wrappers: they may change the reward and the observation, but the actions must stay "
            f"{env.action_space}, which the masks describe, and are {wrapped.action_space}."
        )
    if not isinstance(space, spaces.Box):
        raise GroupCastError(
            f"wrappers: the observation must be a Box, but is a {type(space).__name__}. Add "
            "gymnasium.wrappers:FlattenObservation as the last one."
        )
    if (shape := np.shape(wrapped.reset(seed=0)[0])) != space.shape:
        raise GroupCastError(
            f"wrappers: the observation has shape {shape}, but observation_space says "
            f"{space.shape}. Set observation_space in the wrapper's __init__."
        )
    if settings.network != "mlp" and space != env.observation_space:
        raise GroupCastError(
            f"wrappers: they change the observation, which network = {settings.network!r} reads "
            "feature by feature. Give --config maskable-mlp, or set network = 'mlp' and "
            "hindsight = false."
        )
    return space.shape
