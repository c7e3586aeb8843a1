"""An agent's skips beside `groupcast`'s on unfamiliar links: python -m benchmarks.strange_links

Every link here is synthetic, and averages the real median of 1.7 Mbit/s times a scale. Name a
policy to try that one instead of `ppo`.
"""

import sys

import numpy as np

from groupcast_agents import make_policy
from groupcast_agents.episodes import play_batch
from groupcast_env import GroupCastVectorEnv
from groupcast_env.scenario import BUILT_IN

EPISODES, SECONDS, MEAN_MBPS = 30, 360, 1.7
SCALES = (0.5, 1, 2, 5)


def square_waves(period_s):
    """Links that are on for half of each period, each from a random phase."""
    phases = np.random.default_rng(0).integers(period_s, size=(EPISODES, 4, 1))
    return 2.0 * ((np.arange(SECONDS) + phases) % period_s < period_s / 2)


def skip_pct(policy, scenario, options, **keys):
    env = GroupCastVectorEnv(EPISODES, scenario, split="test", **keys)
    return np.mean(
        [one["skip_pct"] for one in play_batch(env, make_policy(policy, env), **options)]
    )


def main(policy="ppo"):
    shapes = {
        "Steady, all equal": np.ones((EPISODES, 4, 1)),
        "Steady, unequal": np.random.default_rng(0).uniform(0.3, 1.7, (EPISODES, 4, 1)),
        **{f"{on_s} s on, {on_s} s off": square_waves(2 * on_s) for on_s in (3, 10, 30)},
        "The `synthetic` source": None,
    }
    print("| Links |", " | ".join(f"{scale}x" for scale in SCALES), "|")
    print("|---" * (1 + len(SCALES)) + "|")
    worse = []
    for name, shape in shapes.items():
        cells = []
        for scale in SCALES:
            options, keys = {"episodes": range(EPISODES)}, {"trace_scale": scale}
            if shape is not None:
                options, keys = {"bandwidth": MEAN_MBPS * scale * shape}, {}
            pairs = np.array(
                [
                    [skip_pct(one, scenario, options, **keys) for one in (policy, "groupcast")]
                    for scenario in BUILT_IN
                ]
            )
            cells.append("{:.2f} / {:.2f}".format(*pairs.mean(axis=0)))
            worse += [
                f"{name}, {scale}x, {scenario}: {ours:.2f} / {theirs:.2f}"
                for scenario, (ours, theirs) in zip(BUILT_IN, pairs, strict=True)
                if ours > theirs
            ]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
    print(f"\nSkips %, {policy} / groupcast, as a mean over the scenarios.")
    print(
        f"It skips more in {len(worse)} of {len(shapes) * len(SCALES) * 3} cases.", *worse, sep="\n"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
