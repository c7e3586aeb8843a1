"""An upper bound on what a video can earn, from prices on the links' data.

Charge each priority set a price a Mbit that never rises from one chunk to the next. A feasible
plan has moved no more by any deadline than the set could, so it pays at most the price of all
the set's room. Its value is therefore at most that sum plus, for each chunk, the best profit
that any choice of its layers makes at those prices. This Lagrangian bound holds for any such
prices: the search for good ones only makes it tighter.
"""

import math
from typing import NamedTuple

import numpy as np

from groupcast_env.jit import compiled, kernel
from groupcast_env.state import Floats

_PRICE_RANGE = 1e18  # the dearest price tried, over the cheapest
_HALVINGS = 30
SWEEPS = 2


class Market(NamedTuple):
    """Layers for sale to priority sets."""

    sizes_mbit: Floats  # chunk, layer
    values: Floats  # chunk, layer, set; minus infinity where the set may not fetch the layer
    room_mbit: Floats  # set, chunk: what it can move between the deadline before and this one
    prices: Floats  # set, chunk


def most_value(sizes_mbit: Floats, values: Floats, reach_mbit: Floats) -> float:
    """No plan earns more of `values` if each set moves at most `reach_mbit` by each deadline."""
    most = _bound(sizes_mbit, values, reach_mbit)
    if len(reach_mbit) == 1:
        return most
    # Pricing one set at a time can miss that all are short at once.
    pooled = values.max(axis=2, keepdims=True), reach_mbit.sum(axis=0, keepdims=True)
    return min(most, _bound(sizes_mbit, *pooled))


def _bound(sizes_mbit: Floats, values: Floats, reach_mbit: Floats) -> float:
    dearest = 2 * float((values / sizes_mbit[:, :, None]).max())
    if dearest <= 0:
        return 0.0
    room_mbit = np.ascontiguousarray(reach_mbit).copy()
    room_mbit[:, 1:] -= reach_mbit[:, :-1]
    prices = np.full(room_mbit.shape, dearest)
    return _search(
        Market(sizes_mbit, np.ascontiguousarray(values), room_mbit, prices), dearest, SWEEPS
    )


@kernel
def _search(market: Market, dearest: float, sweeps: int) -> float:
    sets, chunks = market.prices.shape
    for turn in range(sweeps * sets - sets + 1):
        _price_set(market, turn % sets, dearest)
    total = 0.0
    for chunk in range(chunks):
        total += _best_choice(market, chunk, 0)[0]
        for priority_set in range(sets):
            total += market.prices[priority_set, chunk] * market.room_mbit[priority_set, chunk]
    return total


@compiled
def _price_set(market: Market, priority_set: int, dearest: float) -> None:
    """Bisect one set's prices, all chunks at once, with the other sets' held still."""
    prices, factor = market.prices[priority_set], math.sqrt(_PRICE_RANGE)
    prices[:] = dearest / factor
    for _ in range(_HALVINGS):
        factor = math.sqrt(factor)
        first = 0
        while first < len(prices):
            short_until, end = _shortage(market, priority_set, first)
            for chunk in range(first, end):
                prices[chunk] *= factor if chunk < short_until else 1 / factor
            first = end


@compiled
def _shortage(market: Market, priority_set: int, first: int) -> tuple[int, int]:
    """In the run of chunks priced as `first`: where demand most exceeds room, and the run's end."""
    prices = market.prices[priority_set]
    excess_mbit = most_mbit = 0.0
    short_until = end = first
    while end < len(prices) and prices[end] == prices[first]:
        excess_mbit += _best_choice(market, end, priority_set)[1]
        excess_mbit -= market.room_mbit[priority_set, end]
        end += 1
        if excess_mbit > most_mbit:
            short_until, most_mbit = end, excess_mbit
    return short_until, end


@compiled
def _best_choice(market: Market, chunk: int, priority_set: int) -> tuple[float, float]:
    """The profit of a chunk's best run of layers from the base up, and one set's Mbit in it."""
    profit = best_profit = asked_mbit = best_mbit = 0.0
    for layer in range(market.sizes_mbit.shape[1]):
        size_mbit = market.sizes_mbit[chunk, layer]
        gain, seller = -math.inf, 0
        for rival in range(len(market.prices)):
            offer = market.values[chunk, layer, rival] - market.prices[rival, chunk] * size_mbit
            if offer > gain:
                gain, seller = offer, rival
        profit += gain
        asked_mbit += size_mbit if seller == priority_set else 0.0
        if profit > best_profit:
            best_profit, best_mbit = profit, asked_mbit
    return best_profit, best_mbit
