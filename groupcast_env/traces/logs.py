"""Recorded logs as a source of episodes: splits first, then windows."""

import functools
import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from groupcast_env._io.text import exists, user_path
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.traces.collect import list_files
from groupcast_env.traces.datasets.catalogue import Dataset, dataset
from groupcast_env.traces.options import DATASETS, PROFILES, Split, SplitBy, TraceOptions
from groupcast_env.traces.parsing import Log
from groupcast_env.traces.profile import is_synthetic
from groupcast_env.traces.read import LogSet, read_logs
from groupcast_env.traces.spans import Values
from groupcast_env.traces.splits import deal, imbalance
from groupcast_env.traces.stretches import find_stretches

WINDOW_S = 360
STRIDE_S = 50
MAX_WINDOWED_S = 100_000_000
_NEVER_PATHS = ("hsdpa", "ghent")  # Newer names were paths once, and a user's folder still wins.

Recorded: TypeAlias = str | Sequence[ArrayLike]  # a name, a path, or Mbit/s for each log


@dataclass(frozen=True)
class Window:
    """A part of the log or stretch called `log`, in Mbit/s for each second. It is read-only."""

    log: str
    mbps: Values


@dataclass(frozen=True)
class Splits:
    """The logs of each unit that is dealt out whole, and the units of each split."""

    units: dict[str, list[Log]]
    names: dict[Split, list[str]]
    unfair: str | None  # a warning, if the test split is unlike the rest


def load_windows(
    traces: Recorded,
    split: Split,
    seconds: int = WINDOW_S,
    *,
    split_by: SplitBy = "order",
    **read_options: Any,
) -> list[Window]:
    """The windows that episodes of `seconds` seconds draw from, one for each link."""
    known, units = _units(traces, split, seconds, split_by, False, read_options)
    logs = [log for unit in units for log in unit]
    if known and known.whole:
        return [Window(log.name, log.mbps) for log in logs]
    if known and known.window_mbps:
        low, high = known.window_mbps
        windows = _cut([[log] for log in logs if len(log.mbps) >= WINDOW_S], WINDOW_S)
        return [window for (window,) in windows if low <= window.mbps.mean() <= high]
    return [window for (window,) in _cut([[log] for log in logs], seconds)]


def load_stretches(
    traces: Recorded,
    split: Split,
    seconds: int = WINDOW_S,
    *,
    split_by: SplitBy = "order",
    **read_options: Any,
) -> list[tuple[Window, ...]]:
    """What episodes play with `together`: a window for each phone, over the same time.

    Fixed episodes take them in this order, so no stretch comes twice before all have come once.
    """
    cuts = _cut(_units(traces, split, seconds, split_by, True, read_options)[1], seconds)
    stretches = [list(own) for _, own in itertools.groupby(cuts, key=lambda cut: cut[0].log)]
    return [cut for turn in itertools.zip_longest(*stretches) for cut in turn if cut]


def load_logs(traces: Recorded, **read_options: Any) -> LogSet:
    """The logs of a data set, a path or arrays. Files are read again only if one has changed."""
    options = TraceOptions.parse(read_options, "trace_options")
    if not isinstance(traces, str):
        return LogSet(tuple(_given_log(f"log {at}", mbps) for at, mbps in enumerate(traces)))
    if known := named_dataset(traces):
        folder = known.installed_folder()
        return _read_cached(folder, None, _state_of(folder))
    path = user_path(traces)
    if is_synthetic(traces):
        raise GroupCastError(
            f"{traces} is a profile of the generator, not logs. Give a data set or a path to logs."
        )
    if not exists(path):
        hint = suggest(path.name, (*PROFILES, *DATASETS))
        hint = hint if hint.startswith("Did") else f"Give a path, or a name. {hint}"
        raise GroupCastError(f"traces {traces!r} is neither a known name nor a path. {hint}")
    found = _read_cached(path, options, _state_of(path))
    if traces not in DATASETS:
        return found
    note = f"{traces} is read from {path.absolute()}, and is not the public data set of that name."
    return LogSet(found.logs, (*found.notes, f"{note} For that set, work in another folder."))


