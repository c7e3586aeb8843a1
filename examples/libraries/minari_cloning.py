"""Record `greedy` with Minari, load the data, and clone it.

    python examples/libraries/minari_cloning.py

The dataset stays in the folder `--out`. Nothing is downloaded or uploaded.
"""

import os
import warnings

import gymnasium as gym
import minari
import numpy as np
import torch
from common import parse_options, rank
from torch import nn

from groupcast_agents import make_policy
from groupcast_env.wrappers import FlatInfo

DATASET = "groupcast/greedy-v0"


def record(options):
    env = FlatInfo(gym.make("GroupCast-v0", scenario=options.scenario))
    env = minari.DataCollector(env, record_infos=True)  # The masks are in the infos.
    teacher, steps, seed = make_policy("greedy", env), 0, options.seed
    while steps < options.steps:
        observation, info = env.reset(seed=seed)
        done = False
        while not done:
            observation, _, done, _, info = env.step(teacher(observation, info))
        steps, seed = steps + info["step"], seed + 1
    with warnings.catch_warnings(action="ignore"):  # Minari asks for an author and an address.
        env.create_dataset(DATASET, algorithm_name="greedy")
    env.close()


def network(env):
    inputs, outputs = env.observation_space.shape[0], env.action_space.n
    hidden = nn.Linear(inputs, 128), nn.ReLU(), nn.Linear(128, 128), nn.ReLU()
    return nn.Sequential(*hidden, nn.Linear(128, outputs))


def clone(dataset):
    # An episode has one more observation and info than it has actions.
    episodes = list(dataset)
    seen = torch.tensor(np.concatenate([one.observations[:-1] for one in episodes]))
    masks = torch.tensor(np.concatenate([one.infos["action_mask"][:-1] for one in episodes]))
    actions = torch.tensor(np.concatenate([one.actions for one in episodes]))
    assert masks.gather(1, actions[:, None]).all(), "A recorded action is illegal by its mask."
    scores = network(dataset.recover_environment())
    optimizer = torch.optim.Adam(scores.parameters(), 2e-3)
    for _ in range(20):
        for rows in torch.randperm(len(actions)).split(256):
            logits = scores(seen[rows]).masked_fill(masks[rows] == 0, -torch.inf)
            optimizer.zero_grad()
            nn.functional.cross_entropy(logits, actions[rows]).backward()
            optimizer.step()
    return scores


def make(env, weights):
    """The clone as a policy for the leaderboard."""
    scores = network(env)
    scores.load_state_dict(torch.load(weights))

    @torch.inference_mode()
    def act(observation, info):
        logits = scores(torch.tensor(observation))
        return int(np.where(info["action_mask"], logits, -np.inf).argmax())

    return act


if __name__ == "__main__":
    options = parse_options("minari_cloning", steps=50_000)
    os.environ["MINARI_DATASETS_PATH"] = str(options.out.absolute() / "datasets")
    record(options)
    dataset = minari.load_dataset(DATASET)
    print(f"Recorded {dataset.total_steps} steps in {dataset.total_episodes} episodes.")
    rank("minari_cloning", clone(dataset), options)
