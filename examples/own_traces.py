"""Bandwidth of your own, from arrays or from a function: python examples/own_traces.py

Commands and settings files take the function by name, from the folder that has this file:

    groupcast leaderboard --traces own_traces:tunnels
"""

import gymnasium as gym
import numpy as np

from groupcast_agents.evaluation import evaluate
from groupcast_env import load_scenario


def tunnels(rng, links, seconds):
    """A train: each link wanders around 2 Mbit/s, and all lose their signal in the tunnels."""
    mbps = 2 * np.exp(rng.normal(0, 0.4, (links, seconds)))
    for start in rng.integers(seconds, size=seconds // 100):
        mbps[:, start : start + 8] = 0
    return mbps


def main():
    env = gym.make("GroupCast-v0", traces=tunnels)
    env.reset(seed=0)
    print("Mean Mbit/s of each link:", env.unwrapped.future_bandwidth().mean(axis=1).round(2))

    # Arrays are logs, in Mbit/s for each second. Like files, they are split into train and test.
    logs = list(tunnels(np.random.default_rng(0), 16, 720))
    scenarios = {
        "function": load_scenario(traces=tunnels, split="test"),
        "arrays": load_scenario(traces=logs, split="test"),
    }
    for board in evaluate(scenarios, ["groupcast", "greedy"], episodes=10, bounds=False).boards:
        for entry in board.entries:
            skips = entry.values("skip_pct").mean()
            print(f"Synthetic {board.name}: {entry.label} skips {skips:.2f}%")


if __name__ == "__main__":
    main()
