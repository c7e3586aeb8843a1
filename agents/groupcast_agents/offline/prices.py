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

from groupcast_env.core import Floats, compiled, kernel

_PRICE_RANGE = 1e18  # the dearest charge tried, over the cheapest
_HALVINGS = 28


class Market(NamedTuple):
    """Layers for sale to priority sets. A set's price is the sum of its groups' charges."""

    sizes_mbit: Floats  # chunk, layer
    values: Floats  # chunk, layer, set; minus infinity where the set may not fetch the layer
    members: Floats  # group, set: 1 or 0
    room_mbit: Floats  # group, chunk: what it can move between the deadline before and this one
    charges: Floats  # group, chunk
    prices: Floats  # set: scratch space for one chunk


def most_value(sizes_mbit: Floats, values: Floats, reach_mbit: Floats) -> float:
    """No plan earns more of `values` if each set moves at most `reach_mbit` by each deadline."""
    dearest, sets = 2 * float((values / sizes_mbit[:, :, None]).max()), len(reach_mbit)
    if dearest <= 0:
        return 0.0
    room_mbit = reach_mbit.copy()
    room_mbit[:, 1:] -= reach_mbit[:, :-1]

    def bound(members: Floats, opening: float) -> float:
        charges = np.full(room_mbit.shape, opening)
        market = Market(sizes_mbit, values, members, members @ room_mbit, charges, np.empty(sets))
        return _search(market, dearest)

    singly = bound(np.eye(sets), dearest)
    if sets == 1:
        return singly
    # Pricing one set at a time can miss that several are short at once.
    return min(singly, bound(np.tri(sets)[::-1].copy(), 0.0))


@kernel
def _search(market: Market, dearest: float) -> float:
    groups, chunks = market.charges.shape
    for turn in range(2 * groups if groups > 1 else 1):
        _charge(market, turn % groups, dearest)
    total = 0.0
    for chunk in range(chunks):
        total += _best_choice(market, chunk, 0)[0]
        for group in range(groups):
            total += market.charges[group, chunk] * market.room_mbit[group, chunk]
    return total


@compiled
def _charge(market: Market, group: int, dearest: float) -> None:
    """Bisect one group's charges, all chunks at once, with the other groups' held still."""
    charges, factor = market.charges[group], math.sqrt(_PRICE_RANGE)
    charges[:] = 0.0
    scarce_until = _shortage(market, group, 0)[0]
    charges[:scarce_until] = dearest / factor
    for _ in range(_HALVINGS):
        factor = math.sqrt(factor)
        first = 0
        while first < scarce_until:
            short_until, end = _shortage(market, group, first)
            for chunk in range(first, end):
                charges[chunk] *= factor if chunk < short_until else 1 / factor
            first = end


@compiled
def _shortage(market: Market, group: int, first: int) -> tuple[int, int]:
    """In the run of chunks charged as `first`: where demand most exceeds room, and its end."""
    charges = market.charges[group]
    excess_mbit = most_mbit = 0.0
    short_until = end = first
    while end < len(charges) and charges[end] == charges[first]:
        excess_mbit += _best_choice(market, end, group)[1] - market.room_mbit[group, end]
        end += 1
        if excess_mbit > most_mbit:
            short_until, most_mbit = end, excess_mbit
    return short_until, end


@compiled
def _best_choice(market: Market, chunk: int, group: int) -> tuple[float, float]:
    """The profit of a chunk's best run of layers from the base up, and one group's Mbit in it."""
    prices = market.prices
    for seller in range(len(prices)):
        prices[seller] = 0.0
        for other in range(len(market.members)):
            prices[seller] += market.members[other, seller] * market.charges[other, chunk]
    profit = best_profit = asked_mbit = best_mbit = 0.0
    for layer in range(market.sizes_mbit.shape[1]):
        size_mbit = market.sizes_mbit[chunk, layer]
        gain, best_seller = -math.inf, 0
        for seller in range(len(prices)):
            offer = market.values[chunk, layer, seller] - prices[seller] * size_mbit
            if offer > gain:
                gain, best_seller = offer, seller
        profit += gain
        asked_mbit += size_mbit * market.members[group, best_seller]
        if profit > best_profit:
            best_profit, best_mbit = profit, asked_mbit
    return best_profit, best_mbit
