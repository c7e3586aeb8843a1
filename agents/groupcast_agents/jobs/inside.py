"""The inside of a worker process: it runs the functions that arrive on its standard input."""

import contextlib
import io
import math
import os
import pickle
import queue
import sys
import threading
import traceback
import warnings
from typing import IO, Any

import cloudpickle

_to_parent: IO[bytes] | None = None
_one_message_at_a_time = threading.RLock()


def announce(place: Any, within_s: float | None) -> None:
    """In a worker, say where the job is, and ask to be stopped if it stays over `within_s`."""
    _send("announced", (place, within_s or math.inf))


def read_messages(pipe: IO[bytes], messages: "queue.SimpleQueue[Any]") -> None:
    """Put each message from the other process in `messages`, and None when no more can come."""
    with pipe, contextlib.suppress(Exception):
        while True:
            messages.put(pickle.load(pipe))
    messages.put(None)


def serve() -> None:
    """Answer the parent until it closes the pipe. If it does so in mid-job, end at once."""
    requests, busy = queue.SimpleQueue[Any](), threading.Event()
    from_parent = _take_over_streams()

    def listen() -> None:
        read_messages(from_parent, requests)
        if busy.is_set():
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    while (request := requests.get()) is not None:
        busy.set()
        answer = _answer(request)
        busy.clear()
        _send(*answer)
    _restore_streams()


def _answer(request: bytes) -> tuple[str, bytes]:
    try:
        function, arguments = pickle.loads(request)
        return "returned", cloudpickle.dumps(function(*arguments))
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        try:
            pickle.loads(pickled := cloudpickle.dumps(error))
        except Exception:
            pickled = pickle.dumps(RuntimeError(error.__notes__[-1]))
        return "raised", pickled


def _send(kind: str, content: Any) -> None:
    if _to_parent is not None:
        with _one_message_at_a_time:
            _to_parent.write(pickle.dumps((kind, content)))
            _to_parent.flush()


def _take_over_streams() -> IO[bytes]:
    """Keep both pipes from the job. What it prints or warns of, the parent does in its place."""
    global _to_parent
    from_parent, _to_parent = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout, sys.stderr = _Forwarded("stdout"), _Forwarded("stderr")
    warnings.showwarning = lambda message, *_, **__: _send("warned", str(message))
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_restore_streams)
    return from_parent


def _restore_streams() -> None:
    global _to_parent
    _to_parent, sys.stdout, sys.stderr = None, sys.__stdout__, sys.__stderr__


class _Forwarded(io.TextIOBase):
    encoding = "utf-8"

    def __init__(self, stream: str) -> None:
        self._stream = stream
        self.buffer = sys.stderr.buffer

    def write(self, text: str) -> int:
        _send(self._stream, str.__str__(text))
        return len(text)

    def fileno(self) -> int:
        return 2
