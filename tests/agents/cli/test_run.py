"""`groupcast run`."""

import json
from pathlib import Path

import pytest
from PIL import Image

from groupcast_agents import make_policy
from groupcast_env import GroupCastEnv
from tests.env.playing import play

OWN_POLICIES = """
def chatty(env):
    return lambda obs, info: print("thinking") or 1

def leaving(env):
    import os
    os._exit(0)

def broken(env):
    return lambda obs, info: 1 / 0
"""


@pytest.fixture
def run(cli):
    """Runs the command on a short video."""
    Path("short.toml").write_text("[video]\nchunks = 10\n[[links]]\n[[links]]\ncap_mbit = 20\n")
    Path("run_policies.py").write_text(OWN_POLICIES)
    return lambda *words: cli("run --scenario=short.toml --in-process", *words)


def metrics_of(name, params=None, episode=0, split="test", **keys):
    env = GroupCastEnv("short.toml", split=split, **keys)
    steps = play(env, make_policy(name, env, **params or {}), episode=episode)
    return steps[-1].info["metrics"]


def test_by_default_groupcast_plays_the_first_test_episode(run):
    status, output, _ = run()
    lines, metrics = (
        [" ".join(line.split()) for line in output.splitlines()],
        metrics_of("groupcast"),
    )
    assert status == 0
    assert lines[0].endswith("episode 0 of the test split of synthetic traces")
    assert f"Rate (Mbit/s) {metrics['rate_mbps']:.2f}" in lines
    assert f"Link 1 used (Mbit of 20) {metrics['used_mbit'][1]:.1f}" in lines


def test_every_policy_plays_the_episode_that_the_options_choose(run):
    options = "--episode 7 --split train --mode stall --rescue --trace-scale 0.5 --json out.json"
    run("--policy", "fast=groupcast[alpha=1,beta=2],greedy", "--policy", "bb", *options.split())
    saved = json.loads(Path("out.json").read_text())
    keys = {"episode": 7, "split": "train", "mode": "stall", "rescue": True, "trace_scale": 0.5}
    assert (saved["format"], saved["episode"], saved["scenario"]["trace_scale"]) == (1, 7, 0.5)
    assert {result["policy"]: result["metrics"] for result in saved["results"]} == {
        "fast": metrics_of("groupcast", {"alpha": 1, "beta": 2}, **keys),
        "greedy": metrics_of("greedy", **keys),
        "bb": metrics_of("bb", **keys),
    }


def test_a_policy_that_knows_the_future_gets_the_whole_video_as_its_window(run):
    _, output, _ = run("--policy", "groupcast-offline", "--json", "-")
    expected = metrics_of("groupcast-offline", lookahead=10)
    assert json.loads(output)["results"][0]["metrics"] == expected


def test_a_users_policy_has_its_illegal_actions_counted_and_cannot_spoil_the_json(run):
    _, output, errors = run("--policy", "run_policies:chatty", "--json", "-")
    assert json.loads(output)["results"][0]["illegal_actions"] > 0
    assert "thinking" in errors


def test_a_policy_that_ends_its_process_is_an_error(run, cli):
    status, _, errors = cli("run --scenarios short.toml --policies run_policies:leaving")
    assert (status, "leaving failed: It ended its process" in errors) == (1, True)


def test_two_policies_are_drawn_side_by_side_at_the_pace_asked_for(run):
    pictures = "--gif a.gif --plot a.png --speed 20 --clip 4 12"
    _, output, _ = run("--policy", "groupcast", "--policy", "[bold]x=bb", *pictures.split())
    assert "[bold]x" in output
    with Image.open("a.gif") as gif, Image.open("a.png") as plot:
        assert gif.n_frames == len([4, 6, 8, 10, 12])
        assert gif.width > 3 * gif.height
        assert plot.width > 3 * plot.height


def test_a_file_is_replaced_only_with_overwrite(run):
    Path("mine.json").write_text("precious")
    status, _, errors = run("--json", "mine.json")
    assert (status, Path("mine.json").read_text()) == (1, "precious")
    assert "--overwrite" in errors
    run("--json", "mine.json", "--overwrite")
    assert json.loads(Path("mine.json").read_text())["results"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--policy gredy", "Did you mean 'greedy'"),
        ("--policy groupcast[alfa=1]", "Did you mean 'alpha'"),
        ("--policy bb,bb", "Two policies are called 'bb'"),
        ("--policy run_policies:broken", "ZeroDivisionError"),
        ("--policy run_policies:chatty[x=1]", "unexpected keyword argument 'x'"),
        ("--policy bb,pb,greedy,random,groupcast --gif a.gif", "room for 4"),
        ("--mode pause", "mode"),
        ("--gif a.mp4", "--gif must end in .gif"),
        ("--plot a.txt", "--plot must end in .png"),
        ("--plot a.png --json a.png", "both a.png"),
        ("--speed 5", "Give --gif too"),
        ("--gif a.gif --speed 0", "--speed must be above 0"),
        ("--json short.toml/a.json", "Cannot write"),
    ],
)
def test_bad_input_gets_one_message(run, arguments, message):
    status, _, errors = run(*arguments.split())
    assert status == 1
    assert message in errors
