"""A policy that searches on `branch`, over sampled forecasts: python examples/lookahead.py

It tries other requests in place of `greedy`'s, lets `greedy` play on from each under the same
forecasts, and takes the one that ends best. A branch holds nothing of the true future, so a
leaderboard ranks it as online. From the folder that has this file:

    groupcast leaderboard --suite --scenarios unlimited --policies lookahead:Lookahead,greedy
"""

import functools

import gymnasium as gym
import numpy as np
from scipy.signal import lfilter
from scipy.spatial import KDTree

from groupcast_agents import make_policy
from groupcast_agents.episodes import draw_episodes
from groupcast_env import load_scenario
from groupcast_env.objective import objective_of

SECONDS = 20  # of a forecast
CHUNKS = 7  # a request is judged by how this many play, from the window's first


@functools.cache
def memories():
    """Moments of training traces, indexed by the two rates that a link would show, and sequels."""
    traces = np.vstack(draw_episodes(load_scenario(split="train"), range(100)).bandwidth)
    # These fade as `recent_mbps` and `average_mbps` do, and get 30 s to settle.
    pasts = [lfilter([1 - keep], [1, -keep], traces)[:, 30:-SECONDS] for keep in (0.35, 0.9)]
    sequels = np.lib.stride_tricks.sliding_window_view(traces, SECONDS, axis=1)[:, 31:]
    return KDTree(np.log(np.dstack(pasts).reshape(-1, 2) + 0.1)), sequels.reshape(-1, SECONDS)


def sample_forecasts(view, count):
    """Forecasts, each links by seconds: what followed the moments most like each link's present."""
    moments, sequels = memories()
    now = np.log([[link.recent_mbps + 0.1, link.average_mbps + 0.1] for link in view.links])
    return sequels[moments.query(now, range(1, count + 1))[1].T]


class Lookahead:
    """Improves on `greedy`'s choice of enhancement layer or upgrade, for the `graded` QoE.

    It leaves the first request for a chunk to `greedy`. That is a bet against a rare outage, which
    a few forecasts would miss.
    """

    def __init__(self, env, forecasts=64):
        self.env, self.count, self.greedy = env.unwrapped, forecasts, make_policy("greedy", env)
        values = objective_of(self.env.scenario, "graded").values
        self.worth = np.append(np.cumsum([row[0] for row in values]), 0.0)  # by top layer, or -1

    def __call__(self, observation, info):
        usual, view = self.greedy(observation, info), self.env.view()
        options = self.improvements(view, info["action_mask"])
        if usual not in (0, *options):
            return usual
        gains = {action: [] for action in options if action != usual}
        for number, forecast in enumerate(sample_forecasts(view, self.count) if gains else (), 1):
            to_beat = self.outcome(usual, forecast, view)
            for action, gained in gains.items():
                gained.append(self.outcome(action, forecast, view) - to_beat)
            if number % 8 == 0:  # Give up on those that are not ahead.
                gains = {action: gained for action, gained in gains.items() if sum(gained) > 1e-9}
                if not gains:
                    break
        # A gain of less than its standard error may well be luck.
        sure = {usual: 1e-9} | {a: np.mean(g) - np.std(g) / len(g) ** 0.5 for a, g in gains.items()}
        return max(sure, key=sure.get)

    def improvements(self, view, mask):
        """The legal requests that add to a chunk: its lowest missing layer, or any higher level."""
        actions = []
        for chunk in view.window[:CHUNKS]:
            first = view.action(chunk, 0)
            layers = np.flatnonzero(mask[first : first + len(self.worth) - 1]).tolist()
            if view.top_layer[chunk] >= 0 or view.in_flight[chunk].any():
                layers = [layer for layer in layers if layer > 0]
                actions += [first + one for one in layers[: None if view.coding == "plain" else 1]]
        return actions

    def outcome(self, action, forecast, view):
        """What the next chunks earn under a forecast, if `greedy` plays on after `action`."""
        chunks, branch = slice(view.window[0], view.window[0] + CHUNKS), self.env.branch(forecast)
        greedy, until_s = make_policy("greedy", branch), float(view.due_s[chunks][-1])
        observation, _, done, _, info = branch.step(action)
        while not done and info["time_s"] < until_s:
            observation, _, done, _, info = branch.step(greedy(observation, info))
        ending = branch.view()
        return self.worth[ending.top_layer[chunks]].sum() - ending.stall_s


def main():
    env = gym.make("GroupCast-v0", split="test", objective="graded", video={"chunks": 40})
    for name, policy in (("greedy", make_policy("greedy", env)), ("lookahead", Lookahead(env))):
        results = []
        for episode in range(6):
            observation, info = env.reset(options={"episode": episode})
            while "metrics" not in info:
                observation, _, _, _, info = env.step(policy(observation, info))
            results.append([info["metrics"][key] for key in ("skip_pct", "rate_mbps", "qoe")])
        skips, rate, qoe = np.mean(results, axis=0)
        print(f"{name:9}  {skips:.2f}% skipped, {rate:.2f} Mbit/s, QoE {qoe:.2f}, synthetic traces")


if __name__ == "__main__":
    main()
