"""`ppo` and `ppo-v0`: the trained agents that ship in the wheel."""

from pathlib import Path
from typing import Any

from groupcast_agents.learned.observing import states_of
from groupcast_agents.learned.onnx_file import onnx_policy
from groupcast_agents.policy import Policy, UnplayableError, known_state
from groupcast_env._io.files import package_data
from groupcast_env._io.settings import read_toml
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario

WEIGHTS = Path(__file__).with_name("weights")


def make_ppo(env: Any, **params: Any) -> Policy:
    """The general agent, or under the rules of the scenario `pensieve` the one for those."""
    keys = read_toml(package_data("configs", "scenarios", "pensieve.toml"))
    del keys["video"]["sizes"]  # which need the data set
    classic = _rules(Scenario.parse(keys, "pensieve"))
    is_classic = all(_rules(one) == classic for known in states_of(env) for one in known.scenarios)
    return _shipped("ppo", "ppo-pensieve" if is_classic else "ppo", env, params)


def make_ppo_v0(env: Any, **params: Any) -> Policy:
    """The first release's agent for the mode of `env`."""
    scenarios = known_state(env).scenarios
    if any(scenario.video.is_plain for scenario in scenarios):
        raise UnplayableError("ppo-v0 needs layered video, but this is plain. Play ppo.")
    modes = {scenario.mode for scenario in scenarios}
    if len(modes) > 1:
        raise UnplayableError("ppo-v0 has an agent for each mode: list scenarios of one mode only.")
    return _shipped("ppo-v0", f"ppo-v0-{modes.pop()}", env, params)


def _shipped(name: str, file: str, env: Any, params: dict[str, Any]) -> Policy:
    if params:
        raise GroupCastError(f"policy {name} takes no parameters, but got {', '.join(params)}.")
    return onnx_policy((WEIGHTS / f"{file}.onnx").read_bytes(), env, name)


def _rules(scenario: Scenario) -> dict[str, Any]:
    """All but the traces, the video's length and sizes, and the form of the observation."""
    left_out: Any = {"observation": True, "max_links": True, "video": {"sizes", "chunks"}}
    return scenario.without_future().model_dump(exclude=left_out)
