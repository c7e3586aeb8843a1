"""The docs' result tables are current. `python benchmarks/write_results.py` rewrites them."""

import pytest

from benchmarks.write_results import BLOCK, PAGES, STAMP, revisions
from groupcast_agents.evaluation import evaluate, evaluate_suite, suite_scores
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.report.table import table_of
from groupcast_env import load_scenario

BLOCKS = [block for page in PAGES for block in BLOCK.findall(page.read_text("utf-8"))]
TABLES = {command: text for kind, command, text in BLOCKS if kind == "results"}
STALE = "The table is stale. Run: python benchmarks/write_results.py"


def rows_of(text):
    """The cells of each row of the Markdown tables in `text`."""
    lines = [line for line in text.splitlines() if line.startswith("|")]
    return [[cell.strip(" `*") for cell in line.split("|")[1:-1]] for line in lines]


@pytest.mark.parametrize(("kind", "command", "text"), BLOCKS, ids=[one[1] for one in BLOCKS])
def test_no_policy_has_been_revised_since_a_table_was_written(kind, command, text):
    stamp = STAMP.search(text)[1]
    assert stamp == revisions(pair.partition("=")[0] for pair in stamp.split()), STALE


def test_the_synthetic_table_is_what_the_policies_give_today():
    scenarios = {"preference": load_scenario("preference", split="test")}
    results = evaluate(scenarios, ["ppo", "greedy", "groupcast", "bb", "pb"], bounds=False)
    table = table_of(Ranking(results.boards[0]))
    written = rows_of(TABLES["groupcast leaderboard"].partition("`preference`")[2])
    for row in table.ranked:
        today = [row.label, *map(str, row.cells[: table.main])]
        assert today in [cells[: len(today)] for cells in written], STALE


def test_the_suites_table_is_what_the_policies_score_today():
    written = {row[0]: row for row in rows_of(TABLES["groupcast leaderboard --suite"])}
    results = evaluate_suite(["ppo", "greedy", "mpc"], tasks=["solo", "thrift", "ladder"])
    for score in suite_scores(results):
        column = written["Task"].index(score.label)
        for task, interval in score.tasks.items():
            assert float(written[task][column]) == pytest.approx(interval.mean, abs=0.051), STALE
