"""Listening on a port, and an event loop that runs beside ordinary code."""

import asyncio
import logging
import os
import ssl
import threading
from collections.abc import Coroutine
from typing import Any, NamedTuple, TypeVar

from aiohttp import web
from aiohttp.http import HttpProcessingError
from yarl import URL

from groupcast_env.errors import GroupCastError

Result = TypeVar("Result")

_SHUTDOWN_S = 0.2
_IDLE_CONNECTION_S = 75.0


def _is_our_failure(record: logging.LogRecord) -> bool:
    # The report of a malformed request quotes its headers, which may hold the token.
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_http_log = logging.getLogger(__name__)
_http_log.addFilter(_is_our_failure)


class Listener(NamedTuple):
    """An application that is being served."""

    url: str
    runner: web.AppRunner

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
    url = URL.build(scheme="https" if tls else "http", host=host, port=runner.addresses[0][1])
    return Listener(str(url), runner)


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
