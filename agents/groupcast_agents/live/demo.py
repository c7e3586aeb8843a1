"""The whole system on one machine: a process for the server and one for each contributor."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from groupcast_agents.episodes import draw_episodes
from groupcast_agents.live.children import Children
from groupcast_agents.live.env import GroupCastLiveEnv
from groupcast_agents.live.security import LOOPBACK, TOKEN_VARIABLE
from groupcast_env.scenario import Link, Scenario, load_scenario


@contextmanager
def local_group(
    scenario: Scenario,
    server_options: Mapping[str, Any],
    speed: float,
    guests: int = 0,
    host: str = LOOPBACK,
    **options: Any,
) -> Iterator[GroupCastLiveEnv]:
    """An environment for one episode, whose server and contributors are separate processes.

    `guests` adds links that stay free for phones. `options` are the environment's.
    """
    own = scenario.links
    if guests:
        links = [*own, *[Link(max_layer=own[0].max_layer)] * guests]
        slots = scenario.max_links and max(scenario.max_links, len(links))
        scenario = load_scenario(scenario, links=links, max_links=slots)
    with Children() as children:
        server = children.start("server", {**server_options, "host": host, "port": 0})
        shared = {
            "server": children.address_of(server),
            "token_file": options.pop("token_file", None),
        }
        if not is_token_given(shared["token_file"]):
            shared["token_file"] = children.folder / "token"
        print(server.left("output"), file=sys.stderr)
        env = GroupCastLiveEnv(
            scenario, speed=speed, host=host, start_with=len(own), **shared, **options
        )
        with closing(env):
            for number, link in enumerate(own):
                terms = {"link": number, "cap_mbit": link.cap_mbit, "max_layer": link.max_layer}
                who = {"controller": env.url, "name": f"Demo {number}"}
                children.start("contribute", who | shared | terms)
            children.wait_for(
                lambda: all(link.state == "waiting" for link in env.status().links[: len(own)])
            )
            yield env


def is_token_given(token_file: object) -> bool:
    """Whether the user has a token of their own. Otherwise the demo makes one."""
    return bool(token_file or os.environ.get(TOKEN_VARIABLE))


def absences_of(scenario: Scenario, split: str, episode: int) -> dict[str, Any]:
    """The option of `reset` by which links leave as they do in a fixed episode, if any does."""
    if not any(link.away for link in scenario.links):
        return {}
    links = [{"away": link.away} for link in scenario.links]
    keys = {"links": links, "split": split, "objective": "paper"}
    return {
        "away": draw_episodes(load_scenario(scenario.without_future(), **keys), [episode]).away[0]
    }
