"""The scenario and the environment in which a job's policy plays."""

from typing import Any

import gymnasium as gym

from groupcast_agents.evaluation.spec import PolicySpec
from groupcast_agents.policy import UnplayableError
from groupcast_agents.registry import KNOW_THE_FUTURE
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario, load_scenario


def stage(scenario: Scenario, spec: PolicySpec) -> Scenario:
    """The scenario as a job plays it. The future comes with the job, so it needs no trace files.

    Nor could a policy draw the episodes that it is judged on from this scenario.
    """
    keys = dict(scenario.without_future())
    keys["split"] = "validation" if scenario.split == "train" else "train"
    if spec.name in KNOW_THE_FUTURE:
        keys["lookahead"] = max(scenario.lookahead, scenario.video.chunks)
    try:
        return load_scenario(keys)
    except GroupCastError as error:
        raise UnplayableError(f"{spec.name} needs the whole video in view, but {error}") from None


def single_env(scenario: Scenario) -> gym.Env[Any, Any]:
    """An ordinary environment, for a policy that need not be watched."""
    return gym.make("groupcast_env:GroupCast-v0", scenario=scenario, disable_env_checker=True)
