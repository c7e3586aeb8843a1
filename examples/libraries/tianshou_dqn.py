"""Masked DQN with Tianshou: python examples/libraries/tianshou_dqn.py

Of Tianshou's algorithms, those of the DQN family read a mask. Its PPO does not.
"""

import gymnasium as gym
import numpy as np
import torch
from common import OnlyLegalActions, parse_options, rank
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from groupcast_env.wrappers import FlatInfo, MaskInObservation, ShapedReward

COPIES = 8


def training_env(scenario):
    env = OnlyLegalActions(gym.make("GroupCast-v0", scenario=scenario))
    return MaskInObservation(FlatInfo(ShapedReward(env)), keys=("obs", "mask"))


def new_policy(observation_space, action_space):
    sizes = {"state_shape": observation_space.shape, "action_shape": int(action_space.n)}
    model = Net(**sizes, hidden_sizes=[64, 64])
    return DiscreteQLearningPolicy(model=model, action_space=action_space, eps_training=0.05)


def new_dqn(policy):
    optimizer = AdamOptimizerFactory(lr=5e-4)
    return DQN(policy=policy, optim=optimizer, n_step_return_horizon=5, target_update_freq=200)


def train(algorithm, new_env, options):
    np.random.seed(options.seed)  # noqa: NPY002 - Tianshou explores with NumPy's global generator
    envs = DummyVectorEnv([new_env] * COPIES)
    envs.seed(options.seed)
    buffer = VectorReplayBuffer(50_000, COPIES)
    settings = OffPolicyTrainerParams(
        training_collector=Collector(algorithm, envs, buffer, exploration_noise=True),
        max_epochs=1,
        epoch_num_steps=options.steps,
        collection_step_num_env_steps=256,
        update_step_num_gradient_steps_per_sample=1 / 16,
        batch_size=128,
    )
    algorithm.run_training(settings)


def make(env, weights):
    """The trained agent as a policy for the leaderboard."""
    model = new_policy(env.observation_space, env.action_space).model
    model.load_state_dict(torch.load(weights))

    @torch.inference_mode()
    def act(observation, info):
        values, _ = model(observation[None])
        return int(np.where(info["action_mask"], values[0], -np.inf).argmax())

    return act


if __name__ == "__main__":
    options = parse_options("tianshou_dqn", steps=50_000)
    env = training_env(options.scenario)
    policy = new_policy(env.observation_space["obs"], env.action_space)
    train(new_dqn(policy), lambda: training_env(options.scenario), options)
    rank("tianshou_dqn", policy.model, options)
