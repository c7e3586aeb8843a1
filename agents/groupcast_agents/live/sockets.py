"""Listening on a port, and an event loop that runs beside ordinary code."""

import asyncio
import ipaddress
import logging
import os
import socket
import ssl
import threading
from collections.abc import Coroutine
from typing import Any, NamedTuple, TypeVar

import psutil
from aiohttp import web
from aiohttp.http import HttpProcessingError
from yarl import URL

from groupcast_agents.live.security import LOOPBACK
from groupcast_env.errors import GroupCastError

Result = TypeVar("Result")

_SHUTDOWN_S = 0.2
_IDLE_CONNECTION_S = 75.0
_VIRTUAL = (
    "br-",
    "bridge",
    "docker",
    "lxc",
    "tailscale",
    "tun",
    "utun",
    "vbox",
    "veth",
    "virbr",
    "vmnet",
)


def _is_our_failure(record: logging.LogRecord) -> bool:
    # The report of a malformed request quotes its headers, which may hold the token.
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_http_log = logging.getLogger(__name__)
_http_log.addFilter(_is_our_failure)


class Listener(NamedTuple):
    """An application that is being served, at one address for each network that it is on."""

    urls: list[str]
    runner: web.AppRunner

    @property
    def url(self) -> str:
        """The address that others are likeliest to reach."""
        return self.urls[0]

    async def close(self) -> None:
        """Stop listening, and drop the connections."""
        await self.runner.cleanup()


async def listen(
    app: web.Application, host: str, port: int, tls: ssl.SSLContext | None = None
) -> Listener:
    """Serve `app`. Port 0 takes any free port."""
    if not host:
        raise GroupCastError("The host is empty. To listen on every interface, give 0.0.0.0.")
    runner = web.AppRunner(
        app,
        access_log=None,
        logger=_http_log,
        handler_cancellation=True,
        shutdown_timeout=_SHUTDOWN_S,
        keepalive_timeout=_IDLE_CONNECTION_S,
    )
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port, ssl_context=tls).start()
    except (OSError, OverflowError, UnicodeError) as error:
        await runner.cleanup()
        number = getattr(error, "errno", None) or 0
        reason = os.strerror(number) if number > 0 else error
        raise GroupCastError(
            f"Cannot listen on {host}, port {port}: {reason}. Choose another host or port."
        ) from None
    bound, port = runner.addresses[0][:2]
    hosts = [host]
    if (address := ipaddress.ip_address(bound)).is_unspecified:
        hosts = own_addresses(address.version)
    scheme = "https" if tls else "http"
    return Listener([str(URL.build(scheme=scheme, host=one, port=port)) for one in hosts], runner)


def own_addresses(version: int) -> list[str]:
    """This machine's addresses that others may reach, the likeliest for a phone first."""
    family = socket.AF_INET if version == 4 else socket.AF_INET6
    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    ranked = []
    for name, entries in psutil.net_if_addrs().items():
        for entry in entries if name in up else ():
            if entry.family == family:
                address = ipaddress.ip_address(entry.address)
                if not (address.is_loopback or address.is_link_local):
                    at_home = entry.address.startswith("192.168.")
                    ranked.append((name.lower().startswith(_VIRTUAL), not at_home, entry.address))
    return [found for *_, found in sorted(ranked)] or [LOOPBACK if version == 4 else "::1"]


class Background:
    """An event loop in a thread of its own, so that sockets are served while a policy thinks."""

    def __init__(self) -> None:
        self.loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self.loop.run_forever, name="live", daemon=True)
        self._thread.start()

    def run(self, work: Coroutine[Any, Any, Result]) -> Result:
        """Run a coroutine in the loop, and wait for its result."""
        return asyncio.run_coroutine_threadsafe(work, self.loop).result()

    def close(self) -> None:
        """Cancel what still runs, and end the thread."""
        self.run(_cancel_other_tasks())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join()
        self.loop.close()


async def _cancel_other_tasks() -> None:
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)
    await asyncio.get_running_loop().shutdown_asyncgens()
