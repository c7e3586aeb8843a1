"""Playing policies on the same episodes, and comparing them.

scenarios = {"capped": load_scenario("capped", split="test")}
with Checkpoints() as kept:  # optional: an interrupted evaluation goes on from them
    results = evaluate(scenarios, ["greedy", "groupcast[alpha=1]"], 250, checkpoints=kept)
results.board("capped").entry("greedy").values("skip_pct")  # training seeds by episodes
"""

from groupcast_agents.evaluation.checkpoints import Checkpoints
from groupcast_agents.evaluation.results import Board, Entry, Results, load_results
from groupcast_agents.evaluation.runner import evaluate
from groupcast_agents.evaluation.spec import PolicySpec, parse_policy

__all__ = [
    "Board",
    "Checkpoints",
    "Entry",
    "PolicySpec",
    "Results",
    "evaluate",
    "load_results",
    "parse_policy",
]
