"""Masked PPO in one file of plain torch, to read from top to bottom and to copy.

    python examples/libraries/torch_ppo.py

It is the algorithm of Schulman et al. (2017), with three things that suit it to GroupCast: masks,
the shaped reward, and a discount for each simulated second instead of for each step.
"""

import argparse
import math
from pathlib import Path

import gymnasium as gym
import torch
from torch import nn

from groupcast_agents.evaluation import PolicySpec, evaluate, paired_difference
from groupcast_env import load_scenario
from groupcast_env.wrappers import ShapedReward

COPIES, ROLLOUT = 128, 32  # copies of the environment; the steps that each takes between updates
EPOCHS, MINIBATCH = 3, 512
GAMMA, GAE_LAMBDA = 0.96, 0.75  # for a simulated second
LEARNING_RATE, ENTROPY_BONUS = 2e-3, 0.01  # both fall evenly to 0
CLIP, MAX_GRADIENT = 0.2, 0.5


class ActorCritic(nn.Module):
    def __init__(self, inputs, actions):
        super().__init__()
        self.actor, self.critic = network(inputs, actions, 0.01), network(inputs, 1, 1.0)

    def log_chances(self, observation, mask):
        # Not minus infinity: the entropy multiplies it by a chance of 0.
        return self.actor(observation).masked_fill(mask == 0, -1e8).log_softmax(-1)

    def value(self, observation):
        return self.critic(observation).squeeze(-1)


def network(inputs, outputs, last_gain, width=64):
    layers = nn.Linear(inputs, width), nn.Linear(width, width), nn.Linear(width, outputs)
    for layer, gain in zip(layers, (2**0.5, 2**0.5, last_gain), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.ReLU(), layers[1], nn.ReLU(), layers[2])


@torch.no_grad()
def rollouts(envs, agent, seed):
    """Yield a rollout of the agent as it is now, and the results of the episodes that ended."""
    observation, info = envs.reset(seed=seed)
    while True:
        rows, ended = [], []
        for _ in range(ROLLOUT):
            seen, mask = torch.tensor(observation), torch.tensor(info["action_mask"])
            log_chances = agent.log_chances(seen, mask)
            action = log_chances.exp().multinomial(1)
            before_s = info["time_s"]
            observation, reward, done, _, info = envs.step(action[:, 0].numpy())

            # A copy that ended has already started anew. Its last step is in `final_info`.
            after_s, illegal = info["time_s"].copy(), info["illegal_action"].any()
            if final := info.get("final_info"):
                after_s[done] = final["time_s"][done]
                illegal |= final["illegal_action"].any()
                metrics = final["metrics"]
                ended += zip(metrics["skip_pct"][done], metrics["rate_mbps"][done], strict=True)
            assert not illegal, "The agent made an illegal action in training."
            outcome = (torch.tensor(one).float() for one in (reward, done, after_s - before_s))
            rows.append((seen, mask, action, log_chances.gather(1, action)[:, 0], *outcome))

        stacked = map(torch.stack, zip(*rows, strict=True))
        seen, mask, action, log_chance, reward, done, elapsed_s = stacked
        value = agent.value(torch.cat([seen, torch.tensor(observation)[None]]))
        advantage = advantages(reward, value, done, elapsed_s)
        columns = seen, mask, action, log_chance, advantage, advantage + value[:-1]
        yield [column.flatten(0, 1) for column in columns], ended


def advantages(reward, value, done, elapsed_s):
    """Generalised advantages. With a discount for each step, waiting would put losses off."""
    discount, fading = GAMMA**elapsed_s, GAE_LAMBDA**elapsed_s
    advantage = torch.zeros_like(value)
    for step in reversed(range(ROLLOUT)):
        ahead = (1 - done[step]) * (value[step + 1] + fading[step] * advantage[step + 1])
        advantage[step] = discount[step] * (reward[step] + ahead) - value[step]
    return advantage[:-1]


