import json
import subprocess
import sys
import threading
from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest

from groupcast_agents import make_policy
from groupcast_env import GroupCastError
from tests.agents.live.rig import LAYER_BYTES, VIDEO, wait_for


def play(env, policy, **options):
    player, total = make_policy(policy, env), 0.0
    observation, info = env.reset(options=options)
    while "metrics" not in info:
        observation, reward, _, _, info = env.step(player(observation, info))
        total += reward
    assert total == pytest.approx(info["metrics"]["qoe"])
    return info


def test_the_id_is_registered_without_importing_aiohttp():
    code = (
        "import sys, gymnasium, groupcast_agents, groupcast_agents.cli.live;"
        "gymnasium.spec('GroupCastLive-v0'); sys.exit('aiohttp' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_spaces_and_the_first_observation_are_the_simulators():
    options = {"scenario": "preference", "video": {"chunks": 8}}
    simulated = gym.make("GroupCast-v0", **options)
    with closing(gym.make("GroupCastLive-v0", **options)) as live:
        assert live.observation_space == simulated.observation_space
        assert live.action_space == simulated.action_space
        np.testing.assert_equal(live.reset(seed=1), simulated.reset(seed=1))
        assert live.unwrapped.url.startswith("http://127.0.0.1:")


@pytest.mark.parametrize("policy", ["groupcast", "ppo"])
def test_live_rate_and_skips_are_near_the_simulated_ones_on_real_traces(real_data, policy):
    """The short form of benchmarks/live_fidelity.py. Unshaped links would be far outside it."""
    options = {"traces": "hsdpa", "trace_scale": 1.0, "split": "test", "video": {"chunks": 25}}
    simulated, episodes, live = gym.make("GroupCast-v0", **options), range(3), {}
    expected = [play(simulated, policy, episode=episode)["metrics"] for episode in episodes]

    def play_live(episode):
        with closing(gym.make("GroupCastLive-v0", speed=4, timeout_s=30, **options)) as env:
            live[episode] = play(env, policy, episode=episode)["metrics"]

    threads = [threading.Thread(target=play_live, args=[episode]) for episode in episodes]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()

    def means(key):
        return [np.mean([one[episode][key] for episode in episodes]) for one in (live, expected)]

    assert means("rate_mbps")[1] * 1.2 < 6.36 * 0.9
    assert means("rate_mbps")[0] == pytest.approx(means("rate_mbps")[1], rel=0.2)
    assert means("skip_pct")[0] == pytest.approx(means("skip_pct")[1], abs=10)


def test_one_environment_plays_episodes_on_the_bandwidth_given_and_leaves_no_thread():
    threads = threading.active_count()
    options = {"video": VIDEO, "links": [{}], "speed": 50, "mode": "stall", "max_stall_s": 60}
    with closing(gym.make("GroupCastLive-v0", timeout_s=30, **options)) as env:
        env.reset(seed=0)
        env.step(1)  # A request is under way when the next episode begins.
        dead = play(env, "greedy", bandwidth=[[0]])["metrics"]
        assert (dead["left"], dead["used_mbit"]) == (True, [0])
        assert play(env, "greedy", bandwidth=[[50]])["metrics"]["layers"][0] >= 0
        with pytest.raises(GroupCastError, match="call reset"):
            env.step(0)
    env.close()
    assert threading.active_count() == threads
    with pytest.raises(GroupCastError, match="closed"):
        env.reset()


def test_contributors_terms_tighten_the_scenarios_and_decide_the_priority_sets(rig):
    env = rig.control(links=[{"cap_mbit": 9}, {"cap_mbit": 1}, {}], speed=25)
    contributors = (
        rig.contribute(link=0, cap_mbit=2),
        rig.contribute(link=1, cap_mbit=5, max_layer=7),
    )
    rig.contribute(link=2, max_layer=0)
    metrics = rig.play()["metrics"]
    assert env.scenario.caps_mbit == [2, 1, np.inf]
    assert env.scenario.link_sets == [0, 0, 1]
    assert [row[1] for row in metrics["counts"][1:]] == [0, 0]
    assert 0 < metrics["used_mbit"][0] == pytest.approx(contributors[0].downloaded_bytes / 125_000)
    spent_mbit = [one.spent_bytes / 125_000 for one in contributors]
    assert metrics["used_mbit"][0] * 1.1 < spent_mbit[0] <= 2
    assert metrics["used_mbit"][1] * 1.1 < spent_mbit[1] <= 1
    env.reset()  # An owner's cap is not renewed, and a scenario's is.
    assert env.scenario.caps_mbit[:2] == pytest.approx([2 - spent_mbit[0], 1], abs=0.01)


def test_a_session_starts_short_handed_and_a_latecomer_takes_a_link_that_was_never_filled(rig):
    env, seen = rig.control(links=3, start_with=1, observation="extended"), []
    rig.contribute()

    def invite(view):
        seen.append([(link.present, link.cap_mbit > link.used_mbit) for link in view.links])
        if len(seen) == 3:
            rig.contribute(name="late")
            wait_for(lambda: rig.joined()[1])

    used_mbit = rig.play(on_step=invite)["metrics"]["used_mbit"]
    assert seen[0] == [(True, True), (False, False), (False, False)]
    assert seen[-1] == [(True, True), (True, True), (False, False)]
    assert used_mbit[1] > used_mbit[2] == 0
    assert [link.name for link in env.status().links] == ["", "late", ""]


def test_the_pensieve_kind_of_scenario_plays_live_and_its_rewards_add_up():
    video = {"chunks": 5, "coding": "plain", "cumulative_mbps": [0.1, 0.2, 0.4]}
    keys = {"mode": "stall", "objective": "linear", "upgrades": False, "first_chunk_level": 1}
    keys |= {"video": video, "links": [{}], "max_stall_s": 1000}
    with closing(gym.make("GroupCastLive-v0", speed=25, timeout_s=30, **keys)) as env:
        _, info = env.reset(options={"bandwidth": [[0.5]]})
        assert info["time_s"] >= 0.8  # 0.4 Mbit at 0.5 Mbit/s
        assert env.unwrapped.view().window.start == 1
        assert play(env, "greedy", bandwidth=[[0.5]])["metrics"]["layers"][0] == 1


def test_real_contributors_are_kept_out_while_the_scenario_has_them_away(rig):
    rig.control(links=[{}, {"away": [[0, 6]]}], speed=25)
    rig.contribute(), rig.contribute()
    rig.play()
    positions = [json.loads(one.headers["GroupCast-Position"]) for one in rig.requests]
    assert min(one["time_s"] for one in positions if one["link"] == 1) >= 6


def test_a_recording_has_the_metrics_and_layer_lengths_and_is_not_overwritten(rig):
    env = rig.control(links=1, speed=40)
    rig.contribute()
    info = rig.play()
    assert json.loads((rig.out / "session.json").read_text()) == {
        "format": 1,
        "metrics": info["metrics"],
        "failed_requests": [0],
        "layer_bytes": [LAYER_BYTES[: top + 1] for top in info["metrics"]["layers"]],
    }
    with pytest.raises(GroupCastError, match="holds a recording"):
        env.reset(options={"out": rig.out})


def test_reset_says_how_many_contributors_are_missing(rig):
    env = rig.control(wait_s=0.05)
    with pytest.raises(GroupCastError, match="Only 0 of 2 contributors"):
        env.reset()
    with pytest.raises(GroupCastError, match="'episode' cannot be used with `server`"):
        env.reset(options={"episode": 1})


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"speed": 0}, "speed"),
        ({"speed": float("nan")}, "speed"),
        ({"links": [{}] * 65}, "at most 64 links"),
        ({"start_with": 5}, "more than the 4 links"),
        ({"port": 9}, "Give `server` too"),
        ({"server": "http://127.0.0.1", "traces": "hsdpa"}, "traces cannot be used"),
    ],
)
def test_bad_arguments_are_refused_and_leave_no_thread(options, said):
    threads = threading.active_count()
    with pytest.raises(GroupCastError, match=said):
        gym.make("GroupCastLive-v0", **options)
    assert threading.active_count() == threads
