"""`groupcast train` and `groupcast export`, on runs of a few thousand steps."""

import errno
import os
import signal
import subprocess
import threading
import time
import tomllib
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from typer.testing import CliRunner

from groupcast_agents import make_policy
from groupcast_agents.cli import build_app
from groupcast_agents.learned import agent_files, wrap_for
from groupcast_agents.learned.seeds import seed_folder
from groupcast_agents.suite import load_suite
from groupcast_agents.training import news
from groupcast_agents.training.course import prepare
from groupcast_agents.training.general import GeneralNetwork
from groupcast_agents.training.settings import Training, load_training
from groupcast_env import GroupCastError
from groupcast_env._io.files import package_data
from tests.conftest import COMMAND
from tests.env.playing import play

TINY = """
network = "general"
steps = 4096
envs = 16
checkpoints = 4
validation_episodes = 4
hindsight = true
price_data = true
anneal = true
final_ent_coef = -0.01
hyperparameters = { n_steps = 16, batch_size = 128, n_epochs = 1, learning_rate = 3e-3 }
overrides = { video = { chunks = 20 } }
[discount]
[shaping]
[imitation]
steps = 512
"""


def groupcast(*words):
    app = build_app(("train", "export"))
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    path = tmp_path_factory.mktemp("settings") / "tiny.toml"
    path.write_text(TINY)
    return path


