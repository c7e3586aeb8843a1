"""Suites: their scores, their saved results, and the shipped files."""

import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groupcast_agents.episodes import draw_episodes
from groupcast_agents.evaluation import (
    evaluate,
    evaluate_suite,
    freeze_suite,
    load_results,
    suite_difference,
    suite_scores,
)
from groupcast_agents.evaluation.intervals import Design
from groupcast_agents.suite import Ends, episodes_hash, load_suite, overall_score
from groupcast_env import GroupCastError

TINY = """
name = "tiny"
version = 1
episodes = { validation = 3, test = 6 }
shared = { trace_scale = 0.5, video = { chunks = 12 } }

[tasks.pair]
about = "Two links."
scenario.links = [{}, { away = { mean_here_s = 5, mean_away_s = 5 } }]

[tasks.ladder]
about = "Plain video."
reference = "bba"
scenario.video = { chunks = 12, coding = "plain" }
"""
IDLE = "make = lambda env: lambda obs, info: 0"
TASKS = "unlimited capped preference solo pair crowd uneven thrift rough stall convoy family churn"
FINGERPRINTS = {"synthetic": "b1b2573f8bb129bb", "real": "eedd10709c9c92d4"}


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    (path := tmp_path_factory.mktemp("suite") / "tiny.toml").write_text(TINY)
    freeze_suite(path)
    return path


def scores(path):
    return {score.label: score for score in suite_scores(load_results(path))}


def test_a_score_is_the_share_of_the_mean_gap_that_is_closed():
    ends = Ends(fingerprint="", reference=[10, 20, 0], bound=[12, 28, 50])
    # The first two episodes leave 2 + 8 to gain, and this gains 2 + 1. Episode by episode: 56%.
    assert ends.score([12, 21]) == pytest.approx(30)
    assert overall_score([30, -250, 100]) == pytest.approx(10)
    with pytest.raises(GroupCastError, match="1 to 3 episodes"):
        ends.score([1, 2, 3, 4])


@given(st.lists(st.tuples(st.integers(-99, 99), st.integers(1, 99)), min_size=1, max_size=9))
def test_the_reference_scores_0_and_the_bound_100(episodes):
    reference, gaps = np.array(episodes).T
    ends = Ends(fingerprint="", reference=reference.tolist(), bound=(reference + gaps).tolist())
    assert (ends.score(reference), ends.score(ends.bound)) == pytest.approx((0, 100))


def test_a_scores_interval_holds_the_true_score_19_times_in_20():
    # Gaps average 5 and the policy closes 60% of each, with noise.
    rng, design, held = np.random.default_rng(0), Design([[None]] * 100), 0
    for _ in range(400):
        gaps = rng.exponential(5, 100)
        ends = Ends(fingerprint="", reference=[0] * 100, bound=gaps.tolist())
        _, low, high = design.interval(ends.influences([0.6 * gaps + rng.normal(0, 1, 100)]))
        held += low <= 60 <= high
    assert 0.92 <= held / 400 <= 0.98


def test_the_command_scores_each_policy_or_says_why_not(cli, tiny):
    Path("idle.py").write_text(IDLE)
    files = "--json r.json --html r.html --markdown r.md --latex r.tex --csv r.csv"
    ran = cli(
        f"leaderboard --policies greedy,groupcast,idle:make --in-process {files} --suite", tiny
    )
    assert (ran.status, ran.out.count("Policy")) == (0, 1)
    assert "No score for groupcast: cannot play ladder. groupcast needs layer" in ran.out
    found = scores("r.json")
    assert found["groupcast"].overall is None
    assert found["groupcast"].tasks["pair"].mean == pytest.approx(0, abs=0.01)
    assert found["idle:make"].tasks["ladder"].mean < found["idle:make"].overall.mean == -100
    # The same score from an ordinary leaderboard, which works out both ends anew.
    expected = []
    for name, scenario in load_suite(tiny).scenarios("test").items():
        reference = "bba" if name == "ladder" else "groupcast"
        [board] = evaluate({name: scenario}, ["greedy", reference], 6, buffer_bounds=True).boards
        ours, theirs = (entry.values("qoe_graded").mean() for entry in board.entries)
        bound = np.mean([one.qoe_graded for one in board.buffer_bounds])
        expected.append(max(100 * (ours - theirs) / (bound - theirs), -100))
    assert found["greedy"].overall.mean == pytest.approx(np.mean(expected), abs=0.05)
    for text in (ran.out, *(Path(f"r.{kind}").read_text() for kind in ("html", "md", "tex"))):
        assert f"{abs(found['greedy'].overall.mean):.1f}" in text


