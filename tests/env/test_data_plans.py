from math import inf, nan

import numpy as np
import pytest

from groupcast_env import GroupCastError, load_scenario
from groupcast_env.data_plans import links_from_data_plans


def test_the_introductions_data_plans_give_the_campsite_scenario():
    scenario = load_scenario(links=links_from_data_plans([inf, inf, 6, 3]))
    assert scenario.caps_mbit == [inf, inf, 8000, 4000]  # 1 GB and 500 MB
    assert scenario.max_layers == [3, 3, 1, 0]
    assert scenario.link_sets == [0, 0, 1, 2]
    assert scenario == load_scenario("campsite")


def test_each_threshold_reached_adds_a_layer_and_the_last_adds_all():
    links = links_from_data_plans(np.array([0, 0.99, 1, 2, 50]), thresholds_gb=[1, 2])
    assert [link.max_layer for link in links] == [0, 0, 1, None, None]


def test_equal_thresholds_add_their_layers_together():
    links = links_from_data_plans([0.5, 1], thresholds_gb=[1, 1, 9])
    assert [link.max_layer for link in links] == [0, 2]


def test_without_thresholds_links_differ_only_in_their_share_of_the_plan():
    links = links_from_data_plans([2, 0.5], share=0.25, thresholds_gb=[])
    assert [(link.cap_mbit, link.max_layer) for link in links] == [(4000, None), (1000, None)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"left_gb": [1, -1]}, r"left_gb\[1\] is -1"),
        ({"left_gb": [nan]}, r"left_gb\[0\] is nan"),
        ({"left_gb": ["6GB"]}, "math.inf for unlimited"),
        ({"left_gb": 6}, "must be a list"),
        ({"left_gb": [1], "share": 20}, "at most 1"),
        ({"left_gb": [1], "share": 0}, "above 0"),
        ({"left_gb": [1], "thresholds_gb": [5, 1]}, "Sort them"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(GroupCastError, match=message):
        links_from_data_plans(**arguments)
