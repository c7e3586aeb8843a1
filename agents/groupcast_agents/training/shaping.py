"""A reward that is easier to learn from than the objective."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from pydantic import Field

from groupcast_agents.policy import known_state
from groupcast_env._io.settings import Settings
from groupcast_env.core import Batch, Direct, Floats, due_s, episode_of, kernel
from groupcast_env.objective import objective_of

_WORST_STEP = 10  # in skips: a viewer who leaves loses every chunk at once


class Prices(Settings):
    """What `ShapedReward` charges. A missing enhancement layer costs its `graded` value."""

    skip: float = Field(2.0, gt=0)  # a skipped chunk
    helper: float = Field(0.5, ge=0)  # a base layer from the second set; lower sets cost more
    stall: float = Field(1.0, ge=0)  # a second of stalling
    pace: float = Field(3e-4, ge=0)  # a second, times the square of the base layers spent early
    lead_s: float = 5.0  # how far ahead of an even pace spending is free


@kernel
def _take_stock(
    batch: Batch, values: Floats, prices: tuple[float, float, float], loss: Floats, pace: Floats
) -> None:
    """Each episode's loss so far, and what each second now costs it for spending early."""
    stall_price, pace_price, lead_s = prices
    for index in range(len(loss)):
        episode = episode_of(batch, index)
        playback = episode.playback
        worth = values[playback.scenario]
        loss[index] = stall_price * playback.stall_s
        for layer in range(playback.layer_count):
            loss[index] += playback.head * worth[layer, 0]
            for priority_set in range(worth.shape[1]):
                loss[index] -= episode.counts[layer, priority_set] * worth[layer, priority_set]
        even = min((playback.time_s + lead_s) / due_s(playback, playback.chunk_count - 1), 1.0)
        pace[index] = 0.0
        for number in range(playback.link_count):
            link = episode.links[number]
            if link.used_mbit > even * link.cap_mbit >= 0:
                early = (link.used_mbit - even * link.cap_mbit) / playback.largest_base_mbit
                pace[index] += pace_price * early * early


_take_stock_now = Direct(_take_stock)


class ShapedReward(VectorWrapper):
    """Charges each chunk's loss when it comes due, and a price for spending a cap early.

    It wraps the native vector environment; keywords are the fields of `Prices`. Every reward is
    a loss, so discount by seconds (`DiscountBySeconds`): discounting by steps pays for waiting.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], **prices: float) -> None:
        super().__init__(env)
        self.prices = Prices.parse(prices, "shaping")
        self._known = known_state(env)
        self._values = np.zeros_like(self._known.batch.values)
        for values, scenario in zip(self._values, self._known.scenarios, strict=True):
            graded = np.array(objective_of(scenario, "graded").values)
            graded[0] = self.prices.skip - 2 * self.prices.helper * (1 - graded[0])
            values[:, : graded.shape[1]] = graded
        self._take_stock()

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        """Start episodes as the environment does."""
        result = self.env.reset(**arguments)
        self._take_stock()
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step the environment, and replace its rewards."""
        loss, pace, time_s, scenarios = self._loss, self._pace, self._time_s, self._scenarios
        observations, _, terminated, truncated, info = self.env.step(actions)
        self._take_stock()
        new_loss, new_time_s = self._loss.copy(), self._time_s.copy()
        # In same-step mode an episode that ended is already gone; its metrics remain.
        if final := info.get("final_info"):
            for index in terminated.nonzero()[0]:
                new_loss[index] = self._final_loss(scenarios[index], final["metrics"], index)
                new_time_s[index] = final["time_s"][index]
        cost = new_loss - loss + pace * (new_time_s - time_s)
        cost[(info["step"] == 0) & ~terminated] = 0.0
        rewards = -np.minimum(cost, _WORST_STEP * self.prices.skip)
        return observations, rewards, terminated, truncated, info

    def _take_stock(self) -> None:
        batch, prices = self._known.batch, self.prices
        self._loss, self._pace = np.empty(self.num_envs), np.empty(self.num_envs)
        rates = (prices.stall, prices.pace, prices.lead_s)
        _take_stock_now.call(batch, self._values, rates, self._loss, self._pace)
        self._time_s = batch.playbacks["time_s"].copy()
        self._scenarios = batch.playbacks["scenario"].copy()

    def _final_loss(self, scenario: int, metrics: dict[str, Any], index: int) -> float:
        counts, values = np.array(metrics["counts"][index]), self._values[scenario]
        best = len(metrics["layers"][index]) * values[:, 0].sum()
        earned = (counts * values[:, : counts.shape[1]]).sum()
        return float(best - earned + self.prices.stall * metrics["stall_s"][index])
