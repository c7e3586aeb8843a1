"""The controller's sockets: admitting contributors, sending orders and collecting layers."""

import asyncio
import itertools
import logging
import math
import queue
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from aiohttp import WSMessage, WSMsgType, hdrs, web
from pydantic import ValidationError

from groupcast_agents.live import protocol
from groupcast_agents.live.controller.transfer import ProtocolError, Transfer
from groupcast_agents.live.protocol import (
    CancelOrder,
    End,
    FetchOrder,
    Goodbye,
    Hello,
    Message,
    Position,
    Refusal,
    Welcome,
)
from groupcast_agents.live.security import presents_token

log = logging.getLogger(__name__)

_PINGS_PER_TIMEOUT = 4
_CLOSE_S = 0.5


class Offer(NamedTuple):
    """What a contributor will do in this episode. Either may be infinite."""

    cap_bytes: float  # counted from the start of the episode
    max_layer: float


class _Member:
    """A contributor that has joined."""

    def __init__(self, offer: Offer) -> None:
        self.offer = offer
        self.orders = asyncio.Queue[Message]()
        self.open: dict[int, Transfer] = {}  # by request number


class Hub:
    """Seats one contributor on each link.

    It lives in an event loop. Other threads may use `offers`, `fetch`, `cancel` and `ended`.
    """

    def __init__(
        self, loop: asyncio.AbstractEventLoop, links: int, token: str, timeout_s: float
    ) -> None:
        self.timeout_s = timeout_s
        self.ended = queue.SimpleQueue[Transfer]()
        self._loop, self._token = loop, token
        self._members: list[_Member | None] = [None] * links
        self._transfers: list[list[Transfer]] = [[] for _ in range(links)]  # of this episode
        self._requests = itertools.count()
        self._connections = 0
        self._closing = False

    def app(self) -> web.Application:
        """The application to listen with."""
        app = web.Application()
        app.router.add_get(f"/{protocol.JOIN_PATH}", self._connect)
        return app

    def offers(self) -> list[Offer | None]:
        """Each link's offer, or None where it has no contributor."""
        return [member.offer if member else None for member in self._members]

    def fetch(self, transfer: Transfer, position: Position) -> None:
        """Ask for a layer. The transfer appears in `ended` when it is over."""
        self._loop.call_soon_threadsafe(self._start, transfer, position)

    def cancel(self, link: int) -> None:
        """Stop a link's request."""
        self._loop.call_soon_threadsafe(self._order, link, CancelOrder())

    async def end_episode(self) -> None:
        """Stop every request, and take what the episode cost off each contributor's offer."""
        for link in range(len(self._members)):
            self._order(link, CancelOrder())
        await self._wait_until(lambda: not any(member and member.open for member in self._members))
        for link, member in enumerate(self._members):
            if member:
                left_bytes = member.offer.cap_bytes - self._spent_bytes(link)
                member.offer = member.offer._replace(cap_bytes=max(left_bytes, 0))
            self._transfers[link] = []

    async def dismiss(self) -> None:
        """Tell the contributors that the controller has finished, and see them off."""
        self._closing = True
        for link in range(len(self._members)):
            self._order(link, Goodbye())
        await self._wait_until(lambda: not any(self._members))

    async def _wait_until(self, condition: Callable[[], bool]) -> None:
        deadline = self._loop.time() + self.timeout_s
        while not condition() and self._loop.time() < deadline:
            await asyncio.sleep(0.005)

    def _spent_bytes(self, link: int) -> int:
        return sum(transfer.most_bytes for transfer in self._transfers[link])

    def _order(self, link: int, order: Message) -> None:
        if member := self._members[link]:
            member.orders.put_nowait(order)

    def _start(self, transfer: Transfer, position: Position) -> None:
        if member := self._members[transfer.link]:
            request = next(self._requests)
            member.open[request] = transfer
            self._transfers[transfer.link].append(transfer)
            member.orders.put_nowait(
                FetchOrder(
                    request=request,
                    layer=transfer.layer,
                    segment=transfer.segment,
                    position=position,
                )
            )
        else:
            transfer.accounted = True
            transfer.lose()
            self.ended.put(transfer)

    async def _connect(self, request: web.Request) -> web.WebSocketResponse:
        if not presents_token(request.headers.get(hdrs.AUTHORIZATION, ""), self._token):
            raise web.HTTPUnauthorized(headers={hdrs.WWW_AUTHENTICATE: "Bearer"})
        if self._closing or self._connections >= 2 * protocol.MAX_CONTRIBUTORS:
            raise web.HTTPServiceUnavailable
        socket = web.WebSocketResponse(
            timeout=_CLOSE_S,
            receive_timeout=self.timeout_s,
            compress=False,
            max_msg_size=protocol.MAX_MESSAGE_BYTES,
        )
        self._connections += 1
        try:
            with suppress(OSError, ValidationError):
                await socket.prepare(request)
                async with asyncio.timeout(self.timeout_s):
                    hello = Hello.model_validate_json(protocol.text_of(await socket.receive()))
                await self._admit(socket, hello)
        finally:
            self._connections -= 1
        return socket

    async def _admit(self, socket: web.WebSocketResponse, hello: Hello) -> None:
        free = [link for link, member in enumerate(self._members) if member is None]
        if not free or hello.link not in (None, *free):
            links = len(self._members)
            state = "taken" if (hello.link or 0) < links else f"beyond its {links} links"
            reason = f"link {hello.link} is {state}" if free else f"all {links} links are taken"
            await socket.send_str(Refusal(reason=reason).model_dump_json())
            return
        link = free[0] if hello.link is None else hello.link
        spent_bytes = self._spent_bytes(link)
        member = _Member(_offer(hello, spent_bytes))
        welcome = Welcome(link=link, spent_bytes=spent_bytes, timeout_s=self.timeout_s)
        member.orders.put_nowait(welcome)
        self._members[link] = member
        log.info("Link %d joined.", link)
        await self._attend(socket, link, member)

    async def _attend(self, socket: web.WebSocketResponse, link: int, member: _Member) -> None:
        tasks = [asyncio.create_task(work) for work in (_send(socket, member), self._ping(socket))]
        reason = "its connection closed"
        try:
            async for message in socket:
                self._take(member, message)
        except TimeoutError:
            reason = f"it was silent for {self.timeout_s:g} s"
        except ProtocolError as error:
            reason = str(error)
        finally:
            for task in tasks:
                task.cancel()
            self._members[link] = None
            for transfer in member.open.values():
                transfer.lose()
                self.ended.put(transfer)
            if not self._closing:
                log.warning("Link %d left: %s.", link, reason)

    def _take(self, member: _Member, message: WSMessage) -> None:
        try:
            if message.type is WSMsgType.BINARY:
                (request,) = protocol.PIECE_HEADER.unpack_from(message.data)
                member.open[request].receive(message.data[protocol.PIECE_HEADER.size :])
            else:
                end = End.model_validate_json(protocol.text_of(message))
                transfer = member.open.pop(end.request)
                transfer.finish(end)
                self.ended.put(transfer)
        except (struct.error, KeyError, ValidationError):
            raise ProtocolError("it sent a message that is too long or makes no sense") from None

    async def _ping(self, socket: web.WebSocketResponse) -> None:
        with suppress(OSError):
            while True:
                await asyncio.sleep(self.timeout_s / _PINGS_PER_TIMEOUT)
                await socket.ping()


async def _send(socket: web.WebSocketResponse, member: _Member) -> None:
    with suppress(OSError):
        while True:
            await socket.send_str((await member.orders.get()).model_dump_json())


def _offer(hello: Hello, spent_bytes: int) -> Offer:
    """The terms of a contributor whose link has spent up to `spent_bytes` in this episode."""
    earlier_bytes = max(hello.spent_bytes - spent_bytes, 0)
    return Offer(
        math.inf if hello.cap_bytes is None else max(hello.cap_bytes - earlier_bytes, 0),
        math.inf if hello.max_layer is None else hello.max_layer,
    )