def test_a_lead_is_paired_and_counts_the_tasks_that_both_played(tiny):
    results = evaluate_suite(["greedy", "twin=greedy", "groupcast"], load_suite(tiny))
    assert suite_difference(results, "greedy", "twin") == (0, 0, 0)
    # The reference of `pair` cannot play `ladder`, so the lead over it is the score in `pair`.
    in_pair = suite_scores(results)[0].tasks["pair"].mean
    lead = suite_difference(results, "greedy", "groupcast")
    assert lead.low < lead.mean == pytest.approx(max(in_pair, -100), abs=0.01)


def test_a_policy_may_ask_for_one_observation_in_every_task(cli, tiny):
    Path("sized.py").write_text(
        "def make(env):\n    print(*env.observation_space.shape)\n    return lambda obs, info: 1"
    )
    viewing = {"observation": "extended", "max_links": 5}
    flags = f"--suite {tiny} --policy sized:make --observation extended --max-links 5 --in-process"
    sizes = cli(f"leaderboard {flags}").err + cli(f"run {flags} --scenario pair").err
    [size] = gym.make("GroupCast-v0", **viewing).observation_space.shape
    assert sizes.split() == [str(size)] * 13


def test_saved_results_merge_by_policy_and_by_task(cli, tiny):
    start = f"leaderboard --suite {tiny} --policies"
    cli(f"{start} greedy --json whole.json")
    for task in ("pair", "ladder"):
        cli(f"{start} greedy --scenarios {task} --json {task}.json")
    assert scores("pair.json")["greedy"].overall is None
    assert cli(f"{start} random pair.json ladder.json --json r.json").status == 0
    assert scores("r.json")["greedy"].overall == scores("whole.json")["greedy"].overall
    assert scores("r.json")["random"].overall is not None
    cli(f"{start} greedy --split validation --json other.json")
    assert "different splits" in cli("leaderboard whole.json other.json").err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--suite --mode stall", "frozen"),
        ("--suite rael", "Did you mean 'real'"),
        ("--suite --scenarios sollo", "Did you mean 'solo'"),
        ("--suite --split all", "no split 'all'"),
        ("--episodes 101 --suite", "has 100 test episodes"),
    ],
)
def test_what_would_change_the_suite_is_refused(cli, words, said):
    assert said in cli(f"leaderboard {words}").err


def test_the_real_suite_says_how_to_fetch_each_set_that_is_missing(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("GROUPCAST_DATA", str(tmp_path))
    fetches = re.findall(r"traces fetch (\w+)", cli("leaderboard --suite real").err)
    assert fetches == ["hsdpa", "carriers", "puffer", "ucc5g"]


def test_a_suite_whose_tasks_or_episodes_have_changed_is_refused(tiny, tmp_path):
    (path := tmp_path / "tiny.toml").write_text(TINY)
    stored = json.loads(tiny.with_suffix(".json").read_text())
    stored["splits"]["test"]["pair"]["fingerprint"] = "other logs"
    path.with_suffix(".json").write_text(json.dumps(stored))
    with pytest.raises(GroupCastError, match="not those that the suite was frozen with"):
        evaluate_suite(["greedy"], load_suite(path))
    path.write_text(TINY.replace("0.5", "0.6"))
    with pytest.raises(GroupCastError, match="has changed since"):
        evaluate_suite(["greedy"], load_suite(path))


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_a_shipped_suite_never_changes(name, request):
    """Never record these again: make a new version of the suite."""
    suite = load_suite(name)
    assert list(suite.tasks) == [*TASKS.split(), "ladder", "puffer", "5g"]
    assert suite.fingerprint == FINGERPRINTS[name]
    if name == "real":
        request.getfixturevalue("real_data")
    for task, scenario in suite.scenarios("test").items():
        drawn = draw_episodes(scenario, range(suite.episodes["test"]))
        assert episodes_hash(drawn) == suite.ends(task, "test").fingerprint, task
        if name == "real" and task in ("convoy", "puffer"):  # The other sets have fewer logs.
            assert Design(drawn.logs).logs >= 40
