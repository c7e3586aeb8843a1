"""Python processes that run functions for this one, which outlives their crashes and hangs.

The standard library's pools cannot tell which job ended a worker, nor stop one job alone, and a
Dask worker may not start them. Here each process is watched by the thread that waits for it.
"""

import contextlib
import functools
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import IO, Any, Self, TypeVar

import cloudpickle

from groupcast_agents.jobs.inside import read_messages
from groupcast_env.errors import GroupCastError

Result = TypeVar("Result")

_START = (
    "import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    "from groupcast_agents.jobs.inside import serve; serve()"
)
_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_POLL_S = 0.2
_TIDY_UP_S = 5.0


class WorkerLostError(GroupCastError):
    """A worker ended, or was stopped, in mid-job. `place` is the last that it gave `announce`."""

    def __init__(self, cause: str, place: Any = None, timed_out: bool = False) -> None:
        super().__init__(
            f"A worker process died: it {cause}. "
            "Run the command again, with fewer --jobs if memory is short."
        )
        self.cause, self.place, self.timed_out = cause, place, timed_out


class Workers:
    """A worker for each thread that asks for one. As a context manager, it ends them all.

    `threads` limits those of each worker's numerical libraries, unless the user has done so.
    """

    def __init__(self, threads: int | None = None) -> None:
        self._variables = dict.fromkeys(_THREAD_LIMITS, str(threads)) if threads else {}
        self._of_thread: dict[int, _Worker] = {}
        self._lock, self._closed = threading.Lock(), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
        for worker in self._of_thread.values():
            worker.dismiss()
        for worker in self._of_thread.values():
            worker.end()

    def __reduce__(self) -> tuple[Any, ...]:
        return _of_this_process, ()

    def call(self, owner: str, function: Callable[..., Result], *arguments: Any) -> Result:
        """`function(*arguments)`, in a process that has run only what `owner` gave it."""
        thread = threading.get_ident()
        worker = self._of_thread.get(thread)
        if worker is None or worker.owner != owner or not worker.is_alive():
            if worker is not None:
                worker.end()
            with self._lock:
                if self._closed:
                    raise WorkerLostError("was stopped")
                worker = self._of_thread[thread] = _Worker(owner, self._variables)
        return worker.call(function, arguments)  # type: ignore[no-any-return]


@functools.cache
def _of_this_process() -> Workers:
    """What `Workers` become on a Dask worker. They end when it does, as their pipes close."""
    return Workers()


class _Worker:
    def __init__(self, owner: str, variables: dict[str, str]) -> None:
        self.owner, self._busy = owner, False
        # In a session of its own it misses Ctrl-C, and can be ended with all that it started.
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=variables | dict(os.environ),
            start_new_session=True,
        )
        assert self._process.stdin is not None
        self._pipe: IO[bytes] = self._process.stdin
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        reading = self._process.stdout, self._messages
        threading.Thread(target=read_messages, args=reading, daemon=True).start()

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        self._busy = True
        request = cloudpickle.dumps((function, arguments))
        with contextlib.suppress(OSError, ValueError):  # It has ended, which is noticed below.
            pickle.dump(request, self._pipe)
            self._pipe.flush()
        kind, content = self._answer()
        self._busy = False
        if kind == "raised":
            raise pickle.loads(content)
        return pickle.loads(content)

    def _answer(self) -> tuple[str, bytes]:
        place, limit_s, deadline_s = None, math.inf, math.inf
        while (message := self._next_message()) is not None:
            kind, content = message
            if kind in ("returned", "raised"):
                return kind, content
            if kind == "announced":
                place, limit_s = content
                deadline_s = time.monotonic() + limit_s
            elif kind == "warned":
                warnings.warn(content, stacklevel=1)
            elif kind in ("stdout", "stderr"):
                print(content, end="", file=getattr(sys, kind), flush=True)
            if time.monotonic() > deadline_s:
                self.end()
                raise WorkerLostError(f"took over {limit_s:g} s", place, timed_out=True)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_TIDY_UP_S)
        self.end()
        raise WorkerLostError(_cause(self._process.returncode), place)

    def _next_message(self) -> Any:
        """None once the process has ended, even if one that it forked still holds the pipe."""
        alive = self.is_alive()
        try:
            return self._messages.get(timeout=_POLL_S)
        except queue.Empty:
            return ("nothing", None) if alive else None

    def dismiss(self) -> None:
        """Let an idle process end by itself, so that it flushes its files."""
        if not self._busy:
            with contextlib.suppress(OSError):
                self._pipe.close()

    def end(self) -> None:
        if self._process.returncode is None or self._busy:
            self.dismiss()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(0 if self._busy else _TIDY_UP_S)
            with contextlib.suppress(OSError, AttributeError):  # Windows has no process groups.
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
            self._process.wait()
        self._busy = False
        self.dismiss()


def _cause(status: int) -> str:
    if status >= 0:
        return f"ended its process, with exit status {status}"
    name = {one.value: one.name for one in signal.Signals}.get(-status, f"signal {-status}")
    return "was killed, or ran out of memory" if name == "SIGKILL" else f"crashed with {name}"
