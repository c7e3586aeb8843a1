import sys

import gymnasium as gym
import pytest

from groupcast_agents import make_policy
from groupcast_env import GroupCastError


@pytest.fixture
def env():
    return gym.make("GroupCast-v0")


@pytest.fixture
def user_module(tmp_path, monkeypatch):
    (tmp_path / "own_policy.py").write_text(
        "def always(env, action=0):\n    return lambda obs, info: action\n\n"
        "def nothing(env):\n    return None\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("own_policy", None)


def test_a_factory_in_the_current_folder_gets_the_parameters(env, user_module):
    assert make_policy("own_policy:always", env, action=3)(None, {}) == 3


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("grupcast", {}, "Did you mean 'groupcast'"),
        ("groupcast", {"alfa": 1}, "Did you mean 'alpha'"),
        ("groupcast", {"alpha": 0}, "alpha"),
        ("bb", {"probe": False}, "unknown key 'probe'"),
        ("greedy", {"reserv": 1}, "Did you mean 'reserve'"),
        ("greedy", {"reserve": "much"}, "must be a number"),
        ("ppo", {"seed": 1}, "takes no parameters"),
        ("own_policy:allways", {}, "Did you mean 'always'"),
        ("own_policy:nothing", {}, "must return a callable"),
        ("no_such_module:make", {}, "Cannot import"),
        ("own_policy.py", {}, "module:factory"),
        (".", {}, "not a run's folder"),
    ],
)
def test_a_bad_name_or_parameter_is_explained(env, user_module, name, params, message):
    with pytest.raises(GroupCastError, match=message):
        make_policy(name, env, **params)
