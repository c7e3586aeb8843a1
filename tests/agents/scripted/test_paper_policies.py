"""GroupCast, BB and PB on episodes small enough to plan by hand.

The video is the paper's: layers of 2.9, 2.0, 3.4 and 4.42 Mbit; chunk i is due at 5 + 2i seconds.
"""

import gymnasium as gym
import numpy as np
import pytest

from groupcast_agents import make_policy
from groupcast_agents.episodes import play_batch
from groupcast_env import GroupCastError
from groupcast_env.scenario import BUILT_IN


def requests(name, bandwidth, since_s, until_s, links=None, scenario=None, **params):
    """Each link's (chunk, layer) requests from `since_s` up to `until_s`."""
    env = gym.make("GroupCast-v0", links=links or [{}] * len(bandwidth), **scenario or {})
    policy = make_policy(name, env, **params)
    observation, info = env.reset(options={"bandwidth": bandwidth})
    made = [[] for _ in bandwidth]
    while info["time_s"] < until_s:
        action = policy(observation, info)
        if action and info["time_s"] >= since_s:
            offset, layer = divmod(action - 1, 4)
            made[info["link"]].append((env.unwrapped.view().window.start + offset, layer))
        observation, _, _, _, info = env.step(action)
    return made


@pytest.mark.parametrize("name", ["groupcast", "bb", "pb"])
def test_each_link_opens_with_one_base_layer_and_waits_for_the_first_plan(name):
    assert requests(name, [[50]] * 3, 0, 4) == [[(0, 0)], [(1, 0)], [(2, 0)]]


def test_bb_takes_the_level_nearest_to_its_buffer_and_deals_it_in_turn():
    # At 4 s the first missing base layer is due at 9 s. A buffer of 5 s maps to
    # 1.45 + (5 - 4) / 6 * 4.91 = 2.27 Mbit/s, nearest to layer 1. Chunk 1 has its base layer.
    first, second = requests("bb", [[50], [50]], 4, 8, base_first=False)
    assert first == [(chunk, 1) for chunk in range(1, 6)]
    assert second == [(chunk, 0) for chunk in range(2, 6)]


def test_base_layers_are_dealt_before_any_other():
    first, second = requests("bb", [[50], [50]], 4, 8)
    assert first == [(1, 1), (2, 0), (3, 1), (4, 0), (5, 1)]
    assert second == [(2, 1), (3, 0), (4, 1), (5, 0)]


@pytest.mark.parametrize(
    ("base_first", "made"),
    [(True, [(1, 0), (1, 1), (2, 0), (3, 0)]), (False, [(1, 0), (1, 1), (1, 2)])],
)
def test_only_chunk_by_chunk_do_enhancement_layers_take_the_cap_of_base_layers(base_first, made):
    # At 4 s the budget is 11.1 Mbit. Chunk 1's first three layers leave 2.8, less than a base.
    links = [{"cap_mbit": 353}]
    assert requests("pb", [[50]], 4, 8, links=links, base_first=base_first) == [made]


def test_round_robin_passes_over_a_link_that_may_not_fetch_the_layer():
    first, helper = requests("pb", [[50], [50]], 4, 8, links=[{}, {"max_layer": 0}])
    enhancements = [(chunk, layer) for chunk in range(1, 6) for layer in (1, 2, 3)]
    assert first == sorted([(2, 0), (4, 0), *enhancements])
    assert helper == [(3, 0), (5, 0)]


@pytest.mark.parametrize(("mbps", "level"), [(2.3, 1), (2.31, 2)])
def test_pb_takes_the_highest_level_within_nine_tenths_of_the_prediction(mbps, level):
    # 0.9 * 2 * 2.3 = 4.14 is just under layer 2's 4.15 Mbit/s, and 0.9 * 2 * 2.31 just over.
    made = requests("pb", [[mbps], [mbps]], 4, 8)
    assert max(layer for link in made for _, layer in link) == level


@pytest.mark.parametrize(
    ("params", "level"),
    [
        ({"beta": 6}, 2),  # 0.9 * 6 / (1 / 1.45 + 5 / 29) = 6.26, under the top layer's 6.36
        ({"beta": 5}, 3),  # the slow request has dropped out
        ({"beta": 6, "predictor": "arithmetic"}, 3),
        ({"beta": 6, "predictor": "last"}, 3),
    ],
)
def test_the_prediction_is_a_mean_of_the_last_beta_requests(params, level):
    # One request at 1.45 Mbit/s, then five base layers at 29 before the plan at 8 s.
    (made,) = requests("pb", [[1.45, 1.45] + [29] * 20], 8, 12, **params)
    assert max(layer for _, layer in made) == level


