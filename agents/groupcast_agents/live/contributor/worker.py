"""A contributor: fetches the layers that a controller assigns, on its owner's terms."""

import asyncio
import hashlib
import logging
import math
import platform
import ssl
import time
from contextlib import suppress
from dataclasses import dataclass

import aiohttp
from aiohttp import ClientWebSocketResponse, hdrs
from pydantic import ValidationError
from yarl import URL

from groupcast_agents.live import protocol
from groupcast_agents.live.client import FetchError, VideoClient, describe_failure
from groupcast_agents.live.meter import Meter
from groupcast_agents.live.protocol import End, FetchOrder, Goodbye, Hello, Refusal, Welcome
from groupcast_agents.live.security import authorization
from groupcast_env.errors import GroupCastError

log = logging.getLogger(__name__)

_JOIN_S = 10.0
_RETRY_S = 0.25
_CLOSE_S = 0.5


@dataclass(frozen=True)
class Terms:
    """What an owner decides. `cap_mbit` holds for as long as the controller runs."""

    controller: URL
    server: URL
    cap_mbit: float | None = None
    max_layer: int | None = None
    link: int | None = None
    wait_s: float = 30.0  # for a controller that is not there yet, or has gone
    tls: ssl.SSLContext | bool = True
    name: str = ""
    counts_wire: bool = True  # or else only the video's bytes count, as in the simulator

    @property
    def identity(self) -> str:
        """What tells a controller that a new process is an earlier contributor."""
        who = self.name or (str(self.server), self.cap_mbit, self.max_layer)
        return hashlib.sha256(ascii((platform.node(), who)).encode()).hexdigest()[:32]


@dataclass
class _Job:
    fetch: FetchOrder
    downloaded_bytes: int = 0
    ended: bool = False


class _NotJoinedError(Exception):
    """Joining failed in a way that may pass."""


