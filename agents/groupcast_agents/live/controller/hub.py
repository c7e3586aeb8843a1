"""The controller's sockets: admitting contributors, sending orders and collecting layers."""

import asyncio
import itertools
import logging
import queue
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress

from aiohttp import WSMessage, WSMsgType, web
from pydantic import ValidationError

from groupcast_agents.live import protocol
from groupcast_agents.live.controller.members import Member, RefusedError, Roster
from groupcast_agents.live.controller.transfer import ProtocolError, Transfer
from groupcast_agents.live.protocol import (
    Beat,
    CancelOrder,
    End,
    FetchOrder,
    Goodbye,
    Hello,
    Refusal,
    Welcome,
)
from groupcast_agents.live.security import SUBPROTOCOL, require_token
from groupcast_env._io.text import printable

log = logging.getLogger(__name__)

_PINGS_PER_TIMEOUT = 4
_CLOSE_S = 0.5


class Hub:
    """Seats one contributor on each link. `caps_bytes` are the scenario's caps on the links.

    It lives in an event loop. Other threads may use `fetch`, `cancel`, `ended` and `roster`.
    """

    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        caps_bytes: Sequence[float],
        token: str,
        timeout_s: float,
    ) -> None:
        self.timeout_s = timeout_s
        self.ended = queue.SimpleQueue[Transfer]()
        self.roster = Roster(caps_bytes)
        self._loop, self._token = loop, token
        self._requests = itertools.count()
        self._connections = 0
        self._closing = False

    def routes(self) -> list[web.RouteDef]:
        """Where contributors connect."""
        return [web.get(f"/{protocol.JOIN_PATH}", self._connect)]

    def fetch(self, transfer: Transfer) -> None:
        """Ask for a layer. The transfer appears in `ended` when it is over."""
        self._loop.call_soon_threadsafe(self._start, transfer)

    def cancel(self, link: int) -> None:
        """Stop a link's request."""
        self._loop.call_soon_threadsafe(self._cancel, link)

    async def end_episode(self) -> None:
        """Stop every request, and hear what each has cost."""
        for member in self._members():
            self._cancel(member.link)
        await self._wait_until(lambda: not any(member.open for member in self._members()))

    async def dismiss(self) -> None:
        """Tell the contributors that the controller has finished, and see them off."""
        self._closing = True
        for member in self._members():
            member.orders.put_nowait(Goodbye())
        await self._wait_until(lambda: not self._members())

    def _members(self) -> list[Member]:
        return [member for member in self.roster.seated if member]

    async def _wait_until(self, condition: Callable[[], bool], timeouts: int = 1) -> None:
        deadline = self._loop.time() + timeouts * self.timeout_s
        while not condition() and self._loop.time() < deadline:
            await asyncio.sleep(0.005)

    def _cancel(self, link: int) -> None:
        if member := self.roster.seated[link]:
            for transfer in member.open.values():
                transfer.cancelled = True
            member.orders.put_nowait(CancelOrder())

    def _start(self, transfer: Transfer) -> None:
        if member := self.roster.seated[transfer.link]:
            request = next(self._requests)
            member.open[request] = transfer
            member.orders.put_nowait(
                FetchOrder(
                    request=request,
                    layer=transfer.layer,
                    segment=transfer.part,
                    position=transfer.position(),
                )
            )
        else:
            transfer.accounted = True
            transfer.lose()
            self.ended.put(transfer)

    async def _connect(self, request: web.Request) -> web.WebSocketResponse:
        require_token(request, self._token)
        if self._closing or self._connections >= 2 * protocol.MAX_CONTRIBUTORS:
            raise web.HTTPServiceUnavailable
        socket = web.WebSocketResponse(
            timeout=_CLOSE_S,
            receive_timeout=self.timeout_s,
            autoping=False,
            protocols=[SUBPROTOCOL],
            compress=False,
            max_msg_size=protocol.MAX_MESSAGE_BYTES,
        )
        self._connections += 1
        try:
            with suppress(OSError, ValidationError):
                await socket.prepare(request)
                async with asyncio.timeout(self.timeout_s):
                    hello = Hello.model_validate_json(protocol.text_of(await socket.receive()))
                identity = hello.identity or f"{request.remote} {hello.cap_bytes} {hello.max_layer}"
                await self._admit(socket, identity, hello)
        finally:
            self._connections -= 1
        return socket

    async def _admit(self, socket: web.WebSocketResponse, identity: str, hello: Hello) -> None:
        await self._hear_from(identity)
        try:
            member = self.roster.seat(identity, hello)
        except RefusedError as error:
            await socket.send_str(Refusal(reason=str(error)).model_dump_json())
            return
        member.orders.put_nowait(
            Welcome(link=member.link, spent_bytes=member.spent_bytes, timeout_s=self.timeout_s)
        )
        log.info("%s joined.", _called(member))
        await self._attend(socket, member)

    async def _hear_from(self, identity: str) -> None:
        """Wait until each member with this identity has answered, or has been dropped.

        One that answers is another contributor. One that does not is the newcomer before its
        restart, whose connection had not yet been missed.
        """
        asked_at = self._loop.time()
        alike = {member for member in self._members() if member.identity == identity}
        for member in alike:
            member.orders.put_nowait(None)
        await self._wait_until(
            lambda: all(one.heard_at > asked_at for one in alike.intersection(self._members())), 2
        )

    async def _attend(self, socket: web.WebSocketResponse, member: Member) -> None:
        tasks = [asyncio.create_task(work) for work in (_send(socket, member), self._ping(member))]
        reason = "its connection closed"
        try:
            async for message in socket:
                member.heard_at = self._loop.time()
                if message.type is WSMsgType.PING:
                    await socket.pong(message.data)
                elif message.type is not WSMsgType.PONG:
                    self._take(member, message)
        except TimeoutError:
            reason = f"it was silent for {self.timeout_s:g} s"
        except ProtocolError as error:
            reason = str(error)
        finally:
            for task in tasks:
                task.cancel()
            self.roster.unseat(member)
            while member.open:
                transfer = member.open.popitem()[1]
                transfer.lose()
                self.ended.put(transfer)
            if not self._closing:
                log.warning("%s left: %s.", _called(member), reason)

    def _take(self, member: Member, message: WSMessage) -> None:
        try:
            if message.type is WSMsgType.BINARY:
                (request,) = protocol.PIECE_HEADER.unpack_from(message.data)
                member.open[request].receive(message.data[protocol.PIECE_HEADER.size :])
            elif isinstance(end := protocol.REPORT.validate_json(protocol.text_of(message)), End):
                self.roster.charge(member, member.open[end.request], end)
                transfer = member.open.pop(end.request)
                transfer.finish_part(end)
                if transfer.under_way:
                    self._start(transfer)
                else:
                    self.ended.put(transfer)
        except (struct.error, KeyError, ValidationError):
            raise ProtocolError("it sent a message that is too long or makes no sense") from None

    async def _ping(self, member: Member) -> None:
        while True:
            await asyncio.sleep(self.timeout_s / _PINGS_PER_TIMEOUT)
            member.orders.put_nowait(None)


async def _send(socket: web.WebSocketResponse, member: Member) -> None:
    beat = Beat(kind="beat") if member.hello.wants_beats else None
    with suppress(OSError):
        while True:
            order = await member.orders.get() or beat
            await (socket.send_str(order.model_dump_json()) if order else socket.ping())


def _called(member: Member) -> str:
    name = member.hello.name
    return f"Link {member.link} ({printable(name)})" if name else f"Link {member.link}"
