"""The driver of the rules, on a clock and a network that are exact, so nothing here is timed."""

import queue
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from groupcast_agents import make_policy
from groupcast_agents.live.controller import episode as episode_module
from groupcast_agents.live.controller import kernels
from groupcast_agents.live.controller import transfer as transfer_module
from groupcast_agents.live.controller.episode import LiveEpisode
from groupcast_agents.live.controller.group import GroupState
from groupcast_agents.live.controller.health import rest_s
from groupcast_agents.live.controller.members import Offer
from groupcast_agents.live.server.library import generated_library
from groupcast_env import GroupCastEnv, load_scenario
from groupcast_env.env import BaseEnv

VIDEO = {"chunks": 15, "cumulative_mbps": [0.8, 1.6, 2.8]}
PRESENT = Offer()
PLAIN = {"video": VIDEO | {"coding": "plain"}}
OPENING = PLAIN | {
    "mode": "stall",
    "first_chunk_level": 1,
    "upgrades": False,
    "objective": "linear",
}


class IdealHub:
    """Moves bytes at exactly the given bandwidth. Time passes only while playback waits."""

    timeout_s = 1e6

    def __init__(self, mbps, fails=lambda transfer: False):
        self.now_s, self.ended, self.roster, self.fails = 0.0, self, self, fails
        self.present = [PRESENT] * len(mbps)
        self.asked, self._flying = [], {}
        self._bytes = np.pad(np.tile(mbps, 200).cumsum(axis=1), ((0, 0), (1, 0))) * 125_000
        self._seconds = np.arange(self._bytes.shape[1])

    def offers(self):
        return self.present

    @property
    def seated(self):
        return self.offers()

    def fetch(self, transfer):
        before = np.interp(self.now_s, self._seconds, self._bytes[transfer.link])
        end_s = np.interp(before + transfer.length, self._bytes[transfer.link], self._seconds)
        self._flying[transfer.link] = transfer, before, float(end_s)
        self.asked.append((self.now_s, transfer))

    def cancel(self, link):
        self._flying.pop(link)[0].accounted = True

    def get(self, timeout):
        first = min(self._flying.values(), key=lambda flight: flight[2], default=None)
        ends = first is not None and first[2] <= self.now_s + timeout
        self.now_s = max(first[2], self.now_s) if ends else self.now_s + timeout
        for link, (transfer, before, _) in self._flying.items():
            moved = np.interp(self.now_s, self._seconds, self._bytes[link]) - before
            # Not whole bytes, which would blur a rate that was measured over a moment.
            transfer.moved_bytes = min(moved, transfer.length)
        if not ends:
            raise queue.Empty
        transfer = self._flying.pop(first[0].link)[0]
        transfer.ended_at, transfer.accounted = first[2], True
        transfer.error = "it is broken" if self.fails(transfer) else None
        return transfer


def steps(hub, policy, **options):
    """Yield the environment, observation and reward of each step of an episode on `hub`."""
    scenario = load_scenario(**{"video": VIDEO} | options)
    group, index = GroupState(scenario), generated_library(scenario.video).index
    env, clock = BaseEnv(group), SimpleNamespace(monotonic=lambda: hub.now_s)
    player = make_policy(policy, env) if isinstance(policy, str) else policy
    with (
        mock.patch.object(episode_module, "time", clock),
        mock.patch.object(transfer_module, "time", clock),
    ):
        absences = [link.away for link in scenario.links]
        episode = LiveEpisode(group, hub, index, 1.0, absences, lambda played: None)
        episode.open()
        while not episode.playback.done:
            episode.step(player(None, {}))
            yield env, group.observe()[0], kernels.reward.call(group.batch)


def metrics_of(hub, policy, on_step=lambda view: None, **options):
    total = 0.0
    for env, observation, reward in steps(hub, policy, **options):
        assert observation in env.observation_space
        total += reward
        on_step(env.view())
    metrics = env.known.metrics(0)
    assert total == pytest.approx(metrics["qoe"])
    return metrics


def bandwidth(seed):
    return np.random.default_rng(seed).uniform(0.01, 1.6, (3, 40))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"rescue": True},
        {"mode": "stall", "observation": "extended"},
        {"mode": "stall", "rescue": True},
        PLAIN | {"rescue": True},
        OPENING,
        {"links": [{"away": [[0, 2.5]]}, {"away": [[3.25, 9], [14, 14.5]]}, {"away": [[5, 1e9]]}]},
    ],
)
@given(seed=st.integers(0, 2**16))
@example(seed=3500)
@settings(max_examples=6)
def test_on_an_exact_network_every_step_is_the_simulators(keys, seed):
    options = {"video": VIDEO, "links": [{}, {"cap_mbit": 9}, {"max_layer": 0}]} | keys
    simulated = GroupCastEnv(**options)
    simulated.reset(options={"bandwidth": bandwidth(seed)})
    simulated.known.batch.playbacks["hides_absent_caps"] = True
    generator, expected = np.random.default_rng(seed), {}

    def act_on_both(*_):
        action = int(generator.choice(simulated.action_masks().nonzero()[0]))
        expected["step"] = simulated.step(action)
        return action

    for env, observation, reward in steps(IdealHub(bandwidth(seed)), act_on_both, **options):
        assert env.view().time_s == pytest.approx(expected["step"][4]["time_s"])
        assert env.view().link == expected["step"][4]["link"]
        assert reward == pytest.approx(expected["step"][1], abs=1e-6)
        assert np.abs(observation - expected["step"][0]).max() < 1e-4
    assert env.known.metrics(0)["layers"] == expected["step"][4]["metrics"]["layers"]


