"""How a session stands, for the terminal and the screen to show."""

from typing import Literal, NamedTuple

from groupcast_agents.live.controller.episode import LiveEpisode
from groupcast_agents.live.controller.members import Roster
from groupcast_agents.live.protocol import BYTES_PER_MBIT
from groupcast_env.view import View

State = Literal["free", "away", "resting", "waiting", "fetching"]


class LinkStatus(NamedTuple):
    """One link. It is free until a contributor has had it."""

    name: str
    state: State
    left_mbit: float  # of the stricter of its cap and its contributor's
    mbps: float = 0.0
    used_mbit: float = 0.0
    failures: int = 0


class Status(NamedTuple):
    """The links, and once an episode has begun, its view."""

    links: list[LinkStatus]
    view: View | None


def waiting_status(roster: Roster) -> Status:
    """The status while the group gathers."""
    links = []
    for number, name in enumerate(roster.names()):
        state: State = "waiting" if roster.seated[number] else "free" if name is None else "away"
        links.append(LinkStatus(name or "", state, roster.left_bytes(number) / BYTES_PER_MBIT))
    return Status(links, None)


def playing_status(roster: Roster, episode: LiveEpisode, view: View) -> Status:
    """The status of an episode, of which `view` has just been taken."""
    links = []
    for number, idle in enumerate(waiting_status(roster).links):
        state, link = idle.state, view.links[number]
        if state == "waiting":
            if episode.is_kept_out(number, view.time_s):
                state = "away"
            elif episode.health.is_resting(number, view.time_s):
                state = "resting"
            elif link.request:
                state = "fetching"
        figures = link.recent_mbps, link.used_mbit, episode.health.failures[number]
        links.append(LinkStatus(idle.name, state, idle.left_mbit, *figures))
    return Status(links, view)
