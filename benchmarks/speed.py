"""Each speed target beside its baseline, measured in one run: `make bench`.

Name some of the measurements to run only those: python -m benchmarks.speed single vector
"""

import functools
import gc
import json
import resource
import sys
import tempfile
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np

from benchmarks.release import CLI, TODAY, first_release, importing, served
from benchmarks.timing import ID, best_of, cartpole, command, ours, print_table, timed
from groupcast_agents import make_policy
from groupcast_agents.offline import plan_offline
from groupcast_env import load_scenario, read_trace
from groupcast_env.scenario import BUILT_IN


def single():
    baseline, step = best_of(cartpole(), ours(60_000))
    detail = f"{step * 1e6:.2f} against {baseline * 1e6:.2f} µs a step"
    yield "One environment, against CartPole", baseline / step, ">=", 4, detail


def vector():
    baseline, step = best_of(cartpole(), ours(3000, 256))
    yield "256 environments, one thread", baseline / step, ">=", 25, f"{1e-6 / step:.2f} M steps/s"


def threads():
    one, two = best_of(ours(1600, 4096), ours(1600, 4096, threads=2))
    detail = f"{1e-6 / two:.2f} against {1e-6 / one:.2f} M steps/s"
    yield "4,096 environments, two threads against one", one / two, ">=", 1.6, detail


def branch():
    env = gym.make(ID).unwrapped
    env.reset(seed=0)
    forecast = np.ones((4, 20))
    step, branches = best_of(
        ours(60_000), timed(lambda: [env.branch(forecast) for _ in range(999)])
    )
    yield "A branch, in steps", branches / 999 / step, "<=", 50, f"{branches / 999e-6:.0f} µs"


def release():
    trees = TODAY, first_release()
    for what, expression in (
        ("a step of one environment", "ours(60_000)"),
        ("a step of 256", "ours(3000, 256)"),
        ("a decision of `groupcast`", "deciding('groupcast', 1500)"),
    ):
        with served(trees[0], expression) as today, served(trees[1], expression) as first:
            now, was = best_of(today, first)
        detail = f"{now * 1e9:,.0f} against {was * 1e9:,.0f} ns"
        yield f"Against the first release: {what}", now / was, "<=", 1.05, detail
    now, was = best_of(*(functools.partial(board, tree) for tree in trees))
    detail = f"{now:.1f} against {was:.1f} s"
    yield "Against the first release: the leaderboard command", now / was, "<=", 1.05, detail


def board(tree=TODAY):
    with tempfile.TemporaryDirectory() as empty:  # so that no saved job is reused
        words = *CLI, "leaderboard", "--policies", "groupcast,bb,pb,greedy"
        return command(*words, XDG_CACHE_HOME=empty, **importing(tree))()


def leaderboard():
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
    def seconds(jobs):
        options = "--episodes 1000 --policies ppo --scenario unlimited --fresh --jobs"
        return command(*CLI, "leaderboard", *options.split(), str(jobs))()

    one, two = seconds(1), seconds(2)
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


if __name__ == "__main__":
    every = single, vector, threads, branch, release, leaderboard, start, growth, memory
    print_table((*every, planner, readers, workers), sys.argv[1:])
