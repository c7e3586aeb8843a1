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

from groupcast_agents.live.index import INDEX_PATH, MAX_INDEX_BYTES, VideoIndex
from groupcast_agents.live.protocol import (
    MAX_PIECE_BYTES,
    POSITION_HEADER,
    Extent,
    Position,
    as_reason,
)
from groupcast_agents.live.security import same_server
from groupcast_env.errors import GroupCastError

_MAX_REDIRECTS = 5
_REDIRECTS = (301, 302, 303, 307, 308)
_CONNECT_S = 10.0
_SETUP_S = 120.0  # for the index and each initialization segment


class FetchError(Exception):
    """A download failed. The message says why."""


class VideoClient:
    """Downloads from the server at `base`. Use it with `async with`."""

    def __init__(self, base: URL, tls: ssl.SSLContext | bool) -> None:
        self._base = base
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=tls),
            headers={hdrs.ACCEPT_ENCODING: "identity"},
            auto_decompress=False,
            cookie_jar=aiohttp.DummyCookieJar(),
            # An outage may last any time. The controller decides when to give a request up.
            timeout=aiohttp.ClientTimeout(sock_connect=_CONNECT_S),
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
        async with self._get(segment.path, headers) as response:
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

    async def index(self) -> bytes:
        """The video's index, as the server sends it."""
        raw = bytearray()
        async with asyncio.timeout(_SETUP_S), self._get(INDEX_PATH, {}) as response:
            async for piece in response.content.iter_any():
                raw += piece
                if len(raw) > MAX_INDEX_BYTES:
                    raise FetchError(f"its index is over {MAX_INDEX_BYTES >> 20} MiB")
        return bytes(raw)

    async def whole(self, segment: Extent) -> bytes:
        """A segment, checked against its hash."""
        raw = bytearray()
        async with asyncio.timeout(_SETUP_S):
            await self.download(segment, None, raw.extend)
        if segment.sha256 not in (None, hashlib.sha256(raw).hexdigest()):
            raise FetchError(f"{as_reason(segment.path)} does not match its hash")
        return bytes(raw)

    @asynccontextmanager
    async def _get(
        self, path: str, headers: dict[str, str]
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """A successful reply. Redirects are followed here, so that each is checked first."""
        url = self._base
        try:
            for _ in range(_MAX_REDIRECTS + 1):
                url = self._on_the_server(url, path)
                async with self._session.get(url, headers=headers, allow_redirects=False) as reply:
                    if reply.status in _REDIRECTS and hdrs.LOCATION in reply.headers:
                        path = reply.headers[hdrs.LOCATION]
                        continue
                    if reply.status != (206 if "Range" in headers else 200):
                        ignored = " and ignored Range" if reply.status == 200 else ""
                        raise FetchError(f"the server answered {reply.status}{ignored}")
                    yield reply
                    return
        except (aiohttp.ClientError, OSError) as error:
            raise FetchError(f"the server {describe_failure(error)}") from None
        raise FetchError("the server redirects without end")

    def _on_the_server(self, url: URL, reference: str) -> URL:
        with suppress(ValueError):
            target = url.join(URL(reference))
            if same_server(target, self._base):
                return target
        raise FetchError("the address is not on the video server that this contributor uses")


async def describe_video(base: URL, tls: ssl.SSLContext | bool) -> tuple[VideoIndex, list[bytes]]:
    """The index of the video on a server, and its initialization segments."""
    try:
        async with VideoClient(base, tls) as client:
            index = VideoIndex.parse(await client.index(), f"{base}{INDEX_PATH}")
            return index, [await client.whole(segment) for segment in index.initialization]
    except (FetchError, TimeoutError) as error:
        raise GroupCastError(
            f"Cannot get the video from {base}: {str(error) or 'the server does not answer'}. "
            "Check that `groupcast live server` runs, its address and its TLS."
        ) from None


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
