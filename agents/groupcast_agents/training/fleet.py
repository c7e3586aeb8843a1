"""Many copies of the environment that step together, though their shapes differ."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from groupcast_agents.registry import make_policy
from groupcast_agents.training import decisions
from groupcast_agents.training.decisions import Decisions
from groupcast_agents.training.settings import Discount, Training
from groupcast_agents.training.squad import Squad
from groupcast_env.core import Floats, Ints
from groupcast_env.scenario import Scenario
from groupcast_env.vector import GroupCastVectorEnv


class FleetStep(NamedTuple):
    """What a step led to, for each copy."""

    rewards: Floats
    ends: Any
    elapsed_s: Floats  # less stalling, or the discount would hide most of a long stall


def batches_for(scenarios: Sequence[Scenario], copies: int) -> list[GroupCastVectorEnv]:
    """An environment for each shape among the scenarios, with its share of the copies.

    Those with the `graded` objective are kept apart, since their rewards have other prices.
    """
    shapes: dict[tuple[int, ...], list[Scenario]] = {}
    for one in scenarios:
        shape = one.link_slots, one.lookahead, one.video.layers, one.objective == "graded"
        shapes.setdefault(shape, []).append(one)
    spare = max(copies - len(shapes), 0)
    edges = np.cumsum([0, *map(len, shapes.values())]) * spare // len(scenarios)
    return [
        GroupCastVectorEnv(1 + more, alike, autoreset_mode="SameStep", observation="extended")
        for alike, more in zip(shapes.values(), np.diff(edges).tolist(), strict=True)
    ]


class Fleet:
    """Steps every copy, and describes the next decisions as `GeneralNetwork` takes them.

    With `price_data`, rewards include `data_price`. With `hindsight`, the critic sees the future,
    and shaped rewards include the credit of `foresight`.
    """

    def __init__(self, envs: Sequence[GroupCastVectorEnv], settings: Training) -> None:
        self._settings, self._gamma = settings, float((settings.discount or Discount()).gamma)
        firsts = np.cumsum([0, *(env.num_envs for env in envs)]).tolist()
        self._squads = [
            Squad(*pair, settings.shaping, self._gamma) for pair in zip(envs, firsts, strict=False)
        ]
        self.count: int = firsts[-1]
        self._room = decisions.empty_decisions(
            self.count,
            sum(env.num_envs * env.observation_layout.link_slots for env in envs),
            sum(env.num_envs * env.known.actions for env in envs),
        )
        every = [one for env in envs for one in env.known.scenarios]
        starts = np.cumsum([0, *(len(env.known.scenarios) for env in envs[:-1])])
        self._first_scenarios = np.repeat(starts, np.diff(firsts))
        self.scenario_count = len(every)
        self._is_paper = np.array([one.objective == "paper" for one in every])
        self._credits, self._shortfalls = np.zeros((2, self.count))
        self._teachers: dict[str, list[Any]] = {}
        self.decisions: Decisions = self._room  # The next step writes over them.

    def reset(self, seed: int, chosen: Any = None) -> None:
        """Start an episode in every copy, or in those that are `chosen`."""
        for squad in self._squads:
            squad.reset(seed, chosen)
        self._describe()

    def step(self, actions: Ints) -> FleetStep:
        """Step every copy, and start anew those that end."""
        (rewards, elapsed_s), ends = np.empty((2, self.count)), np.empty(self.count, np.bool_)
        shortfalls, credits, settings = (
            self._shortfalls.copy(),
            self._credits.copy(),
            self._settings,
        )
        for squad in self._squads:
            rows = squad.rows
            if settings.price_data:
                squad.defer(actions[rows], shortfalls[rows])
            rewards[rows], ends[rows], elapsed_s[rows] = squad.step(actions[rows])
        self._describe()
        if settings.price_data:
            rewards += shortfalls - self._shortfalls * ~ends
        if settings.hindsight and settings.shaping:
            rewards += self._credits * ~ends - credits / self._gamma**elapsed_s
        return FleetStep(rewards, ends, elapsed_s)

    def scenarios(self) -> Ints:
        """Which scenario each copy plays, counted through all the shapes."""
        numbers: Ints = self._field("scenario") + self._first_scenarios
        return numbers

    def openings(self) -> Any:
        """Which copies are at the first step of an episode in which a skip outweighs all else."""
        return (self._field("step") == 0) & self._is_paper[self.scenarios()]

    def ask(self, policy: str) -> Ints:
        """The actions that a scripted policy would take now."""
        if policy not in self._teachers:
            self._teachers[policy] = [make_policy(policy, squad.env) for squad in self._squads]
        pairs = zip(self._teachers[policy], self._squads, strict=True)
        return np.concatenate([teacher(one.observations, one.info) for teacher, one in pairs])

    def _field(self, name: str) -> Any:
        return np.concatenate([squad.env.known.batch.playbacks[name] for squad in self._squads])

    def _describe(self) -> None:
        room, links, pieces = self._room, 0, 0
        for squad in self._squads:
            rows, link_futures = squad.rows, room.link_futures[links:]
            squad.look_ahead(
                room.future[rows], link_futures, self._shortfalls[rows], self._credits[rows]
            )
            links, pieces = decisions.gather.call(
                squad.env.known.batch, squad.observations, room, rows.start, links, pieces
            )
        if not self._settings.hindsight:
            room.future[:], room.link_futures[:] = 0.0, 0.0
        self.decisions = room._replace(
            links=room.links[:links],
            link_futures=room.link_futures[:links],
            pieces=room.pieces[:pieces],
            actions=room.actions[:pieces],
        )
