"""One episode in real time: drives the rules from the clock and the hub, as a network must."""

import logging
import math
import queue
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from groupcast_agents.live.controller import kernels
from groupcast_agents.live.controller.group import GroupState
from groupcast_agents.live.controller.health import Health
from groupcast_agents.live.controller.hub import Hub
from groupcast_agents.live.controller.link import LiveLink
from groupcast_agents.live.controller.transfer import Transfer
from groupcast_agents.live.index import VideoIndex
from groupcast_agents.live.protocol import Position
from groupcast_env.core import EPSILON, NONE, Playback
from groupcast_env.link import Spells

log = logging.getLogger(__name__)

_STALE_S = 0.25  # of playback: no turn is offered for an instant further in the past than this
_PATIENCE = 10  # a request that moves nothing for this many timeouts has failed


class PlayedChunk(NamedTuple):
    """A chunk that has come due. A skipped one has no pictures."""

    number: int
    pictures: dict[int, bytes]  # the segment of each layer that it plays, or of its one level
    sound: bytes  # the segments of a separate sound


class LiveEpisode:
    """Begins an episode of `group`, in which links also leave as `absences` says.

    Its clock runs until the first turn, and stands from then until the first action.

    Instants are settled in order and at their own times, however late this thread wakes. So a
    busy machine delays requests, but moves no deadline and turns no timely layer into a late one.
    """

    def __init__(
        self,
        group: GroupState,
        hub: Hub,
        index: VideoIndex,
        speed: float,
        absences: Sequence[Spells],
        on_played: Callable[[PlayedChunk], object],
    ) -> None:
        self._batch, self._hub, self._index = group.batch, hub, index
        self._speed, self._absences, self._on_played = speed, absences, on_played
        self._moves_s = sorted(one for spells in absences for spell in spells for one in spell)
        kernels.start.call(self._batch)
        self.playback: Playback = self._batch.playbacks[0]
        largest_mbit = float(self._batch.sizes_mbit.max())
        self.links = [
            LiveLink(record, cap_mbit, largest_mbit)
            for record, cap_mbit in zip(self._batch.links[0], group.asked.caps_mbit, strict=False)
        ]
        self.health = Health(self._batch, len(self.links))
        self._started_at = math.nan
        self._waiting: Transfer | None = None  # ended after the instant last settled
        self._content: dict[int, dict[int, list[bytes]]] = {}  # chunk, layer, part
        self._passed_on = 0
        # These change nothing. They load the machine code before the clock runs.
        kernels.bar.call(self._batch, 0, 0, False)
        kernels.reward.call(self._batch)
        self._settle(0.0, None, None)

    def open(self) -> None:
        """Run to the first turn, which is at once unless a first chunk has to come before it."""
        self._run_to_turn()
        self._started_at = math.nan

    def step(self, action: int) -> None:
        """Carry out an action, and run until a link has a turn or the episode is done."""
        if not self.playback.done:
            kernels.play.call(self._batch, action)
            self._send_requests()
            self._run_to_turn()

    def is_kept_out(self, link: int, time_s: float) -> bool:
        """Whether the scenario has a link away, whatever its contributor does."""
        return any(from_s <= time_s + EPSILON < to_s for from_s, to_s in self._absences[link])

    def _run_to_turn(self) -> None:
        while not self._find_turn():
            self._send_requests()
            self._settle_next(math.inf)
            now_s = self._playback_s(time.monotonic())
            if now_s - self.playback.time_s > _STALE_S:
                while not self.playback.done and self.playback.time_s < now_s:
                    self._settle_next(now_s)

    def _playback_s(self, moment: float) -> float:
        return (moment - self._started_at) * self._speed

    def _find_turn(self) -> bool:
        found, self._boundary_s = kernels.find_turn.call(self._batch)
        return found

    def _send_requests(self) -> None:
        """Send out the requests that the rules have put in flight."""
        if math.isnan(self._started_at):
            self._started_at = time.monotonic() - float(self.playback.time_s) / self._speed
        for number, link in enumerate(self.links):
            if link.transfer is None and link.record.chunk != NONE:
                chunk, layer = int(link.record.chunk), int(link.record.layer)
                now_s = self._playback_s(time.monotonic())
                began = Position(link=number, time_s=now_s, speed=self._speed)
                transfer = Transfer(chunk, layer, self._index.parts(chunk, layer), began)
                link.carry(transfer)
                self._hub.fetch(transfer)

    def _settle_next(self, limit_s: float) -> None:
        """Wait for the end of a request or the next boundary, and settle that instant."""
        until_s = min(self._boundary_s, limit_s)
        while self._moves_s and self._moves_s[0] <= self.playback.time_s + EPSILON:
            del self._moves_s[0]
        if self._moves_s and self._moves_s[0] < until_s - EPSILON:
            until_s = self._moves_s[0]
        if transfer := self._next_ended(until_s):
            ended_s = max(self._playback_s(transfer.ended_at), float(self.playback.time_s))
            self._settle(ended_s, transfer, transfer.error)
        elif transfer := self._stuck():
            self._settle(until_s, transfer, "nothing came for too long")
        else:
            self._settle(until_s, None, None)

    def _next_ended(self, until_s: float) -> Transfer | None:
        """The next request in flight to end by `until_s`, waiting as long as that takes."""
        while True:
            if self._waiting is None:
                wait_s = (until_s - self._playback_s(time.monotonic())) / self._speed
                with suppress(queue.Empty):
                    self._waiting = self._hub.ended.get(timeout=max(wait_s, 0.0))
            transfer = self._waiting
            if transfer is None or self._playback_s(transfer.ended_at) > until_s:
                return None
            self._waiting = None
            if self.links[transfer.link].transfer is transfer:
                return transfer
            transfer.take_content()  # It was cancelled, so nothing will play it.

    def _stuck(self) -> Transfer | None:
        since = time.monotonic() - _PATIENCE * self._hub.timeout_s
        flying = (link.transfer for link in self.links if link.transfer)
        return next((one for one in flying if one.under_way and one.heard_at < since), None)

    def _settle(self, time_s: float, ended: Transfer | None, error: str | None) -> None:
        moved_mbit = np.array([link.progress_mbit() for link in self.links])
        link = ended.link if ended else NONE
        arrived, failed = (link, NONE) if error is None else (NONE, link)
        if ended:
            self._note(ended, error, time_s)
        away = np.array([self._is_away(number, time_s, link) for number in range(len(self.links))])
        self._boundary_s = kernels.settle.call(
            self._batch, float(time_s), moved_mbit, arrived, failed, away
        )
        self.health.release_layers(time_s)
        self._update_links()
        self._pass_on_played()

    def _note(self, ended: Transfer, error: str | None, time_s: float) -> None:
        self.health.note(ended, error, time_s)
        if error is None:
            self._content.setdefault(ended.chunk, {})[ended.layer] = ended.take_content()
        else:
            what = f"layer {ended.layer} of chunk {ended.chunk}"
            log.warning("Link %d failed to fetch %s: %s.", ended.link, what, error)

    def _is_away(self, number: int, time_s: float, ended: int) -> bool:
        if self.is_kept_out(number, time_s):
            return True
        # A contributor that has gone still has its request, until the end of that is settled.
        if self.links[number].transfer and number != ended:
            return False
        return self._hub.roster.seated[number] is None or self.health.is_resting(number, time_s)

    def _update_links(self) -> None:
        offers = self._hub.roster.offers()
        for number, (link, offer) in enumerate(zip(self.links, offers, strict=True)):
            if link.transfer and link.record.chunk == NONE:
                if link.transfer.under_way:
                    self._hub.cancel(number)
                link.transfer = None
            link.charge_late_bytes()
            if offer and link.transfer is None:
                link.apply(offer)

    def _pass_on_played(self) -> None:
        for chunk in range(self._passed_on, self.playback.head):
            content = self._content.pop(chunk, {})
            played = range(self._batch.chunks[0, chunk].decodable)
            played = played[-1:] if self.playback.plain else played
            sound = b"".join(part for layer in played for part in content[layer][1:])
            pictures = {layer: content[layer][0] for layer in played}
            self._on_played(PlayedChunk(chunk, pictures, sound))
        self._passed_on = int(self.playback.head)
