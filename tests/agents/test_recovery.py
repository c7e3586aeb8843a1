"""Once bandwidth is ample again, playback resumes, whatever the links went through before."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groupcast_agents import make_policy
from groupcast_agents.episodes import play_batch
from groupcast_agents.policy import UnplayableError
from groupcast_agents.registry import BUILT_IN, KNOW_THE_FUTURE
from groupcast_env import GroupCastVectorEnv, load_scenario

# `random` promises nothing, and `optimum` is never worse than `groupcast-offline`.
RECOVERING = [name for name in BUILT_IN if name not in ("random", "optimum")]
CHUNKS, SETTLED = 60, 15  # the last 15 chunks come at least 25 s after the trouble has ended


def played(name, scenario, bandwidth):
    lookahead = scenario.video.chunks if name in KNOW_THE_FUTURE else scenario.lookahead
    env = GroupCastVectorEnv(1, scenario, lookahead=lookahead)
    return play_batch(env, make_policy(name, env), bandwidth=bandwidth)[0]


@st.composite
def troubles(draw):
    """A scenario, and bandwidth in which every link dies or crawls before all are ample."""
    count, coding = draw(st.integers(1, 4)), draw(st.sampled_from(["layered", "plain"]))
    link = {
        "latency_s": draw(st.sampled_from([0, 0.1])),
        "cell": draw(st.sampled_from([None, "a"])),
    }
    helpers = draw(st.integers(0, count - 1))
    scenario = load_scenario(
        mode=draw(st.sampled_from(["skip", "stall"])),
        max_stall_s=200,
        rescue=draw(st.booleans()),
        upgrades=coding == "layered" or draw(st.booleans()),
        video={"chunks": CHUNKS, "coding": coding},
        links=[link] * (count - helpers) + [link | {"max_layer": 0}] * helpers,
    )
    bandwidth = np.full((count, 400), draw(st.sampled_from([8.0, 20.0])))
    from_s, to_s = draw(st.integers(0, 30)), draw(st.integers(40, 70))
    for mbps in bandwidth:
        mbps[:from_s] = draw(st.sampled_from([2, 0.5, 8]))
        mbps[from_s:to_s] = draw(st.sampled_from([0, 0, 0.01, 0.3]))
    return scenario, bandwidth


@given(troubles())
@settings(max_examples=40)
def test_playback_resumes_once_bandwidth_is_ample(trouble):
    for name in RECOVERING:
        with contextlib.suppress(UnplayableError):
            result = played(name, *trouble)
            assert min(result["layers"][-SETTLED:]) >= 0, name
            assert all(chunk < CHUNKS - SETTLED for chunk, _ in result["stalls"]), name


@pytest.mark.parametrize("coding", ["layered", "plain"])
def test_an_outage_of_all_links_costs_greedy_no_more_than_its_length(coding):
    # 15 chunks come due between 30 and 60 s.
    bandwidth = [[2] * 30 + [0] * 30 + [2] * 300] * 4
    result = played("greedy", load_scenario(video={"coding": coding}), bandwidth)
    assert result["layers"].count(-1) <= 15
