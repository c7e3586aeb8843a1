"""Plain video, `linear`, absences, and users' traces and wrappers on a leaderboard."""

import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import onnx
import pytest

from groupcast_agents import make_policy
from groupcast_agents.evaluation import evaluate, load_results, merge_results, paired_difference
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.report.table import table_of
from groupcast_env import GroupCastError, load_scenario
from tests.conftest import ROOT
from tests.env.playing import play

LINEAR = {
    "objective": "linear",
    "mode": "stall",
    "first_chunk_level": 1,
    "upgrades": False,
    "links": [{}],
    "video": {"chunks": 5, "chunk_s": 2, "coding": "plain", "cumulative_mbps": [1, 2, 4]},
}
OWN = """
import gymnasium as gym

def level(env, number):
    def policy(obs, info):
        legal = [one for one in info["action_mask"].nonzero()[0] if (one - 1) % 3 == number and one]
        return int(legal[0]) if legal else 0
    return policy

def greedy(env):
    from groupcast_agents import make_policy
    assert not any(link.away for link in env.unwrapped.scenario.links)
    return make_policy("greedy", env)

def rich(env):
    return gym.wrappers.TransformReward(env, lambda reward: 1e6)

def idle(env):
    return gym.wrappers.TransformAction(env, lambda action: 0, env.action_space)

def waves(rng, links, seconds):
    return rng.uniform(1, 3, (links, seconds))
"""


@pytest.fixture(autouse=True)
def _files(cli):
    Path("own.py").write_text(OWN)


def test_linear_is_ranked_by_its_qoe_and_shown_for_a_scored_chunk():
    scenario = load_scenario(LINEAR, traces=[np.full(60, 3.5)], split="all")
    policies = ["low=own:level[number=0]", "high=own:level[number=2]"]
    board = evaluate({"one": scenario}, policies, 2, isolate=False).board("one")
    # After a first chunk at 2 Mbit/s, `low` earns 4 * 1 - 1. A chunk of `high` takes 16/7 s, so
    # each of its four is 2/7 s late: it earns 4 * 4 - 2 - 4 * 8/7.
    high = 14 - 32 / 7
    table = table_of(Ranking(board))
    assert [(row.label, row.cells[0].text) for row in table.ranked] == [
        ("high", f"{high / 4:.3f}"),
        ("low", "0.750"),
    ]
    assert [one.name for one in table.columns[:4]] == ["QoE", "Rate", "Stalls", "Switching"]
    assert board.entry("low").values("start_s") == pytest.approx(4 / 3.5)
    assert paired_difference(board, "high", "low", "qoe").mean == pytest.approx(high - 3, abs=1e-5)


def test_plain_video_has_its_own_line_up_and_a_layered_policy_is_left_out(cli):
    Path("plain.toml").write_text('[video]\nchunks = 8\ncoding = "plain"')
    cli("leaderboard --scenario plain.toml --episodes 2 --json r.json")
    played = {one.label for one in load_results("r.json").boards[0].entries if one.status == "ok"}
    assert played >= {"bba", "rb", "bola", "mpc", "greedy"}
    ran = cli("leaderboard r.json --policies groupcast --html r.html")
    assert (ran.status, "groupcast cannot play this scenario" in ran.out) == (0, True)
    assert "Level 0" in Path("r.html").read_text()


def test_absences_travel_with_a_job_but_not_to_the_policy():
    def board(mean_away_s):
        links = [{}, {"away": {"mean_here_s": 4, "mean_away_s": mean_away_s}}]
        scenario = load_scenario(links=links, video={"chunks": 12})
        return evaluate({"churn": scenario}, ["greedy", "own:greedy"], 3, isolate=False)

    brief, long = board(1), board(30)
    [played] = long.boards
    env = gym.make("GroupCast-v0", scenario=played.scenario)
    expected = play(env, make_policy("greedy", env), episode=2)[-1].info["metrics"]["used_mbit"]
    assert [entry.seeds[0][2].used_mbit for entry in played.entries] == [expected] * 2
    assert sum(one.rate_mbps for one in played.bounds) < sum(
        one.rate_mbps for one in brief.boards[0].bounds
    )
    with pytest.raises(GroupCastError, match="links differs"):
        merge_results(brief, long)


@pytest.mark.parametrize(
    "traces", [[np.full(40, 1.0), np.full(40, 2.0)], lambda rng, *shape: rng.uniform(1, 3, shape)]
)
def test_results_on_traces_from_python_open_merge_and_make_a_page(cli, traces):
    scenarios = {"own": load_scenario(traces=traces, split="all", video={"chunks": 8})}
    evaluate(scenarios, ["bb"], 3).save("a.json")
    merge_results(load_results("a.json"), evaluate(scenarios, ["pb"], 3)).save("b.json")
    assert cli("leaderboard a.json b.json --html r.html --csv r.csv --json r.json").status == 0
    assert [entry.label for entry in load_results("r.json").boards[0].entries] == ["bb", "pb"]


def test_a_function_that_saved_results_name_is_imported_only_when_allowed(cli):
    Path("short.toml").write_text("[video]\nchunks = 8")
    start = "leaderboard --scenario short.toml --episodes 2 --traces own:waves"
    assert cli(f"{start} --policies bb,pb --json a.json").status == 0
    del sys.modules["own"]
    assert cli("leaderboard a.json --html r.html").status == 0
    assert "--allow-imports" in cli("leaderboard a.json --policies greedy").err
    assert "own" not in sys.modules
    assert cli("leaderboard a.json --policies greedy --allow-imports").status == 0


def test_an_agent_plays_under_its_wrappers_and_is_scored_on_the_true_objective(cli):
    for name in ("bare", "rich", "idle"):
        model = onnx.load(ROOT / "tests/release/format-1/run/seed-0/best.onnx")
        [card] = model.metadata_props
        wrappers = [f"own:{name}"] * (name != "bare")
        card.value = json.dumps(json.loads(card.value) | {"format": 2, "wrappers": wrappers})
        onnx.save(model, f"{name}.onnx")
    Path("short.toml").write_text("[video]\nchunks = 8")
    line = "leaderboard --scenario short.toml --episodes 2 --policies bare.onnx,rich.onnx,idle.onnx"
    assert "If you trust them" in cli(line).err
    assert cli(f"{line} --allow-imports --in-process --json r.json").status == 0
    bare, rich, idle = load_results("r.json").boards[0].entries
    assert rich.seeds == bare.seeds
    assert bare.values("skip_pct").max() < idle.values("skip_pct").min() == 100


def test_phones_recorded_together_count_as_one_stretch_in_an_interval(cli):
    # Three drives, a day apart, each of two phones and long enough for several episodes.
    rows = [
        f"{86_400 * drive + second},{1 + drive},{2 + second % 3}"
        for drive in range(3)
        for second in range(600)
    ]
    Path("drives.csv").write_text("\n".join(["time (s),a (Mbit/s),b (Mbit/s)", *rows]))
    Path("pair.toml").write_text("[video]\nchunks = 8\n[[links]]\n[[links]]")
    logs = "--traces drives.csv --column 2,3 --together --split all"
    ran = cli(f"leaderboard --scenario pair.toml --policies bb --episodes 12 {logs} --json r.json")
    played = load_results("r.json").boards[0].logs
    assert all(first == second for first, second in played)
    assert f"sharing {len({first for first, _ in played})} stretches" in " ".join(ran.out.split())
