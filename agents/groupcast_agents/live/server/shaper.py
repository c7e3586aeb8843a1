"""Pacing a reply by its link's bandwidth trace."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, Sequence

import numpy as np

from groupcast_agents.episodes import draw_episodes
from groupcast_agents.live.protocol import MAX_CONTRIBUTORS, Position, whole_bytes
from groupcast_env.core import Floats
from groupcast_env.scenario import Scenario, load_scenario
from groupcast_env.video import Video

_TICK_S = 0.05  # between two writes at most: of playback, and of real time
_FASTEST_TICKING = 5  # clocks beyond this speed write more at once, not more often


class Shaper:
    """Lets each reply through at the bandwidth that its link has at that point of playback.

    Requests say where playback stands, so a shaper keeps no state and can restart at any time.
    """

    def __init__(self, mbps: Floats, latencies_s: Sequence[float] = ()) -> None:
        self.links = len(mbps)
        self._mbps = mbps
        self._total_mbit = np.pad(mbps.cumsum(axis=1), ((0, 0), (1, 0)))
        self._latencies_s = dict(enumerate(latencies_s))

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
        ready_s = position.time_s + self._latencies_s.get(link, 0.0)
        before_mbit, sent = self.carried_mbit(link, ready_s), 0
        tick_s = _TICK_S * max(min(speed, 1), speed / _FASTEST_TICKING)
        while True:
            now_s = position.time_s + (time.monotonic() - began) * speed
            moved_mbit = self.carried_mbit(link, now_s) - before_mbit
            if (allowed := min(whole_bytes(moved_mbit), length)) > sent:
                yield allowed - sent
                sent = allowed
            if sent == length:
                return
            second = int(now_s)
            per_s = whole_bytes(self._mbps[link, second % self._mbps.shape[1]])
            finish_s = now_s + (length - whole_bytes(moved_mbit)) / per_s if per_s else math.inf
            # Ticks on one grid let all the links be served in one wake-up.
            wake_s = min((now_s // tick_s + 1) * tick_s, second + 1, finish_s)
            await asyncio.sleep(began + (wake_s - position.time_s) / speed - time.monotonic())


def episode_shaper(scenario: Scenario, video: Video, episode: int) -> Shaper:
    """Shapes as a fixed episode of the scenario's split does, for a group of any size."""
    latencies_s = [link.latency_s for link in scenario.links]
    # A link's trace does not depend on how many links there are, or on their terms.
    widest = load_scenario(
        scenario, video=video, links=[{}] * MAX_CONTRIBUTORS, max_links=None, objective="paper"
    )
    return Shaper(draw_episodes(widest, [episode]).bandwidth[0], latencies_s)
