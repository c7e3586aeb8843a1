"""What the libraries' examples share: their options, a check of actions, and the leaderboard."""

import argparse
from pathlib import Path

import gymnasium as gym
import torch

from groupcast_agents.evaluation import PolicySpec, evaluate
from groupcast_env import load_scenario


def parse_options(name, steps):
    parser = argparse.ArgumentParser()
    parser.add_argument("--scenario", default="unlimited", help="a built-in name or a TOML file")
    parser.add_argument("--steps", type=int, default=steps, help="steps to learn from")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=20, help="test episodes to rank on")
    parser.add_argument("--out", type=Path, default=Path("runs", name), help="a new folder")
    options = parser.parse_args()
    if options.out.exists():
        parser.error(f"{options.out} exists. Give another --out.")
    torch.set_num_threads(1)  # These networks are too small to gain from more.
    torch.manual_seed(options.seed)
    return options


class OnlyLegalActions(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Fails on a masked action. The environment takes it as a wait, so a lost mask goes unseen."""

    def __init__(self, env):
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def step(self, action):
        *result, info = self.env.step(action)
        assert not info["illegal_action"], f"Action {action} is illegal: the mask was ignored."
        return *result, info


def rank(name, network, options):
    """Save the network, and rank the policy that `make` in the script `name` builds from it."""
    options.out.mkdir(parents=True, exist_ok=True)
    torch.save(network.state_dict(), weights := options.out / "weights.pt")
    ours = PolicySpec(f"{name}:make", {"weights": str(weights)}, label=name)
    scenarios = {Path(options.scenario).stem: load_scenario(options.scenario, split="test")}
    results = evaluate(scenarios, [ours, "groupcast", "random"], options.episodes, bounds=False)
    results.save(options.out / "results.json")
    for entry in results.boards[0].entries:
        skip_pct, rate_mbps = entry.values("skip_pct").mean(), entry.values("rate_mbps").mean()
        print(f"{entry.label}: {skip_pct:.2f}% skips at {rate_mbps:.2f} Mbit/s")
        assert not entry.values("illegal_actions").any()
    print(f"No action was illegal. See more with: groupcast leaderboard {options.out}/results.json")
