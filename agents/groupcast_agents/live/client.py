"""Downloading from one video server, and from nowhere else."""

import asyncio
import hashlib
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Self

import aiohttp
from aiohttp import hdrs
from yarl import URL

from groupcast_agents.live.meter import Meter
from groupcast_agents.live.protocol import (
    MAX_PIECE_BYTES,
    POSITION_HEADER,
    Extent,
    Position,
    as_reason,
)
from groupcast_agents.live.security import same_server

_MAX_REDIRECTS = 5
_REDIRECTS = (301, 302, 303, 307, 308)
_NO_HEAD = (405, 501)
_CONNECTIONS = 6  # at once, as a browser has
_CONNECT_S = 10.0
_SETUP_S = 120.0  # for the index, a manifest and each initialization segment


class FetchError(Exception):
    """A download failed. The message says why."""

    def __init__(self, reason: str, status: int | None = None) -> None:
        super().__init__(reason)
        self.status = status


class VideoClient:
    """Downloads from the server at `base`, and counts that on `meter`. Use `async with`."""

    def __init__(self, base: URL, tls: ssl.SSLContext | bool, meter: Meter | None = None) -> None:
        self._base, self._meter = base, meter or Meter(tls=False)
        self._requests = 0  # that have been sent
        hooks = aiohttp.TraceConfig()
        hooks.on_connection_create_end.append(self._note_connection)
        hooks.on_request_headers_sent.append(self._note_request)
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(
                ssl=tls, limit=_CONNECTIONS, socket_factory=self._meter.new_socket
            ),
            headers={hdrs.ACCEPT_ENCODING: "identity"},
            auto_decompress=False,
            cookie_jar=aiohttp.DummyCookieJar(),
            # An outage may last any time. The controller decides when to give a request up.
            timeout=aiohttp.ClientTimeout(sock_connect=_CONNECT_S),
            trace_configs=[hooks],
        )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def download(
        self, segment: Extent, position: Position | None, take: Callable[[bytes], object]
    ) -> None:
        """Pass a segment's pieces to `take` as they come: never more bytes than its length."""
        headers = {POSITION_HEADER: position.model_dump_json()} if position else {}
        if segment.offset is not None:
            headers["Range"] = f"bytes={segment.offset}-{segment.offset + segment.length - 1}"
        async with self._ask(segment.path, headers, segment.length) as response:
            if response.content_length not in (None, segment.length):
                raise FetchError(
                    f"the server offered {response.content_length} bytes, not {segment.length}"
                )
            left = segment.length
            while left:
                piece = await response.content.read(min(left, MAX_PIECE_BYTES))
                if not piece:
                    raise FetchError(f"the server's reply was {left} bytes short")
                left -= len(piece)
                take(piece)

    async def document(self, path: str, most_bytes: int) -> bytes:
        """A file of unknown length, such as an index or a manifest."""
        raw = bytearray()
        async with asyncio.timeout(_SETUP_S), self._ask(path, {}) as response:
            async for piece in response.content.iter_any():
                raw += piece
                if len(raw) > most_bytes:
                    raise FetchError(f"{as_reason(path)} is over {most_bytes >> 20} MiB")
        return bytes(raw)

    async def whole(self, segment: Extent) -> bytes:
        """A segment, checked against its hash."""
        raw = bytearray()
        async with asyncio.timeout(_SETUP_S):
            await self.download(segment, None, raw.extend)
        if segment.sha256 not in (None, hashlib.sha256(raw).hexdigest()):
            raise FetchError(f"{as_reason(segment.path)} does not match its hash")
        return bytes(raw)

    async def size_bytes(self, path: str, method: str = hdrs.METH_HEAD) -> int | None:
        """A file's length, or None if the server has no such file."""
        try:
            async with asyncio.timeout(_SETUP_S), self._ask(path, {}, method=method) as response:
                if response.content_length is None:
                    raise FetchError(f"the server does not tell the size of {as_reason(path)}")
                return response.content_length
        except FetchError as error:
            if error.status in _NO_HEAD and method == hdrs.METH_HEAD:
                return await self.size_bytes(path, hdrs.METH_GET)
            if error.status != 404:
                raise
        return None

    @asynccontextmanager
    async def _ask(
        self, path: str, headers: dict[str, str], length: int = 0, method: str = hdrs.METH_GET
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """A successful reply. Redirects are followed here, so that each is checked first."""
        url = self._base
        try:
            for _ in range(_MAX_REDIRECTS + 1):
                url = self._on_the_server(url, path)
                async with self._metered(method, url, headers, length) as reply:
                    if reply.status in _REDIRECTS and hdrs.LOCATION in reply.headers:
                        path = reply.headers[hdrs.LOCATION]
                        continue
                    if reply.status != (206 if "Range" in headers else 200):
                        ignored = " and ignored Range" if reply.status == 200 else ""
                        said = f"the server answered {reply.status}{ignored}"
                        raise FetchError(said, reply.status)
                    yield reply
                    return
        except (aiohttp.ClientError, OSError) as error:
            raise FetchError(f"the server {describe_failure(error)}") from None
        raise FetchError("the server redirects without end")

    @asynccontextmanager
    async def _metered(
        self, method: str, url: URL, headers: dict[str, str], length: int
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """Any reply, counted however it ends. About `length` bytes are expected."""
        reply, requests = None, self._requests
        try:
            async with self._session.request(
                method, url, headers=headers, allow_redirects=False
            ) as reply:
                yield reply
        finally:
            if reply is not None:
                came = reply.content.total_bytes
                self._meter.note_body(came)
                if not reply.content.is_eof():
                    self._meter.note_abandoned(max((reply.content_length or length) - came, 0))
            elif self._requests > requests:
                self._meter.note_abandoned(length)

    async def _note_connection(self, *_: object) -> None:
        self._meter.note_connection()

    async def _note_request(self, *_: object) -> None:
        self._requests += 1
        self._meter.note_request()

    def _on_the_server(self, url: URL, reference: str) -> URL:
        with suppress(ValueError):
            target = url.join(URL(reference))
            if same_server(target, self._base):
                return target
        raise FetchError("the address is not on the video server that this contributor uses")


def describe_failure(error: Exception) -> str:
    """What a peer did, in a few words that quote nothing of the request."""
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        detail = getattr(error.certificate_error, "verify_message", "unknown")
        return as_reason(f"has a certificate that is not trusted ({detail})")
    if isinstance(error, aiohttp.ClientSSLError):
        return "does not speak TLS"
    if isinstance(error, aiohttp.ClientConnectorError):
        return "cannot be reached"
    if isinstance(error, TimeoutError):
        return "does not answer"
    return "broke the connection"
