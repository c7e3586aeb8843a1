"""The controller's two pages: the shared screen, and the one that makes a phone a contributor.

Their files hold nothing of a session, so anyone may load them. All else needs the token, which
reaches a page after the `#` of its address: browsers never send that part.
"""

import functools
import secrets
from importlib import resources
from typing import Any
from urllib.parse import quote

import segno
from aiohttp import web
from yarl import URL

from groupcast_agents.live import protocol
from groupcast_agents.live.controller.screen import Screen
from groupcast_agents.live.controller.source import Source
from groupcast_agents.live.security import SUBPROTOCOL, is_loopback, require_token

SCREEN_PATH = "screen"

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}
_PAGES = {"phone.html": "", "screen.html": SCREEN_PATH}
_MAX_SCREENS = 32
_HEARTBEAT_S = 30.0
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; media-src blob:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; connect-src 'self' ws: wss:"
)


def with_token(address: str, token: str) -> str:
    """The address of a page that needs no token typed in."""
    return f"{address}#token={quote(token, safe='')}"


class Pages:
    """Serves the pages. Set `url` to the controller's address once it listens."""

    def __init__(
        self, token: str, source: Source, screen: Screen, speed: float, no_picture: str | None
    ) -> None:
        self.url = ""
        self._token, self._server, self._screen = token, source.server, screen
        index = source.index
        self._facts = {
            "session": secrets.token_hex(8),  # tells a phone whether its spending carries over
            "coding": index.coding,
            "chunks": len(index.chunks),
            "chunk_s": index.chunk_s,
            "rates_mbps": index.cumulative_mbps,
            "shaped": index.shaped,
            "speed": speed,
            "no_picture": no_picture,
            "wire": {
                "factor": protocol.WIRE_FACTOR,
                "request_bytes": protocol.REQUEST_BYTES,
                "handshake_bytes": protocol.TLS_HANDSHAKE_BYTES,
                "cap_share": protocol.CAP_SHARE,
            },
        }

    def routes(self) -> list[web.RouteDef]:
        """The pages, their files, and what they ask for."""
        routes = [web.get("/v1/session", self._describe), web.get("/v1/screen", self._watch)]
        for file in (resources.files("groupcast_agents.live") / "web").iterdir():
            if file.name.rpartition(".")[2] in _TYPES:
                send = functools.partial(_send_file, file.name, file.read_bytes())
                routes.append(web.get(f"/{_PAGES.get(file.name, f'web/{file.name}')}", send))
        return routes

    async def _describe(self, request: web.Request) -> web.Response:
        require_token(request, self._token)
        code = segno.make(with_token(f"{self.url}/", self._token), micro=False)
        facts: dict[str, Any] = {
            "server": str(self._server_for(request)),
            "join_url": self.url,
            "join_code": code.svg_data_uri(border=3, light="white", omitsize=True),
            "only_this_machine": is_loopback(URL(self.url).host or ""),
        }
        return web.json_response(self._facts | facts, headers=_HEADERS)

    def _server_for(self, request: web.Request) -> URL:
        """A server on the controller's own machine is wherever a phone has found that."""
        reached = request.url.host or ""
        if is_loopback(self._server.host or "") and not is_loopback(reached):
            return self._server.with_host(reached)
        return self._server

    async def _watch(self, request: web.Request) -> web.WebSocketResponse:
        require_token(request, self._token)
        if self._screen.viewers >= _MAX_SCREENS:
            raise web.HTTPServiceUnavailable
        socket = web.WebSocketResponse(
            protocols=[SUBPROTOCOL], heartbeat=_HEARTBEAT_S, compress=False, max_msg_size=1024
        )
        await socket.prepare(request)
        await self._screen.attend(socket)
        return socket


async def _send_file(name: str, content: bytes, request: web.Request) -> web.Response:
    # Only a phone fetches video, and it learns from which server when it has shown the token.
    policy = f"{_POLICY} http: https:" if name == "phone.html" else _POLICY
    return web.Response(
        body=content,
        content_type=_TYPES[name.rpartition(".")[2]],
        charset="utf-8",
        headers=_HEADERS | {"Content-Security-Policy": policy, "Referrer-Policy": "no-referrer"},
    )
