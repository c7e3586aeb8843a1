"""Masked PPO with TorchRL: python examples/libraries/torchrl_ppo.py"""

import gymnasium as gym
import torch
from common import OnlyLegalActions, parse_options, rank
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import DTypeCastTransform, GymWrapper, SerialEnv, TransformedEnv
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from groupcast_env.wrappers import MaskInObservation, ShapedReward

COPIES, BATCH = 8, 2048
LOSSES = "loss_objective", "loss_critic", "loss_entropy"


def training_env(scenario):
    env = OnlyLegalActions(gym.make("GroupCast-v0", scenario=scenario))
    return GymWrapper(MaskInObservation(ShapedReward(env)), categorical_action_encoding=True)


def network(inputs, outputs):
    return MLP(inputs, int(outputs), num_cells=[64, 64], activation_class=torch.nn.ReLU)


def train(options):
    # TorchRL wants a mask of booleans, and Gymnasium one of int8.
    as_booleans = DTypeCastTransform(torch.int8, torch.bool, in_keys=["action_mask"])
    env = TransformedEnv(SerialEnv(COPIES, lambda: training_env(options.scenario)), as_booleans)
    env.set_seed(options.seed)
    inputs = env.observation_spec["observation"].shape[-1]
    scores = network(inputs, env.action_spec.n)
    actor = ProbabilisticActor(
        TensorDictModule(scores, ["observation"], ["logits"]),
        in_keys={"logits": "logits", "mask": "action_mask"},
        distribution_class=MaskedCategorical,
        return_log_prob=True,
    )
    critic = ValueOperator(network(inputs, 1))
    add_advantages = GAE(gamma=0.99, lmbda=0.9, value_network=critic, average_gae=True)
    ppo = ClipPPOLoss(actor, critic, entropy_coeff=0.003)
    optimizer = torch.optim.Adam(ppo.parameters(), 1e-3)

    collector = Collector(
        env,
        actor,
        frames_per_batch=BATCH,
        total_frames=options.steps,
        auto_register_policy_transforms=False,
    )
    for batch in collector:
        with torch.no_grad():
            batch = add_advantages(batch).flatten()
        for _ in range(4):
            for rows in torch.randperm(len(batch)).split(256):
                losses = ppo(batch[rows])
                optimizer.zero_grad()
                sum(losses[part] for part in LOSSES).backward()
                optimizer.step()
        print(f"Mean shaped reward: {batch['next', 'reward'].mean():.4f}")
    collector.shutdown()
    return scores


def make(env, weights):
    """The trained agent as a policy for the leaderboard."""
    scores = network(env.observation_space.shape[0], env.action_space.n)
    scores.load_state_dict(torch.load(weights))

    @torch.inference_mode()
    def act(observation, info):
        legal = torch.tensor(info["action_mask"], dtype=torch.bool)
        return int(scores(torch.tensor(observation)).where(legal, -torch.inf).argmax())

    return act


if __name__ == "__main__":
    options = parse_options("torchrl_ppo", steps=25 * BATCH)
    rank("torchrl_ppo", train(options), options)
