"""Downloading one file into memory, with timeouts and a bounded number of tries."""

import http.client
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass

from groupcast_env._io.text import MAX_FILE_BYTES
from groupcast_env.errors import GroupCastError

_BLOCK_BYTES = 2**16
_WORTH_ANOTHER_TRY = (408, 416, 429, 500, 502, 503, 504)


@dataclass(frozen=True)
class Patience:
    """How long to wait, and how often to try."""

    silence_s: float = 20.0
    try_s: float = 300.0
    tries: int = 3
    pause_s: float = 1.0  # doubled after each try


def download(url: str, patience: Patience, on_bytes: Callable[[int], None]) -> bytes:
    """The file at `url`. A try that breaks off is continued from where it stopped."""
    body, reason = bytearray(), ""
    for attempt in range(patience.tries):
        if attempt:
            time.sleep(patience.pause_s * 2 ** (attempt - 1))
        try:
            _receive(url, body, patience, on_bytes)
        except urllib.error.HTTPError as error:
            error.close()
            reason = f"HTTP {error.code}"
            if error.code not in _WORTH_ANOTHER_TRY:
                raise GroupCastError(f"{reason}.") from None
            body.clear()
        except GroupCastError:
            raise
        except (ValueError, http.client.InvalidURL):
            raise GroupCastError("this is not a valid address.") from None
        except http.client.HTTPException:
            reason = "the reply was cut short or garbled"
        except OSError as error:
            reason = str(getattr(error, "reason", error))
        else:
            return bytes(body)
    raise GroupCastError(f"{reason}, after {patience.tries} tries.")


def _receive(
    url: str, body: bytearray, patience: Patience, on_bytes: Callable[[int], None]
) -> None:
    headers = {"User-Agent": "groupcast-env"} | ({"Range": f"bytes={len(body)}-"} if body else {})
    deadline = time.monotonic() + patience.try_s
    request = urllib.request.Request(url, headers=headers)
    with urllib.request.urlopen(request, timeout=patience.silence_s) as reply:
        if not reply.headers.get("Content-Range", "").startswith(f"bytes {len(body)}-"):
            body.clear()
        length = reply.headers.get("Content-Length", "")
        expected_bytes = len(body) + (int(length) if length.isdecimal() else 0)
        while block := reply.read1(_BLOCK_BYTES):
            body += block
            on_bytes(len(block))
            if max(len(body), expected_bytes) > MAX_FILE_BYTES:
                raise GroupCastError(f"the reply is over {MAX_FILE_BYTES >> 20} MiB.")
            if time.monotonic() > deadline:
                raise TimeoutError(f"still unfinished after {patience.try_s:g} s")
    if len(body) < expected_bytes:
        raise http.client.IncompleteRead(b"")
