"""A video server and contributors inside the controller's own process, on real sockets."""

import asyncio
from concurrent.futures import Future
from typing import Any

from groupcast_agents.live.contributor.worker import Contributor, Terms
from groupcast_agents.live.security import LOOPBACK, base_url
from groupcast_agents.live.server.app import VideoServer
from groupcast_agents.live.server.library import generated_library
from groupcast_agents.live.server.shaper import LinkShaper
from groupcast_agents.live.sockets import Background, listen
from groupcast_env.env import GroupCastEnv
from groupcast_env.link import Spells
from groupcast_env.scenario import Scenario


class Loopback:
    """Stands in for a group. Its links get the bandwidth that `GroupCast-v0` would give them."""

    def __init__(self, background: Background, scenario: Scenario) -> None:
        self._background, self._scenario = background, scenario
        self._simulated = GroupCastEnv(scenario)
        self._server = VideoServer(generated_library(scenario.video))
        self._listener = background.run(listen(self._server.app(), LOOPBACK, 0))
        self.server_url = self._listener.url
        self._contributions: list[Future[None]] = []

    def contribute(self, controller_url: str, token: str) -> None:
        """Start a contributor for each link. Caps are the controller's, and count video alone."""
        urls = base_url(controller_url, "controller"), base_url(self.server_url, "video server")
        for link in range(len(self._scenario.links)):
            work = Contributor(
                Terms(*urls, link=link, name=f"loopback {link}", counts_wire=False), token
            ).run()
            self._contributions.append(
                asyncio.run_coroutine_threadsafe(work, self._background.loop)
            )

    def shape(self, seed: int | None, options: dict[str, Any]) -> list[Spells]:
        """Give the links the bandwidth that the same reset would simulate; return the absences."""
        self._simulated.reset(seed=seed, options=options)
        self._server.shaper = LinkShaper(self._simulated.future_bandwidth(), self._scenario.links)
        return self._simulated.future_away()

    def close(self) -> None:
        """Stop the contributors and the server."""
        for contribution in self._contributions:
            contribution.cancel()
        self._background.run(self._listener.close())
