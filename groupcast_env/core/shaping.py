"""A reward that is easier to learn from than the objective, for one episode or a batch."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from groupcast_env._io.settings import Settings
from groupcast_env._jit import Direct, Floats, OwnsArrays, kernel
from groupcast_env.core.known import KnownState
from groupcast_env.core.state import Batch, due_s, episode_of
from groupcast_env.objective import changed_mbps, objective_of
from groupcast_env.scenario import Scenario

_WORST_STEP = 10  # in skips: a viewer who leaves loses every chunk at once
_STALL, _SWITCH, _PACE, _LEAD = range(4)  # the columns of a scenario's rates
_LOSS, _PACE_COST, _TIME, _SCENARIO = range(4)  # the rows of the stock


class Prices(Settings):
    """What `ShapedReward` charges. A missing enhancement layer costs its `graded` value."""

    skip: float = Field(2.0, gt=0)  # a skipped chunk
    helper: float = Field(0.5, ge=0)  # a base layer from the second set; lower sets cost more
    stall: float = Field(1.0, ge=0)  # a second of stalling
    pace: float = Field(3e-4, ge=0)  # a second, times the square of the base layers spent early
    lead_s: float = 5.0  # how far ahead of an even pace spending is free


@kernel
def _take_stock(batch: Batch, values: Floats, rates: Floats, stock: Floats) -> None:
    """Each episode's loss so far, and what each second now costs it for spending early."""
    for index in range(stock.shape[1]):
        episode = episode_of(batch, index)
        playback = episode.playback
        worth, rate = values[playback.scenario], rates[playback.scenario]
        loss = rate[_STALL] * playback.stall_s + rate[_SWITCH] * playback.changed_mbps
        for layer in range(playback.layer_count):
            loss += playback.head * worth[layer, 0]
            for priority_set in range(worth.shape[1]):
                loss -= episode.counts[layer, priority_set] * worth[layer, priority_set]
        even = min((playback.time_s + rate[_LEAD]) / due_s(playback, playback.chunk_count - 1), 1.0)
        pace = 0.0
        for number in range(playback.link_count):
            link = episode.links[number]
            if link.used_mbit > even * link.cap_mbit >= 0:
                early = (link.used_mbit - even * link.cap_mbit) / playback.largest_base_mbit
                pace += rate[_PACE] * early * early
        stock[_LOSS, index], stock[_PACE_COST, index] = loss, pace
        stock[_TIME, index], stock[_SCENARIO, index] = playback.time_s, playback.scenario


_take_stock_now = Direct(_take_stock)


class Shaper(OwnsArrays):
    """Charges each chunk's loss when it comes due, and a price for spending a cap early.

    `values` has what each layer is worth, by scenario and set.
    """

    def __init__(self, known: KnownState, prices: Prices, cut_off: bool = True) -> None:
        self._known, self._worst = known, _WORST_STEP * prices.skip if cut_off else math.inf
        self.values = np.zeros_like(known.batch.values)
        self._rates = np.zeros((len(known.scenarios), 4))
        for number, scenario in enumerate(known.scenarios):
            values, switch = _worth_of(scenario, prices)
            self.values[number, :, : values.shape[1]] = values
            self._rates[number] = prices.stall, switch, prices.pace, prices.lead_s
        self._stock = np.zeros((4, known.count))

    def take_stock(self) -> None:
        """Count from now on, as after a reset."""
        self._stock = np.empty_like(self._stock)
        _take_stock_now.call(self._known.batch, self.values, self._rates, self._stock)

    def rewards(self, gone: dict[int, tuple[float, dict[str, Any]]]) -> Floats:
        """Each episode's reward since stock was last taken.

        `gone` has the last time and the metrics of those that have ended and been started anew.
        """
        before = self._stock
        self.take_stock()
        loss, time_s = self._stock[_LOSS], self._stock[_TIME]
        if gone:
            loss, time_s = loss.copy(), time_s.copy()
        for index, (end_s, metrics) in gone.items():
            loss[index] = self._final_loss(int(before[_SCENARIO, index]), metrics)
            time_s[index] = end_s
        cost = loss - before[_LOSS] + before[_PACE_COST] * (time_s - before[_TIME])
        rewards: Floats = -np.minimum(cost, self._worst)
        return rewards

    def batch_rewards(self, terminated: Any, info: dict[str, Any]) -> Floats:
        """`rewards`, given what a step of the native vector environment returned."""
        # In same-step mode an episode that ended is already gone; its metrics remain.
        gone = {}
        if final := info.get("final_info"):
            for index in terminated.nonzero()[0].tolist():
                metrics = {key: column[index] for key, column in final["metrics"].items()}
                gone[index] = final["time_s"][index], metrics
        rewards = self.rewards(gone)
        rewards[(info["step"] == 0) & ~terminated] = 0.0
        return rewards

    def _final_loss(self, scenario: int, metrics: dict[str, Any]) -> float:
        counts, values, rate = (
            np.array(metrics["counts"]),
            self.values[scenario],
            self._rates[scenario],
        )
        best = len(metrics["layers"]) * values[:, 0].sum()
        earned = (counts * values[:, : counts.shape[1]]).sum()
        changes_mbps = changed_mbps(self._known.scenarios[scenario], metrics["layers"])
        return float(
            best - earned + rate[_STALL] * metrics["stall_s"] + rate[_SWITCH] * changes_mbps
        )


def _worth_of(scenario: Scenario, prices: Prices) -> tuple[Floats, float]:
    """What each layer is worth by set, and the price of a change of 1 Mbit/s."""
    if scenario.objective == "linear":
        # Its own terms already weigh well against each other. In this unit a stall costs 1.
        linear = objective_of(scenario)
        values = np.array(linear.values)
        values[0] += linear.skip
        return values / linear.mu, linear.switch / linear.mu
    values = np.array(objective_of(scenario, "graded").values)
    values[0] = prices.skip - 2 * prices.helper * (1 - values[0])
    return values, 0.0
