"""Stable-Baselines3's algorithms train on the plain environment, with no wrapper of ours."""

import pytest

pytest.importorskip("sb3_contrib")

import gymnasium as gym
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from groupcast_env.wrappers import FlatInfo
from tests.env.playing import SHORT, play

ALGORITHMS = {
    PPO: {"n_steps": 64, "n_epochs": 1},
    MaskablePPO: {"n_steps": 64, "n_epochs": 1},
    A2C: {},
    DQN: {"buffer_size": 256, "learning_starts": 32},
}
VECTORS = {"dummy": (DummyVecEnv, {}), "spawn": (SubprocVecEnv, {"start_method": "spawn"})}


@pytest.fixture(scope="module", params=VECTORS)
def env(request):
    vector, options = VECTORS[request.param]
    env = make_vec_env(
        "groupcast_env:GroupCast-v0",
        n_envs=2,
        env_kwargs={"scenario": "preference", "video": {"chunks": 3}},
        vec_env_cls=vector,
        vec_env_kwargs=options,
    )
    yield env
    env.close()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_an_algorithm_learns_across_episode_ends(env, algorithm):
    illegal = []

    def watch(local, _):
        illegal.extend(info["illegal_action"] for info in local["infos"])
        return True

    model = algorithm("MlpPolicy", env, seed=0, device="cpu", **ALGORITHMS[algorithm])
    before = torch.nn.utils.parameters_to_vector(model.policy.parameters()).clone()
    model.learn(256, callback=watch)
    after = torch.nn.utils.parameters_to_vector(model.policy.parameters())
    assert after.isfinite().all()
    assert not after.equal(before)
    assert len(model.ep_info_buffer) >= 2
    assert any(illegal) == (algorithm is not MaskablePPO)


def test_monitor_records_a_metric_through_flat_info():
    env = Monitor(FlatInfo(gym.make("GroupCast-v0", video=SHORT)), info_keywords=("skip_pct",))
    assert play(env, lambda *_: 0, seed=0)[-1].info["episode"]["skip_pct"] == 100
