"""Pacing a reply by its link's bandwidth trace."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from groupcast_agents.episodes import draw_episodes
from groupcast_agents.live.protocol import MAX_CONTRIBUTORS, Position, whole_bytes
from groupcast_env.core import Floats
from groupcast_env.scenario import Link, Scenario, load_scenario
from groupcast_env.video import Video

_TICK_S = 0.05  # between two writes at most: of playback, and of real time
_FASTEST_TICKING = 5  # clocks beyond this speed write more at once, not more often


class LinkShaper:
    """Lets each reply through at the bandwidth that its link has at that point of playback.

    Requests say where playback stands, so a shaper can restart at any time. It keeps only which
    replies are under way: the links of a cell share it with those.
    """

    def __init__(self, mbps: Floats, links: Sequence[Link] = ()) -> None:
        self.links = len(mbps)
        self._mbps = mbps
        self._total_mbit = np.pad(mbps.cumsum(axis=1), ((0, 0), (1, 0)))
        self._terms = [*links, *[Link()] * (self.links - len(links))]
        self._ready_s: dict[
            object, tuple[str | None, float]
        ] = {}  # a reply's cell, and latency's end

    def carried_mbit(self, link: int, time_s: float) -> float:
        """What a link can move from the start of playback to `time_s`. Its trace starts over."""
        laps, second = divmod(int(time_s), self._mbps.shape[1])
        whole_mbit = laps * self._total_mbit[link, -1] + self._total_mbit[link, second]
        return float(whole_mbit + time_s % 1 * self._mbps[link, second])

    async def pace(self, position: Position, length: int) -> AsyncGenerator[int, None]:
        """Yield how many more of `length` bytes may be sent, each when its time has come.

        The allowance follows the clock and not the number of turns, so waking late delays some
        bytes but loses no bandwidth.
        """
        link, speed, began = position.link, position.speed, time.monotonic()
        cell, ready_s = self._terms[link].cell, position.time_s + self._terms[link].latency_s
        tick_s = _TICK_S * max(min(speed, 1), speed / _FASTEST_TICKING)
        before_mbit, moved_mbit, sent, load = self.carried_mbit(link, ready_s), 0.0, 0, 1
        with self._loading(cell, ready_s):
            while True:
                now_s = position.time_s + (time.monotonic() - began) * speed
                if now_s > ready_s:
                    carried_mbit = self.carried_mbit(link, now_s)
                    moved_mbit += (carried_mbit - before_mbit) / load
                    before_mbit = carried_mbit
                if (allowed := min(whole_bytes(moved_mbit), length)) > sent:
                    yield allowed - sent
                    sent = allowed
                if sent == length:
                    return
                second, load = int(now_s), self._load(cell, now_s)
                per_s = whole_bytes(self._mbps[link, second % self._mbps.shape[1]] / load)
                finish_s = max(now_s, ready_s) + (length - sent) / per_s if per_s else math.inf
                # Ticks on one grid let all the links be served in one wake-up.
                wake_s = min((now_s // tick_s + 1) * tick_s, second + 1, finish_s)
                await asyncio.sleep(began + (wake_s - position.time_s) / speed - time.monotonic())

    @contextmanager
    def _loading(self, cell: str | None, ready_s: float) -> Iterator[None]:
        self._ready_s[reply := object()] = cell, ready_s
        try:
            yield
        finally:
            del self._ready_s[reply]

    def _load(self, cell: str | None, time_s: float) -> int:
        if cell is None:
            return 1
        return max(sum(one == cell and at_s <= time_s for one, at_s in self._ready_s.values()), 1)


def episode_shaper(scenario: Scenario, video: Video, episode: int) -> LinkShaper:
    """Shapes as a fixed episode of the scenario's split does, for a group of any size."""
    # A link's trace does not depend on how many links there are, or on their terms.
    links = [one.model_copy(update={"cap_mbit": None, "max_layer": None}) for one in scenario.links]
    if not scenario.together:
        links += [Link()] * (MAX_CONTRIBUTORS - len(links))
    widest = load_scenario(scenario, video=video, links=links, max_links=None, objective="paper")
    mbps = draw_episodes(widest, [episode]).bandwidth[0]
    return LinkShaper(np.resize(mbps, (MAX_CONTRIBUTORS, mbps.shape[1])), links)
