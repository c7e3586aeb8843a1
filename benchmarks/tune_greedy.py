"""Tune `greedy` on the suites' training splits: python benchmarks/tune_greedy.py CODING MODE

Every coding and mode gets the same search on the same tasks: those of both suites, recast in that
coding and mode, and three of them again with `rescue`. It raises the suite's score, the mean share
of the gap from the reference to the bound, by a cross-entropy search from the present defaults.
"""

import math
import sys

import numpy as np

from groupcast_agents import make_policy
from groupcast_agents.episodes import draw_episodes, play_batch
from groupcast_agents.offline import upper_bound
from groupcast_agents.scripted.greedy import defaults
from groupcast_agents.scripted.habits import choose
from groupcast_agents.suite import load_suite
from groupcast_env import GroupCastVectorEnv, load_scenario
from groupcast_env.core import act, episode_of, kernel, take_reward
from groupcast_env.core.network import run_to_turn

EPISODES = 24  # of each task
GENERATIONS, CANDIDATES, ELITE = 16, 24, 6
SPREAD = 0.35  # of a parameter's logarithm, at first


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


def tasks_of(coding, mode):
    """The suites' tasks in one coding and mode, each with episodes of its own."""
    suites = map(load_suite, ("synthetic", "real"))
    scenarios = [one for suite in suites for one in suite.scenarios("train").values()]
    scenarios += [load_scenario(one, rescue=True) for one in scenarios[:3]]
    return [
        Task(
            load_scenario(scenario, video=dict(scenario.video) | {"coding": coding}, mode=mode),
            range(number * EPISODES, (number + 1) * EPISODES),
        )
        for number, scenario in enumerate(scenarios)
    ]


def main(coding, mode):
    tasks, generator = tasks_of(coding, mode), np.random.default_rng(0)
    start = defaults(coding, mode)

    def params_of(logs):
        return {name: float(f"{x:.2g}") for name, x in zip(start, np.exp(logs), strict=True)}

    def score(logs):
        return np.mean([task.score(params_of(logs)) for task in tasks])

    centre, spread = np.log(list(start.values())), np.full(len(start), SPREAD)
    print(f"{score(centre):.1f} at the start", flush=True)
    for _ in range(GENERATIONS):
        noise = spread * generator.standard_normal((CANDIDATES // 2, len(start)))
        elite = np.array(sorted(centre + np.vstack([noise, -noise]), key=score)[-ELITE:])
        # Measured from the old centre, the spread stays wide for as long as the centre moves.
        spread = 0.7 * spread + 0.3 * np.sqrt(((elite - centre) ** 2).mean(axis=0))
        centre = elite.mean(axis=0)
        print(f"{score(centre):.1f}", params_of(centre), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
