"""Feeding the shared screen: each chunk as it comes due, and the state of the group."""

import asyncio
import json
import logging
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from aiohttp import web

from groupcast_agents.live.controller.episode import PlayedChunk
from groupcast_agents.live.controller.pictures import Pictures
from groupcast_agents.live.controller.status import Status
from groupcast_env.errors import GroupCastError
from groupcast_env.view import View

log = logging.getLogger(__name__)

_TICK_S = 0.1
_KEPT_CHUNKS = 8  # for a screen that falls behind
_CHUNKS_BEHIND, _CHUNKS_AHEAD = 6, 6  # in the grid of layers
_IN_FLIGHT = -2  # in that grid, beside a link's number or -1 for nothing
_PARTING_S = 1.0


class Screen:
    """What every open screen shows. Any thread may `play` and `finish`."""

    def __init__(
        self, pictures: Pictures, status: Callable[[], Status], on_start: Callable[[], object]
    ) -> None:
        self.viewers = 0
        self._pictures, self._status, self._on_start = pictures, status, on_start
        self._played = deque[tuple[float, PlayedChunk]](maxlen=_KEPT_CHUNKS)  # with when
        self._metrics: dict[str, Any] | None = None
        self._closing = False

    def play(self, played: PlayedChunk) -> None:
        """Show a chunk."""
        self._played.append((time.monotonic(), played))

    def finish(self, metrics: dict[str, Any] | None) -> None:
        """Show how an episode ended, or with None that another is to come."""
        self._metrics = metrics and {key: metrics[key] for key in ("rate_mbps", "skip_pct", "left")}

    async def dismiss(self) -> None:
        """Send each screen what it has not had yet, and close it."""
        self._closing = True
        with suppress(TimeoutError):
            async with asyncio.timeout(_PARTING_S):
                while self.viewers:
                    await asyncio.sleep(_TICK_S / 4)

    async def attend(self, socket: web.WebSocketResponse) -> None:
        """Serve one screen until it closes. All that it can say is "start"."""
        feeding = asyncio.create_task(self._feed(socket))
        self.viewers += 1
        try:
            async for message in socket:
                if message.data == "start":
                    self._on_start()
        finally:
            self.viewers -= 1
            feeding.cancel()

    async def _feed(self, socket: web.WebSocketResponse) -> None:
        sent, state = list(self._played)[:-1], ""
        with suppress(OSError):
            while True:
                is_last = self._closing
                now, played = json.dumps(self._state()), list(self._played)
                for entry in played:
                    if not any(entry is one for one in sent):
                        await self._send_chunk(socket, *entry)
                sent = played
                if now != state:
                    await socket.send_str(state := now)
                if is_last:
                    await socket.close()
                    return
                await asyncio.sleep(_TICK_S)

    async def _send_chunk(
        self, socket: web.WebSocketResponse, due_at: float, played: PlayedChunk
    ) -> None:
        """A message about the chunk, after its content if it has a picture."""
        level = max(played.pictures, default=-1)
        message: dict[str, Any] = {"kind": "chunk", "number": played.number, "level": level}
        if clip := self._pictures.clip(played):
            from groupcast_env.videos.encoding.clips import playable

            try:
                about = playable(clip)._asdict()
                await socket.send_bytes(about.pop("content"))
                message |= about
            except GroupCastError as error:
                log.warning("Chunk %d cannot be shown: %s.", played.number, error)
        await socket.send_json(message | {"age_s": time.monotonic() - due_at})

    def _state(self) -> dict[str, Any]:
        metrics, (links, view) = self._metrics, self._status()
        rows = [
            link._asdict() | {"left_mbit": None if link.left_mbit == math.inf else link.left_mbit}
            for link in links
        ]
        playback = view and _playback(view)
        return {"kind": "state", "links": rows, "playback": playback, "metrics": metrics}


def _playback(view: View) -> dict[str, Any]:
    head, chunks = view.window.start, len(view.top_layer)
    first = max(min(head - _CHUNKS_BEHIND, chunks - _CHUNKS_BEHIND - _CHUNKS_AHEAD), 0)
    shown = slice(first, first + _CHUNKS_BEHIND + _CHUNKS_AHEAD)
    sources = view.delivered_by[shown].copy()
    sources[(sources < 0) & view.in_flight[shown]] = _IN_FLIGHT
    return {
        "head": head,
        "stalled": view.stalled,
        "stall_s": view.stall_s,
        "skipped": int((view.top_layer[:head] < 0).sum()),
        "first": first,
        "sources": sources.tolist(),
        "levels": view.top_layer[shown].tolist(),
    }
