"""The observation's named layout, and the view of the same knowledge in physical units."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from pytest import approx  # noqa: PT013

from groupcast_env import GroupCastEnv
from groupcast_env.core.state import WITHHELD
from groupcast_env.view import Request
from tests.env.playing import SHORT, Hand, play
from tests.strategies import cases


@pytest.fixture
def hand():
    """At 1 s: link 1 has delivered a base layer, and link 0 has 0.5 Mbit of a 4 Mbit layer."""
    hand = Hand(0.5, 2, links=[{}, {"cap_mbit": 8, "max_layer": 1}], video={"chunks": 2})
    hand.fetch(1, 2)
    assert hand.fetch(0, 0) == (1, 1)
    return hand


def test_the_layout_names_every_element_once_and_splits_by_those_names():
    env = GroupCastEnv("preference", max_links=5)
    layout = env.observation_layout
    assert len(set(layout.names)) == layout.size == env.observation_space.shape[0]
    playback, links, window = layout.split(np.array([layout.names] * 2))
    assert playback[1].tolist() == list(layout.playback_features)
    assert links[1, 4].tolist() == [f"link4.{name}" for name in layout.link_features]
    assert window[1, 5, 2].tolist() == [f"chunk5.layer2.{name}" for name in layout.layer_features]


def test_the_acting_link_comes_first(hand):
    expected = {
        "link0.busy": 0,
        "link0.cap_left": 6 / 8,
        "link0.priority": 1 / 2,
        "link0.top_layer": 1 / 2,
        "link0.recent_rate": 2 / (2 + 1),  # the base layer's rate is 1 Mbit/s
        "link0.age": 0,
        "link1.busy": 1,
        "link1.cap_left": 1,
        "link1.priority": 1,
        "link1.top_layer": 1,
        "link1.request_rate": 0.5 / (0.5 + 1),
        "link1.request_chunk": 1 / 3,
        "link1.request_layer": 1,
        "link1.request_progress": 0.5 / 4,
    }
    assert {name: hand.features[name] for name in expected} == approx(expected)


def test_the_window_shows_each_layers_size_and_state(hand):
    layout = hand.env.observation_layout
    window = np.moveaxis(layout.split(hand.observation)[2], -1, 0)
    window = dict(zip(layout.layer_features, window, strict=True))
    assert window["delivered"].tolist() == [[1, 0, 0], [0, 0, 0], [0, 0, 0]]
    assert window["in_flight"].tolist() == [[0, 0, 0], [0, 0, 1], [0, 0, 0]]
    sizes = [2 / (2 + 2), 2 / (2 + 2), 4 / (4 + 2)]
    assert window["size"] == approx(np.array([sizes, sizes, [0, 0, 0]]))  # there is no chunk 2


def test_playback_features_follow_the_clock_and_a_stall():
    hand = Hand(2, mode="stall", max_stall_s=4)
    hand.fetch(0, 0)
    names = ["due_in", "progress", "stall_left", "stalled"]
    assert [hand.features[name] for name in names] == approx([3 / (3 + 2), 0, 1, 0])
    hand.wait_until(7)  # chunk 1 was due at 6
    assert [hand.features[name] for name in names] == approx([0, 1 / 3, 3 / 4, 1])


def test_spending_ahead_of_an_even_pace_is_negative_and_behind_it_positive():
    hand = Hand(4, links=[{"cap_mbit": 8}])  # an even pace is 1 Mbit a second
    hand.fetch(0, 2)
    paces = []
    for time_s in (1, 4, 6):
        hand.wait_until(time_s)
        paces.append(hand.features["link0.pace"])
    assert np.sign(paces).tolist() == [-1, 0, 1]


def test_a_measurement_ages_while_its_link_is_idle():
    hand = Hand(2)
    assert hand.features["link0.age"] == 1
    hand.fetch(0, 0)
    hand.wait_until(5)
    assert hand.features["link0.age"] == 4 / (4 + 2 * 2)
    assert hand.features["link0.recent_rate"] == approx(2 / (2 + 1))


def test_max_links_pads_with_absent_links_and_changes_nothing_else():
    plain, padded = (GroupCastEnv("preference", video=SHORT, max_links=most) for most in (None, 7))
    for one, other in zip(play(plain, seed=1), play(padded, seed=1), strict=True):
        playback, links, window = padded.observation_layout.split(other.observation)
        assert links[:, 0].tolist() == [1, 1, 1, 1, 0, 0, 0]
        assert not links[4:].any()
        unpadded = np.concatenate([playback, links[:4].ravel(), window.ravel()])
        assert np.array_equal(one.observation, unpadded)


def test_observations_are_relative_to_the_videos_rate():
    def observations(scale):
        video = SHORT | {"cumulative_mbps": [scale, 2 * scale, 5 * scale]}
        env = GroupCastEnv(video=video, links=[{"cap_mbit": 30 * scale}, {}])
        bandwidth = np.array([[1.3, 0, 4], [2, 0.7, 3]]) * scale
        return np.array([step.observation for step in play(env, bandwidth=bandwidth)])

    assert observations(1) == approx(observations(64), abs=1e-6)


def test_the_view_gives_physical_units(hand):
    view = hand.env.view()
    assert (view.time_s, view.link, view.window, view.stalled) == (1, 1, range(2), False)
    assert view.due_s.tolist() == [4, 6]
    assert view.sizes_mbit.tolist() == [[2, 2, 4]] * 2
    assert view.top_layer.tolist() == [0, -1]
    assert view.delivered_by.tolist() == [[1, -1, -1], [-1, -1, -1]]
    assert np.argwhere(view.in_flight).tolist() == [[1, 2]]
    assert view.buffer_s == 6 - 1
    slow, quick = view.links
    assert (slow.request, slow.cap_mbit) == (Request(1, 2, 4, 0.5, 0), math.inf)
    assert (slow.recent_mbps, slow.measured_s) == (0.5, None)
    assert (quick.request, quick.used_mbit, quick.cap_mbit, quick.priority_set) == (None, 2, 8, 1)
    assert (quick.last_mbps, quick.average_mbps, quick.measured_s) == (2, 2, 1)


def test_the_view_is_a_read_only_snapshot(hand):
    view = hand.env.view()
    with pytest.raises(dataclasses.FrozenInstanceError):
        view.links[0].used_mbit = 0
    with pytest.raises(ValueError, match="read-only"):
        view.delivered_by[0, 0] = 0
    hand.fetch(0, 1)
    hand.finish()
    assert (view.time_s, view.top_layer.tolist(), view.delivered_by[0, 1]) == (1, [0, -1], -1)


@given(cases(rescue=False))
def test_the_view_is_enough_to_work_out_the_mask(case):
    env, choose = GroupCastEnv(case.scenario), case.chooser()

    def check(_, info):
        view = env.view()
        link = view.links[view.link]
        fits = view.sizes_mbit <= link.cap_mbit - link.used_mbit + 1e-9
        open_layers = fits & ~view.in_flight & (view.delivered_by < 0)
        actions = [
            view.action(chunk, layer)
            for chunk in view.window
            for layer in range(link.max_layer + 1)
            if open_layers[chunk, layer]
        ]
        assert np.flatnonzero(info["action_mask"]).tolist() == [0, *actions]
        return choose(info["action_mask"])

    play(env, check, bandwidth=case.bandwidth)


@given(cases())
def test_the_window_shows_what_the_view_knows(case):
    env, choose = GroupCastEnv(case.scenario), case.chooser()
    layout = env.observation_layout

    def check(observation, info):
        view, window = env.view(), layout.split(observation)[2]
        for name, known in (("delivered", view.delivered_by >= 0), ("in_flight", view.in_flight)):
            shown = window[:, :, layout.layer_features.index(name)]
            assert shown[: len(view.window)].tolist() == known[view.window].tolist()
            assert not shown[len(view.window) :].any()
        return choose(info["action_mask"])

    play(env, check, bandwidth=case.bandwidth)


def test_a_withheld_layer_shows_as_in_flight_and_one_from_link_255_as_delivered(hand):
    pieces = hand.env.known.batch.pieces
    pieces["bars"][0, 1, 0], pieces["delivered_by"][0, 1, 1] = WITHHELD, 255
    shown = dict(zip(hand.env.observation_layout.names, hand.env.known.observe()[0], strict=True))
    assert (shown["chunk1.layer0.in_flight"], shown["chunk1.layer0.delivered"]) == (1, 0)
    assert (shown["chunk1.layer1.in_flight"], shown["chunk1.layer1.delivered"]) == (0, 1)
