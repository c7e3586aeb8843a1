"""The real system: a video server, contributors and a controller, on HTTP and WebSockets."""

from typing import Any

from groupcast_env._io.extras import require_extra
from groupcast_env.env import BaseEnv


def make_env(**arguments: Any) -> BaseEnv:
    """The entry point of `GroupCastLive-v0`; `GroupCastLiveEnv` describes the arguments."""
    require_extra("live", "GroupCastLive-v0")
    from groupcast_agents.live.env import GroupCastLiveEnv

    return GroupCastLiveEnv(**arguments)
