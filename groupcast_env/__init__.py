"""GroupCast: cooperative streaming of layered video. Importing this registers `GroupCast-v0`."""

import gymnasium

from groupcast_env import wrappers
from groupcast_env.data_plans import links_from_data_plans
from groupcast_env.env import GroupCastEnv
from groupcast_env.errors import GroupCastError
from groupcast_env.link import Link
from groupcast_env.observation import ObservationLayout
from groupcast_env.scenario import Scenario, load_scenario
from groupcast_env.traces.read import read_trace, read_traces
from groupcast_env.vector import GroupCastVectorEnv
from groupcast_env.video import Video
from groupcast_env.view import View

__version__ = "0.2.0"

__all__ = [
    "GroupCastEnv",
    "GroupCastError",
    "GroupCastVectorEnv",
    "Link",
    "ObservationLayout",
    "Scenario",
    "Video",
    "View",
    "links_from_data_plans",
    "load_scenario",
    "read_trace",
    "read_traces",
    "wrappers",
]

gymnasium.register(
    "GroupCast-v0",
    entry_point="groupcast_env.env:GroupCastEnv",
    vector_entry_point="groupcast_env.vector:GroupCastVectorEnv",
)
