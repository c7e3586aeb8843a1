"""How a session stands, for the terminal and the screen to show."""

import math
from typing import Literal, NamedTuple

from groupcast_agents.live.controller.episode import LiveEpisode
from groupcast_agents.live.controller.members import Offer, Roster
from groupcast_agents.live.protocol import BYTES_PER_MBIT
from groupcast_env.view import View

State = Literal["free", "away", "resting", "waiting", "fetching"]


class LinkStatus(NamedTuple):
    """One link. It is free until a contributor has had it."""

    name: str
    state: State
    left_mbit: float  # the video that it can still fetch
    mbps: float = 0.0
    used_mbit: float = 0.0
    failures: int = 0


class Status(NamedTuple):
    """The links, and once an episode has begun, its view."""

    links: list[LinkStatus]
    view: View | None


def waiting_status(roster: Roster) -> Status:
    """The status while the group gathers."""
    pairs = zip(roster.names(), roster.offers(), strict=True)
    return Status([_idle(name, offer) for name, offer in pairs], None)


def playing_status(roster: Roster, episode: LiveEpisode, view: View) -> Status:
    """The status of an episode, of which `view` has just been taken."""
    links = []
    for number, (idle, link) in enumerate(
        zip(waiting_status(roster).links, view.links, strict=True)
    ):
        state = idle.state
        if state == "waiting":
            if episode.is_kept_out(number, view.time_s):
                state = "away"
            elif episode.health.is_resting(number, view.time_s):
                state = "resting"
            elif link.request:
                state = "fetching"
        left_mbit = max(link.cap_mbit - link.used_mbit, 0) if link.present else idle.left_mbit
        failures = episode.health.failures[number]
        links.append(
            LinkStatus(idle.name, state, left_mbit, link.recent_mbps, link.used_mbit, failures)
        )
    return Status(links, view)


def _idle(name: str | None, offer: Offer | None) -> LinkStatus:
    if offer is None:
        return LinkStatus(name or "", "free" if name is None else "away", math.inf)
    return LinkStatus(name or "", "waiting", offer.room_bytes / BYTES_PER_MBIT)
