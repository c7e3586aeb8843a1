import gymnasium as gym
import numpy as np
from sb3_contrib import MaskablePPO

from groupcast_agents import make_policy
from groupcast_agents.training import GroupCastVecEnv, Imitate, SharedPolicy


def agreement_with_greedy(callback):
    env = gym.make_vec("GroupCast-v0", 64, autoreset_mode="SameStep")
    options = {"policy_kwargs": {"layout": env.observation_layout}, "learning_rate": 3e-3}
    options |= {"n_steps": 32, "batch_size": 2048, "n_epochs": 1, "seed": 0}
    model = MaskablePPO(SharedPolicy, GroupCastVecEnv(env), **options).learn(30_000, callback)
    greedy, (observations, info), same = make_policy("greedy", env), env.reset(seed=1000), []
    for _ in range(100):
        actions = greedy(observations, info)
        chosen = model.predict(observations, deterministic=True, action_masks=info["action_mask"])
        same.append(chosen[0] == actions)
        observations, _, _, _, info = env.step(actions)
    return np.mean(same)


def first_action(callback):
    env = gym.make_vec("GroupCast-v0", 64, autoreset_mode="SameStep", video={"chunks": 6})
    options = {"policy_kwargs": {"layout": env.observation_layout}, "learning_rate": 3e-3}
    options |= {"n_steps": 16, "batch_size": 1024, "n_epochs": 1, "vf_coef": 0, "seed": 0}
    silent = gym.wrappers.vector.TransformReward(env, np.zeros_like)
    model = MaskablePPO(SharedPolicy, GroupCastVecEnv(silent), **options).learn(30_000, callback)
    observations, info = env.reset(seed=0)
    return model.predict(observations, deterministic=True, action_masks=info["action_mask"])[0][0]


def test_the_opening_is_taught_after_the_other_lessons_have_ended():
    # Greedy opens with the first chunk's base layer. Nothing else here rewards that.
    assert first_action(Imitate("greedy", steps=1, opening=True)) == 1
    assert first_action(Imitate("greedy", steps=1)) != 1


def test_imitating_greedy_makes_an_agent_choose_as_it_does():
    assert agreement_with_greedy(Imitate("greedy")) > agreement_with_greedy(None) + 0.2
