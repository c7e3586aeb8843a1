"""Finding logs that share rows or time, and so would carry training data into the test split."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from groupcast_env.traces.parsing import DATED_S, Log

_RUN = 12  # so many changes of rate in a row are not shared by chance
_DISTINCT = 8  # unless the rates take only a few values
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SHARED_S = 10


def repeats(logs: Sequence[Log]) -> list[tuple[Log, Log]]:
    """Each log that holds rows of an earlier one, with that one."""
    marks = [np.unique(_marks(log)) for log in logs]
    owners = np.repeat(np.arange(len(logs)), list(map(len, marks)))
    _, first, places = np.unique(np.concatenate(marks), return_index=True, return_inverse=True)
    originals = owners[first][places]
    copied = originals != owners
    shared = Counter(zip(owners[copied].tolist(), originals[copied].tolist(), strict=True))
    sources = {copy: original for (copy, original), _ in reversed(shared.most_common())}
    return [(logs[copy], logs[sources[copy]]) for copy in sorted(sources)]


def simultaneous(logs: Sequence[Log]) -> list[tuple[Log, Log]]:
    """Each log that by its dated clock starts while another file's is running, with that one."""
    dated = (log for log in logs if not log.timeline and log.start_s > DATED_S)
    found, latest = [], None
    for log in sorted(dated, key=lambda log: log.start_s):
        if latest and latest.file != log.file and _end_s(latest) - log.start_s >= _SHARED_S:
            found.append((log, latest))
        latest = max(latest or log, log, key=_end_s)
    return found


def _end_s(log: Log) -> float:
    return log.start_s + len(log.mbps)


def _marks(log: Log) -> NDArray[np.uint64]:
    """A hash of each varied run of the log's rows, and one of the whole log."""
    rates = log.rows_mbps.astype(np.float32)  # which takes off the error of unit conversions
    rates = rates[np.diff(rates, prepend=-1) != 0].view(np.uint32).astype(np.uint64)
    marks = np.zeros(max(len(rates) - _RUN + 1, 0), np.uint64)
    distinct = np.zeros(len(marks), np.int8)
    for at in range(_RUN if len(marks) else 0):
        here = rates[at : at + len(marks)]
        marks = (marks + here) * _MIXER
        distinct += np.all([here != rates[by : by + len(marks)] for by in range(at)], axis=0)
    whole = hash(log.mbps.astype(np.float32).tobytes()) % 2**64
    return np.append(marks[distinct >= _DISTINCT], np.uint64(whole))