class Contributor:
    """Serves one controller until it finishes."""

    def __init__(self, terms: Terms, token: str) -> None:
        self.downloaded_bytes = 0  # of video, by this process
        self.meter = Meter(tls=terms.server.scheme == "https")
        self._terms, self._token = terms, token
        self._cap_bytes = None if terms.cap_mbit is None else protocol.whole_bytes(terms.cap_mbit)
        self._last_link: int | None = None
        self._current: tuple[_Job, asyncio.Task[None]] | None = None

    @property
    def spent_bytes(self) -> int:
        """What counts against the cap."""
        return self.meter.spent_bytes if self._terms.counts_wire else self.downloaded_bytes

    async def run(self) -> None:
        """Join, and rejoin whenever the connection is lost. Return when the controller ends."""
        terms = self._terms
        async with (
            aiohttp.ClientSession(trace_configs=[_without_redirects()]) as session,
            VideoClient(terms.server, terms.tls, self.meter) as video,
        ):
            while True:
                socket, welcome = await self._join_patiently(session)
                log.info("Joined %s as link %d.", terms.controller, welcome.link)
                async with socket:
                    if await self._serve(socket, video, welcome.timeout_s):
                        return
                log.warning("Lost the controller, and stopped downloading. Trying to rejoin.")
                await asyncio.sleep(_RETRY_S)

    async def _join_patiently(
        self, session: aiohttp.ClientSession
    ) -> tuple[ClientWebSocketResponse, Welcome]:
        deadline = time.monotonic() + self._terms.wait_s
        while True:
            try:
                async with asyncio.timeout(_JOIN_S):
                    return await self._join(session)
            except (aiohttp.ClientError, OSError, _NotJoinedError) as error:
                what = str(error) if isinstance(error, _NotJoinedError) else describe_failure(error)
                if isinstance(error, aiohttp.ClientSSLError) or time.monotonic() >= deadline:
                    raise self._refused(
                        what, "Check that it runs, its address and its TLS."
                    ) from None
            await asyncio.sleep(_RETRY_S)

    async def _join(
        self, session: aiohttp.ClientSession
    ) -> tuple[ClientWebSocketResponse, Welcome]:
        socket = await self._connect(session)
        try:
            hello = Hello(
                link=self._terms.link,
                cap_bytes=self._cap_bytes,
                spent_bytes=self.spent_bytes,
                max_layer=self._terms.max_layer,
                identity=self._terms.identity,
                name=self._terms.name,
                last_link=self._last_link,
                counts_wire=self._terms.counts_wire,
            )
            await socket.send_str(hello.model_dump_json())
            welcome = self._read_answer(await socket.receive())
        except BaseException:
            await socket.close()
            raise
        self._last_link = welcome.link
        # A restarted contributor has forgotten what it spent. It is never talked down.
        self.meter.raise_to(welcome.spent_bytes)
        return socket, welcome

    async def _connect(self, session: aiohttp.ClientSession) -> ClientWebSocketResponse:
        try:
            return await session.ws_connect(
                self._terms.controller / protocol.JOIN_PATH,
                headers={hdrs.AUTHORIZATION: authorization(self._token)},
                max_msg_size=protocol.MAX_MESSAGE_BYTES,
                timeout=aiohttp.ClientWSTimeout(ws_close=_CLOSE_S),
                ssl=self._terms.tls,
            )
        except aiohttp.WSServerHandshakeError as error:
            if error.status == 401:
                raise self._refused("refused the token", "Copy the controller's.") from None
            if error.status >= 500:
                raise _NotJoinedError(f"answered {error.status}") from None
            cure = "Give the address that `groupcast live controller` prints, and match versions."
            raise self._refused(f"answered {error.status}", cure) from None

    def _read_answer(self, message: aiohttp.WSMessage) -> Welcome:
        try:
            answer = protocol.ANSWER.validate_json(protocol.text_of(message))
        except ValidationError:
            raise _NotJoinedError("gave no answer that makes sense") from None
        if not isinstance(answer, Refusal):
            return answer
        # The controller may not have noticed yet that our last connection is dead.
        if self._last_link is not None:
            raise _NotJoinedError(f"says that {answer.reason}")
        raise self._refused(f"says that {answer.reason}", "Choose a free link, or give it more.")

    def _refused(self, what: str, cure: str) -> GroupCastError:
        return GroupCastError(f"The controller at {self._terms.controller} {what}. {cure}")

    async def _serve(
        self, socket: ClientWebSocketResponse, video: VideoClient, timeout_s: float
    ) -> bool:
        """Follow orders until the controller says goodbye (True), or is lost (False)."""
        try:
            while True:
                # The controller pings several times within the timeout, and each restarts it.
                order = protocol.ORDER.validate_json(
                    protocol.text_of(await socket.receive(timeout_s))
                )
                if isinstance(order, Goodbye):
                    return True
                if job := await self._stop():
                    await asyncio.wait_for(self._end(socket, job, "it was cancelled"), timeout_s)
                if isinstance(order, FetchOrder):
                    job = _Job(order)
                    self._current = job, asyncio.create_task(self._carry(socket, video, job))
        except (ValidationError, aiohttp.ClientError, OSError):
            return False
        finally:
            await self._stop()

    async def _stop(self) -> _Job | None:
        """Stop downloading. Return the job, if the controller has not been told of its end."""
        if self._current is None:
            return None
        (job, task), self._current = self._current, None
        task.cancel()
        await asyncio.wait([task])
        return None if job.ended else job

    async def _carry(self, socket: ClientWebSocketResponse, video: VideoClient, job: _Job) -> None:
        # Downloading never waits for the relay, or bytes would pile up uncounted in the socket.
        pieces = asyncio.Queue[bytes]()
        download = asyncio.create_task(self._download(video, job, pieces))
        header = protocol.PIECE_HEADER.pack(job.fetch.request)
        try:
            with suppress(aiohttp.ClientError, OSError):  # `_serve` notices a lost connection
                while piece := await pieces.get():
                    await socket.send_bytes(header + piece)
                await self._end(socket, job, await download)
        finally:
            download.cancel()
            await asyncio.wait([download])

    async def _download(
        self, video: VideoClient, job: _Job, pieces: asyncio.Queue[bytes]
    ) -> str | None:
        """Queue the layer's pieces and then an empty one. Return what went wrong, if anything."""

        def take(piece: bytes) -> None:
            self.downloaded_bytes += len(piece)
            job.downloaded_bytes += len(piece)
            pieces.put_nowait(piece)

        try:
            self._check_terms(job.fetch)
            await video.download(job.fetch.segment, job.fetch.position, take)
        except FetchError as error:
            log.warning(
                "A request to the video server at %s failed: %s.", self._terms.server, error
            )
            return protocol.as_reason(str(error))
        finally:
            pieces.put_nowait(b"")
        return None

    def _check_terms(self, fetch: FetchOrder) -> None:
        top = math.inf if self._terms.max_layer is None else self._terms.max_layer
        if fetch.layer > top:
            raise FetchError("the layer is above the contributor's top layer")
        if fetch.segment.length > self._room_bytes():
            raise FetchError("the layer does not fit in the contributor's cap")

    def _room_bytes(self) -> float:
        if self._cap_bytes is None:
            return math.inf
        if self._terms.counts_wire:
            return protocol.room_bytes(self._cap_bytes, self.spent_bytes)
        return self._cap_bytes - self.spent_bytes

    async def _end(self, socket: ClientWebSocketResponse, job: _Job, error: str | None) -> None:
        job.ended = True
        end = End(
            request=job.fetch.request,
            downloaded_bytes=job.downloaded_bytes,
            error=error,
            spent_bytes=self.spent_bytes,
        )
        await socket.send_str(end.model_dump_json())


def _without_redirects() -> aiohttp.TraceConfig:
    """Keep a controller from sending its contributors to another address."""

    async def refuse(_: object, __: object, redirect: aiohttp.TraceRequestRedirectParams) -> None:
        reply = redirect.response
        reply.close()
        raise aiohttp.WSServerHandshakeError(reply.request_info, (), status=reply.status)

    hooks = aiohttp.TraceConfig()
    hooks.on_request_redirect.append(refuse)
    return hooks
