"""An agent for each link, by Tianshou's PettingZoo adapter.

    python examples/libraries/tianshou_multiagent.py

The agents share one network. Each sees its own link first, as the single environment shows the
acting link, so that network also plays on the leaderboard.
"""

from common import parse_options, rank
from tianshou.algorithm.multiagent.marl import MultiAgentOffPolicyAlgorithm
from tianshou.env import PettingZooEnv
from tianshou_dqn import make, new_dqn, new_policy, train

from groupcast_env.multiagent import GroupCastAECEnv
from groupcast_env.wrappers import FlatInfo, MaskInObservation, ShapedReward

__all__ = ["make"]  # for the leaderboard


class CheckedEnv(PettingZooEnv):
    def step(self, action):
        result = super().step(action)
        assert not any(info["illegal_action"] for info in self.env.infos.values())
        return result


def training_env(scenario):
    # The adapter looks for the default keys, and renames them itself.
    return CheckedEnv(MaskInObservation(FlatInfo(ShapedReward(GroupCastAECEnv(scenario)))))


if __name__ == "__main__":
    options = parse_options("tianshou_multiagent", steps=50_000)
    env = training_env(options.scenario)
    policy = new_policy(env.observation_space["observation"], env.action_space)
    group = MultiAgentOffPolicyAlgorithm(algorithms=[new_dqn(policy)] * len(env.agents), env=env)
    train(group, lambda: training_env(options.scenario), options)
    rank("tianshou_multiagent", policy.model, options)
