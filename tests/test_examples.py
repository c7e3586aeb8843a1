"""Each file in `examples/` runs as it is. `make interop` runs those for other libraries."""

import os
import subprocess
import sys

import pytest

from groupcast_agents.evaluation import evaluate
from groupcast_env import load_scenario
from tests.conftest import ROOT


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda one: one.name)
def test_an_example_runs_from_any_folder_and_prints_a_result(path, tmp_path):
    variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, path], cwd=tmp_path, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "%" in done.stdout
    assert "failed" not in done.stdout


def test_the_look_ahead_example_ranks_as_online_and_plays_a_higher_rate(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    scenario = load_scenario(video={"chunks": 30}, trace_scale=0.8)
    policies = ["lookahead:Lookahead", "greedy"]
    [board] = evaluate({"short": scenario}, policies, 4, bounds=False, isolate=False).boards
    searching, greedy = board.entries
    assert not searching.knows_future
    assert searching.values("rate_mbps").mean() > greedy.values("rate_mbps").mean()
