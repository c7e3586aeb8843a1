"""Tune `greedy` on the real training split: python benchmarks/tune_greedy.py skip|stall

A cross-entropy search raises the score that also chooses an agent's best checkpoint: the mean
`graded` QoE over the built-in scenarios. Every candidate of a round plays the same episodes.
"""

import sys

import numpy as np

from groupcast_agents import make_policy
from groupcast_agents.episodes import play_batch
from groupcast_agents.scripted.greedy import GreedyTuning
from groupcast_env import GroupCastVectorEnv
from groupcast_env.scenario import BUILT_IN

ROUNDS, CANDIDATES, ELITE, EPISODES = 12, 20, 5, 160
START = GreedyTuning(0.5, 2.0, 6.0, 8.0, 1.5, 1.5, 10.0, 1.0, 0.3, 1.5)


def make_envs(mode, **options):
    real = {"traces": "hsdpa", "trace_scale": 1.6, "split": "train", "objective": "graded"}
    return [GroupCastVectorEnv(EPISODES, name, mode=mode, **real, **options) for name in BUILT_IN]


def score(envs, params, first):
    episodes = range(first, first + EPISODES)
    results = [
        play_batch(env, make_policy("greedy", env, **params), episodes=episodes) for env in envs
    ]
    return np.mean([episode["qoe"] for batch in results for episode in batch])


def named(logs):
    return dict(zip(GreedyTuning._fields, np.exp(logs).round(2).tolist(), strict=True))


def main(mode):
    envs, generator = make_envs(mode), np.random.default_rng(0)
    centre, spread = np.log(START), np.full(len(START), 0.5)
    for number in range(ROUNDS):
        candidates = generator.normal(centre, spread, (CANDIDATES, len(START)))
        scores = [score(envs, named(one), number * EPISODES) for one in candidates]
        elite = candidates[np.argsort(scores)[-ELITE:]]
        centre, spread = elite.mean(axis=0), 0.6 * spread + 0.4 * elite.std(axis=0)
        print(f"round {number}: {score(envs, named(centre), 10**6):.2f}", named(centre), flush=True)
    # This one has no effect without rescue, so it has a search of its own.
    envs, best = make_envs(mode, rescue=True), named(centre)
    best["rescue_margin"] = max(
        (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0),
        key=lambda margin: score(envs, best | {"rescue_margin": margin}, 0),
    )
    print(best)


if __name__ == "__main__":
    main(sys.argv[1])
