"""A run's seeds against the scripted policies: python -m benchmarks.agent_targets skip|stall RUN

Each seed plays 250 episodes of the real test split at scale 1.6. Every figure is the median of the
seeds' own, and a lead is over the best online scripted policy, with its paired 95% interval.
"""

import argparse
from pathlib import Path

import numpy as np

from groupcast_agents.evaluation import evaluate, paired_difference
from groupcast_agents.evaluation.metrics import loss_metric
from groupcast_agents.learned import agent_files
from groupcast_env import load_scenario
from groupcast_env.scenario import BUILT_IN

RIVALS = ["groupcast", "greedy", "bb", "pb", "random"]


def mean(board, label, key):
    return board.entry(label).values(key).mean()


def lead(board, seeds, objective):
    rival = max(RIVALS, key=lambda label: mean(board, label, f"qoe_{objective}"))
    leads = [paired_difference(board, seed, rival, objective) for seed in seeds]
    middle = sorted(leads, key=lambda one: one.mean)[(len(leads) - 1) // 2]
    return f"{middle.mean:+.2f} ({middle.low:+.2f} to {middle.high:+.2f}) over `{rival}`"


def row(board, seeds):
    loss = loss_metric(board.scenario).key
    losses = sorted(mean(board, seed, loss) for seed in seeds)
    rate = np.median([mean(board, seed, "rate_mbps") for seed in seeds])
    saved = 1 - np.median(losses) / mean(board, "groupcast", loss)
    rate_change = rate / mean(board, "groupcast", "rate_mbps") - 1
    cells = [
        f"`{board.name}`",
        f"{np.median(losses):.2f} ({losses[0]:.2f} to {losses[-1]:.2f})",
        f"{saved:.0%} less",
        f"{rate:.2f} ({rate_change:+.1%})",
        *(lead(board, seeds, objective) for objective in ("paper", "graded")),
    ]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=["skip", "stall"])
    parser.add_argument("run", type=Path)
    parser.add_argument("--split", default="test")
    options = parser.parse_args()
    real = {"traces": "hsdpa", "trace_scale": 1.6, "split": options.split, "mode": options.mode}
    seeds = [str(path) for path in agent_files(options.run)]
    scenarios = {name: load_scenario(name, **real) for name in BUILT_IN}
    loss = "Skips % " if options.mode == "skip" else "Stalls s "
    print(
        f"| Scenario | {loss}(range of seeds) | Against `groupcast` | Mbit/s (against `groupcast`) "
        "| Lead in `paper` QoE | Lead in `graded` QoE |\n|---|---|---|---|---|---|"
    )
    for board in evaluate(scenarios, seeds + RIVALS, bounds=False).boards:
        print(row(board, seeds))


if __name__ == "__main__":
    main()
