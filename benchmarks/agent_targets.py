"""An agent against `ppo-v0` and every scripted policy: python -m benchmarks.agent_targets [AGENT]

It plays the real suite, the networks that it never trained on, and a group of very unequal links.
AGENT is `ppo` by default. Leads are paired by episode, with their 95% intervals.
"""

import argparse

from groupcast_agents.evaluation import (
    evaluate,
    evaluate_suite,
    paired_difference,
    suite_difference,
    suite_scores,
)
from groupcast_agents.registry import SCRIPTED
from groupcast_env import load_scenario

FIRST = "ppo-v0"
RIVALS = [name for name in SCRIPTED if name != "random"]


def text(lead):
    return f"{lead.mean:+.2f} ({lead.low:+.2f} to {lead.high:+.2f})"


def print_boards(boards, agent):
    print("| Task | Skips % / Mbit/s | `ppo-v0` | Lead over it | Best scripted | Lead over it |")
    print("|---|---|---|---|---|---|")
    for board in boards:
        played = {entry.label: entry for entry in board.entries if entry.status == "ok"}
        rivals = [name for name in RIVALS if name in played]
        best = max(rivals, key=lambda name: played[name].values("qoe_graded").mean())
        results, leads = {FIRST: ""}, {FIRST: ""}
        for name, entry in played.items():
            skips, rate = (entry.values(key).mean() for key in ("skip_pct", "rate_mbps"))
            results[name] = f"{skips:.2f} / {rate:.2f}"
        for name in {FIRST, best} & played.keys():
            leads[name] = text(paired_difference(board, agent, name, "graded"))
        cells = results[agent], results[FIRST], leads[FIRST], f"`{best}` {results[best]}"
        print(f"| `{board.name}` | {' | '.join(cells)} | {leads[best]} |")


def suite(agent, split):
    results = evaluate_suite([agent, FIRST, *RIVALS], "real", split=split)
    print_boards(results.boards, agent)
    scores = {score.label: score for score in suite_scores(results)}
    first = scores[FIRST].tasks
    left = 100 - sum(one.mean for one in first.values()) / len(first)
    lead = suite_difference(results, agent, FIRST)
    print(f"\nScore: {text(scores[agent].overall)}")
    print(f"Lead over greedy: {text(suite_difference(results, agent, 'greedy'))}")
    print(f"Lead over {FIRST}: {text(lead)}, or {lead.mean / left:.0%} of the {left:.1f} it leaves")


def elsewhere(agent, split):
    lopsided = [{"traces": [[mbps] * 360], "trace_scale": 1} for mbps in (5, *[0.3] * 6)]
    common = {"objective": "graded", "split": split}
    scenarios = {
        "oboe": load_scenario(traces="oboe", trace_scale=0.58, **common),
        "oboe, capped": load_scenario("capped", traces="oboe", trace_scale=0.58, **common),
        "lopsided": load_scenario(links=lopsided, objective="graded", split="all"),
    }
    print_boards(evaluate(scenarios, [agent, FIRST, *RIVALS], 100, bounds=False).boards, agent)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agent", nargs="?", default="ppo")
    parser.add_argument("--split", default="test")
    options = parser.parse_args()
    suite(options.agent, options.split)
    print()
    elsewhere(options.agent, options.split)
