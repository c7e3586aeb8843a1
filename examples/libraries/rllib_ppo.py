"""Masked PPO with RLlib: python examples/libraries/rllib_ppo.py

RLlib's runner and learner work here in one process. `config.build_algo()` would start Ray, which
asks the cloud providers' metadata addresses where it runs, even with its usage statistics off.
"""

import os

os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"  # Fail rather than start Ray unasked.

import gymnasium as gym
import numpy as np
import torch
from common import OnlyLegalActions, parse_options, rank
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core import DEFAULT_MODULE_ID, Columns
from ray.rllib.core.rl_module import RLModuleSpec
from ray.rllib.core.rl_module.apis import ValueFunctionAPI
from ray.rllib.core.rl_module.torch import TorchRLModule
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
from ray.tune import register_env
from torch import nn

from groupcast_env.wrappers import MaskInObservation, ShapedReward

BATCH = 2048


def training_env(keys):
    return MaskInObservation(ShapedReward(OnlyLegalActions(gym.make("GroupCast-v0", **keys))))


def network(inputs, outputs):
    hidden = nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU()
    return nn.Sequential(*hidden, nn.Linear(64, outputs))


class MaskedModule(TorchRLModule, ValueFunctionAPI):
    """RLlib leaves masking to the module."""

    def setup(self):
        inputs = self.observation_space["observation"].shape[0]
        self.actor, self.critic = network(inputs, self.action_space.n), network(inputs, 1)

    def _forward(self, batch, **_):
        seen = batch[Columns.OBS]
        logits = self.actor(seen["observation"]).masked_fill(seen["action_mask"] == 0, -1e8)
        return {Columns.ACTION_DIST_INPUTS: logits}

    def compute_values(self, batch, embeddings=None):
        return self.critic(batch[Columns.OBS]["observation"]).squeeze(-1)


def train(options):
    register_env("groupcast", training_env)
    config = (
        PPOConfig()
        .environment("groupcast", env_config={"scenario": options.scenario})
        .env_runners(num_env_runners=0, num_envs_per_env_runner=8)
        .rl_module(rl_module_spec=RLModuleSpec(MaskedModule))
        .training(lr=1e-3, lambda_=0.9, clip_param=0.2, entropy_coeff=0.003, use_kl_loss=False)
        .debugging(seed=options.seed)
    )
    runner = SingleAgentEnvRunner(config=config)
    learner = config.build_learner(spaces=runner.get_spaces())
    module = learner.module[DEFAULT_MODULE_ID]
    for _ in range(0, options.steps, BATCH):
        runner.module.set_state(module.get_state())
        episodes = runner.sample(num_timesteps=BATCH)
        learner.update(
            episodes=episodes, num_epochs=4, minibatch_size=256, shuffle_batch_per_epoch=True
        )
        print(f"Mean shaped reward: {sum(one.get_return() for one in episodes) / BATCH:.4f}")
    runner.stop()
    return module.actor


def make(env, weights):
    """The trained agent as a policy for the leaderboard."""
    actor = network(env.observation_space.shape[0], env.action_space.n)
    actor.load_state_dict(torch.load(weights))

    @torch.inference_mode()
    def act(observation, info):
        logits = actor(torch.tensor(observation))
        return int(np.where(info["action_mask"], logits, -np.inf).argmax())

    return act


if __name__ == "__main__":
    options = parse_options("rllib_ppo", steps=25 * BATCH)
    rank("rllib_ppo", train(options), options)
