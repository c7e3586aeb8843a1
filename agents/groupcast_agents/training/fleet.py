"""Many copies of the environment that step together, though their shapes differ."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from groupcast_agents.registry import make_policy
from groupcast_agents.training import decisions, hindsight
from groupcast_agents.training.data_price import SupplySpan
from groupcast_agents.training.decisions import Decisions
from groupcast_agents.training.settings import Discount, Training
from groupcast_env.core import Floats, Ints, new_records
from groupcast_env.core.shaping import Prices, worth_of
from groupcast_env.scenario import Scenario
from groupcast_env.vector import GroupCastVectorEnv
from groupcast_env.wrappers import VectorShapedReward

_LEAD = 1.0  # windows from a request to its due time
# With these, a chunk's losses are those of `graded` itself.
_GRADED_PRICES = {"skip": 1.0, "helper": 0.5}


class FleetStep(NamedTuple):
    """What a step led to, for each copy."""

    rewards: Floats
    ends: Any
    elapsed_s: Floats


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


class _Squad:
    """The copies of one shape, and their rows among all the copies."""

    def __init__(self, env: GroupCastVectorEnv, first: int, prices: Prices | None) -> None:
        self.env, self.rows = env, slice(first, first + env.num_envs)
        if prices and any(one.objective == "graded" for one in env.known.scenarios):
            prices = prices.model_copy(update=_GRADED_PRICES)
        self.shaped = VectorShapedReward(env, **dict(prices)) if prices else env
        slots = env.observation_layout.link_slots
        worths = [worth_of(one, prices or Prices())[0][:, 0] for one in env.known.scenarios]
        self.worths = np.array(worths)  # scenario, layer
        self.supplies = new_records(SupplySpan, env.num_envs, slots)
        self.seen = np.empty(hindsight.GROUP_FEATURES + slots * hindsight.LINK_FEATURES, np.float32)
        self.observations: Any = None
        self.info: dict[str, Any] = {}


class Fleet:
    """Steps every copy, and describes the next decisions as `GeneralNetwork` takes them.

    With `price_data`, rewards include `data_price`. Without `hindsight` the critic sees no future.
    On plain video, shaped rewards credit a level when it is chosen, and take that back when it is
    due. The best policy stays the same, but the critic need not learn what a level is worth.
    """

    def __init__(self, envs: Sequence[GroupCastVectorEnv], settings: Training) -> None:
        prices, gamma = settings.shaping, (settings.discount or Discount()).gamma
        firsts = np.cumsum([0, *(env.num_envs for env in envs)]).tolist()
        self._squads = [_Squad(*pair, prices) for pair in zip(envs, firsts, strict=False)]
        self.count: int = firsts[-1]
        self._price_data, self._foresight = settings.price_data, settings.hindsight
        self._room = decisions.empty_decisions(
            self.count,
            sum(env.num_envs * env.observation_layout.link_slots for env in envs),
            sum(env.num_envs * env.known.actions for env in envs),
        )
        self._first_scenarios = np.cumsum([0, *(len(env.known.scenarios) for env in envs)])
        self.scenario_count = int(self._first_scenarios[-1])
        # Data is charged for at once, but what it buys is counted, at a discount, when it is due.
        every = [one for env in envs for one in env.known.scenarios]
        self._weights = gamma ** np.array(
            [_LEAD * one.lookahead * one.video.chunk_s for one in every]
        )
        self._is_paper = np.array([one.objective == "paper" for one in every])
        self._qualities = np.concatenate([one.worths[:, 1:].sum(1) for one in self._squads])
        self._credited = np.array([bool(prices) and one.video.is_plain for one in every])
        self._credits, self._gamma = np.zeros(self.count), float(gamma)
        self._teachers: dict[str, list[Any]] = {}
        self._shortfalls, self._mbps = np.zeros(self.count), np.empty(hindsight.SECONDS_AHEAD)
        self.decisions: Decisions = self._room  # The next step writes over them.

    def reset(self, seed: int, chosen: Any = None) -> None:
        """Start an episode in every copy, or in those that are `chosen`."""
        for squad in self._squads:
            options = {} if chosen is None else {"reset_mask": chosen[squad.rows]}
            first = seed + squad.rows.start
            squad.observations, squad.info = squad.shaped.reset(seed=first, options=options)
        self._describe()

    def step(self, actions: Ints) -> FleetStep:
        """Step every copy, and start anew those that end."""
        rewards, ends = np.empty(self.count), np.empty(self.count, np.bool_)
        elapsed_s, shortfalls = -self.field("time_s"), self._shortfalls.copy()
        scenarios, credits = self.scenarios(), self._credits
        for squad in self._squads:
            rows = squad.rows
            squad.observations, rewards[rows], ends[rows], _, info = squad.shaped.step(
                actions[rows]
            )
            elapsed_s[rows] += info["time_s"]
            squad.info = info
            if final := info.get("final_info"):
                elapsed_s[rows] += (final["time_s"] - info["time_s"]) * ends[rows]
        self._describe()
        if self._price_data:
            rewards += (shortfalls - self._shortfalls * ~ends) * self._weights[scenarios]
        rewards += self._credits * ~ends - credits / self._gamma**elapsed_s
        return FleetStep(rewards, ends, elapsed_s)

    def field(self, name: str) -> Any:
        """A field of each copy's `Playback`."""
        return np.concatenate([squad.env.known.batch.playbacks[name] for squad in self._squads])

    def scenarios(self) -> Ints:
        """Which scenario each copy plays, counted through all the shapes."""
        sizes = [squad.env.num_envs for squad in self._squads]
        numbers: Ints = self.field("scenario") + np.repeat(self._first_scenarios[:-1], sizes)
        return numbers

    def openings(self) -> Any:
        """Which copies are at the first step of an episode in which a skip outweighs all else."""
        return (self.field("step") == 0) & self._is_paper[self.scenarios()]

    def ask(self, policy: str) -> Ints:
        """The actions that a scripted policy would take now."""
        if policy not in self._teachers:
            self._teachers[policy] = [make_policy(policy, squad.env) for squad in self._squads]
        pairs = zip(self._teachers[policy], self._squads, strict=True)
        return np.concatenate([teacher(one.observations, one.info) for teacher, one in pairs])

    def _describe(self) -> None:
        room, links, pieces = self._room, 0, 0
        for squad in self._squads:
            batch, rows = squad.env.known.batch, squad.rows
            links, pieces = decisions.gather.call(
                batch, squad.observations, room, rows.start, links, pieces
            )
            decisions.foresee.call(
                batch,
                squad.env.simulator.network,
                squad.worths,
                self._gamma,
                squad.supplies,
                self._mbps,
                squad.seen,
                room.future[rows],
                self._shortfalls[rows],
            )
        secured, switched = room.future[:, decisions.SECURED], room.future[:, decisions.SWITCHED]
        scenarios = self.scenarios()
        self._credits = (secured * self._qualities[scenarios] - switched) * self._credited[
            scenarios
        ]
        if not self._foresight:
            room.future[:] = 0.0
        self.decisions = room._replace(
            links=room.links[:links], pieces=room.pieces[:pieces], actions=room.actions[:pieces]
        )
