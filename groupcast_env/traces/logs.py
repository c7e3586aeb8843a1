"""Recorded logs as a source of episodes: splits by file, then windows."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

from groupcast_env._io.text import exists, user_path
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.traces.catalogue import dataset
from groupcast_env.traces.collect import list_files
from groupcast_env.traces.options import DATASETS, Split, TraceOptions
from groupcast_env.traces.read import Log, LogSet, read_logs
from groupcast_env.traces.spans import Values

WINDOW_S = 360
STRIDE_S = 50
MAX_WINDOWED_S = 100_000_000
_BENCHMARK = "hsdpa"
_BENCHMARK_MEAN_MBPS = (0.7, 2.7)
_TEST_EVERY = 4
_VALIDATION_EVERY = 4

T = TypeVar("T")


@dataclass(frozen=True)
class Window:
    """A stretch of the log called `log`, in Mbit/s for each second. The array is read-only."""

    log: str
    mbps: Values


def load_windows(
    traces: str, split: Split, seconds: int = WINDOW_S, **read_options: Any
) -> list[Window]:
    """The windows that episodes of `seconds` seconds draw from."""
    if split not in get_args(Split):
        raise GroupCastError(f"split {split!r} is unknown. {suggest(split, get_args(Split))}")
    found = load_logs(traces, **read_options)
    found.warn()
    logs = in_split(found.logs, split) or list(found.logs)
    if len(found.logs) == 1 and split != "all":
        warnings.warn(
            f"{traces} is one log, too few to split, so the splits share logs: test results are "
            'not held out. Add logs, or set split="all".',
            stacklevel=2,
        )
    if traces == _BENCHMARK:
        low, high = _BENCHMARK_MEAN_MBPS
        windows = _cut([log for log in logs if len(log.mbps) >= WINDOW_S], WINDOW_S)
        return [window for window in windows if low <= window.mbps.mean() <= high]
    return _cut(logs, seconds)


def load_logs(traces: str, **read_options: Any) -> LogSet:
    """The logs of a catalogue name or a path, read again only if a file has changed."""
    options = TraceOptions.parse(read_options, "trace_options")
    if traces in DATASETS:
        folder = dataset(traces).installed_folder()
        return _read_cached(folder, None, _state_of(folder))
    path = user_path(traces)
    if not exists(path):
        hint = suggest(path.name, ("synthetic", *DATASETS))
        hint = hint if hint.startswith("Did") else f"Give a path, or a name. {hint}"
        raise GroupCastError(f"traces {traces!r} is neither a known name nor a path. {hint}")
    return _read_cached(path, options, _state_of(path))


def in_split(logs: Sequence[T], split: Split) -> list[T]:
    """The logs of a split. Every fourth, from the first, is a test log; the rest train."""
    if split == "all":
        return list(logs)
    if split == "test":
        return list(logs[::_TEST_EVERY])
    train = [log for index, log in enumerate(logs) if index % _TEST_EVERY]
    return train if split == "train" else train[::_VALIDATION_EVERY]


def _cut(logs: list[Log], seconds: int) -> list[Window]:
    windows = [
        Window(log.name, log.mbps[start : start + seconds])
        for log in logs
        for start in range(0, max(len(log.mbps) - seconds, 0) + 1, STRIDE_S)
    ]
    if sum(len(window.mbps) for window in windows) > MAX_WINDOWED_S:
        raise GroupCastError(
            f"Windows of {seconds:,} s from these logs come to over {MAX_WINDOWED_S:,} s. "
            "Use shorter logs or a shorter video."
        )
    return windows


@functools.lru_cache(maxsize=8)
def _read_cached(path: Path, options: TraceOptions | None, state: object) -> LogSet:
    """With no `options`, `path` is a data set's folder. `state` is only the cache's key."""
    found = read_logs(path, options) if options else dataset(path.name).read(path)
    for log in found.logs:
        log.mbps.flags.writeable = False
    return found


def _state_of(path: Path) -> object:
    """Something that changes when a file under `path` does."""
    files, others = list_files(path)
    statuses = {name: file.stat() for name, file in files.items() if exists(file)}
    return tuple(others), tuple(
        (name, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        for name, status in statuses.items()
    )
