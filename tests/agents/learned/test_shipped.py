"""`ppo`, the agents in the wheel."""

import hashlib
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from groupcast_agents import make_policy
from groupcast_agents.episodes import play_batch
from groupcast_agents.evaluation import evaluate, paired_difference
from groupcast_agents.learned import shipped
from groupcast_agents.training.settings import Training
from groupcast_env import GroupCastError, load_scenario
from groupcast_env._io.files import package_data
from groupcast_env.scenario import BUILT_IN

WEIGHTS = Path(shipped.__file__).with_name("weights")
MODES = ["skip", "stall"]


def means(name, count, options, **keys):
    env = gym.make_vec("GroupCast-v0", count, **keys)
    results = play_batch(env, make_policy(name, env), **options)
    assert not any(one["illegal_actions"] for one in results)
    return {
        key: np.mean([one[key] for one in results]) for key in ("skip_pct", "stall_s", "rate_mbps")
    }


@pytest.mark.parametrize("mode", MODES)
def test_the_record_describes_the_file_and_the_shipped_settings(mode):
    agent = (WEIGHTS / f"ppo-{mode}.onnx").read_bytes()
    record = tomllib.loads((WEIGHTS / f"ppo-{mode}.toml").read_text())
    settings = tomllib.loads(
        package_data("configs", "training", f"shipped-{mode}.toml").read_text()
    )
    assert len(agent) < 2e6
    assert record["sha256"] == hashlib.sha256(agent).hexdigest()
    assert Training(**record["settings"]) == Training(**settings)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("links", range(1, 9))
def test_any_group_of_up_to_eight_plays_everything_on_ample_links(links, mode):
    played = means("ppo", 1, {"bandwidth": [[9.0]] * links}, links=[{}] * links, mode=mode)
    assert (played["skip_pct"], played["stall_s"]) == (0, 0)
    assert played["rate_mbps"] > 0.9 * 6.36


@pytest.mark.parametrize("scenario", BUILT_IN)
@pytest.mark.parametrize("scale", [0.5, 5])
@pytest.mark.parametrize("shape", [[1], [2] * 7 + [0] * 7], ids=["steady", "on and off"])
def test_on_strange_links_it_skips_no_more_than_groupcast(shape, scale, scenario):
    shifts = np.random.default_rng(0).integers(14, size=(6, 4))
    bandwidth = [[1.7 * scale * np.roll(shape, shift) for shift in row] for row in shifts]
    ours, theirs = (
        means(name, 6, {"bandwidth": bandwidth}, scenario=scenario) for name in ("ppo", "groupcast")
    )
    assert ours["skip_pct"] <= theirs["skip_pct"]


@pytest.mark.usefixtures("real_data")
@pytest.mark.parametrize(("mode", "loss"), [("skip", "skips"), ("stall", "stalls")])
def test_on_real_links_it_beats_groupcast_and_greedy(mode, loss):
    scenario = load_scenario(mode=mode, traces="hsdpa", trace_scale=1.6, split="validation")
    [board] = evaluate({"real": scenario}, ["ppo", "groupcast", "greedy"], 100, bounds=False).boards
    for rival in ("groupcast", "greedy"):
        assert paired_difference(board, "ppo", rival, loss).mean < 0
        assert paired_difference(board, "ppo", rival, "graded").mean > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"links": [{}] * 9}, "up to 8 links"),
        ({"lookahead": 7}, "lookahead of 6"),
        ({"video": {"cumulative_mbps": [1, 2]}}, "4 layers"),
    ],
)
def test_a_scenario_that_it_cannot_play_is_explained_and_a_leaderboard_goes_on(keys, message):
    with pytest.raises(GroupCastError, match=message):
        make_policy("ppo", gym.make("GroupCast-v0", **keys))
    [board] = evaluate({"odd": load_scenario(**keys)}, ["ppo", "greedy"], 1, bounds=False).boards
    assert [entry.status for entry in board.entries] == ["unplayable", "ok"]
