"""How every speed figure is measured. It runs on the first release too: see `release.py`."""

import os
import subprocess
import time

import gymnasium as gym
import numpy as np

from groupcast_agents import make_policy

REPEATS = 5
ID = "GroupCast-v0"


def best_of(*runs):
    """The least time of each function. They take turns, so that they share the machine's moods."""
    return np.min([[run() for run in runs] for _ in range(REPEATS)], axis=0)


def replay(env, choose, steps):
    """A function that gives the seconds a step takes, under actions chosen beforehand.

    Choosing actions is thus left out of every figure, the baseline's too; resets are counted.
    """
    single = isinstance(env, gym.Env)
    observation, info = env.reset(seed=0)
    actions, ends = [], 0
    for _ in range(steps):
        actions.append(choose(observation, info))
        observation, _, terminated, truncated, info = env.step(actions[-1])
        ends += np.sum(terminated)
        if single and (terminated or truncated):
            observation, info = env.reset()
    assert ends > 0, "the run must cross episode ends"

    def run():
        env.reset(seed=0)
        start = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()
        return (time.perf_counter() - start) / steps / getattr(env, "num_envs", 1)

    return run


def cartpole():
    generator = np.random.default_rng(0)
    return replay(gym.make("CartPole-v1"), lambda *_: int(generator.integers(2)), 30_000)


def ours(steps, num_envs=None, **options):
    env = gym.make_vec(ID, num_envs, **options) if num_envs else gym.make(ID, **options)
    return replay(env, make_policy("random", env), steps)


def timed(function, *arguments, **options):
    def run():
        start = time.perf_counter()
        function(*arguments, **options)
        return time.perf_counter() - start

    return run


def command(*words, **variables):
    return timed(subprocess.run, words, check=True, capture_output=True, env=os.environ | variables)


def deciding(policy, steps, num_envs=256, **options):
    """A function that gives the seconds that one of a policy's decisions takes in a batch."""
    env = gym.make_vec(ID, num_envs, **options)
    choose = make_policy(policy, env)

    def run():
        observation, info = env.reset(seed=0)
        spent = 0.0
        for _ in range(steps):
            start = time.perf_counter()
            actions = choose(observation, info)
            spent += time.perf_counter() - start
            observation, _, _, _, info = env.step(actions)
        return spent / steps / num_envs

    return run


def print_table(measures, names):
    """Run the measures that are named, or all. Each yields what, value, sign, target, detail."""
    print("| What | Measured | Target | Met | Detail |\n|---|---|---|---|---|")
    for measure in [one for one in measures if one.__name__ in names or not names]:
        for what, value, sign, target, detail in measure():
            met = {">=": value >= target, "<=": value <= target, "<": value < target}[sign]
            cells = what, f"{value:.2f}", f"{sign} {target}", "yes" if met else "NO", detail
            print(f"| {' | '.join(cells)} |", flush=True)