def named_dataset(traces: Recorded) -> Dataset | None:
    """The public data set that `traces` names, if it names one."""
    if not isinstance(traces, str) or traces not in DATASETS:
        return None
    known, path = dataset(traces), Path(traces)
    own = traces not in _NEVER_PATHS and exists(path) and path.resolve() != known.folder.resolve()
    return None if own else known


def split_logs(
    logs: Sequence[Log], known: Dataset | None, seconds: int, split_by: SplitBy, together: bool
) -> Splits:
    """Deal out files, or stretches of time, or the logs of a lone file."""
    units: dict[str, list[Log]] = {}
    if together and known and not known.together:
        raise GroupCastError(
            f"The {known.name} logs were not recorded together. Leave together out, or use "
            "carriers."
        )
    if together or (known and known.together):
        units = find_stretches(logs, WINDOW_S if known else seconds)
    else:
        lone = len({log.file for log in logs}) == 1
        for log in logs:
            name = known.unit_of(log.file) if known else log.name if lone else log.file
            units.setdefault(name, []).append(log)
    names = deal(list(units), split_by, known.prescribed_test() if known else None)
    for split in ("train", "validation", "test", "fit") if known else ():
        names[split] = [name for name in names[split] if known and name not in known.excerpts]
    means = {n: float(np.mean([log.mbps.mean() for log in unit])) for n, unit in units.items()}
    return Splits(units, names, None if known else imbalance(means, names["test"], split_by))


def _units(
    traces: Recorded,
    split: Split,
    seconds: int,
    split_by: SplitBy,
    together: bool,
    options: dict[str, Any],
) -> tuple[Dataset | None, list[list[Log]]]:
    for key, value, allowed in (("split", split, Split), ("split_by", split_by, SplitBy)):
        if value not in get_args(allowed):
            raise GroupCastError(f"{key} {value!r} is unknown. {suggest(value, get_args(allowed))}")
    found, known = load_logs(traces, **options), named_dataset(traces)
    splits = split_logs(found.logs, known, seconds, split_by, together)
    source, unit = traces if isinstance(traces, str) else "traces", "stretch" if together else "log"
    names, notes = splits.names[split], list(found.notes)
    if len(splits.units) == 1 and split != "all":
        names = splits.names["all"]
        notes.append(
            f"{source} is one {unit}, too few to split, so the splits share logs: test results "
            'are not held out. Add logs, or set split="all".'
        )
    elif not names:
        names = splits.names["train"]
        notes.append(f"{source} is too small to keep validation apart from fit. Add logs.")
    elif splits.unfair and split != "all":
        notes.append(splits.unfair)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return known, [splits.units[name] for name in names]


def _cut(groups: list[list[Log]], seconds: int) -> list[tuple[Window, ...]]:
    """Windows over the same seconds of each group's logs, which are equally long."""
    starts = [range(0, max(len(logs[0].mbps) - seconds, 0) + 1, STRIDE_S) for logs in groups]
    sizes = (len(logs) * min(len(logs[0].mbps), seconds) for logs in groups)
    if sum(len(each) * size for each, size in zip(starts, sizes, strict=True)) > MAX_WINDOWED_S:
        raise GroupCastError(
            f"Windows of {seconds:,} s from these logs come to over {MAX_WINDOWED_S:,} s. "
            "Use shorter logs or a shorter video."
        )
    return [
        tuple(Window(log.name, log.mbps[start : start + seconds]) for log in logs)
        for logs, each in zip(groups, starts, strict=True)
        for start in each
    ]


def _given_log(name: str, values: ArrayLike) -> Log:
    mbps = np.array(values, dtype=np.float64)
    mbps.flags.writeable = False
    return Log(name, "array", "Mbit/s", mbps, name, timeline="arrays")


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
