"""One episode in real time: drives the rules from the clock and the hub, as a network must."""

import logging
import math
import queue
import time
from contextlib import suppress

import numpy as np

from groupcast_agents.live.controller import kernels
from groupcast_agents.live.controller.health import Health
from groupcast_agents.live.controller.hub import Hub
from groupcast_agents.live.controller.link import LiveLink
from groupcast_agents.live.controller.recording import Recorder
from groupcast_agents.live.controller.transfer import Transfer
from groupcast_agents.live.index import VideoIndex
from groupcast_agents.live.protocol import Position
from groupcast_env.core import NONE, Batch, Playback

log = logging.getLogger(__name__)

_STALE_S = 0.25  # of playback: no turn is offered for an instant further in the past than this
_PATIENCE = 10  # a request that moves nothing for this many timeouts has failed


class LiveEpisode:
    """Begins an episode in `batch`. Its clock starts with the first action.

    Instants are settled in order and at their own times, however late this thread wakes. So a
    busy machine delays requests, but moves no deadline and turns no timely layer into a late one.
    """

    def __init__(
        self, batch: Batch, hub: Hub, index: VideoIndex, speed: float, recording: Recorder | None
    ) -> None:
        self._batch, self._hub, self._index = batch, hub, index
        self._speed, self._recording = speed, recording
        kernels.start.call(batch)
        self.playback: Playback = batch.playbacks[0]
        largest_mbit = float(batch.sizes_mbit.max())
        self.links = [
            LiveLink(link, largest_mbit) for link in batch.links[0, : self.playback.link_count]
        ]
        self.health = Health(batch, len(self.links))
        self._started_at = math.nan
        self._waiting: Transfer | None = None  # ended after the instant last settled
        self._content: dict[int, dict[int, bytes]] = {}  # chunk, layer
        self._recorded = 0
        # These change nothing. They load the machine code before the clock runs.
        self._boundary_s = kernels.settle.call(batch, 0.0, np.zeros(len(self.links)), NONE, NONE)
        kernels.find_turn.call(batch)

    def step(self, action: int) -> None:
        """Carry out an action, and run until a link has a turn or the episode is done."""
        turn = int(self.playback.turn)
        kernels.play.call(self._batch, action)
        if math.isnan(self._started_at):
            self._started_at = time.monotonic()
        if self.links[turn].record.chunk != NONE:
            self._request(turn)
        while not self._find_turn():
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

    def _request(self, number: int) -> None:
        link = self.links[number]
        chunk, layer = int(link.record.chunk), int(link.record.layer)
        transfer = Transfer(number, chunk, layer, self._index.chunks[chunk][layer])
        link.carry(transfer)
        now_s = self._playback_s(time.monotonic())
        self._hub.fetch(transfer, Position(link=number, time_s=now_s, speed=self._speed))

    def _settle_next(self, limit_s: float) -> None:
        """Wait for the end of a request or the next boundary, and settle that instant."""
        until_s = min(self._boundary_s, limit_s)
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
        self._boundary_s = kernels.settle.call(self._batch, time_s, moved_mbit, arrived, failed)
        if ended:
            self._note(ended, error, time_s)
        self.health.release_layers(time_s)
        self._update_links(time_s)
        self._record_played()

    def _note(self, ended: Transfer, error: str | None, time_s: float) -> None:
        self.health.note(ended, error, time_s)
        if error is None:
            self._content.setdefault(ended.chunk, {})[ended.layer] = ended.take_content()
        else:
            what = f"layer {ended.layer} of chunk {ended.chunk}"
            log.warning("Link %d failed to fetch %s: %s.", ended.link, what, error)

    def _update_links(self, time_s: float) -> None:
        for number, (link, offer) in enumerate(zip(self.links, self._hub.offers(), strict=True)):
            if link.transfer and link.record.chunk == NONE:
                if link.transfer.under_way:
                    self._hub.cancel(number)
                link.transfer = None
            link.charge_late_bytes()
            # A link that is gone still has its request until the end of that is settled.
            if link.transfer is None:
                link.apply(None if self.health.is_resting(number, time_s) else offer, time_s)

    def _record_played(self) -> None:
        for chunk in range(self._recorded, self.playback.head):
            content = self._content.pop(chunk, {})
            if self._recording:
                played = range(self._batch.chunks[0, chunk].decodable)
                self._recording.play(chunk, [content[layer] for layer in played])
        self._recorded = int(self.playback.head)
