"""Compiled code is never stale, and runs with no cache and with no compiler."""

import os
import subprocess
import sys

import gymnasium as gym
import pytest

from groupcast_agents import make_policy

OUTER = """
from groupcast_demo.inner import answer
from groupcast_env._jit import kernel

@kernel
def ask():
    return answer()
"""
INNER = """
from groupcast_demo.constants import ANSWER
from groupcast_env._jit import compiled

@compiled
def answer():
    return ANSWER
"""
ASK = "from groupcast_demo.outer import ask; print(ask())"


def run(code, folder, **variables):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | variables
    arguments = [sys.executable, "-W", "error", "-c", code]
    done = subprocess.run(arguments, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), "compiling" in done.stderr


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "groupcast_demo"
    folder.mkdir()
    files = {"__init__": "", "outer": OUTER, "inner": INNER, "constants": "ANSWER = 1"}
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def test_an_edit_two_imports_away_recompiles_and_nothing_else_does(package):
    assert run(ASK, package.parent) == ("1", True)
    assert run(ASK, package.parent) == ("1", False)
    (package / "constants.py").write_text("ANSWER = 2")
    assert run(ASK, package.parent) == ("2", True)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_emptied_cache_file_costs_one_compilation(package, suffix):
    cache = {"NUMBA_CACHE_DIR": str(package / "cache")}
    run(ASK, package.parent, **cache)
    (stored,) = package.rglob(f"*.{suffix}")
    stored.write_bytes(b"")
    assert run(ASK, package.parent, **cache) == ("1", True)
    assert run(ASK, package.parent, **cache) == ("1", False)


def test_it_runs_with_no_writable_cache_folder(package):
    # A file where each folder should be stops even root.
    blocked = package / "__pycache__"
    blocked.touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert run(ASK, package.parent, **nowhere) == ("1", True)
    assert not list(package.parent.rglob("*.nbi"))


PLAY = """
import gymnasium as gym
from groupcast_agents import make_policy

results = []
for name, mode in [("groupcast", "stall"), ("pb", "skip"), ("greedy", "skip"), ("random", "skip")]:
    env = gym.make("GroupCast-v0", scenario="preference", mode=mode, video={"chunks": 15})
    policy = make_policy(name, env)
    observation, info = env.reset(seed=1)
    while "metrics" not in info:
        observation, reward, _, _, info = env.step(policy(observation, info))
    plain = [type(value).__name__ for value in (reward, info["link"], info["illegal_action"])]
    results.append((info["metrics"], observation.tolist(), plain))
"""


def test_plain_python_gives_the_results_of_compiled_code(tmp_path):
    here = {"gym": gym, "make_policy": make_policy}
    exec(PLAY, here)
    assert run(PLAY + "print(results)", tmp_path, NUMBA_DISABLE_JIT="1")[0] == str(here["results"])


def test_the_environment_imports_nothing_heavy(tmp_path):
    code = (
        "import sys, gymnasium; gymnasium.make('groupcast_env:GroupCast-v0');"
        "print([m for m in ('torch', 'matplotlib', 'groupcast_agents') if m in sys.modules])"
    )
    assert run(code, tmp_path)[0] == "[]"
