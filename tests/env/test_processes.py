"""Environments that travel between processes. Each case has its own, in case it crashes."""

import os
import subprocess
import sys

import pytest

START = """
import gymnasium as gym, numpy as np
from groupcast_env.wrappers import ShapedReward

def make(**keys):
    envs = ShapedReward(gym.make_vec("GroupCast-v0", 256, **keys))
    envs.reset(seed=0)
    return envs

def play(envs):
    return [envs.step(np.full(256, action))[0].sum() for action in (1, 5, 9, 13, 2)]
"""
JOBLIB = """
import joblib
assert joblib.Parallel(2)([joblib.delayed(play)(make())]) == [play(make())]
"""
BUFFERS = """
import pickle
envs, buffers = make(), []
data = pickle.dumps(envs, 5, buffer_callback=buffers.append)
shared = [pickle.loads(data, buffers=buffers) for _ in range(2)]
frozen = pickle.loads(data, buffers=[bytes(buffer) for buffer in buffers])
assert [play(one) for one in (*shared, frozen, envs)] == [play(make())] * 4
"""
FORK = """
import os, warnings
warnings.simplefilter("ignore", DeprecationWarning)
envs, twin = make(threads=2), make()
assert play(envs) == play(twin)
if os.fork() == 0:
    os._exit(play(envs) != play(twin))
assert os.wait()[1] == 0
"""
NO_FORK = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")


@pytest.mark.parametrize(
    "code",
    [JOBLIB, BUFFERS, pytest.param(FORK, marks=NO_FORK)],
    ids=["joblib", "protocol 5", "fork"],
)
def test_a_batch_that_has_travelled_plays_on_as_one_that_has_not(code):
    done = subprocess.run([sys.executable, "-c", START + code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
