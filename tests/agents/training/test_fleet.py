"""What the general network learns from: a fleet's decisions and rewards."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from groupcast_agents.training.decisions import Decisions, decisions_in
from groupcast_agents.training.fleet import Fleet, batches_for
from groupcast_agents.training.settings import Training
from groupcast_agents.training.variety import varied
from groupcast_env import load_scenario

GAMMA = 0.96
UPGRADE = 0.15 * np.log(2)  # the worth of the second layer of `small`
SKIP = 1.15  # what training charges under `graded`


def fleet_of(scenarios, gamma=GAMMA, **keys):
    keys |= {"network": "general", "discount": {"gamma": gamma}, "shaping": {"pace": 0}}
    fleet = Fleet(batches_for(scenarios, len(scenarios)), Training(**keys))
    fleet.reset(7)
    return fleet


def small(mbps, chunks=3, coding="layered", **keys):
    """Chunks of 2 Mbit a layer, due at 5, 7, 9 s and so on, on links with this bandwidth."""
    keys.setdefault("links", [{}] * len(mbps))
    video = {"chunks": chunks, "cumulative_mbps": [1, 2], "coding": coding}
    return [load_scenario(video=video, objective="graded", traces=lambda *_: mbps, **keys)]


def played(fleet, policy):
    """Each step's reward, and the time at its end. A list of actions is followed by waits."""
    steps, actions, ended = [], iter(policy), False
    while not ended:
        action = fleet.ask(policy) if isinstance(policy, str) else np.array([next(actions, 0)])
        [reward], [ended], [elapsed_s] = fleet.step(action)
        steps.append((reward, elapsed_s))
    rewards, elapsed_s = np.transpose(steps)
    return rewards, elapsed_s.cumsum()


def first_reward(fleet, action):
    return fleet.step(np.array([action])).rewards[0]


def test_a_fleet_describes_each_copy_as_its_observation_does():
    scenarios = [load_scenario(lookahead=3, links=[{}] * 2), load_scenario("capped", max_links=6)]
    fleet, parts = fleet_of(scenarios), []
    for number, scenario in enumerate(scenarios):
        env = gym.make("GroupCast-v0", scenario=scenario, observation="extended").unwrapped
        rows = torch.tensor(env.reset(seed=7 + number)[0][None])
        parts.append(decisions_in(rows, env.observation_layout))
    for name, *expected in zip(Decisions._fields, *parts, strict=True):
        assert np.array_equal(getattr(fleet.decisions, name), torch.cat(expected)), name


def test_without_hindsight_each_chunk_is_charged_when_it_is_due():
    rewards, times_s = played(fleet_of(small([[0]])), [])
    assert times_s[rewards != 0].tolist() == [5, 7, 9]
    assert rewards[rewards != 0] == pytest.approx(-SKIP - UPGRADE)


def test_with_hindsight_an_outage_that_nobody_could_help_costs_nothing():
    rewards, times_s = played(fleet_of(small([[0]], chunks=20), hindsight=True), [])
    assert times_s[-1] == 43
    assert rewards == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("mode", "expected"),
    # The first link has 2 Mbit by 26 s, which is 21 s late.
    [("skip", -SKIP * GAMMA**5), ("stall", -21 * GAMMA**5)],
)
def test_a_base_layer_on_a_dead_link_is_charged_at_once(mode, expected):
    mbps = [[0] * 25 + [2] * 75, [50] * 100]
    fleet = fleet_of(small(mbps, mode=mode, max_stall_s=60), hindsight=True)
    assert first_reward(fleet, 1) == pytest.approx(expected)


def test_a_link_that_will_be_away_counts_as_dead():
    links = [{"away": [[1, 30]]}, {}]
    fleet = fleet_of(small([[1], [50]], links=links), hindsight=True)
    assert first_reward(fleet, 1) == pytest.approx(-SKIP * GAMMA**5)


def test_a_level_is_credited_when_it_is_chosen():
    fleet = fleet_of(small([[50], [50]], coding="plain"), hindsight=True)
    assert first_reward(fleet, 4) == pytest.approx(UPGRADE * GAMMA**7)


def test_a_long_stall_is_charged_in_full_and_takes_no_time():
    # The only base layer arrives at 41 s, in place of 5.
    scenarios = small([[0] * 40 + [2] * 60], chunks=1, mode="stall", max_stall_s=60)
    rewards, times_s = played(fleet_of(scenarios), [1])
    assert (rewards.sum(), times_s[-1]) == pytest.approx((-36 - UPGRADE, 5))


def test_a_viewer_with_endless_patience_costs_little_memory():
    scenario = load_scenario(mode="stall", max_stall_s=900_000)
    fleet_of([scenario], hindsight=True)  # so that nothing is compiled while it is measured
    tracemalloc.start()
    fleet_of([scenario], hindsight=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 900_000 * 8  # one number a second


@given(st.sampled_from(varied([load_scenario()], 60)))
@settings(max_examples=8)
def test_hindsight_adds_the_same_to_the_discounted_return_whatever_is_played(scenario):
    def discounted(policy, hindsight):
        rewards, times_s = played(fleet_of([short], hindsight=hindsight), policy)
        return rewards @ GAMMA**times_s

    short = load_scenario(scenario, video=dict(scenario.video) | {"chunks": 8})
    extra = [discounted(name, True) - discounted(name, False) for name in ("greedy", "random")]
    assert extra[0] == pytest.approx(extra[1], abs=1e-6)


CAPPED = {"chunks": 30, "links": [{"cap_mbit": 50}, {"cap_mbit": 40}]}


def test_undiscounted_the_price_of_data_adds_the_same_whatever_is_played():
    def total(policy, price_data):
        return played(fleet_of(small([[3], [2]], **CAPPED), 1, price_data=price_data), policy)[
            0
        ].sum()

    extra = [total(name, True) - total(name, False) for name in ("greedy", "random")]
    assert extra[0] > 1
    assert extra[0] == pytest.approx(extra[1])


def test_data_is_discounted_to_its_chunks_due_time_as_its_gain_is():
    # The second layers of the chunks that are due at 5 and at 11 s.
    soon, later = (
        first_reward(fleet_of(small([[3], [2]], **CAPPED), price_data=True), action)
        for action in (2, 8)
    )
    assert soon < 0
    assert later / soon == pytest.approx(GAMMA**6)
