"""A model trained elsewhere is played as `model.predict` plays it, or refused with the cause."""

import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from groupcast_agents import make_policy, training
from groupcast_agents.evaluation import load_results
from groupcast_agents.learned import wrap_for
from groupcast_env import GroupCastError
from groupcast_env.wrappers import MaskInObservation

STACK = """
from gymnasium.wrappers import FlattenObservation, FrameStackObservation
def stack(env):
    return {}
"""


def small():
    return {"policy_kwargs": {"net_arch": [16]}, "seed": 0}


def make():
    return gym.make("GroupCast-v0", video={"chunks": 8})


def assert_same_actions(model, venv, policy, env):
    """Through two episodes of random requests: the model in `venv`, and the policy in `env`."""
    generator, memory, taken = np.random.default_rng(0), None, set()
    for seed in range(2):
        venv.seed(seed)
        seen, (observation, info), ended = venv.reset(), env.reset(seed=seed), False
        while not ended:
            masks = {"action_masks": info["action_mask"]} if type(model) is MaskablePPO else {}
            first = np.array([info["step"] == 0])
            [expected], memory = model.predict(seen, memory, first, deterministic=True, **masks)
            assert policy(observation, info) == expected
            taken.add(expected)
            action = generator.choice(info["action_mask"].nonzero()[0])
            seen, (observation, _, ended, _, info) = venv.step([action])[0], env.step(action)
    assert len(taken) > 1


@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN, MaskablePPO, RecurrentPPO, QRDQN, TRPO, ARS])
def test_each_algorithms_model_is_played_as_it_predicts(algorithm, tmp_path):
    venv, env = DummyVecEnv([make]), make()
    extra = {ARS: {"zero_policy": False}, DQN: {"buffer_size": 1}, QRDQN: {"buffer_size": 1}}
    name = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    model = algorithm(name, venv, **small(), **extra.get(algorithm, {}))
    for weights in model.policy.parameters():
        weights.data.normal_()
    model.save(tmp_path / "own.zip")
    assert_same_actions(model, venv, make_policy(tmp_path / "own.zip", env), env)


@pytest.mark.parametrize("algorithm", [DQN, MaskablePPO])
def test_an_export_takes_the_models_actions(algorithm, cli):
    venv, env = DummyVecEnv([make]), make()
    model = algorithm("MlpPolicy", venv, seed=0, **({"buffer_size": 1} if algorithm is DQN else {}))
    model.save("own.zip")
    assert cli("export own.zip --out own.onnx").status == 0
    assert_same_actions(model, venv, make_policy("own.onnx", env), env)
    assert b"site-packages" not in Path("own.onnx").read_bytes()
    assert "--overwrite" in cli("export own.zip --out own.onnx").err


@pytest.mark.parametrize("stacked", [None, "inside", "outside"])
def test_statistics_are_asked_for_applied_and_exported(stacked, cli):
    venv = DummyVecEnv([make])
    venv = normalized = VecNormalize(VecFrameStack(venv, 3) if stacked == "inside" else venv)
    venv = VecFrameStack(venv, 3) if stacked == "outside" else venv
    model = A2C("MlpPolicy", venv, n_steps=60, **small()).learn(60)
    model.save("own.zip")
    normalized.save("own.pkl")
    normalized.training, params = False, {"vecnormalize": "own.pkl"}
    with pytest.raises(GroupCastError, match=r"under VecNormalize.*own.zip\[vecnormalize=FILE\]"):
        make_policy("own.zip", make())
    if stacked:
        # The cure is taken from the message.
        with pytest.raises(GroupCastError, match="a stack of 3 frames") as refusal:
            make_policy("own.zip", make(), **params)
        Path("frames.py").write_text(
            STACK.format(re.search("returns (.*), from", str(refusal.value))[1])
        )
        params["wrappers"] = "frames:stack"
    env = wrap_for("own.zip", make(), **params)
    assert_same_actions(model, venv, make_policy("own.zip", env, **params), env)
    if stacked == "outside":
        assert "--vecnormalize" in cli("export own.zip --out own.onnx").err
        line = "export own.zip --out own.onnx --vecnormalize own.pkl --wrapper frames:stack"
        assert cli(line).status == 0
        env = wrap_for("own.onnx", make(), allow_wrappers=True)
        assert_same_actions(model, venv, make_policy("own.onnx", env, allow_wrappers=True), env)


@pytest.mark.parametrize("algorithm", [A2C, DQN])
@pytest.mark.parametrize("normalizing", [None, "rewards", "observations"])
def test_statistics_are_asked_for_only_if_observations_were_normalised(
    algorithm, normalizing, tmp_path
):
    venv = DummyVecEnv([make])
    venv = VecNormalize(venv, norm_obs=normalizing == "observations") if normalizing else venv
    options = {"buffer_size": 10} if algorithm is DQN else {}
    algorithm("MlpPolicy", venv, **small(), **options).learn(10).save(tmp_path / "own.zip")
    try:
        make_policy(tmp_path / "own.zip", make())
        refusal = ""
    except GroupCastError as error:
        refusal = str(error)
    assert ("VecNormalize" in refusal) == (normalizing == "observations")


