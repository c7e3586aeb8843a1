"""How often the leaderboard's 95% intervals hold the true mean, on real logs.

The HSDPA training logs stand for the world, so the truth is known. Each trial draws as many logs
as the test split has, and plays 250 episodes on their windows. It needs the HSDPA data.
"""

import collections

import numpy as np

from groupcast_agents import make_policy
from groupcast_agents.episodes import play_batch
from groupcast_agents.evaluation.intervals import Design
from groupcast_env import GroupCastVectorEnv
from groupcast_env.traces.logs import load_windows

TRIALS, EPISODES, SCALE = 400, 250, 1.6
ENV = GroupCastVectorEnv(EPISODES, "capped")
GENERATOR = np.random.default_rng(0)


def play(logs):
    """Which of `logs` each link replayed, and each figure's value in each episode."""
    windows = [(str(number), mbps) for number, log in enumerate(logs) for mbps in log]
    chosen = GENERATOR.integers(len(windows), size=(EPISODES, 4))
    bandwidth = np.array([[windows[at][1] for at in row] for row in chosen])
    figures = {}
    for policy in ("groupcast", "greedy"):
        results = play_batch(ENV, make_policy(policy, ENV), bandwidth=bandwidth)
        for key in ("skip_pct", "rate_mbps"):
            figures[policy, key] = np.array([[result[key] for result in results]])
    for key in ("skip_pct", "rate_mbps"):
        figures["difference", key] = figures["groupcast", key] - figures["greedy", key]
    return [[windows[at][0] for at in row] for row in chosen], figures


def main():
    by_log = collections.defaultdict(list)
    for window in load_windows("hsdpa", "train"):
        by_log[window.log].append(window.mbps * SCALE)
    world = list(by_log.values())
    drawn = len({window.log for window in load_windows("hsdpa", "test")})
    everything = [play(world)[1] for _ in range(100)]
    samples = GENERATOR.integers(len(world), size=(TRIALS, drawn))
    trials = [play([world[at] for at in sample]) for sample in samples]
    print("| Figure | Ours | Taking episodes as independent |\n|---|---|---|")
    for name in everything[0]:
        truth = np.mean([figures[name] for figures in everything])
        positive = name[0] != "difference" and name[1] == "skip_pct"
        covered = np.zeros(2)
        for logs, figures in trials:
            ours = Design(logs).interval(figures[name], positive)
            naive = Design([[None]] * EPISODES).interval(figures[name])
            covered += [one.low <= truth <= one.high for one in (ours, naive)]
        print(f"| {' '.join(name)} | {covered[0] / TRIALS:.0%} | {covered[1] / TRIALS:.0%} |")


if __name__ == "__main__":
    main()
