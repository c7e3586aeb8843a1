"""Rewards and metrics, worked out on paper. Layers take 2, 2 and 4 Mbit unless said otherwise."""

import json
import math
from fractions import Fraction

import pytest
from pytest import approx  # noqa: PT013

from groupcast_env import load_scenario
from groupcast_env.objective import objective_of
from tests.env.playing import Hand

TWO_SETS = [{}, {"max_layer": 1}]


def play_two_sets(objective):
    """Link 0, of the first set, fetches all of chunk 0; link 1 two layers of chunk 1."""
    hand = Hand(8, 1, links=TWO_SETS, objective=objective)
    hand.fetch(0, 0)
    hand.fetch(1, 0)  # link 1, until 2 s
    hand.fetch(0, 1)
    hand.fetch(0, 2)  # to 1 s
    hand.wait()
    assert hand.wait() == (2, 1)
    hand.fetch(1, 1)
    metrics = hand.finish()
    assert metrics["counts"] == [[1, 1], [1, 1], [1, 0]]
    assert sum(hand.rewards) == approx(metrics["qoe"])
    return [reward for reward in hand.rewards if reward]


def test_paper_values_fall_by_layer_and_then_by_set():
    # With 3 chunks each is a quarter of the one before: 1, 1/4; 1/16, 1/64; 1/256.
    assert play_two_sets("paper") == [1, 1 / 16, 1 / 256, 1 / 4, 1 / 64]


def test_paper_values_pass_over_pairs_that_no_link_may_fetch():
    scenario = load_scenario("preference", video={"chunks": 9})
    values = [value for row in objective_of(scenario).values for value in row]
    assert values == approx([1, 0.1, 0.01, 0, 0.001, 0, 0.0001, 0])


def test_graded_values_follow_the_log_of_the_rate_and_halve_with_each_set():
    doubling = 0.15 * math.log(2)  # the rates are 1, 2 and 4
    assert play_two_sets("graded") == approx([1, doubling, doubling, 1 / 2, doubling / 2])


def test_a_third_set_earns_a_quarter_under_graded():
    links = [{"max_layer": 0}, {}, {"max_layer": 1}]
    hand = Hand(2, 2, 2, links=links, objective="graded")
    hand.fetch(0, 0)
    metrics = hand.finish()
    assert (metrics["counts"][0], metrics["qoe"]) == ([0, 0, 1], 0.25)


def test_a_table_gives_values_by_layer_and_set():
    assert play_two_sets({"values": [[50, 40], [30, 20], [10, 0]]}) == [50, 30, 10, 40, 20]


def test_a_layer_earns_when_it_becomes_decodable():
    hand = Hand(8, objective={"values": [[100], [10], [1]]})
    for layer in (2, 0, 1):
        hand.fetch(0, layer)
    assert hand.rewards == [0, 100, 10 + 1]


@pytest.mark.parametrize(
    ("objective", "mu"),
    [("paper", 3 + 1), ("graded", 1), ({"values": [[1], [0], [0]], "mu": 7}, 7)],
)
def test_stalling_costs_mu_a_second_as_it_happens(objective, mu):
    hand = Hand(4, mode="stall", startup_s=0.75, objective=objective)
    turns = [hand.wait(), hand.wait(), hand.wait(), hand.fetch(0, 0)]
    assert [time_s for time_s, _ in turns] == [0.75, 1, 2, 2.5]
    assert hand.rewards == [0, -0.25 * mu, -mu, 1 - 0.5 * mu]


@pytest.mark.parametrize("name", ["unlimited", "capped", "preference"])
def test_paper_values_meet_equation_1_exactly(name):
    # A value is the equation's weight times the layer's size. One layer must outweigh, over all
    # the chunks, its own layer from lower sets together with every higher layer from any set.
    scenario = load_scenario(name)
    values = {
        (layer, priority_set): Fraction(value)
        for layer, row in enumerate(objective_of(scenario).values)
        for priority_set, value in enumerate(row)
        if layer <= scenario.set_tops[priority_set]
    }
    assert len(values) == (5 if name == "preference" else 4)
    for pair, value in values.items():
        assert value > 175 * sum(lesser for other, lesser in values.items() if other > pair)


def test_every_metric_of_an_episode_with_a_skip():
    hand = Hand(16, 0.25, video={"chunks": 4}, lookahead=4)
    hand.fetch(0, 0)
    hand.fetch(1, 0)  # link 1 moves 6 s * 0.25 = 1.5 Mbit of it
    for place, layer in [(0, 1), (0, 2), (1, 1), (2, 0), (3, 0), (3, 1)]:
        hand.fetch(place, layer)
    metrics = hand.finish()
    # The chunks play at 4, 0, 1 and 2 Mbit/s, and each value is a fifth of the one before.
    assert metrics == {
        "counts": [[3], [2], [1]],
        "qoe": approx(3 + 2 / 5 + 1 / 25),
        "skip_pct": 25,
        "stall_s": 0,
        "left": False,
        "rate_mbps": (4 + 0 + 1 + 2) / 4,
        "switching_mbps": (4 + 1 + 1) / 4,
        "layers": [2, -1, 0, 1],
        "used_mbit": [8 + 2 + 2 + 4, 1.5],
        "wasted_mbit": [2, 1.5],
    }
    assert json.loads(json.dumps(metrics)) == metrics


def test_vbr_sizes_decide_times_rates_and_switching():
    sizes = [[1, 9, 9], [3, 9, 9], [2, 4, 9]]
    hand = Hand(4, video={"sizes": sizes})
    times = [hand.fetch(*request)[0] for request in [(0, 0), (1, 0), (2, 0), (2, 1)]]
    assert times == [0.25, 1, 1.5, 2.5]
    metrics = hand.finish()
    assert metrics["rate_mbps"] == approx((0.5 + 1.5 + 3) / 3)
    # Only a change of layer counts as a switch, so 0.5 to 1.5 Mbit/s does not.
    assert metrics["switching_mbps"] == approx((3 - 1.5) / 3)


def test_vbr_sizes_decide_what_fits_in_a_cap():
    sizes = [[1, 4, 3], [5, 2, 9], [3, 4, 4]]
    hand = Hand(4, video={"sizes": sizes}, links=[{"cap_mbit": 3}])
    assert hand.legal == {(0, 0), (0, 2), (1, 1), (2, 0)}
