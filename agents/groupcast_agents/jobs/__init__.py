"""Running independent jobs: in this process, on local cores, or on a Dask cluster."""

import functools
import itertools
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Generic, TypeVar

from groupcast_agents.jobs.cluster import on_cluster
from groupcast_agents.jobs.workers import WorkerLostError, Workers
from groupcast_env.errors import GroupCastError

Job = TypeVar("Job")
Result = TypeVar("Result")

TIME_LIMIT_S = 120.0  # for one episode of a user's policy, unless the user says otherwise


@dataclass(frozen=True)
class Isolation(Generic[Job, Result]):
    """Which jobs run in a process apart, wherever they run, so that they can only fail alone.

    Jobs share a process only if `owner` gives them the same name; None means no isolation. If the
    process ends or hangs, `on_loss` gives the job's result.
    """

    workers: Workers
    owner: Callable[[Job], str | None]
    on_loss: Callable[[Job, WorkerLostError], Result]


def run_jobs(
    function: Callable[[Job], Result],
    jobs: Iterable[Job],
    *,
    processes: int = 1,
    scheduler: str | None = None,
    isolation: Isolation[Job, Result] | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield each job's index and `function(job)`, in the order in which they finish.

    They run in this process, in `processes` others, or on the Dask cluster at `scheduler`
    (`tcp://HOST:PORT`). There `function` must be importable, a job must carry all that it needs,
    and the jobs of a worker that dies run again elsewhere. What a job raises is raised here.
    A job is taken from `jobs` only when there is room for it.
    """
    if processes < 1:
        raise GroupCastError(f"The number of processes must be at least 1, not {processes}.")
    if processes > 1 and scheduler is not None:
        raise GroupCastError("Give either --jobs or --scheduler: a cluster has its own cores.")
    call = functools.partial(_call, function, isolation, None)
    if scheduler is not None:
        yield from on_cluster(call, jobs, scheduler)
    elif processes > 1:
        yield from _on_cores(function, jobs, processes, isolation)
    else:
        yield from enumerate(map(call, jobs))


def _call(
    function: Callable[[Job], Result],
    isolation: Isolation[Job, Result] | None,
    pool: Workers | None,
    job: Job,
) -> Result:
    if isolation is not None and (owner := isolation.owner(job)) is not None:
        try:
            return (pool or isolation.workers).call(owner, function, job)
        except WorkerLostError as loss:
            return isolation.on_loss(job, loss)
    return function(job) if pool is None else pool.call("", function, job)


def _on_cores(
    function: Callable[[Job], Result],
    jobs: Iterable[Job],
    processes: int,
    isolation: Isolation[Job, Result] | None,
) -> Iterator[tuple[int, Result]]:
    """Each of `processes` threads hands its jobs to a worker of its own, and watches it."""
    waiting = enumerate(jobs)
    running: dict[Future[Result], int] = {}
    threads_each = max((os.cpu_count() or 1) // processes, 1)
    # The workers end first, which frees the threads that wait for them.
    with ThreadPoolExecutor(processes) as threads, Workers(threads_each) as pool:
        while True:
            for index, job in itertools.islice(waiting, processes - len(running)):
                running[threads.submit(_call, function, isolation, pool, job)] = index
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
