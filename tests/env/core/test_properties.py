"""What holds for any scenario, any bandwidth and any actions."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

from groupcast_agents import make_policy
from groupcast_env import GroupCastEnv, load_scenario
from groupcast_env.objective import objective_of
from tests.env.exact_rules import ExactEpisode
from tests.env.playing import assert_same, play, play_case
from tests.strategies import bandwidths, cases

DELIBERATE = ["groupcast", "bb", "pb", "greedy"]
ONLINE = [*DELIBERATE, "random"]
ANY_MBPS = st.floats(0, 12)


@settings(max_examples=400)
@given(cases())
def test_every_turn_reward_and_metric_matches_the_rules_in_exact_fractions(case):
    steps, exact = play_case(case), ExactEpisode(case.scenario, case.bandwidth)
    objective = objective_of(case.scenario)
    sets = [sorted(set(exact.tops), reverse=True).index(top) for top in exact.tops]

    def score(chunks):
        layers = [pair for links in chunks for pair in enumerate(links)]
        earned = sum(objective.values[layer][sets[link]] for layer, link in layers)
        return approx(earned - objective.mu * exact.stall_s, abs=1e-7)

    turns, total = exact.turns(), 0.0
    for step in steps[:-1]:
        time_s, link, mask = turns.send(step.action)
        assert (step.info["time_s"], step.info["link"]) == (approx(time_s, abs=1e-8), link)
        assert step.info["action_mask"].tolist() == mask
        total += step.reward
        assert total == score(map(exact.decodable, range(case.scenario.video.chunks)))
    with pytest.raises(StopIteration):
        turns.send(steps[-1].action)
    metrics = steps[-1].info["metrics"]
    assert steps[-1].info["time_s"] == approx(exact.now_s)
    assert metrics["layers"] == [len(links) - 1 for links in exact.played]
    assert (metrics["stall_s"], metrics["left"]) == (approx(exact.stall_s, abs=1e-8), exact.left)
    assert metrics["used_mbit"] == approx(exact.used_mbit, abs=1e-7)
    assert metrics["qoe"] == score(exact.played)


@given(cases(ANY_MBPS))
def test_rewards_add_up_to_the_objective(case):
    steps = play_case(case)
    total = math.fsum(step.reward for step in steps)
    assert total == approx(steps[-1].info["metrics"]["qoe"], abs=1e-9)


@given(cases(ANY_MBPS))
def test_no_cap_layer_limit_or_bandwidth_is_exceeded(case):
    env, choose = GroupCastEnv(case.scenario), case.chooser()
    views = []

    def watch(_, info):
        views.append(env.view())
        return choose(info["action_mask"])

    play(env, watch, bandwidth=case.bandwidth)
    views.append(env.view())
    for number, (link, trace) in enumerate(zip(case.scenario.links, case.bandwidth, strict=True)):
        used_mbit = np.array([view.links[number].used_mbit for view in views])
        seconds = math.ceil(views[-1].time_s) + 1
        by_second = np.cumsum([0, *itertools.islice(itertools.cycle(trace), seconds)])
        offered_mbit = np.interp([view.time_s for view in views], range(seconds + 1), by_second)
        assert (np.diff(used_mbit) >= 0).all()
        assert (np.diff(used_mbit) <= np.diff(offered_mbit) + 1e-7).all()
        if link.cap_mbit is not None:
            assert used_mbit[-1] <= link.cap_mbit + 1e-8
        if link.max_layer is not None:
            assert number not in views[-1].delivered_by[:, link.max_layer + 1 :]


@given(cases(ANY_MBPS))
def test_played_plus_wasted_equals_used_on_each_link(case):
    env, choose = GroupCastEnv(case.scenario), case.chooser()
    steps = play(env, lambda _, info: choose(info["action_mask"]), bandwidth=case.bandwidth)
    metrics, video = steps[-1].info["metrics"], case.scenario.video
    played = np.arange(video.layers) <= np.array(metrics["layers"])[:, None]
    played_mbit = [
        video.sizes_mbit()[played & (env.view().delivered_by == link)].sum()
        for link in range(len(case.scenario.links))
    ]
    assert np.add(played_mbit, metrics["wasted_mbit"]) == approx(metrics["used_mbit"], abs=1e-7)
    assert metrics["rate_mbps"] * video.chunks * video.chunk_s == approx(sum(played_mbit))
    assert np.sum(metrics["counts"], axis=1).tolist() == played.sum(axis=0).tolist()


def assert_nothing_played(scenario, steps):
    video, metrics = scenario.video, steps[-1].info["metrics"]
    if scenario.mode == "skip":
        end_s = scenario.startup_s + (video.chunks - 1) * video.chunk_s
    else:
        end_s = scenario.startup_s + (scenario.max_stall_s or video.chunks * video.chunk_s)
    assert steps[-1].info["time_s"] == approx(end_s)
    assert (metrics["skip_pct"], metrics["left"]) == (100, scenario.mode == "stall")
    assert not any(metrics["used_mbit"])


@given(cases(st.just(0.0)))
def test_an_episode_on_dead_links_ends(case):
    assert_nothing_played(case.scenario, play_case(case))


@given(cases())
def test_an_episode_of_waiting_ends(case):
    steps = play(GroupCastEnv(case.scenario), lambda *_: 0, bandwidth=case.bandwidth)
    assert_nothing_played(case.scenario, steps)


@given(cases(st.sampled_from([0, 5e-324, 1e-12, 1e-3, 1, 1e4]) | st.floats(0, 1e4)))
def test_observations_stay_in_their_space_from_0_to_10_gbit_a_second(case):
    space = GroupCastEnv(case.scenario).observation_space
    assert space.is_bounded()
    assert all(step.observation in space for step in play_case(case))


def up_to(steps, time_s):
    return [step for step in steps if step.info["time_s"] <= time_s]


def spliced(past, future, second):
    """Bandwidth that is `past` for `second` seconds and then `future`."""
    return [
        [*itertools.islice(itertools.cycle(before), second), *after * 50]
        for before, after in zip(past, future, strict=True)
    ]


@given(cases(), st.integers(0, 8), st.data())
def test_later_bandwidth_changes_no_earlier_observation(case, second, data):
    future = data.draw(bandwidths(len(case.bandwidth)))
    other = case._replace(bandwidth=spliced(case.bandwidth, future, second))
    assert_same(up_to(play_case(case), second), up_to(play_case(other), second))


@pytest.mark.parametrize("mode", ["skip", "stall"])
@pytest.mark.parametrize("name", ONLINE)
def test_later_bandwidth_changes_no_earlier_action_of_an_online_policy(name, mode):
    env = GroupCastEnv("preference", mode=mode, video={"chunks": 30})
    policy = make_policy(name, env)
    for episode, second in enumerate([0, 3, 8, 20, 41]):
        steps = play(env, policy, episode=episode)
        past, known = env.future_bandwidth(), len(up_to(steps, second))
        for later_mbps in (0.0, 50.0):
            bandwidth = past.copy()
            bandwidth[:, second:] = later_mbps
            other = play(env, policy, episode=episode, bandwidth=bandwidth)
            assert_same(steps[:known], up_to(other, second))
            # A step holds the action chosen at the turn before it.
            assert steps[known].action == other[known].action
            assert steps[-1].info["metrics"] != other[-1].info["metrics"]


# Under caps, `random` spends on upper layers what the last base layers need, at any bandwidth.
@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        *itertools.product(DELIBERATE, ["unlimited", "capped", "preference"]),
        ("random", "unlimited"),
    ],
)
def test_no_scripted_policy_drives_the_viewer_away_on_ample_bandwidth(name, scenario):
    env = GroupCastEnv(load_scenario(scenario, mode="stall"))
    for mbps in (5, 20, 1000):
        steps = play(env, make_policy(name, env), bandwidth=[[mbps]] * 4)
        assert not steps[-1].info["metrics"]["left"], f"at {mbps} Mbit/s"
