"""Playing policies on the same episodes, and comparing them.

scenarios = {"capped": load_scenario("capped", split="test")}
with Checkpoints() as kept:  # optional: an interrupted evaluation goes on from them
    results = evaluate(scenarios, ["greedy", "groupcast[alpha=1]"], 250, checkpoints=kept)
results.board("capped").entry("greedy").values("skip_pct")  # training seeds by episodes
paired_difference(results.board("capped"), "greedy", "groupcast[alpha=1]", "skips")
"""

from groupcast_agents.evaluation.checkpoints import Checkpoints
from groupcast_agents.evaluation.merge import merge_results
from groupcast_agents.evaluation.ranking import mean_interval, paired_difference
from groupcast_agents.evaluation.results import Board, Entry, Results, load_results
from groupcast_agents.evaluation.runner import evaluate
from groupcast_agents.evaluation.scores import suite_difference, suite_scores
from groupcast_agents.evaluation.spec import PolicySpec, parse_policy
from groupcast_agents.evaluation.suite_play import evaluate_suite, freeze_suite

__all__ = [
    "Board",
    "Checkpoints",
    "Entry",
    "PolicySpec",
    "Results",
    "evaluate",
    "evaluate_suite",
    "freeze_suite",
    "load_results",
    "mean_interval",
    "merge_results",
    "paired_difference",
    "parse_policy",
    "suite_difference",
    "suite_scores",
]
