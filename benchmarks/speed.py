"""Each speed target beside its baseline, measured in one run: `make bench`.

Name some of the measurements to run only those: python -m benchmarks.speed single vector
"""

import gc
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np

from groupcast_agents import make_policy

REPEATS = 5
ID = "GroupCast-v0"
GROUPCAST = str(Path(sys.executable).with_name("groupcast"))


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


def command(*words, **variables):
    def run():
        start = time.perf_counter()
        subprocess.run(words, check=True, capture_output=True, env=os.environ | variables)
        return time.perf_counter() - start

    return run


def single():
    baseline, step = best_of(cartpole(), ours(60_000))
    detail = f"{step * 1e6:.2f} against {baseline * 1e6:.2f} µs a step"
    yield "One environment, against CartPole", baseline / step, ">=", 2, detail


def vector():
    baseline, step = best_of(cartpole(), ours(3000, 256))
    yield "256 environments, one thread", baseline / step, ">=", 20, f"{1e-6 / step:.2f} M steps/s"


def threads():
    one, two = best_of(ours(1600, 4096), ours(1600, 4096, threads=2))
    detail = f"{1e-6 / two:.2f} against {1e-6 / one:.2f} M steps/s"
    yield "4,096 environments, two threads against one", one / two, ">=", 1.6, detail


def training():
    from groupcast_agents.training import GroupCastVecEnv
    from groupcast_agents.training.run_folder import SeedFolder
    from groupcast_agents.training.settings import load_training
    from groupcast_agents.training.trainer import SeedJob, prepare, train_seed
    from groupcast_env import GroupCastVectorEnv

    spent, depth = [], []

    def timed(method):
        def wrapper(*arguments, **options):
            depth.append(time.perf_counter())
            result = method(*arguments, **options)
            began = depth.pop()
            if not depth:
                spent.append(time.perf_counter() - began)
            return result

        return wrapper

    # Everything on the environment's side counts: adapter, shaping, masks and validation's steps.
    sites = [
        (GroupCastVecEnv, "step"),
        (GroupCastVecEnv, "env_method"),
        (GroupCastVectorEnv, "step"),
    ]
    originals = [getattr(owner, name) for owner, name in sites]
    for (owner, name), method in zip(sites, originals, strict=True):
        setattr(owner, name, timed(method))
    for steps in (10_000, 1_000_000):  # The first run warms the caches.
        settings = load_training("maskable-ppo").model_copy(
            update={"steps": steps, "checkpoints": 5}
        )
        with tempfile.TemporaryDirectory() as scratch:
            spent.clear()
            start = time.perf_counter()
            train_seed(SeedJob(prepare(settings), 0, SeedFolder(Path(scratch))))
            wall = time.perf_counter() - start
    for (owner, name), method in zip(sites, originals, strict=True):
        setattr(owner, name, method)
    detail = f"{sum(spent):.1f} of {wall:.1f} s"
    yield "The environment's share of training, %", 100 * sum(spent) / wall, "<", 10, detail


def leaderboard():
    def board():
        with tempfile.TemporaryDirectory() as empty:  # so that no saved job is reused
            policies = "groupcast,bb,pb,greedy"
            return command(GROUPCAST, "leaderboard", "--policies", policies, XDG_CACHE_HOME=empty)()

    baseline, seconds = best_of(cartpole(), board)
    name = "The leaderboard command, against 1,000,000 CartPole steps"
    yield name, seconds / (1e6 * baseline), "<=", 1, f"{seconds:.1f} against {1e6 * baseline:.1f} s"


def start():
    first_step = (
        f"import gymnasium, groupcast_env; env = gymnasium.make('{ID}'); env.reset(); env.step(0)"
    )
    baseline, warm = best_of(
        command(sys.executable, "-c", "import gymnasium, numba"),
        command(sys.executable, "-c", first_step),
    )
    detail = f"{warm:.2f} against {baseline:.2f} s"
    yield "Import to first step, against the imports", warm / baseline, "<=", 4, detail
    with tempfile.TemporaryDirectory() as empty:
        cold = command(sys.executable, "-c", first_step, NUMBA_CACHE_DIR=empty)()
    yield "The first start ever, s", cold, "<", 45, "with an empty cache"


def growth():
    usual, longer, wider = best_of(
        ours(24_000, 64),
        ours(24_000, 64, video={"chunks": 1750}),
        ours(24_000, 64, links=[{}] * 40),
    )
    for name, step, limit in (("chunks", longer, 1.2), ("links", wider, 10)):
        detail = f"{step * 1e9:.0f} against {usual * 1e9:.0f} ns a step"
        yield f"Ten times the {name}, cost of a step", step / usual, "<=", limit, detail


def memory():
    def held(count):
        tracemalloc.start()
        env = gym.make_vec(ID, count)
        env.reset(seed=0)
        env.step(np.zeros(count, int))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    held(1)
    yield "Memory of a sub-environment, kB", held(1024) / 1024e3, "<", 100, "peak, of 1,024"
    env = gym.make_vec(ID, 256)
    policy, (observation, info) = make_policy("random", env), env.reset(seed=0)
    episodes, sizes = 0, []
    for goal in (1000, 11_000):
        while episodes < goal:
            observation, _, terminated, _, info = env.step(policy(observation, info))
            episodes += terminated.sum()
        gc.collect()
        sizes.append(resident_kb())
    name = "Growth over 10,000 episodes, kB"
    yield name, sizes[1] - sizes[0], "<", 1000, "resident memory"


def resident_kb():
    statm = Path("/proc/self/statm")
    if statm.exists():
        return int(statm.read_text().split()[1]) * resource.getpagesize() / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def main(names):
    every = (single, vector, threads, leaderboard, start, growth, memory, training)
    chosen = [one for one in every if one.__name__ in names or not names]
    print("| What | Measured | Target | Met | Detail |\n|---|---|---|---|---|")
    for measure in chosen:
        for what, value, sign, target, detail in measure():
            met = {">=": value >= target, "<=": value <= target, "<": value < target}[sign]
            print(
                f"| {what} | {value:.2f} | {sign} {target} | {'yes' if met else 'NO'} | {detail} |",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
