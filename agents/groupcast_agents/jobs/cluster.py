"""Running independent jobs on a Dask cluster."""

import itertools
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from groupcast_env._io.extras import require_extra
from groupcast_env.errors import GroupCastError

Job = TypeVar("Job")
Result = TypeVar("Result")

CONNECT_S = 5.0
WAIT_FOR_WORKERS_S = 60.0
_POLL_S = 0.5
_QUEUED_PER_THREAD = 3


def on_cluster(
    function: Callable[[Job], Result], jobs: Iterable[Job], address: str
) -> Iterator[tuple[int, Result]]:
    """Yield each job's index and result, from the workers of the scheduler at `address`."""
    require_extra("cluster", "--scheduler")
    import distributed
    from distributed.comm.core import CommClosedError

    with _connect(address) as client:
        try:
            yield from _feed(client, function, enumerate(jobs), address)
        except distributed.KilledWorker as error:
            raise GroupCastError(
                "One job ended every worker that tried it. See the workers' logs: it may crash "
                "or need more memory."
            ) from error
        except (CancelledError, CommClosedError, distributed.client.ClosedClientError) as error:
            raise _lost(address) from error


def _connect(address: str) -> Any:
    import distributed

    try:
        return distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise GroupCastError(
            f"Cannot reach a Dask scheduler at {address!r}. Start one with `dask scheduler`, and "
            "give the address that it prints, as tcp://HOST:PORT."
        ) from error


def _feed(
    client: Any, function: Callable[[Job], Result], jobs: Iterator[tuple[int, Job]], address: str
) -> Iterator[tuple[int, Result]]:
    """Keep a few jobs queued for each of the cluster's threads, however many join or leave."""
    running: set[Any] = set()
    while True:
        room = _QUEUED_PER_THREAD * _await_threads(client, address) - len(running)
        for index, job in itertools.islice(jobs, max(room, 0)):
            # In a closure, Dask does not search the job for tasks and keys of its own.
            running.add(client.submit(_bound(function, index, job), pure=False))
        if not running:
            return
        # `distributed.wait` needs a default client, and that is the user's to set.
        until_s = time.monotonic() + _POLL_S
        while not (done := [one for one in running if one.done()]) and time.monotonic() < until_s:
            time.sleep(_POLL_S / 50)
        for future in done:
            running.remove(future)
            yield future.result()


def _bound(
    function: Callable[[Job], Result], index: int, job: Job
) -> Callable[[], tuple[int, Result]]:
    def groupcast_job() -> tuple[int, Result]:
        return index, function(job)

    return groupcast_job


def _await_threads(client: Any, address: str) -> int:
    """How many threads the cluster has, once it has any."""
    give_up_s = time.monotonic() + WAIT_FOR_WORKERS_S
    for attempt in itertools.count():
        if client.status != "running":
            raise _lost(address)
        try:
            if threads := sum(client.nthreads().values()):
                return int(threads)
        except OSError as error:
            raise _lost(address) from error
        if time.monotonic() > give_up_s:
            break
        if attempt == 0:
            warnings.warn(f"The scheduler at {address} has no workers; waiting.", stacklevel=1)
        time.sleep(_POLL_S)
    raise GroupCastError(
        f"The scheduler at {address} has had no workers for {WAIT_FOR_WORKERS_S:g} s. "
        f"Start some with `dask worker {address}`."
    )


def _lost(address: str) -> GroupCastError:
    return GroupCastError(
        f"Lost the Dask scheduler at {address}. Start it again, then repeat the command."
    )
