"""Each speed target beside its baseline, measured in one run: `make bench`.

Name some of the measurements to run only those: python -m benchmarks.speed single vector
"""

import gc
import json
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
from groupcast_agents.offline import plan_offline
from groupcast_env import load_scenario, read_trace
from groupcast_env.scenario import BUILT_IN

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


def timed(function, *arguments, **options):
    def run():
        start = time.perf_counter()
        function(*arguments, **options)
        return time.perf_counter() - start

    return run


def command(*words, **variables):
    return timed(subprocess.run, words, check=True, capture_output=True, env=os.environ | variables)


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
    from groupcast_agents.learned.seeds import SeedFolder
    from groupcast_agents.training import GroupCastVecEnv
    from groupcast_agents.training.course import prepare
    from groupcast_agents.training.settings import load_training
    from groupcast_agents.training.trainer import SeedJob, train_seed
    from groupcast_env import GroupCastVectorEnv

    spent, depth = [], []

    def counted(method):
        def wrapper(*arguments, **options):
            depth.append(time.perf_counter())
            result = method(*arguments, **options)
            began = depth.pop()
            if not depth:
                spent.append(time.perf_counter() - began)
            return result

        return wrapper

    # Everything on the environment's side counts: adapter, wrappers, masks and validation's steps.
    sites = [
        (GroupCastVecEnv, "step"),
        (GroupCastVecEnv, "env_method"),
        (GroupCastVectorEnv, "step"),
    ]
    originals = [getattr(owner, name) for owner, name in sites]
    for (owner, name), method in zip(sites, originals, strict=True):
        setattr(owner, name, counted(method))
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


def planner():
    def case(name, mode, times):
        """Functions that time planning an episode, and replaying that plan."""
        links = [
            dict(link) | {"cap_mbit": link.cap_mbit and link.cap_mbit * times}
            for link in load_scenario(name).links
        ]
        chunks = 175 * times
        env = gym.make(
            ID, scenario=name, mode=mode, links=links, video={"chunks": chunks}, lookahead=chunks
        )
        policy, (observation, info) = make_policy("groupcast-offline", env), env.reset(seed=0)
        inner, actions = env.unwrapped, []
        while "metrics" not in info:
            actions.append(policy(observation, info))
            observation, _, _, _, info = env.step(actions[-1])

        def play():
            env.reset(seed=0)
            if mode == "stall":
                inner.hold(info["metrics"]["stall_s"])
            for action in actions:
                env.step(action)

        return timed(plan_offline, inner.scenario, inner.future_bandwidth()), timed(play)

    cases = [(name, mode) for name in BUILT_IN for mode in ("skip", "stall")]
    times = np.array([best_of(*case(*one, 1), case(*one, 10)[0]) for one in cases])
    for what, above, below, sign, target in (
        ("Offline planning, against its replay", 0, 1, "<", 1),
        ("Ten times the chunks, cost of planning", 2, 0, "<=", 100),
    ):
        worst = max(times, key=lambda row: row[above] / row[below])
        detail = f"{worst[above] * 1e3:.2f} against {worst[below] * 1e3:.2f} ms, worst scenario"
        yield what, worst[above] / worst[below], sign, target, detail


def readers():
    logs = {
        "csv": lambda rows: "time_s,kbps\n" + "".join(f"{at},{at % 977}\n" for at in range(rows)),
        "down": lambda rows: "".join(f"{3 * at}\n" for at in range(rows)),
        "json": lambda rows: json.dumps([{"duration_ms": 500, "bandwidth_kbps": 9}] * rows),
    }
    ratios = {}
    with tempfile.TemporaryDirectory() as scratch:
        for suffix, text in logs.items():
            paths = {rows: Path(scratch, f"{rows}.{suffix}") for rows in (30_000, 300_000)}
            for rows, path in paths.items():
                path.write_text(text(rows))
            small, large = best_of(*(timed(read_trace, path) for path in paths.values()))
            ratios[suffix] = large / small
    detail = ", ".join(f".{suffix} {ratio:.1f}" for suffix, ratio in ratios.items())
    yield "Ten times the rows, cost of reading a log", max(ratios.values()), "<=", 15, detail


def workers():
    def board(jobs):
        options = "--episodes 1000 --policies ppo --scenario unlimited --fresh --jobs"
        return command(GROUPCAST, "leaderboard", *options.split(), str(jobs))()

    one, two = board(1), board(2)
    detail = f"{two:.1f} against {one:.1f} s, for 1,000 episodes of `ppo`"
    yield "A leaderboard, two processes against one", one / two, ">=", 1, detail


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
    every = (single, vector, threads, leaderboard, start, growth, memory)
    every += (planner, readers, workers, training)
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
