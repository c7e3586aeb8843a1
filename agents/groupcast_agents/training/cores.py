"""Using a second core in such a way that training gives the same weights as on one."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import torch

# Starts a function on its arguments. What it returns waits for the result, when it is called.
Aside = Callable[..., Callable[[], Any]]


def at_once(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """The `Aside` of a single core."""
    result = function(*arguments)
    return lambda: result


@contextmanager
def repeatable_cores(device: str) -> Iterator[Aside]:
    """Keep each of torch's operations in one thread: shared among several, sums round otherwise.

    Whole functions can go to a second thread instead, if torch was allowed one.
    """
    allowed = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        if allowed == 1 or device != "cpu":
            yield at_once
        else:
            with ThreadPoolExecutor(1, "groupcast", torch.set_num_threads, (1,)) as thread:
                yield lambda *call: thread.submit(*call).result
    finally:
        torch.set_num_threads(allowed)
