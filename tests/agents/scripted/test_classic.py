"""`bba`, `rb`, `bola` and `mpc`, against their rules written out plainly."""

import itertools
import math
import statistics

import numpy as np
import pytest

from groupcast_agents import make_policy
from groupcast_agents.episodes import play_batch
from groupcast_agents.policy import UnplayableError
from groupcast_env import GroupCastEnv, GroupCastError, GroupCastVectorEnv

RATES = (0.3, 0.75, 1.2, 1.85)
VIDEO = {"coding": "plain", "chunks": 30, "chunk_s": 4, "cumulative_mbps": RATES, "vbr": 0.2}
PLAYER = {"mode": "stall", "lookahead": 15, "upgrades": False, "first_chunk_level": 1}


def bba(buffer_s, downloads, last, sizes):
    return int(3 * min(max((buffer_s - 5) / 10, 0), 1))


def rb(buffer_s, downloads, last, sizes):
    return max(sum(rate <= statistics.harmonic_mean(downloads[-5:]) for rate in RATES) - 1, 0)


def bola(buffer_s, downloads, last, sizes):
    # As dash.js derives its two constants, with utilities that start at 1.
    utilities = [1 + math.log(rate / RATES[0]) for rate in RATES]
    gp = (utilities[-1] - 1) / (30 / 10 - 1)
    scores = [(10 / gp * (u + gp) - buffer_s) / r for u, r in zip(utilities, RATES, strict=True)]
    return int(np.argmax(scores))


def mpc(buffer_s, downloads, last, sizes):
    errors = [
        abs(statistics.harmonic_mean(downloads[:at][-5:]) - downloads[at]) / downloads[at]
        for at in range(1, len(downloads))
    ]
    mbps = statistics.harmonic_mean(downloads[-5:]) / (1 + max(errors[-5:], default=0))

    def worth(plan):
        total, left_s, before = 0, buffer_s, last
        for level, row in zip(plan, sizes, strict=False):
            left_s -= row[level] / mbps
            total += RATES[level] - abs(RATES[level] - RATES[before]) + RATES[-1] * min(left_s, 0)
            left_s, before = max(left_s, 0) + 4, level
        return round(total, 7), plan

    return max(map(worth, itertools.product(range(4), repeat=min(5, len(sizes)))))[1][0]


@pytest.mark.parametrize("rule", [bba, rb, bola, mpc])
@pytest.mark.parametrize("episode", [0, 1, 2])
def test_on_one_link_it_is_the_classic_algorithm(rule, episode):
    env = GroupCastEnv(video=VIDEO, links=[{"latency_s": 0.08}], trace_scale=0.6, **PLAYER)
    policy, (observation, info) = make_policy(rule.__name__, env), env.reset(seed=episode)
    sizes, levels = env.view().sizes_mbit, [1]
    downloads = [sizes[0, 1] / info["time_s"]]
    while "metrics" not in info and len(levels) < len(sizes):
        view, action, chunk = env.view(), policy(observation, info), len(levels)
        observation, _, _, _, info = env.step(action)
        if action:
            buffer_s = view.due_s[chunk] - view.time_s
            levels.append(rule(buffer_s, downloads, levels[-1], sizes[chunk:]))
            assert action == view.action(chunk, levels[-1])
            downloads.append(
                sizes[chunk, levels[-1]] / (env.view().links[0].measured_s - view.time_s)
            )
    assert len(levels) == 30
    assert len(set(levels)) > 1


def result(name, bandwidth, params=None, **keys):
    keys = {"video": {"coding": "plain", "chunks": 40}, "links": [{}] * len(bandwidth)} | keys
    env = GroupCastVectorEnv(1, **keys)
    return play_batch(env, make_policy(name, env, **params or {}), bandwidth=bandwidth)[0]


@pytest.mark.parametrize("name", ["bba", "bola"])
def test_thresholds_shrink_to_a_short_buffer(name):
    assert result(name, [[50]])["layers"][10:] == [3] * 30


def test_thresholds_that_are_given_stay():
    # A chunk enters the window 12 s before it is due: 3 * (12 - 5) / 10 rounds down to 2.
    assert result("bba", [[50]], {"reservoir_s": 5, "cushion_s": 10})["layers"][10:] == [2] * 30


def test_a_chunk_goes_to_the_link_that_would_finish_it_first():
    played = result("rb", [[0.5], [50]], upgrades=False, video={"coding": "plain", "chunks": 8})
    assert played["used_mbit"][0] <= 2 * 2.9  # the lowest level, to be measured
    assert played["layers"][-2:] == [3, 3]


@pytest.mark.parametrize("name", ["bba", "rb", "bola", "mpc"])
def test_a_cap_lasts_to_the_end(name):
    # 40 chunks take 116 Mbit at the lowest level, and 509 at the highest.
    played = result(name, [[50]], links=[{"cap_mbit": 250}])
    assert played["skip_pct"] == 0
    assert played["used_mbit"][0] > 230


def test_bad_constants_are_explained():
    with pytest.raises(GroupCastError, match="must exceed minimum_s"):
        result("bola", [[1]], {"minimum_s": 40})
    with pytest.raises(UnplayableError, match="Lower horizon"):
        result("mpc", [[1]], {"horizon": 30})


@pytest.mark.usefixtures("real_data")
@pytest.mark.parametrize(
    ("name", "published", "within"),
    [("bba", 0.639, 0.035), ("rb", 0.710, 0.05), ("bola", 0.818, 0.05), ("mpc", 0.925, 0.035)],
)
def test_pensieves_published_table_comes_out(name, published, within):
    env = GroupCastVectorEnv(142, "pensieve", split="test")
    played = play_batch(env, make_policy(name, env), episodes=range(142))
    assert np.mean([one["qoe"] for one in played]) / 47 == pytest.approx(published, abs=within)