def test_groupcast_drops_a_layer_from_the_earliest_chunks():
    # At 20 s it plans chunks 9 to 13, due in 3, 5, 7, 9 and 11 s. At 2 Mbit/s their base layers
    # leave 3.1, 4.2, 5.3, 6.4 and 7.5 Mbit: room for three of layer 1, and then none of layer 2.
    (made,) = requests("groupcast", [[2]], 20, 40, alpha=20, probe=False)
    assert made == [(9, 0), (10, 0), (11, 0), (11, 1), (12, 0), (12, 1), (13, 0), (13, 1)]


def test_groupcast_keeps_to_the_per_window_cap():
    # At 4 s the budget is (10 + 4) / 353 * 353 - 2.9 = 11.1 Mbit: three base layers and 2.4 more.
    (made,) = requests("groupcast", [[50]], 4, 8, links=[{"cap_mbit": 353}], probe=False)
    assert made == [(3, 0), (4, 0), (5, 0), (5, 1)]


def test_in_stall_mode_base_layers_are_exempt_from_the_per_window_cap():
    options = {"links": [{"cap_mbit": 353}], "scenario": {"mode": "stall"}}
    (made,) = requests("groupcast", [[50]], 4, 8, **options)
    assert made == [(chunk, 0) for chunk in range(1, 6)]


def test_groupcast_spares_a_helper_that_is_not_needed():
    _, helper = requests("groupcast", [[8], [50]], 4, 100, links=[{}, {"max_layer": 0}])
    assert helper == []


def test_groupcast_leans_on_a_helper_when_the_first_set_is_too_slow():
    _, helper = requests("groupcast", [[0.5], [50]], 4, 100, links=[{}, {"max_layer": 0}])
    # The first link carries 0.5 * 100 / 2.9 = 17 of the 50 or so base layers at most.
    assert len(helper) >= 33


def test_only_probing_finds_a_link_that_has_come_back():
    bandwidth = [[2] * 100, [0] * 10 + [8] * 90]
    assert requests("groupcast", bandwidth, 4, 90, probe=False)[1] == []
    assert len(requests("groupcast", bandwidth, 4, 90)[1]) > 40


def test_a_window_that_the_lookahead_would_clip_is_refused():
    with pytest.raises(GroupCastError, match="needs a lookahead of 7"):
        make_policy("groupcast", gym.make("GroupCast-v0"), window=6)


@pytest.mark.parametrize("name", ["groupcast", "bb", "pb"])
@pytest.mark.parametrize(
    ("chunk_s", "lookahead"), [(1, 6), (0.5, 6), (0.3, 4), (0.5, 24), (2, 2), (2, 1), (4, 3)]
)
def test_the_window_fits_the_buffer_unless_it_is_given(name, chunk_s, lookahead):
    env = gym.make_vec(
        "GroupCast-v0", 1, video={"chunk_s": chunk_s, "chunks": 60}, lookahead=lookahead
    )
    [result] = play_batch(env, make_policy(name, env), bandwidth=[[50]] * 4)
    assert result["skip_pct"] == 0


def test_each_scenario_of_a_list_gets_its_own_window():
    scenarios = [{"video": {"chunk_s": chunk_s, "chunks": 40}} for chunk_s in (1, 2)]
    env = gym.make_vec("GroupCast-v0", 8, scenario=scenarios)
    mixed = play_batch(env, make_policy("groupcast", env), bandwidth=[[1, 3, 2]] * 4)
    alone = []
    for scenario in scenarios:
        env = gym.make_vec("GroupCast-v0", 1, scenario=scenario)
        alone += play_batch(env, make_policy("groupcast", env), bandwidth=[[1, 3, 2]] * 4)
    assert {str(result) for result in mixed} == {str(result) for result in alone}


@pytest.mark.parametrize("scenario", BUILT_IN)
def test_groupcast_skips_57_percent_less_than_its_baselines_on_real_links(scenario, real_data):
    env = gym.make_vec(
        "GroupCast-v0", 250, scenario=scenario, traces="hsdpa", split="test", trace_scale=1.6
    )

    def skips(name):
        results = play_batch(env, make_policy(name, env), episodes=range(250))
        return np.mean([result["skip_pct"] for result in results])

    assert skips("groupcast") <= 0.43 * min(skips("bb"), skips("pb"))
