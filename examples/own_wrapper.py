"""A reward and an observation of your own, as an ordinary wrapper: python examples/own_wrapper.py

It trains briefly under the wrapper, and then ranks the agent by the true objective. From the
folder that has this file, the same commands at full length are:

    groupcast train --wrapper own_wrapper:Frugal --out runs/frugal
    groupcast leaderboard --policies groupcast,runs/frugal
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np

PRICE = 0.002  # for each Mbit that any link moves


class Frugal(gym.Wrapper):
    """Charges for data, and adds one number to the observation: how full the buffer is."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-1, 1, (env.observation_space.shape[0] + 1,))

    def reset(self, *, seed=None, options=None):
        observation, info = self.env.reset(seed=seed, options=options)
        self.used_mbit = 0.0
        return with_buffer(observation, self.unwrapped.view()), info

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        view, before_mbit = self.unwrapped.view(), self.used_mbit
        self.used_mbit = sum(link.used_mbit for link in view.links)
        reward -= PRICE * (self.used_mbit - before_mbit)
        return with_buffer(observation, view), reward, terminated, truncated, info


def with_buffer(observation, view):
    return np.append(observation, np.float32(min(view.buffer_s / 15, 1)))


def groupcast(*words):
    program = "from groupcast_agents.cli import main; main()"
    subprocess.run([sys.executable, "-c", program, *words], cwd=Path(__file__).parent, check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as run:
        groupcast("train", "--wrapper", "own_wrapper:Frugal", "--steps", "4096", "--out", run)
        groupcast("leaderboard", "--policies", f"groupcast,{run}", "--episodes", "4")