@given(seed=st.integers(0, 2**16), mode=st.sampled_from(["skip", "stall"]), rescue=st.booleans())
@settings(max_examples=25)
def test_whatever_fails_or_leaves_the_episode_ends_within_the_caps(seed, mode, rescue):
    generator = np.random.default_rng(seed)
    hub = IdealHub(bandwidth(seed), lambda transfer: generator.random() < 0.4)

    def come_and_go(view):
        if generator.random() < 0.2:
            hub.present[generator.integers(1, 3)] = PRESENT if generator.random() < 0.5 else None

    links = [{"cap_mbit": 20}, {"cap_mbit": 9}, {"cap_mbit": 5}]
    metrics = metrics_of(hub, "greedy", come_and_go, mode=mode, rescue=rescue, links=links)
    assert (np.array(metrics["used_mbit"]) <= np.array([20, 9, 5]) + 1e-6).all()
    sound = {(one.chunk, one.layer) for _, one in hub.asked if not (one.under_way or one.error)}
    played = {(at, layer) for at, top in enumerate(metrics["layers"]) for layer in range(top + 1)}
    assert played <= sound


@pytest.mark.parametrize("policy", ["groupcast", "bb", "pb", "greedy"])
def test_policies_work_round_an_absent_link_and_use_it_when_it_is_back(policy):
    hub = IdealHub(np.array([[5.01], [5.02], [5.03]]))
    hub.offers = lambda: [None if 3 <= hub.now_s < 15 else PRESENT, PRESENT, PRESENT]
    metrics = metrics_of(hub, policy, links=[{}] * 3)
    times_s = [time_s for time_s, transfer in hub.asked if transfer.link == 0]
    assert not [time_s for time_s in times_s if 3 <= time_s < 15]
    assert max(times_s) >= 15
    assert metrics["layers"][4:].count(-1) == 0


@pytest.mark.parametrize("policy", ["groupcast", "greedy"])
def test_one_layer_that_always_fails_costs_only_its_own_chunk(policy):
    hub = IdealHub(np.array([[5.01], [5.02], [5.03]]), lambda one: (one.chunk, one.layer) == (8, 0))
    layers = metrics_of(hub, policy, links=[{}] * 3)["layers"]
    assert [chunk for chunk, top in enumerate(layers) if top < 0] == [8]
    assert 2 < sum((one.chunk, one.layer) == (8, 0) for _, one in hub.asked) < 10


def test_an_absent_link_shows_no_cap_left_and_has_it_again_when_it_is_back():
    hub, views = IdealHub(np.full((2, 1), 5.01)), []
    hub.offers = lambda: [None if 3 <= hub.now_s < 15 else PRESENT, PRESENT]
    metrics_of(hub, "greedy", views.append, links=[{"cap_mbit": 500}, {}])
    away = [view.links[0] for view in views if 5 < view.time_s < 15]
    assert {(link.present, link.cap_mbit - link.used_mbit) for link in away} == {(False, 0)}
    assert (views[-1].links[0].present, views[-1].links[0].cap_mbit) == (True, 500)


def test_a_first_chunk_that_link_0_cannot_get_comes_by_another_link():
    hub = IdealHub(np.full((2, 1), 3.2), lambda transfer: transfer.link == 0)
    assert metrics_of(hub, "greedy", links=[{}] * 2, **OPENING)["layers"][0] == 1
    asked = [(time_s, one.link, one.chunk, one.layer) for time_s, one in hub.asked]
    assert [row[1:] for row in asked if row[2] == 0][-1] == (1, 0, 1)


def test_rests_start_at_the_second_failure_and_double_up_to_eight_seconds():
    assert [rest_s(failures) for failures in (0, 1, 2, 3, 4, 5, 6, 5000)] == [
        0,
        0,
        1,
        2,
        4,
        8,
        8,
        8,
    ]


def test_playback_goes_on_while_a_slow_policy_thinks_and_every_link_still_gets_turns():
    hub, turns = IdealHub(np.ones((3, 1))), []

    def think(*_):
        hub.now_s += 2
        return 0

    metrics = metrics_of(hub, think, turns.append, links=[{}] * 3)
    assert metrics["skip_pct"] == 100
    assert [view.link for view in turns[:6]] == [1, 2, 0, 1, 2, 0]
    # The clock began with the first action. Two more took 4 s, and the next round 6 s.
    assert [view.time_s for view in turns[:6]] == [0, 0, 4, 4, 4, 10]


def test_a_layer_that_came_in_time_counts_however_late_playback_hears_of_it():
    hub = IdealHub(np.full((2, 1), 0.4))  # the base layer takes 4 s, and is due at 5 s
    actions = iter([1])

    def doze_off(*_):
        hub.now_s += 9 if hub.asked else 0
        return next(actions, 0)

    assert metrics_of(hub, doze_off, links=[{}] * 2)["layers"][:2] == [0, -1]
