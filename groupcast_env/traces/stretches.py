"""Phones that were recorded at the same time: the stretches of time that all of them cover."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from groupcast_env.errors import GroupCastError
from groupcast_env.traces.parsing import Log

# More logs than there are phones may overlap briefly, where one file hands over to the next.
_FLEETING_SHARE = 0.05


class _Overlap(NamedTuple):
    timeline: str
    start_s: int
    end_s: int
    running: int  # the number of logs that run throughout
    logs: tuple[int, ...] = ()


def find_stretches(logs: Sequence[Log], seconds: int) -> dict[str, list[Log]]:
    """Each phone's part of each stretch, by the stretch's name and in order of time.

    Stretches do not overlap, and last from `seconds` to twice that. Shorter ones are used only
    if there are no others.
    """
    shared_s = Counter[int]()
    for overlap in _overlaps(logs):
        shared_s[overlap.running] += overlap.end_s - overlap.start_s
    if not shared_s:
        raise GroupCastError(
            "together needs logs that were recorded at the same time, but no two of these overlap. "
            "Give a table with a column for each phone, one whose column by names the phone, or "
            "files with clock times. Or leave together out."
        )
    phones = max(n for n in shared_s if shared_s[n] >= _FLEETING_SHARE * max(shared_s.values()))
    found = [overlap for overlap in _overlaps(logs, phones) if overlap.running == phones]
    stretches = {}
    for overlap in [one for one in found if one.end_s - one.start_s >= seconds] or found:
        members = sorted((logs[at] for at in overlap.logs), key=lambda log: log.file)
        count = max((overlap.end_s - overlap.start_s) // seconds, 1)
        edges_s = np.linspace(overlap.start_s, overlap.end_s, count + 1).astype(int).tolist()
        for start_s, end_s in itertools.pairwise(edges_s):
            name = _name(overlap.timeline, start_s)
            stretches[name] = [_part(log, name, start_s, end_s) for log in members]
    return stretches


def _overlaps(logs: Sequence[Log], listed_count: int = 0) -> Iterator[_Overlap]:
    """The times in which the same two or more logs run. If they are `listed_count`, which."""
    events = sorted(
        (log.timeline, time_s, starts, at)
        for at, log in enumerate(logs)
        for span in _measured_s(log)
        for time_s, starts in zip(span, (True, False), strict=True)
    )
    running: set[int] = set()
    for (timeline, time_s, starts, at), (_, next_s, _, _) in itertools.pairwise(events):
        (running.add if starts else running.remove)(at)
        if len(running) > 1 and next_s > time_s:
            members = tuple(sorted(running)) if len(running) == listed_count else ()
            yield _Overlap(timeline, time_s, next_s, len(running), members)


def _measured_s(log: Log) -> Iterator[tuple[int, int]]:
    """The log's whole seconds on its timeline, less its gaps."""
    edges_s = [
        0,
        *(min(round(at), len(log.mbps)) for gap in log.gaps_s for at in gap),
        len(log.mbps),
    ]
    for start_s, end_s in zip(edges_s[::2], edges_s[1::2], strict=True):
        if end_s > start_s:
            yield round(log.start_s) + start_s, round(log.start_s) + end_s


def _part(log: Log, name: str, start_s: int, end_s: int) -> Log:
    first = start_s - round(log.start_s)
    return replace(log, name=name, mbps=log.mbps[first : first + end_s - start_s])


def _name(timeline: str, start_s: int) -> str:
    if timeline or not 0 <= start_s < 1e10:
        return f"{timeline} from {start_s} s".strip()
    when = datetime.fromtimestamp(start_s, UTC)
    return f"{when:%Y-%m-%d %H:%M:%S}".removeprefix("1970-01-01 ")
