import math

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from groupcast_agents import make_policy
from groupcast_agents.training import DiscountBySeconds, GroupCastVecEnv, ShapedReward
from groupcast_agents.training.discount import advantages

VIDEO = {"chunks": 3, "chunk_s": 2, "cumulative_mbps": [1, 2]}  # layers of 2 Mbit, due at 5, 7, 9
LAYER = 0.15 * math.log(2)


def shaped_steps(actions, mbps, prices, **options):
    """The time and shaped reward of each step that has one."""
    env = ShapedReward(gym.make_vec("GroupCast-v0", 1, video=VIDEO, **options), **prices)
    env.reset(options={"bandwidth": mbps})
    steps, actions = [], iter(actions)
    while True:
        _, rewards, ended, _, info = env.step([next(actions, 0)])
        if rewards[0]:
            steps.append((info.get("final_info", info)["time_s"][0], pytest.approx(rewards[0])))
        if ended[0]:
            return steps


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_each_chunks_loss_falls_when_it_is_due(mode):
    # Chunk 0 gets both layers, chunk 1 its base layer, and chunk 2 nothing.
    steps = shaped_steps([1, 2, 3], [[2]], {"skip": 3}, links=[{}], autoreset_mode=mode)
    assert steps == [(7, -LAYER), (9, -3 - LAYER)]


def test_a_helpers_base_layer_has_its_price():
    links = [{}, {"max_layer": 0}]
    steps = shaped_steps([2, 1], [[2], [2]], {"helper": 0.7}, links=links)
    assert steps[0] == (5, -0.7)


def test_spending_early_costs_its_square_each_second():
    # After 1 s an even pace has spent 1 of 9 Mbit. The link has spent 2: half a base layer early.
    steps = shaped_steps([1], [[2]], {"pace": 4, "lead_s": 0}, links=[{"cap_mbit": 9}])
    assert steps[0] == (2, -4 * 0.5**2)


def test_without_a_pace_price_losses_add_up_to_what_graded_falls_short_by():
    env = gym.make_vec("GroupCast-v0", 4, scenario="preference", objective="graded", mode="stall")
    env = ShapedReward(env, skip=1, helper=0.5, stall=1, pace=0)
    policy, (observations, info) = make_policy("greedy", env), env.reset(seed=0)
    totals = np.zeros(4)
    while "metrics" not in info:
        observations, rewards, ended, _, info = env.step(policy(observations, info))
        totals += rewards
    best = 175 * (1 + 0.15 * math.log(6.36 / 1.45))
    assert totals[ended] == pytest.approx(info["metrics"]["qoe"][ended] - best)


def test_advantages_discount_each_step_by_its_length():
    # Steps of 1, 0 and 2 s with gamma 0.5; the last ends the episode. With lambda 1 the returns
    # are 0.25 * 8 = 2, then 4 + 2 = 6, then 0.5 * (2 + 6) = 4.
    rewards, values, ends, seconds = (
        np.array(column, float)[:, None]
        for column in ([2, 4, 8], [1, 1, 1, 99], [0, 0, 1], [1, 0, 2])
    )
    assert advantages(rewards, values, ends, seconds, 0.5, 1.0)[:, 0].tolist() == [3, 5, 1]


def test_when_every_step_lasts_a_second_it_agrees_with_stable_baselines():
    class Compare(DiscountBySeconds):
        def _on_rollout_end(self):
            self.stock = self.model.rollout_buffer.advantages.copy()
            super()._on_rollout_end()
            self.ours = self.model.rollout_buffer.advantages.copy()

    class Waits(gym.vector.VectorWrapper):
        def step(self, actions):
            return self.env.step(0 * actions)

    env = gym.make_vec("GroupCast-v0", 2, links=[{}], video=VIDEO, autoreset_mode="SameStep")
    model = PPO("MlpPolicy", GroupCastVecEnv(Waits(env)), n_steps=32, gamma=0.9, gae_lambda=0.8)
    model.learn(64, callback := Compare(0.9, 0.8))
    assert np.abs(callback.stock).max() > 0.01
    assert callback.ours == pytest.approx(callback.stock, abs=1e-5)
