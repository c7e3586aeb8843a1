"""The copies of a fleet that have one shape: one batch, with its rewards and its foresight."""

import math
from typing import Any

import numpy as np

from groupcast_agents.training import bad_luck
from groupcast_agents.training.data_price import shortfall
from groupcast_agents.training.foresight import FURTHEST_S, RATE, SHORT, Books, foresee
from groupcast_agents.training.supply import tabulate_supply
from groupcast_env.core import NONE, Batch, Direct, Floats, Ints, Network, episode_of, kernel
from groupcast_env.core.candidates import seconds_left
from groupcast_env.core.shaping import Prices, Shaper
from groupcast_env.observation import Observation
from groupcast_env.vector import GroupCastVectorEnv

# The losses of `graded` itself, but for a dearer skip: it comes long after the choices that cause
# it, and so the discount makes too light of it.
_GRADED_PRICES = {"skip": 1.15, "helper": 0.5}
_LONGEST_DELAY_S = 7200  # stalling beyond this is still charged, but not foreseen, to save memory


class Squad:
    """A batch, and its `rows` among the fleet's copies. Without prices, rewards are its own."""

    def __init__(
        self, env: GroupCastVectorEnv, first: int, prices: Prices | None, gamma: float
    ) -> None:
        self.env, self.rows, self._shaped = env, slice(first, first + env.num_envs), bool(prices)
        scenarios, layout, prices = env.known.scenarios, env.observation_layout, prices or Prices()
        if any(one.objective == "graded" for one in scenarios):
            prices = prices.model_copy(update=_GRADED_PRICES)
        self._shaper = Shaper(env.known, prices, cut_off=False)
        longest_s = max(min(one.longest_s, one.last_due_s + _LONGEST_DELAY_S) for one in scenarios)
        seconds = math.ceil(longest_s + FURTHEST_S)
        places = math.ceil(seconds / min(one.video.chunk_s for one in scenarios))
        self._books = Books(
            gamma,
            float(prices.stall),
            self._shaper.values,
            np.empty((env.num_envs, max(len(one.links) for one in scenarios), seconds)),
            np.empty((env.num_envs, places + 1, len(bad_luck.KINDS))),
            np.empty((layout.lookahead, layout.layers), np.int64),
            np.empty(layout.link_slots),
        )
        self.observations: Any = None
        self.info: dict[str, Any] = {}

    def reset(self, seed: int, chosen: Any) -> None:
        """Start an episode in every copy, or in those that are `chosen` among the fleet's."""
        options = {} if chosen is None else {"reset_mask": chosen[self.rows]}
        self.observations, self.info = self.env.reset(seed=seed + self.rows.start, options=options)
        self._shaper.take_stock()

    def step(self, actions: Ints) -> tuple[Floats, Any, Floats]:
        """Each copy's reward; whether its episode ended; and the step's time, less stalling."""
        playbacks = self.env.known.batch.playbacks
        before_s = playbacks["time_s"] - playbacks["stall_s"]
        self.observations, rewards, ends, _, self.info = self.env.step(actions)
        after_s = playbacks["time_s"] - playbacks["stall_s"]
        if final := self.info.get("final_info"):
            after_s = np.where(ends, final["time_s"] - final["metrics"]["stall_s"], after_s)
        if self._shaped:
            rewards = self._shaper.batch_rewards(ends, self.info)
        return rewards, ends, after_s - before_s

    def look_ahead(
        self, futures: Observation, link_futures: Observation, shortfalls: Floats, credits: Floats
    ) -> None:
        """Write each copy's features for the critic, its shortfall and its credit."""
        batch, network = self.env.known.batch, self.env.simulator.network
        _look_ahead_now.call(
            batch, network, self._books, futures, link_futures, shortfalls, credits
        )

    def defer(self, actions: Ints, shortfalls: Floats) -> None:
        """Add to each shortfall the discount on its action's charge, until the chunk is due."""
        _defer_now.call(self.env.known.batch, self._books, actions, shortfalls)


@kernel
def _look_ahead(
    batch: Batch,
    network: Network,
    books: Books,
    futures: Observation,
    link_futures: Observation,
    shortfalls: Floats,
    credits: Floats,
) -> None:
    links = 0
    for index in range(len(futures)):
        episode, future, totals = episode_of(batch, index), futures[index], books.totals[index]
        worths, losses = books.worths[episode.playback.scenario], books.losses[index]
        if episode.playback.step == 0:
            tabulate_supply(episode, network, index, totals)
            bad_luck.tabulate_losses(episode, totals, worths, books.gamma, books.by_link, losses)
        credits[index] = foresee(episode, books, index, future, link_futures[links:])
        shortfalls[index], future[SHORT], mbps = shortfall(episode, totals, worths, NONE, NONE)
        future[RATE] = mbps / episode.rates_mbps[-1]
        links += episode.playback.link_count


@kernel
def _defer(batch: Batch, books: Books, actions: Ints, shortfalls: Floats) -> None:
    for index in range(len(actions)):
        if actions[index] and shortfalls[index]:
            episode, playback = episode_of(batch, index), batch.playbacks[index]
            place, layer = divmod(actions[index] - 1, playback.layer_count)
            chunk, worths = playback.head + place, books.worths[playback.scenario]
            after = shortfall(episode, books.totals[index], worths, chunk, layer)[0]
            left_s = seconds_left(episode, chunk)
            shortfalls[index] += (after - shortfalls[index]) * (1 - books.gamma**left_s)


_look_ahead_now, _defer_now = Direct(_look_ahead), Direct(_defer)
