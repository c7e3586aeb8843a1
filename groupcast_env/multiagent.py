"""The environment under PettingZoo's AEC interface, with one agent for each link."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from groupcast_env.core.arguments import RENDER_METADATA
from groupcast_env.core.info import flat_info
from groupcast_env.core.shaping import Shaper
from groupcast_env.env import GroupCastEnv
from groupcast_env.errors import GroupCastError
from groupcast_env.observation import Observation, masked_space
from groupcast_env.scenario import ScenarioLike

try:
    from pettingzoo import AECEnv
    from pettingzoo.utils import BaseWrapper
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "groupcast_env.multiagent needs the 'multiagent' extra. "
        "In a clone, run: pip install '.[multiagent]'",
        name=error.name,
    ) from error


class GroupCastAECEnv(AECEnv):  # type: ignore[misc]
    """Agents `link_0`, `link_1`, ... act as their links fall idle, and all get the same reward.

    The arguments, actions and `reset` options are those of `GroupCastEnv`. An agent's observation
    has its own link first, and its mask is `info["action_mask"]`. `single_env` is the environment
    underneath, for `make_policy`, `view()` and `hold()`; do not step or reset it yourself.
    """

    metadata = RENDER_METADATA | {"name": "groupcast_v0", "is_parallelizable": False}

    def __init__(
        self,
        scenario: ScenarioLike | Sequence[ScenarioLike] = "unlimited",
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        super().__init__()
        self.single_env = GroupCastEnv(scenario, render_mode, **overrides)
        self.render_mode = render_mode
        known = self._known = self.single_env.known
        links = max(len(one.links) for one in known.scenarios)
        self.possible_agents = [f"link_{number}" for number in range(links)]
        # Each agent has spaces of its own, so that seeding one leaves the others alone.
        self.observation_spaces = {
            agent: known.observation_space() for agent in self.possible_agents
        }
        self.action_spaces = {
            agent: spaces.Discrete(known.actions) for agent in self.possible_agents
        }
        self.state_space = known.observation_space()
        self.agents: list[str] = []
        self._players: list[str] = []  # this episode's agents, those that have finished too

    def observation_space(self, agent: str) -> spaces.Box:
        """An agent's observation space."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """An agent's action space."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Start an episode."""
        observation, info = self.single_env.reset(seed=seed, options=options)
        self._players = self.possible_agents[: len(self.single_env.scenario.links)]
        self.agents = list(self._players)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self._illegal = dict.fromkeys(self.agents, False)
        self._share(observation, 0.0, False, info)

    def step(self, action: Any) -> None:
        """Act for `agent_selection`. Once the episode has ended, each agent steps with None."""
        if not self.agents:
            raise GroupCastError("The episode has ended or not begun: call reset() before step().")
        agent = self.agent_selection
        if self.terminations[agent]:
            self._was_dead_step(action)
            return
        observation, reward, done, _, info = self.single_env.step(action)
        self._illegal[agent] = info["illegal_action"]
        self._cumulative_rewards[agent] = 0.0
        self._share(observation, reward, done, info)
        self._accumulate_rewards()

    def observe(self, agent: str) -> Observation:
        """The observation with `agent`'s link first, whether or not it is that link's turn."""
        if agent not in self._players:
            raise GroupCastError(
                f"{agent!r} is not an agent of this episode: call reset(), and see `agents`."
            )
        link, turns = self._players.index(agent), self._known.batch.playbacks["turn"]
        acting = turns[0]
        if link == acting:
            return self._observation.copy()
        turns[0] = link
        try:
            observation: Observation = self._known.observe()[0]
        finally:
            turns[0] = acting
        return observation

    def state(self) -> Observation:
        """The observation with the links in their own order, for a central critic."""
        return self.observe("link_0")

    def render(self) -> Any:
        """Draw the present instant, as `render_mode` says."""
        return self.single_env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self.single_env.close()

    def _share(
        self, observation: Observation, reward: float, done: bool, info: dict[str, Any]
    ) -> None:
        """Hand the single environment's result out to the agents."""
        self._observation = observation
        self.agent_selection: str = self._players[info["link"]]
        self.rewards = dict.fromkeys(self.agents, reward)
        self.terminations = dict.fromkeys(self.agents, done)
        self.truncations = dict.fromkeys(self.agents, False)
        self.infos = {}
        for agent in self.agents:
            mask = info["action_mask"].copy()
            if agent != self.agent_selection:
                mask[1:] = 0
            self.infos[agent] = info | {"action_mask": mask, "illegal_action": self._illegal[agent]}


class AECMaskInObservation(BaseWrapper):  # type: ignore[misc]
    """What `wrappers.MaskInObservation` makes of the multi-agent environment.

    Tianshou's adapter, among others, looks for the mask in the observation, and not in `infos`.
    """

    def __init__(self, env: Any, keys: tuple[str, str]) -> None:
        super().__init__(env)
        self._keys = keys
        self.observation_spaces = {
            agent: masked_space(env.observation_space(agent), env.action_space(agent), keys)
            for agent in env.possible_agents
        }

    def observation_space(self, agent: str) -> spaces.Dict:
        """An agent's observation space."""
        return self.observation_spaces[agent]

    def observe(self, agent: str) -> dict[str, Any]:
        """An agent's observation and mask. Out of its turn it may only wait."""
        observation = self.env.observe(agent)
        mask = np.zeros(self.env.action_space(agent).n, np.int8)
        mask[0] = 1
        mask = self.env.infos.get(agent, {}).get("action_mask", mask)
        return {self._keys[0]: observation, self._keys[1]: mask.copy()}


class AECFlatInfo(BaseWrapper):  # type: ignore[misc]
    """What `wrappers.FlatInfo` makes of the multi-agent environment."""

    @property
    def infos(self) -> dict[str, dict[str, Any]]:
        """Each agent's `info`, with the same keys and types at every step."""
        return {agent: flat_info(info) for agent, info in self.env.infos.items()}


class AECShapedReward(BaseWrapper):  # type: ignore[misc]
    """What `wrappers.ShapedReward` makes of the multi-agent environment."""

    _cumulative_rewards: dict[Any, float]

    def __init__(self, env: Any, shaper: Shaper) -> None:
        super().__init__(env)
        self._shaper = shaper
        self._count_from_now()

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Start an episode."""
        self.env.reset(seed=seed, options=options)
        self._count_from_now()

    def step(self, action: Any) -> None:
        """Step the environment, and replace every agent's reward."""
        acting = self.agent_selection if self.agents else None
        self.env.step(action)
        # Once the episode has ended, nothing more is charged, and the agents leave one by one.
        reward, owed = float(self._shaper.rewards({})[0]), self._cumulative_rewards | {acting: 0.0}
        self.rewards = dict.fromkeys(self.agents, reward)
        self._cumulative_rewards = {agent: owed[agent] + reward for agent in self.agents}

    def _count_from_now(self) -> None:
        self._shaper.take_stock()
        agents = self.env.unwrapped.agents
        self.rewards = dict.fromkeys(agents, 0.0)
        self._cumulative_rewards = dict.fromkeys(agents, 0.0)
