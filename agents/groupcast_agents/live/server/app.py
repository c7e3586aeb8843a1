"""The video server: a library's files over HTTP, with byte ranges and optional shaping."""

from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from aiohttp import hdrs, web
from pydantic import ValidationError

from groupcast_agents.live.index import INDEX_PATH
from groupcast_agents.live.protocol import POSITION_HEADER, Position
from groupcast_agents.live.server.library import File, Library, pieces_of
from groupcast_agents.live.server.shaper import LinkShaper

# A phone's page comes from the controller, so its browser asks whether it may fetch from here.
_FOR_PAGES = {
    hdrs.ACCESS_CONTROL_ALLOW_ORIGIN: "*",
    hdrs.ACCESS_CONTROL_ALLOW_HEADERS: f"{hdrs.RANGE}, {POSITION_HEADER}",
}


class VideoServer:
    """Serves a library's index and files, and nothing else."""

    def __init__(self, library: Library, shaper: LinkShaper | None = None) -> None:
        self.shaper = shaper
        self._files = library.files
        index = library.index.model_copy(update={"shaped": shaper is not None})
        self._index = index.model_dump_json(exclude_none=True)

    def app(self) -> web.Application:
        """The application to listen with."""
        app = web.Application()
        app.router.add_get(f"/{INDEX_PATH}", self._send_index)
        app.router.add_get("/{path:.*}", self._send_file)
        app.router.add_options("/{path:.*}", _consent)
        app.on_response_prepare.append(_allow_pages)
        return app

    async def _send_index(self, request: web.Request) -> web.Response:
        return web.json_response(text=self._index)

    async def _send_file(self, request: web.Request) -> web.StreamResponse:
        # A request's path is only ever a key: it never reaches the file system.
        file = self._files.get(request.match_info["path"])
        if file is None or (size := file.size()) is None:
            raise web.HTTPNotFound
        span, position = _span(request, size), self._position(request)
        response = web.StreamResponse(headers={hdrs.ACCEPT_RANGES: "bytes"})
        response.content_type, response.content_length = file.content_type, len(span)
        if hdrs.RANGE in request.headers:
            response.set_status(206)
            response.headers[hdrs.CONTENT_RANGE] = f"bytes {span.start}-{span.stop - 1}/{size}"
        # Closing early is the only way to tell a client that its reply will be short.
        with suppress(OSError):
            await response.prepare(request)
            if request.method != hdrs.METH_HEAD:
                await self._write(response, file, span, position)
            return response
        response.force_close()
        return response

    def _position(self, request: web.Request) -> Position | None:
        if self.shaper is None or POSITION_HEADER not in request.headers:
            return None
        with suppress(ValidationError):
            position = Position.model_validate_json(request.headers[POSITION_HEADER])
            if position.link < self.shaper.links:
                return position
        raise web.HTTPBadRequest(text=f"{POSITION_HEADER} must name a link, a time and a speed.")

    async def _write(
        self, response: web.StreamResponse, file: File, span: range, position: Position | None
    ) -> None:
        offset = span.start
        async with aclosing(self._portions(position, len(span))) as portions:
            async for length in portions:
                for piece in pieces_of(file, offset, length):
                    await response.write(piece)
                offset += length

    def _portions(self, position: Position | None, length: int) -> AsyncGenerator[int, None]:
        if self.shaper is None or position is None:
            return _all_at_once(length)
        return self.shaper.pace(position, length)


async def _consent(request: web.Request) -> web.Response:
    return web.Response(status=204)


async def _allow_pages(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_FOR_PAGES)


async def _all_at_once(length: int) -> AsyncGenerator[int, None]:
    yield length


def _span(request: web.Request, size: int) -> range:
    """The bytes asked for: one range, or the whole file."""
    if hdrs.RANGE not in request.headers:
        return range(size)
    with suppress(ValueError):
        span = range(size)[request.http_range]
        # aiohttp reads "the last 0 bytes" as the whole file.
        if span and not request.headers[hdrs.RANGE].rstrip("0").endswith("=-"):
            return span
    raise web.HTTPRequestRangeNotSatisfiable(headers={hdrs.CONTENT_RANGE: f"bytes */{size}"})