def test_a_file_without_statistics_of_observations_is_refused(tmp_path):
    A2C("MlpPolicy", VecNormalize(DummyVecEnv([make])), **small()).learn(5).save(tmp_path / "a.zip")
    VecNormalize(DummyVecEnv([make]), norm_obs=False).save(tmp_path / "rewards.pkl")
    with pytest.raises(GroupCastError, match="norm_obs=False"):
        make_policy(tmp_path / "a.zip", make(), vecnormalize=tmp_path / "rewards.pkl")


def test_wrappers_that_are_named_must_be_on_even_if_they_keep_the_shape(tmp_path):
    A2C("MlpPolicy", make(), **small()).save(tmp_path / "own.zip")
    params = {"wrappers": "groupcast_env.wrappers:FlatInfo"}
    with pytest.raises(GroupCastError, match="wrap_for"):
        make_policy(tmp_path / "own.zip", make(), **params)
    env = wrap_for(tmp_path / "own.zip", make(), **params)
    assert make_policy(tmp_path / "own.zip", env, **params)(*env.reset(seed=0)) in env.action_space


def test_the_command_lines_brackets_are_explained_in_python():
    with pytest.raises(GroupCastError, match=r"make_policy\('own.zip', env, key=value\)"):
        make_policy("own.zip[wrappers=frames:stack]", make())


def test_a_model_that_observes_the_mask_is_told_its_wrapper(tmp_path):
    venv = DummyVecEnv([lambda: MaskInObservation(make())])
    model = MaskablePPO("MultiInputPolicy", venv, **small())
    model.save(path := tmp_path / "own.zip")
    with pytest.raises(GroupCastError, match="takes the mask") as refusal:
        make_policy(path, make())
    wrappers = re.search(r"\[wrappers=(.*)\]", str(refusal.value))[1]
    env = wrap_for(path, make(), wrappers=wrappers)
    assert_same_actions(model, venv, make_policy(path, env, wrappers=wrappers), env)


def test_a_model_of_the_extended_observation_is_exported_and_then_plays_on_the_basic(cli):
    venv = DummyVecEnv([lambda: gym.make(make().spec, observation="extended")])
    model, env = MaskablePPO("MlpPolicy", venv, **small()), make()
    model.save("own.zip")
    assert "--observation extended" in cli("export own.zip --out own.onnx").err
    assert cli("export own.zip --out own.onnx --observation extended").status == 0
    assert_same_actions(model, venv, make_policy("own.onnx", env), env)


def test_a_subclass_is_played_its_own_way_and_never_exported_wrongly(cli):
    class Contrary(ActorCriticPolicy):
        def _predict(self, observation, deterministic=False):
            return self.get_distribution(observation).distribution.logits.argmin(1)

    venv, env = DummyVecEnv([make]), make()
    model = PPO(Contrary, venv, **small())
    model.save("own.zip")
    assert_same_actions(model, venv, make_policy("own.zip", env), env)
    assert "Play the .zip" in cli("export own.zip --out own.onnx").err
    assert not Path("own.onnx").exists()


def test_a_recurrent_model_is_not_exported_without_its_memory(cli):
    RecurrentPPO("MlpLstmPolicy", make(), **small()).save("own.zip")
    assert "LSTM" in cli("export own.zip --out own.onnx").err


def test_a_model_from_under_a_wrapper_is_told_apart_from_one_for_another_scenario(tmp_path):
    PPO("MlpPolicy", gym.wrappers.NormalizeObservation(make()), **small()).save(tmp_path / "a.zip")
    with pytest.raises(GroupCastError, match="trained under a wrapper that changes"):
        make_policy(tmp_path / "a.zip", make())
    PPO("MlpPolicy", gym.make("GroupCast-v0", links=[{}]), **small()).save(tmp_path / "b.zip")
    with pytest.raises(GroupCastError, match="Use the scenario"):
        make_policy(tmp_path / "b.zip", make())
    extended = gym.make("GroupCast-v0", observation="extended")
    PPO("MlpPolicy", extended, **small()).save(tmp_path / "c.zip")
    with pytest.raises(GroupCastError, match="--observation extended"):
        make_policy(tmp_path / "c.zip", make())


def test_a_model_built_by_hand_on_hindsight_plays_without_it(tmp_path):
    envs = gym.make_vec("GroupCast-v0", 1, video={"chunks": 8}, autoreset_mode="SameStep")
    venv, env = training.GroupCastVecEnv(training.Hindsight(envs)), make()
    options = {"policy_kwargs": {"layout": envs.observation_layout}, "seed": 0}
    model = MaskablePPO(training.SharedPolicy, venv, **options)
    # Waiting is now the likeliest action, at 7 to 24 against the requests.
    model.policy.network.wait.bias.data.fill_(2.0)
    model.save(tmp_path / "own.zip")
    policy = make_policy(tmp_path / "own.zip", env)
    assert policy(*env.reset(seed=0)) != 0
    assert_same_actions(model, venv, policy, env)


def test_the_command_offered_in_place_of_an_export_works(cli):
    PPO("MultiInputPolicy", MaskInObservation(make()), **small()).save("own.zip")
    refusal = cli("export own.zip --out a.onnx --wrapper groupcast_env.wrappers:MaskInObservation")
    command = refusal.err.partition("as in: groupcast ")[2].strip()
    ran = cli(f"{command} --scenarios unlimited --episodes 1 --in-process --json played.json")
    assert ran.status == 0
    assert [entry.status for entry in load_results("played.json").boards[0].entries] == ["ok"]