@pytest.fixture(scope="module")
def run(config, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "first"
    groupcast("train", "--config", config, "--scenario", "capped", "--seeds", 2, "--out", folder)
    return folder


def visited(env, steps=300):
    """Observations and masks of states that `random` reaches."""
    policy, (observation, info) = make_policy("random", env), env.reset(seed=0)
    for _ in range(steps):
        yield observation, info
        observation, _, _, _, info = env.step(policy(observation, info))


def weights(folder, seed):
    model = MaskablePPO.load(seed_folder(folder, seed).latest)
    return torch.nn.utils.parameters_to_vector(model.policy.parameters())


def test_a_run_keeps_its_settings_versions_and_each_seeds_agent(run):
    record = tomllib.loads((run / "run.toml").read_text())
    assert (record["format"], record["seeds"]) == (1, [0, 1])
    assert record["settings"]["mix"][0]["scenarios"] == ["capped"]
    assert record["versions"]["torch"] == torch.__version__
    assert agent_files(run) == [run / "seed-0" / "best.onnx", run / "seed-1" / "best.onnx"]
    assert not torch.equal(weights(run, 0), weights(run, 1))


def test_the_best_checkpoint_is_the_one_that_validated_best(run):
    folder = seed_folder(run, 0)
    assert [one["steps"] for one in folder.checkpoints()] == [1024, 2048, 3072, 4096]
    best = max(folder.checkpoints(), key=lambda one: one["score"])
    assert MaskablePPO.load(folder.best).num_timesteps == best["steps"]


@pytest.mark.parametrize("line", ["agent", "groupcast"])
def test_tensorboard_has_the_agents_results_beside_groupcasts(run, line):
    events = EventAccumulator(str(run / "seed-0" / "tensorboard" / line)).Reload()
    for key in ("skip_pct", "rate_mbps", "qoe"):
        assert [one.step for one in events.Scalars(f"validation-0/{key}")] == [
            1024,
            2048,
            3072,
            4096,
        ]


@pytest.mark.parametrize("network", ["general", "shared"])
def test_onnx_chooses_the_actions_of_the_torch_model(network, run, tmp_path):
    if network == "shared":
        text = TINY.replace("general", "shared").replace("price_data = true", "")
        (tmp_path / "shared.toml").write_text(text)
        groupcast("train", "--config", tmp_path / "shared.toml", "--out", run := tmp_path / "run")
    kind = "basic" if network == "shared" else "extended"
    env = gym.make("GroupCast-v0", scenario="capped", observation=kind)
    model, exported = MaskablePPO.load(run / "seed-0" / "best.zip"), make_policy(run, env)
    zipped, chosen = make_policy(run / "seed-0" / "best.zip", env), set()
    for observation, info in visited(env):
        padded = np.resize(observation, model.observation_space.shape)  # any hindsight will do
        action = model.predict(padded, deterministic=True, action_masks=info["action_mask"])[0]
        assert zipped(observation, info) == action
        # So short a run leaves some requests level, and rounding may then break the tie either way.
        scores = model.policy.network.scores(torch.tensor(padded[None]))[0].tolist()
        assert scores[exported(observation, info)] == pytest.approx(scores[action], abs=1e-6)
        chosen.add(int(action))
    assert len(chosen) > 3


def test_a_run_remembers_its_wrapper_and_its_file_imports_it_only_if_allowed(cli):
    Path("own.py").write_text(
        "from gymnasium.wrappers import FrameStackObservation\n"
        "def twice(env): return FrameStackObservation(env, 2)\n"
        "def flat(rng, links, seconds): return [[2.0]] * links\n"
    )
    Path("short.toml").write_text(
        "envs = 2\nvalidation_episodes = 2\nhyperparameters = { n_steps = 32, n_epochs = 1 }\n"
        "overrides = { video = { chunks = 9 } }\n[shaping]\n[discount]\n[imitation]"
    )
    options = "--config short.toml --steps 64 --wrapper own:twice --traces own:flat"
    assert cli(f"train {options} --out run").status == 0
    env = gym.make("GroupCast-v0", video={"chunks": 9}, traces="own:flat")
    with pytest.raises(GroupCastError, match="allow_wrappers=true"):
        make_policy("run/seed-0/best.onnx", env)
    with pytest.raises(GroupCastError, match="wrap_for"):
        make_policy("run", env)
    env = wrap_for("run", env)
    metrics = play(env, make_policy("run", env), seed=0)[-1].info["metrics"]
    assert metrics["qoe"] == seed_folder(Path("run"), 0).checkpoints()[0]["validation"][0]["qoe"]


def test_training_on_the_test_split_is_warned_of():
    with pytest.warns(UserWarning, match="holds the test episodes"):
        prepare(Training(overrides={"split": "test"}))


def test_validating_on_the_suite_gives_the_leaderboards_score():
    course = prepare(Training(network="general", discount={}, validation={"suite": "synthetic"}))
    thrift = list(load_suite().tasks).index("thrift")
    course = replace(course, validation=[course.validation[thrift]], ends=[course.ends[thrift]])
    [reference] = course.validate_reference()
    assert reference["score"] == pytest.approx(0, abs=1e-3)
    assert reference["qoe_graded"] > 100


def test_a_run_that_gets_worse_says_so():
    means = [{"skip_pct": 1.0, "stall_s": 0.0, "rate_mbps": 5.0}]
    history = [
        {"steps": at, "score": one, "validation": means} for at, one in enumerate((200, 210))
    ]
    assert news.decline(history) is None
    assert "worse after step 1" in news.decline([*history, history[0]])


def test_validation_in_both_modes_reports_skips_and_stalls():
    skip = {"skip_pct": 3.0, "stall_s": 0.0, "rate_mbps": 5.0}
    stall = {"skip_pct": 0.0, "stall_s": 8.0, "rate_mbps": 3.0}
    assert news.results({"validation": [skip]}) == "3.00% skipped at 5.00 Mbit/s"
    assert news.results({"validation": [stall]}) == "8.0 s stalled at 3.00 Mbit/s"
    both = news.results({"validation": [skip, stall]})
    assert both == "1.50% skipped and 4.0 s stalled at 4.00 Mbit/s"


def test_a_full_disk_names_resume(config, cli, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(MaskablePPO, "save", full)
    ran = cli("train --out run --config", config)
    assert ran.status == 1
    assert "--resume --out" in " ".join(ran.err.split())


@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "dqn"])
def test_each_stock_algorithm_trains(algorithm, tmp_path):
    text = f"algorithm = '{algorithm}'\nenvs = 1\ncheckpoints = 1\nvalidation_episodes = 1\n"
    (tmp_path / "stock.toml").write_text(text)
    groupcast(
        "train", "--config", tmp_path / "stock.toml", "--steps", 200, "--out", tmp_path / "run"
    )
    assert seed_folder(tmp_path / "run", 0).checkpoints()[-1]["steps"] >= 200


def test_seeds_train_to_the_same_weights_in_other_processes(run, config, tmp_path):
    options = ["--config", config, "--scenario", "capped", "--seeds", 2]
    groupcast("train", *options, "--jobs", 2, "--out", tmp_path)
    assert torch.equal(weights(tmp_path, 1), weights(run, 1))


