"""What each release did and wrote. Never record these again: see docs/contributing.md."""

import json
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from groupcast_agents import make_policy
from groupcast_agents.evaluation import load_results, suite_scores
from groupcast_agents.learned.seeds import seed_folder
from groupcast_agents.training.run_folder import read_run
from groupcast_env import load_scenario
from tests.env.playing import play

HERE = Path(__file__).parent
STORED = HERE / "format-1"
ACTIONS = json.loads((STORED / "actions.json").read_text())
SESSION = json.loads((STORED / "live" / "session.json").read_text())
SECOND = HERE / "0.2.0"
EPISODES = [
    episode
    for path in (HERE / "GroupCast-v0.json", SECOND / "episodes.json")
    for episode in json.loads(path.read_text())
]


def summary(keys, seed):
    """An episode of seeded actions, most of them legal. Weights make the steps' order count."""
    env, draw = gym.make("GroupCast-v0", **keys), np.random.RandomState(seed)

    def policy(_, info):
        legal = info["action_mask"].nonzero()[0][:6]
        return int(draw.choice(legal) if draw.rand() < 0.95 else draw.randint(env.action_space.n))

    steps = play(env, policy, seed=seed)
    rows = [[*step.observation, *step.info["action_mask"], step.reward] for step in steps]
    metrics = steps[-1].info["metrics"]
    return {
        "steps": len(steps),
        "sums": (np.linspace(1, 2, len(rows)) @ np.array(rows, float)).tolist(),
        "metrics": np.concatenate(
            [np.ravel(metrics[key]) for key in sorted(SESSION["metrics"])]
        ).tolist(),
    }


def as_stored(today, stored):
    """`today` without the keys that `stored` lacks, so that a new optional key is no difference."""
    if isinstance(stored, dict) and isinstance(today, dict):
        return {key: as_stored(today[key], stored[key]) for key in stored}
    if isinstance(stored, list) and isinstance(today, list):
        return [as_stored(*pair) for pair in zip(today, stored, strict=True)]
    return today


@pytest.mark.parametrize("episode", EPISODES, ids=lambda episode: f"seed {episode['seed']}")
def test_groupcast_v0_plays_as_recorded(episode):
    for key, value in summary(episode["keys"], episode["seed"]).items():
        assert value == pytest.approx(episode[key], rel=1e-6, abs=1e-6), key


def test_a_stored_scenario_opens_with_its_sizes_and_its_profile():
    scenario = load_scenario(STORED / "scenario.toml")
    assert scenario.video.sizes == ((2, 1), (3, 2), (1, 1))
    assert (scenario.mode, scenario.caps_mbit[1], scenario.max_layers) == ("stall", 5, [1, 0])
    env = gym.make("GroupCast-v0", scenario=scenario).unwrapped
    env.reset(seed=0)
    assert env.future_bandwidth() == pytest.approx(2 * 1.5)


def test_stored_results_open_whole_and_take_a_new_policy(cli):
    stored = json.loads((STORED / "results.json").read_text())
    assert (
        as_stored(load_results(STORED / "results.json").model_dump(mode="json"), stored) == stored
    )
    assert cli("leaderboard --policies pb --json new.json", STORED / "results.json").status == 0
    labels = [entry.label for entry in load_results("new.json").boards[0].entries]
    assert labels == ["greedy", "bb", "pb"]


def test_stored_results_of_the_suite_open_whole_and_take_a_new_policy(cli):
    stored = json.loads((SECOND / "suite.json").read_text())
    assert as_stored(load_results(SECOND / "suite.json").model_dump(mode="json"), stored) == stored
    assert cli("leaderboard --policies random --json new.json", SECOND / "suite.json").status == 0
    assert len(suite_scores(load_results("new.json"))) == 2


def test_a_stored_scenario_with_the_keys_of_groups_and_plain_video_opens_whole():
    stored = tomllib.loads((SECOND / "scenario.toml").read_text())
    opened = load_scenario(SECOND / "scenario.toml").model_dump(mode="json")
    assert as_stored(opened, stored) == stored


@pytest.mark.parametrize(
    ("folder", "agent"),
    [(STORED / "run", ""), (SECOND / "run", ""), (SECOND / "run", "seed-0/best.zip")],
    ids=["shared", "general", "general checkpoint"],
)
def test_a_stored_runs_agent_plays_its_validation_episode_as_it_did(folder, agent):
    run = read_run(folder)
    [checkpoint] = seed_folder(folder, 0).checkpoints()
    env = gym.make("GroupCast-v0", scenario=run.settings.validation_scenarios()[0])
    metrics = play(env, make_policy(folder / agent, env), episode=0)[-1].info["metrics"]
    for key in ("skip_pct", "rate_mbps", "qoe"):
        assert metrics[key] == pytest.approx(checkpoint["validation"][0][key])


@pytest.mark.parametrize(
    ("recorded", "policy"),
    [
        ("checkpoint.zip", STORED / "checkpoint.zip"),
        ("ppo skip", "ppo-v0"),
        ("ppo stall", "ppo-v0"),
    ],
)
def test_a_released_agent_takes_the_actions_that_it_took(recorded, policy):
    env = gym.make("GroupCast-v0", video={"chunks": 20}, **ACTIONS[recorded]["keys"])
    steps = play(env, make_policy(policy, env), episode=0)
    assert [step.action for step in steps[1:]] == ACTIONS[recorded]["actions"]


@pytest.mark.parametrize(("release", "coding"), [(STORED, "layered"), (SECOND, "plain")])
def test_a_live_recording_still_has_every_field_of_a_stored_one(release, coding, tmp_path):
    session = json.loads((release / "live" / "session.json").read_text())
    with gym.make("GroupCastLive-v0", video={"chunks": 4, "coding": coding}, speed=10) as env:
        play(env, make_policy("greedy", env), seed=0, out=tmp_path)
    written = json.loads((tmp_path / "session.json").read_text())
    for today, stored in ((written, session), (written["metrics"], session["metrics"])):
        assert {key: type(today[key]) for key in stored} == {k: type(v) for k, v in stored.items()}
    assert written["format"] == session["format"]
