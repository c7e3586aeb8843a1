"""How true the simulator is: python benchmarks/live_fidelity.py

Plays fixed test episodes of the HSDPA logs twice, simulated and live, and prints the table in
docs/live-network.md. Each live episode is what `groupcast live demo` runs: a controller, a server
and the contributors, each in its own process. Exits with 1 if a mean is outside the targets.
"""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from groupcast_agents.evaluation.spec import parse_policy
from groupcast_agents.live.demo import local_group
from groupcast_agents.live.session import online_policy
from groupcast_env import GroupCastEnv, load_scenario

TRACES = {"traces": "hsdpa", "trace_scale": 1.6, "split": "test"}
RATE_TARGET_PCT, SKIP_TARGET_POINTS = 3.0, 1.0
START_UP_S = 600
HEADER = """\
| Scenario | Policy | Simulated Mbit/s | Live Mbit/s | Difference | Simulated skips % \
| Live skips % | Difference, points | Largest in one episode |
|---|---|---|---|---|---|---|---|---|"""


def play(env, policy, observation, info):
    while "metrics" not in info:
        observation, _, _, _, info = env.step(policy(observation, info))
    if any(info.get("failed_requests", ())):
        print(f"Requests failed, by link: {info['failed_requests']}", file=sys.stderr)
    return info["metrics"]["rate_mbps"], info["metrics"]["skip_pct"]


def simulated(scenario, policy, episode):
    env = GroupCastEnv(scenario, **TRACES)
    return play(
        env, online_policy(parse_policy(policy), env), *env.reset(options={"episode": episode})
    )


def live(scenario, policy, episode, speed, ready):
    server = {"scenario": scenario, "episode": episode, **TRACES}
    try:
        with local_group(load_scenario(scenario), server, speed) as env:
            player, start = online_policy(parse_policy(policy), env), env.reset()
            # Starting processes takes far more CPU than streaming, so no clock runs meanwhile.
            ready.wait(START_UP_S)
            return play(env, player, *start)
    except BaseException:
        ready.abort()
        raise


def play_live(runs, speed, together):
    """The results of `runs`, in waves of `together` groups."""
    results, context = [], multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(together, context) as pool:
        for first in range(0, len(runs), together):
            wave = runs[first : first + together]
            ready = manager.Barrier(len(wave))
            futures = [pool.submit(live, *run, speed, ready) for run in wave]
            results += [future.result() for future in futures]
            print(f"{len(results)} of {len(runs)} live episodes", file=sys.stderr)
    return results


def row(scenario, policy, sim, real):
    """A line of the table from each episode's rate and skips, and whether it meets the targets."""
    (sim_mbps, sim_pct), (live_mbps, live_pct) = sim.mean(axis=0), real.mean(axis=0)
    rate_pct, skip_points = 100 * (live_mbps / sim_mbps - 1), live_pct - sim_pct
    worst_pct = 100 * max(real[:, 0] / sim[:, 0] - 1, key=abs)
    worst_points = max(real[:, 1] - sim[:, 1], key=abs)
    line = (
        f"| `{scenario}` | `{policy}` | {sim_mbps:.3f} | {live_mbps:.3f} | {rate_pct:+.1f}% "
        f"| {sim_pct:.2f} | {live_pct:.2f} | {skip_points:+.2f} "
        f"| {worst_pct:+.1f}%, {worst_points:+.1f} points |"
    )
    return line, abs(rate_pct) <= RATE_TARGET_PCT and abs(skip_points) <= SKIP_TARGET_POINTS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", nargs="+", default=["unlimited"])
    parser.add_argument("--policies", nargs="+", default=["groupcast"])
    parser.add_argument("--episodes", type=int, default=10)
    parser.add_argument("--speed", type=float, default=4)
    parser.add_argument("--together", type=int, default=5, help="groups that play side by side")
    options, began = parser.parse_args(), time.monotonic()
    rows = list(product(options.scenarios, options.policies))
    runs = [(*pair, episode) for pair in rows for episode in range(options.episodes)]
    shape = len(rows), options.episodes, 2
    sim = np.reshape([simulated(*run) for run in runs], shape)
    real = np.reshape(play_live(runs, options.speed, options.together), shape)
    lines, met = zip(*(row(*pair, sim[at], real[at]) for at, pair in enumerate(rows)), strict=True)
    print(HEADER, *lines, sep="\n")
    print(
        f"\n{options.episodes} episodes a row at speed {options.speed:g}, {options.together} at a "
        f"time, in {(time.monotonic() - began) / 60:.1f} minutes."
    )
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