@pytest.mark.parametrize("cores", [1, 2])
def test_a_second_core_takes_the_critic_and_changes_no_weight(
    cores, run, config, tmp_path, monkeypatch
):
    threads, values, before = set(), GeneralNetwork.values, torch.get_num_threads()

    def watched(*arguments):
        threads.add((threading.get_ident(), torch.get_num_threads()))
        return values(*arguments)

    monkeypatch.setattr(GeneralNetwork, "values", watched)
    torch.set_num_threads(cores)
    try:
        groupcast("train", "--config", config, "--scenario", "capped", "--out", tmp_path)
        assert torch.get_num_threads() == cores
    finally:
        torch.set_num_threads(before)
    assert [inner for _, inner in threads] == [1] * cores
    assert torch.equal(weights(tmp_path, 0), weights(run, 0))


def test_a_seed_trains_to_the_same_weights_on_a_cluster(run, config, tmp_path):
    from distributed import LocalCluster

    cluster = LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster:
        options = ["--config", config, "--scenario", "capped", "--seed", 1]
        groupcast("train", *options, "--scheduler", cluster.scheduler_address, "--out", tmp_path)
    assert torch.equal(weights(tmp_path, 1), weights(run, 1))


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_goes_on_from_its_last_checkpoint(name, config, tmp_path):
    blow = signal.Signals[name]
    words = [COMMAND, "train", "--config", config, "--steps", "40960", "--out", tmp_path / "run"]
    folder, deadline = seed_folder(tmp_path / "run", 0), time.monotonic() + 240
    with subprocess.Popen(
        words,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not folder.checkpoints() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.02)
        os.kill(process.pid, blow)
        complaint = process.communicate()[1]
    assert "Traceback" not in complaint
    assert ("--resume" in complaint) == (blow == signal.SIGINT)
    before = folder.checkpoints()
    assert 0 < len(before) < 4
    groupcast("train", "--resume", "--out", tmp_path / "run")
    assert folder.checkpoints()[: len(before)] == before
    assert [one["steps"] for one in folder.checkpoints()] == [10240, 20480, 30720, 40960]


def test_nothing_is_overwritten_unasked(run, config, tmp_path):
    with pytest.raises(GroupCastError, match="already holds a run"):
        groupcast("train", "--config", config, "--out", run)
    with pytest.raises(GroupCastError, match="differ"):
        groupcast("train", "--resume", "--steps", 5, "--out", run)
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(GroupCastError, match="not a run's folder"):
        groupcast("train", "--config", config, "--overwrite", "--out", tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stepz = 1", "Did you mean 'steps'"),
        ("hyperparameters = { learnin_rate = 1 }", "learnin_rate"),
        ("algorithm = 'dqn'\n[discount]", "dqn cannot discount"),
        ("network = 'general'\nwrappers = ['a:b']\n[discount]", "maskable-mlp"),
        ("[[mix]]\nscenarios = ['caped']", "Did you mean 'capped'"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(text, message, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(GroupCastError, match=message):
        groupcast("train", "--config", tmp_path / "bad.toml", "--out", tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("path", sorted(package_data("configs", "training").glob("*.toml")))
@pytest.mark.usefixtures("real_data")
def test_no_shipped_settings_train_or_validate_on_the_test_split(path):
    settings = load_training(path.stem)
    assert {one.split for one in settings.scenarios()} <= {"train", "fit"}
    assert not {one.traces for one in settings.scenarios()} & {"oboe", "carriers"}
    assert {one.split for one in settings.validation_scenarios()} == {"validation"}


def test_paths_in_settings_are_relative_to_their_file(tmp_path):
    (tmp_path / "log.csv").write_text("Mbit/s\n2\n")
    (tmp_path / "sizes.csv").write_text("layer0_mbit\n3\n")
    (tmp_path / "own.toml").write_text(
        "[[mix]]\noverrides = { traces = 'log.csv', video = { sizes = 'sizes.csv' } }\n"
    )
    [scenario] = load_training(str(tmp_path / "own.toml")).scenarios()
    assert (scenario.traces, scenario.video.sizes) == (str(tmp_path / "log.csv"), ((3,),))
