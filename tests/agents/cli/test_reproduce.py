"""`groupcast reproduce`, and the paper's table on the real logs."""

import csv
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from groupcast_agents import make_policy
from groupcast_agents.evaluation import evaluate
from groupcast_agents.reproduce.layers import break_even
from groupcast_env import load_scenario
from tests.env.playing import play


def table(name, **wanted):
    with Path("paper", f"{name}.csv").open(newline="") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def metrics(episode, params, name="groupcast", **keys):
    env = gym.make("GroupCast-v0", split="test", **keys)
    return play(env, make_policy(name, env, **params), episode=episode)[-1].info["metrics"]


def test_the_tables_hold_what_playing_the_episodes_gives(cli):
    ran = cli("reproduce --episodes 2 --episode 1 --out paper")
    assert ran.status == 0
    assert "synthetic traces" in ran.out

    assert len(table("comparison")) == 2 * 3 * 5
    [row] = table("comparison", mode="skip", scenario="capped", policy="GroupCast")
    played = [metrics(episode, {}, scenario="capped") for episode in (0, 1)]
    assert (row["format"], row["paper_skip_pct"], row["paper_rate_mbps"]) == ("1", "2.08", "4.46")
    assert float(row["rate_mbps"]) == pytest.approx(np.mean([one["rate_mbps"] for one in played]))
    shares = [float(row[f"layer_{layer}_pct"]) for layer in range(4)]
    assert sum(shares) + float(row["skip_pct"]) == pytest.approx(100)

    [row] = table("sensitivity", parameter="links", value="2")
    played = [metrics(episode, {"alpha": 2}, links=[{}, {}]) for episode in (0, 1)]
    assert float(row["skip_pct"]) == pytest.approx(np.mean([one["skip_pct"] for one in played]))
    assert len(table("sensitivity")) == 7 + 5 + 5 + 4
    assert len(table("traces")) == 2 * 4

    # Chunk 0 plays from 5 to 7 s, and the last one begins as the timeline ends.
    layers = [row["layer"] for row in table("timeline", policy="GroupCast")]
    assert layers[:5] == [""] * 5
    assert list(map(int, layers[5::2])) == metrics(1, {}, scenario="preference")["layers"][:-1]

    # At 10%, the totals of 2.9, 4.9, 8.3 and 12.72 Mbit grow to 2.9, 5.39, 9.96 and 16.536.
    video = {"cumulative_mbps": [1.45, 2.45, 4.15, 6.36], "sizes": [[2.9, 2.49, 4.57, 6.576]] * 175}
    [layered] = table("layers", links="3", overhead_pct="10", best="True")
    [plain] = table("layers", links="3", coding="plain", best="True")
    qoes = [
        [
            metrics(at, {}, row["policy"], links=[{}] * 3, objective="graded", video=keys)["qoe"]
            for at in (0, 1)
        ]
        for row, keys in ((layered, video), (plain, {"coding": "plain"}))
    ]
    assert float(layered["gain"]) == pytest.approx(np.mean(qoes[0]) - np.mean(qoes[1]))
    assert "Stops paying at" in ran.out

    pictures = sorted(Path("paper").glob("*.png"))
    assert len(pictures) == 10
    assert all(np.asarray(Image.open(path)).std() > 10 for path in pictures)
    assert "--overwrite" in cli("reproduce --episodes 2 --out paper").err


@pytest.mark.parametrize(
    ("gains", "where"), [((3, 1, -4), "6%"), ((-1, -2, -3), "0%"), ((3, 2, 1), "over 10%")]
)
def test_layers_stop_paying_where_their_gain_crosses_zero(gains, where):
    rows = [{"overhead_pct": 5 * at, "gain": gain} for at, gain in enumerate(gains)]
    assert break_even(rows) == where


def test_links_too_slow_for_a_no_skip_plan_leave_the_rest_standing(cli):
    Path("slow.csv").write_text("10\n" * 20)
    options = "--traces slow.csv --rate-unit kbit/s --split all"
    assert cli(f"reproduce --episodes 1 {options} --out paper").status == 0
    [row] = table("comparison", mode="stall", scenario="capped", policy="Offline GroupCast")
    assert "no plan" in row["failure"]
    assert table("sensitivity", parameter="chunk_s")[0]["skipless_rate_mbps"] == ""


@pytest.mark.usefixtures("real_data")
@pytest.mark.parametrize(
    ("name", "skip_pct", "rate_mbps", "offline_mbps"),
    [
        ("unlimited", 0.28, 6.18, 6.35),
        ("capped", 2.08, 4.46, 4.80),
        ("preference", 1.8, 3.37, 3.35),
    ],
)
def test_at_scale_3_the_papers_table_comes_out(name, skip_pct, rate_mbps, offline_mbps):
    scenario = load_scenario(name, traces="hsdpa", trace_scale=3, split="test")
    results = evaluate({name: scenario}, ["groupcast", "groupcast-offline"], bounds=False)
    online, offline = results.board(name).entries
    assert offline.values("rate_mbps").mean() == pytest.approx(offline_mbps, rel=0.02)
    assert online.values("rate_mbps").mean() == pytest.approx(rate_mbps, rel=0.05)
    assert online.values("skip_pct").mean() <= skip_pct + 1
