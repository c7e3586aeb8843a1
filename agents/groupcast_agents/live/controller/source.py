"""Learning what video a server has: from our index, or from an ordinary DASH manifest."""

import asyncio
import html
import re
import ssl
from contextlib import suppress
from dataclasses import dataclass

from yarl import URL

from groupcast_agents.live.client import FetchError, VideoClient
from groupcast_agents.live.index import INDEX_PATH, MAX_INDEX_BYTES, VideoIndex, checked_length
from groupcast_agents.live.protocol import Extent
from groupcast_agents.live.security import same_server
from groupcast_agents.live.sockets import Background
from groupcast_env._io.text import naming
from groupcast_env.errors import GroupCastError
from groupcast_env.video_import import MAX_MANIFEST_BYTES, read_manifest
from groupcast_env.videos.segments import Segment

_LISTED_MANIFEST = re.compile(r"""href=["']([^"'?#]+\.mpd)["']""", re.IGNORECASE)
_ASKED_AT_ONCE = 64


@dataclass(frozen=True)
class Source:
    """A video on a server, with what a decoder needs before its chunks."""

    server: URL
    index: VideoIndex
    initialization: list[bytes]
    sound_initialization: bytes


def find_source(background: Background, server: URL, tls: ssl.SSLContext | bool) -> Source:
    """The video at `server`: one of ours, a manifest, or a folder that lists one manifest."""
    run = background.run
    client = run(_new_client(server, tls))
    try:
        found = run(_index_or_manifest(client, server))
        index = found if isinstance(found, VideoIndex) else _read(background, client, found)
        sound = index.sound_initialization
        initialization = [run(client.whole(one)) for one in index.initialization]
        return Source(server, index, initialization, run(client.whole(sound)) if sound else b"")
    except (FetchError, TimeoutError) as error:
        cure = "Check that the server runs, its address and its TLS."
        if isinstance(error, FetchError) and error.status == 200:
            cure = "Segments that are parts of one file need a server that can send byte ranges."
        elif isinstance(error, FetchError) and error.status:
            cure = "Give the address that `groupcast live server` prints, or that of an .mpd file."
        reason = str(error) or "the server does not answer"
        raise GroupCastError(f"Cannot get the video from {server}: {reason}. {cure}") from None
    finally:
        run(client.__aexit__())


async def _new_client(server: URL, tls: ssl.SSLContext | bool) -> VideoClient:
    return VideoClient(server, tls)


async def _index_or_manifest(client: VideoClient, server: URL) -> VideoIndex | URL:
    if server.name:
        return server
    try:
        raw = await client.document(INDEX_PATH, MAX_INDEX_BYTES)
    except FetchError as error:
        if error.status != 404:
            raise
        listing = (await client.document("", MAX_INDEX_BYTES)).decode(errors="replace")
        if len(names := set(_LISTED_MANIFEST.findall(listing))) != 1:
            reason = f"it has no index of ours, and lists {len(names)} manifests"
            raise FetchError(reason, error.status) from None
        return server.join(URL(html.unescape(names.pop())))
    return VideoIndex.parse(raw, f"{server}{INDEX_PATH}")


def _read(background: Background, client: VideoClient, manifest: URL) -> VideoIndex:
    raw = background.run(client.document(str(manifest), MAX_MANIFEST_BYTES))
    files = _ServedFiles(background, client, manifest)
    # A first reading only gathers the names, so that their sizes can be asked for side by side.
    with suppress(GroupCastError):
        read_manifest(raw, files)
    with naming(str(manifest)):
        files.ask_sizes()
        index = VideoIndex.of_manifest(read_manifest(raw, files), files.extent_of)
    if (first := index.chunks[0][0]).offset is not None:
        background.run(client.whole(first.model_copy(update={"length": 1})))  # Has it ranges?
    return index


class _ServedFiles:
    """The files that a manifest names on its server. None has a size before `ask_sizes`."""

    def __init__(self, background: Background, client: VideoClient, manifest: URL) -> None:
        self._run, self._client, self._manifest = background.run, client, manifest
        self._sizes: dict[str, int | None] = {}
        self._asks = False

    def ask_sizes(self) -> None:
        self._asks, names = True, list(self._sizes)
        for first in range(0, len(names), _ASKED_AT_ONCE):
            self._run(self._ask(names[first : first + _ASKED_AT_ONCE]))

    def size(self, name: str) -> int | None:
        if self._asks and name not in self._sizes:
            self._run(self._ask([name]))
        return self._sizes.setdefault(name, None)

    def read(self, name: str, offset: int, length: int) -> bytes:
        if (length := min(length, (self.size(name) or 0) - offset)) <= 0:
            return b""
        extent = Extent(path=self._path(name), offset=offset, length=length)
        return self._run(self._client.whole(extent))

    def extent_of(self, segment: Segment) -> Extent:
        if not segment.size_bytes:
            raise GroupCastError(f"the server has no {segment.name!r:.200}. Put it there.")
        length = checked_length(repr(segment.name), segment.size_bytes)
        return Extent(path=self._path(segment.name), offset=segment.offset, length=length)

    async def _ask(self, names: list[str]) -> None:
        paths = [self._path(name) for name in names]
        sizes = await asyncio.gather(*map(self._client.size_bytes, paths))
        self._sizes.update(zip(names, sizes, strict=True))

    def _path(self, name: str) -> str:
        """From the server's root, so that it means the same to every contributor."""
        with suppress(ValueError):
            if same_server(url := self._manifest.join(URL(name)), self._manifest):
                return url.raw_path_qs
        raise GroupCastError(
            f"{name!r:.200} is on another server, and contributors fetch from one. Give the "
            "manifest's address there, or serve a copy with `groupcast live server --manifest`."
        )