def loss(agent, entropy_bonus, seen, mask, action, old_log_chance, advantage, target):
    log_chances = agent.log_chances(seen, mask)
    ratio = (log_chances.gather(1, action)[:, 0] - old_log_chance).exp()
    advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
    gain = torch.minimum(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
    entropy = -(log_chances.exp() * log_chances).sum(1)
    error = nn.functional.smooth_l1_loss(agent.value(seen), target)
    return error - (gain + entropy_bonus * entropy).mean()


def train(scenario, steps, seed):
    torch.manual_seed(seed)
    envs = gym.make_vec("GroupCast-v0", COPIES, scenario=scenario, autoreset_mode="SameStep")
    envs = ShapedReward(envs)
    agent = ActorCritic(envs.single_observation_space.shape[0], envs.single_action_space.n)
    optimizer = torch.optim.Adam(agent.parameters(), eps=1e-5, fused=True)
    experience, episodes = rollouts(envs, agent, seed), []
    updates = math.ceil(steps / (COPIES * ROLLOUT))
    for update in range(updates):
        left = 1 - update / updates
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * left
        columns, ended = next(experience)
        for _ in range(EPOCHS):
            for rows in torch.randperm(COPIES * ROLLOUT).split(MINIBATCH):
                optimizer.zero_grad()
                loss(agent, ENTROPY_BONUS * left, *(one[rows] for one in columns)).backward()
                nn.utils.clip_grad_norm_(agent.parameters(), MAX_GRADIENT)
                optimizer.step()

        episodes += ended
        if len(episodes) >= 2 * COPIES:
            skip_pct, rate_mbps = torch.tensor(episodes).mean(0)
            taken = (update + 1) * COPIES * ROLLOUT
            print(f"{taken:>9,} steps: {skip_pct:5.2f}% skips at {rate_mbps:.2f} Mbit/s")
            episodes.clear()
    return agent


def make(env, weights):
    """The trained agent as a policy, which the leaderboard knows as `torch_ppo:make`."""
    agent = ActorCritic(env.observation_space.shape[0], env.action_space.n)
    agent.load_state_dict(torch.load(weights))

    @torch.inference_mode()
    def act(observation, info):
        chances = agent.log_chances(*map(torch.tensor, (observation, info["action_mask"]))).exp()
        # A wish to request is spread over many actions, so waiting has to beat them all together.
        return 0 if chances[0] > 0.5 else 1 + int(chances[1:].argmax())

    return act


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenario", default="unlimited", help="a built-in name or a TOML file")
    parser.add_argument("--steps", type=int, default=1_500_000, help="steps to train for")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=100, help="test episodes to rank on")
    parser.add_argument("--out", type=Path, default=Path("runs/torch_ppo"), help="a new folder")
    options = parser.parse_args()
    if options.out.exists():
        parser.error(f"{options.out} exists. Give another --out.")
    scenarios = {Path(options.scenario).stem: load_scenario(options.scenario, split="test")}

    torch.set_num_threads(1)  # The network is too small to gain from more.
    agent = train(options.scenario, options.steps, options.seed)
    options.out.mkdir(parents=True)
    torch.save(agent.state_dict(), weights := options.out / "weights.pt")

    ours = PolicySpec("torch_ppo:make", {"weights": str(weights)}, label="torch_ppo")
    results = evaluate(scenarios, [ours, "groupcast"], options.episodes, bounds=False)
    results.save(options.out / "results.json")
    board = results.boards[0]
    for entry in board.entries:
        skip_pct, rate_mbps = entry.values("skip_pct").mean(), entry.values("rate_mbps").mean()
        print(f"{entry.label}: {skip_pct:.2f}% skips at {rate_mbps:.2f} Mbit/s")
    assert not board.entry(ours.label).values("illegal_actions").any()
    lead = paired_difference(board, ours.label, "groupcast", "graded")
    print(f"Lead in graded QoE: {lead.mean:+.1f} (95%: {lead.low:+.1f} to {lead.high:+.1f})")
    print(f"No action was illegal. See more with: groupcast leaderboard {options.out}/results.json")


if __name__ == "__main__":
    main()
