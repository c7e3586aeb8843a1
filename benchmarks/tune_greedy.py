"""Tune `greedy` on the suites' training splits: python benchmarks/tune_greedy.py CODING MODE

Every coding and mode gets the same search on the same tasks: those of both suites, recast in that
coding and mode. It raises the suite's score, the mean share of the gap from the reference to the
bound. One parameter at a time tries a larger and a smaller value, on the same episodes, and each
sweep takes smaller steps.
"""

import math
import sys

import numpy as np

from groupcast_agents import make_policy
from groupcast_agents.episodes import draw_episodes, play_batch
from groupcast_agents.offline import upper_bound
from groupcast_agents.scripted.greedy import CASES, TUNED
from groupcast_agents.scripted.habits import choose
from groupcast_agents.suite import load_suite
from groupcast_env import GroupCastVectorEnv, load_scenario
from groupcast_env.core import act, episode_of, kernel, take_reward
from groupcast_env.core.network import run_to_turn

EPISODES = 24
FACTORS = (1.8, 1.5, 1.25)  # a sweep's step
WORTHWHILE = 0.03  # of a point: a smaller gain is chance


@kernel
def play_out(batch, network, tunings):
    """The sum of a batch's rewards. It makes no observations, which saves most of the time."""
    total = 0.0
    for index in range(len(batch.playbacks)):
        episode = episode_of(batch, index)
        while not episode.playback.done:
            act(episode, choose(episode, tunings[0]))
            run_to_turn(episode, network, index, math.inf)
        total += take_reward(episode.playback)
    return total


class Task:
    def __init__(self, scenario, episodes):
        self.env, self.episodes = GroupCastVectorEnv(len(episodes), scenario), episodes
        reference = make_policy("bba" if scenario.video.is_plain else "groupcast", self.env)
        played = play_batch(self.env, reference, episodes=episodes)
        self.reference = np.mean([episode["qoe"] for episode in played])
        drawn = draw_episodes(scenario, episodes)
        self.bound = np.mean(
            [
                upper_bound(scenario, bandwidth, buffer=True, away=away).qoe
                for bandwidth, away in zip(drawn.bandwidth, drawn.away, strict=True)
            ]
        )
        self.env.reset(seed=0, options={"episodes": episodes})
        self.start = [array.copy() for array in self.env.known.batch]

    def score(self, params):
        batch, tunings = self.env.known.batch, make_policy("greedy", self.env, **params).tunings
        for array, fresh in zip(batch, self.start, strict=True):
            array[...] = fresh
        mean = play_out(batch, self.env.simulator.network, tunings) / len(self.episodes)
        return 100 * (mean - self.reference) / (self.bound - self.reference)


def recast(scenarios, coding, mode, **keys):
    """Tasks in one coding and mode, each with episodes of its own."""
    tasks = []
    for number, scenario in enumerate(scenarios):
        video = dict(scenario.video) | {"coding": coding}
        changed = load_scenario(scenario, video=video, mode=mode, objective="graded", **keys)
        tasks.append(Task(changed, range(number * EPISODES, (number + 1) * EPISODES)))
    return tasks


def search(tasks, params, names):
    def score(candidate):
        return np.mean([task.score(candidate) for task in tasks])

    best = score(params)
    for factor in FACTORS:
        for name in names:
            for step in (factor, 1 / factor):
                candidate = params | {name: float(f"{params[name] * step:.2g}")}
                if (scored := score(candidate)) > best + WORTHWHILE:
                    params, best = candidate, scored
                    break
        print(f"{best:.1f}", params, flush=True)
    return params


def main(coding, mode):
    suites = map(load_suite, ("synthetic", "real"))
    scenarios = [one for suite in suites for one in suite.scenarios("train").values()]
    params = {name: defaults[CASES.index((coding, mode))] for name, defaults in TUNED.items()}
    if coding == "plain":
        search(recast(scenarios, coding, mode), params, [n for n in TUNED if n != "far_margin"])
        return
    # On layered video the last has no effect without rescue, so it has a search of its own.
    names = [name for name in TUNED if name not in ("level_margin", "frugality", "rescue_margin")]
    params = search(recast(scenarios, coding, mode), params, names)
    search(recast(scenarios[:3], coding, mode, rescue=True), params, ["rescue_margin"])


if __name__ == "__main__":
    main(*sys.argv[1:])
