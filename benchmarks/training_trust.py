"""How every seed of a run did beside `groupcast`: python -m benchmarks.training_trust RUN

For the default settings, first: groupcast train --seeds 10 --out RUN
"""

import sys
from pathlib import Path

from groupcast_agents.evaluation import evaluate
from groupcast_agents.learned.seeds import seed_folder
from groupcast_agents.training.run_folder import read_run
from groupcast_env import load_scenario


def main(folder):
    run = read_run(Path(folder))
    scenario = load_scenario(run.settings.validation_scenarios()[0], split="test")
    [board] = evaluate({"test": scenario}, ["groupcast", folder], 100, bounds=False).boards
    (their_skips, skips), (their_rate, rates) = (
        [entry.values(key).mean(axis=1) for entry in board.entries]
        for key in ("skip_pct", "rate_mbps")
    )
    wins = ((skips < their_skips) & (rates > their_rate)).sum()
    print(
        f"groupcast: {their_skips[0]:.2f}% skipped at {their_rate[0]:.2f} Mbit/s, on the test split"
    )
    print(
        f"Seeds: {skips.min():.2f} to {skips.max():.2f}% at {rates.min():.2f} to {rates.max():.2f}"
    )
    print(f"{wins} of {len(run.seeds)} seeds beat it on both")
    later = [
        one["validation"][0]["skip_pct"]
        for seed in run.seeds
        for one in seed_folder(Path(folder), seed).checkpoints()[1:]
    ]
    print(f"The most that a checkpoint after the first skips in validation: {max(later):.2f}%")


if __name__ == "__main__":
    main(*sys.argv[1:])
