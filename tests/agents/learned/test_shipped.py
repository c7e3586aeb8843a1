"""`ppo`, the agents in the wheel."""

import contextlib
import hashlib
import tomllib

import gymnasium as gym
import numpy as np
import pytest

from groupcast_agents import make_policy
from groupcast_agents.episodes import play_batch
from groupcast_agents.evaluation import evaluate, evaluate_suite, suite_difference
from groupcast_agents.learned.shipped import WEIGHTS
from groupcast_agents.training.settings import Training
from groupcast_env import GroupCastError, load_scenario
from groupcast_env._io.files import package_data
from groupcast_env.scenario import BUILT_IN

MODES = ["skip", "stall"]


def means(name, count, options, **keys):
    env = gym.make_vec("GroupCast-v0", count, **keys)
    results = play_batch(env, make_policy(name, env), **options)
    assert not any(one["illegal_actions"] for one in results)
    return {
        key: np.mean([one[key] for one in results]) for key in ("skip_pct", "stall_s", "rate_mbps")
    }


@pytest.mark.parametrize("path", sorted(WEIGHTS.glob("*.toml")), ids=lambda path: path.stem)
def test_the_record_describes_the_file_and_the_shipped_settings(path):
    agent, record = path.with_suffix(".onnx").read_bytes(), tomllib.loads(path.read_text())
    name = path.name.replace("ppo", "shipped").replace("-v0", "")
    settings = tomllib.loads(package_data("configs", "training", name).read_text())
    assert len(agent) < 2e6
    assert record["sha256"] == hashlib.sha256(agent).hexdigest()
    assert Training(**record["settings"]) == Training(**settings)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("coding", ["layered", "plain"])
@pytest.mark.parametrize(
    ("links", "layers", "lookahead"), [(1, 2, 3), (2, 10, 30), (4, 4, 6), (16, 6, 12)]
)
def test_any_shape_plays_nearly_everything_on_ample_links(links, layers, lookahead, coding, mode):
    video = {"chunks": 60, "cumulative_mbps": np.geomspace(1, 6, layers).tolist(), "coding": coding}
    keys = {"links": [{}] * links, "lookahead": lookahead, "video": video, "mode": mode}
    played = means("ppo", 1, {"bandwidth": [[20.0]] * links}, **keys)
    assert (played["skip_pct"], played["stall_s"]) == (0, 0)
    assert played["rate_mbps"] > 0.85 * 6


@pytest.mark.parametrize("mode", ["sync", "async", "vector_entry_point"])
def test_it_plays_alike_in_any_vector_environment_and_on_either_observation(mode):
    def actions(**keys):
        with contextlib.closing(gym.make_vec("GroupCast-v0", 2, **keys)) as env:
            policy, (observations, info), taken = make_policy("ppo", env), env.reset(seed=0), []
            for _ in range(30):
                taken.append(policy(observations, info).tolist())
                observations, *_, info = env.step(np.array(taken[-1]))
        return taken

    assert actions(vectorization_mode=mode) == actions(observation="extended", max_links=7)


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
def test_on_real_links_it_beats_greedy_and_the_first_agent():
    tasks = ("unlimited", "thrift", "uneven")
    played = evaluate_suite(["ppo", "greedy", "ppo-v0"], "real", split="validation", tasks=tasks)
    assert suite_difference(played, "ppo", "greedy").mean > 0
    assert suite_difference(played, "ppo", "ppo-v0").mean > 0


@pytest.mark.usefixtures("real_data")
def test_in_the_classic_scenario_it_beats_mpc():
    scenario = load_scenario("pensieve", split="validation")
    [board] = evaluate({"classic": scenario}, ["ppo", "mpc"], 32, bounds=False).boards
    assert board.entry("ppo").values("qoe").mean() > board.entry("mpc").values("qoe").mean()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"links": [{}] * 9}, "up to 8 links"),
        ({"lookahead": 7}, "lookahead of 6"),
        ({"video": {"cumulative_mbps": [1, 2]}}, "4 layers"),
        ({"video": {"coding": "plain"}}, "layered video"),
    ],
)
def test_what_the_first_agent_cannot_play_is_explained_and_a_leaderboard_goes_on(keys, message):
    with pytest.raises(GroupCastError, match=message):
        make_policy("ppo-v0", gym.make("GroupCast-v0", **keys))
    [board] = evaluate({"odd": load_scenario(**keys)}, ["ppo-v0", "greedy"], 1, bounds=False).boards
    assert [entry.status for entry in board.entries] == ["unplayable", "ok"]
