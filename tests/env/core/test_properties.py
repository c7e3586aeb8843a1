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
from tests.strategies import any_cases, bandwidths, cases

DELIBERATE = ["groupcast", "bb", "pb", "greedy"]
ONLINE = [*DELIBERATE, "random"]
KINDS = st.sampled_from(["basic", "extended"])
ANY_MBPS = st.floats(0, 12)


@settings(max_examples=600)
@given(any_cases())
def test_every_turn_reward_and_metric_matches_the_rules_in_exact_fractions(case):
    steps, exact = play_case(case), ExactEpisode(case.scenario, case.bandwidth)
    objective = objective_of(case.scenario)
    sets = [sorted(set(exact.tops), reverse=True).index(top) for top in exact.tops]

    def score(chunks):
        earning = list(chunks)[case.scenario.first_chunk_level is not None :]
        layers = [pair for links in earning for pair in enumerate(links)]
        earned = sum(objective.values[layer][sets[link]] for layer, link in layers)
        rates = [(0, *case.scenario.video.cumulative_mbps)[len(links)] for links in exact.played]
        charged = objective.switch * np.abs(np.diff(rates)).sum() + objective.skip * rates.count(0)
        return approx(earned - charged - objective.mu * exact.stall_s, abs=1e-7)

    turns, total = exact.turns(), 0.0
    # An episode in which no link ever has a turn still takes a step to end.
    for step in steps[:-1] if steps[0].info["action_mask"][1:].any() else ():
        time_s, link, mask = turns.send(step.action)
        assert (step.info["time_s"], step.info["link"]) == (approx(time_s, abs=1e-8), link)
        assert step.info["action_mask"].tolist() == mask
        total += step.reward
        if step is not steps[0]:
            assert total == score(map(exact.decodable, range(case.scenario.video.chunks)))
    with pytest.raises(StopIteration):
        turns.send(steps[-1].action if steps[0].info["action_mask"][1:].any() else None)
    metrics = steps[-1].info["metrics"]
    assert steps[-1].info["time_s"] == approx(exact.now_s)
    assert metrics["layers"] == [len(links) - 1 for links in exact.played]
    assert (metrics["stall_s"], metrics["left"]) == (approx(exact.stall_s, abs=1e-8), exact.left)
    assert metrics["used_mbit"] == approx(exact.used_mbit, abs=1e-7)
    assert metrics["qoe"] == score(exact.played)


@given(any_cases(ANY_MBPS))
def test_rewards_add_up_to_the_objective(case):
    steps = play_case(case)
    total = math.fsum(step.reward for step in steps)
    assert total == approx(steps[-1].info["metrics"]["qoe"], abs=1e-9)


@given(any_cases(ANY_MBPS))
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


@given(any_cases(ANY_MBPS))
def test_played_plus_wasted_equals_used_on_each_link(case):
    env, choose = GroupCastEnv(case.scenario), case.chooser()
    steps = play(env, lambda _, info: choose(info["action_mask"]), bandwidth=case.bandwidth)
    metrics, video = steps[-1].info["metrics"], case.scenario.video
    played = np.arange(video.layers) <= np.array(metrics["layers"])[:, None]
    shown = np.arange(video.layers) == np.array(metrics["layers"])[:, None]
    played_mbit = [
        video.sizes_mbit()[
            (shown if video.is_plain else played) & (env.view().delivered_by == link)
        ].sum()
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


@given(any_cases(st.sampled_from([0, 5e-324, 1e-12, 1e-3, 1, 1e4]) | st.floats(0, 1e4)), KINDS)
def test_observations_stay_in_their_space_from_0_to_10_gbit_a_second(case, kind):
    case = case._replace(scenario=load_scenario(case.scenario, observation=kind))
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


@given(any_cases(), KINDS, st.integers(0, 8), st.data())
def test_later_absences_change_no_earlier_observation(case, kind, second, data):
    def away_from(link):
        past = [
            (start, end if end <= second else second + 0.5)
            for start, end in link.away
            if start <= second
        ]
        return dict(link) | {"away": [*past, (second + data.draw(st.sampled_from([0.75, 3])), 99)]}

    scenario = load_scenario(case.scenario, observation=kind)
    keeps_first = scenario.first_chunk_level is not None
    links = [*scenario.links[:keeps_first], *map(away_from, scenario.links[keeps_first:])]
    one, other = (
        case._replace(scenario=load_scenario(scenario, links=given))
        for given in (scenario.links, links)
    )
    assert_same(up_to(play_case(one), second), up_to(play_case(other), second))


@given(any_cases(), KINDS, st.integers(0, 8), st.data())
def test_later_bandwidth_changes_no_earlier_observation(case, kind, second, data):
    case = case._replace(scenario=load_scenario(case.scenario, observation=kind))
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
