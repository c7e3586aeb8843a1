"""One file's logs, or the question whose answer would let them be read."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from groupcast_env._io.text import WrongFileError, printable
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats import FORMATS
from groupcast_env.traces.formats.hints import DoubtError, Hints, to_paste
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.formats.names import tells_of_traffic
from groupcast_env.traces.spans import Spans, Values

MAX_TOTAL_S = 10_000_000
DATED_S = 10 * 86_400  # a clock's times below this are times of day, with no date
MAX_LOGS = 20_000
_MAX_DOUBTS = 8
_SHOWN_COLUMNS = 40
_CELL = re.compile(r"[^\s,;|\"-]+")


@dataclass(frozen=True)
class Log:
    """One recording, in Mbit/s for each second, and how its file was understood."""

    name: str
    format: str
    units: str
    mbps: Values
    file: str
    link: str = ""  # which of its file's links it is
    timeline: str = ""  # logs whose `start_s` can be compared share it; empty for a clock
    start_s: float = 0.0
    gaps_s: tuple[tuple[float, float], ...] = ()  # from its start: when nothing was measured
    rows_mbps: Values = field(default_factory=lambda: np.empty(0))  # before resampling


class Parsed(NamedTuple):
    """A file's logs, the same as they were read, and what the user should know."""

    logs: list[Log]
    spans: list[Spans]
    notes: list[str]
    mended: Counter[str]


def parse_file(raw: bytes, name: str, options: Hints) -> Parsed:
    """The logs in the bytes of a file called `name`."""
    file = LogFile(raw, name, options)
    with np.errstate(all="ignore"):
        try:
            return _parse(file)
        except DoubtError as doubt:
            raise _question(file, doubt) from None
        except GroupCastError as error:
            if _is_stray(file):
                raise WrongFileError(*error.args) from None
            raise


def _parse(file: LogFile) -> Parsed:
    format = file.options.format or next(key for key in FORMATS if FORMATS[key].recognises(file))
    found, traces, total_s = [], [], 0
    for spans in FORMATS[format].read(file):
        found.append(spans)
        traces.append(spans.per_second())
        if (total_s := total_s + len(traces[-1])) > MAX_TOTAL_S or len(found) > MAX_LOGS:
            raise GroupCastError(
                f"it holds over {MAX_TOTAL_S:,} s, or {MAX_LOGS:,} logs. Split it."
            )
    logs, parts, seen = [], Counter(spans.link for spans in found), Counter[str]()
    for spans, mbps in zip(found, traces, strict=True):
        seen[spans.link] += 1
        name = file.name + (f":{spans.link}" if spans.link else "")
        name += f"#{seen[spans.link]}" if parts[spans.link] > 1 else ""
        # A file of several phones with times of day, but no date, is a drive of its own.
        clocked = spans.run is None and (len(parts) == 1 or spans.start_s > DATED_S)
        timeline = "" if clocked else f"{file.name} {spans.run or ''}".strip()
        place = (file.name, spans.link, timeline, spans.start_s, spans.gaps_s())
        logs.append(Log(name, format, spans.units, mbps, *place, spans.rates_mbps()))
    return Parsed(logs, found, file.notes + _gap_notes(found, logs), file.mended)


def _gap_notes(found: list[Spans], logs: list[Log]) -> list[str]:
    gaps = [
        (end_s - start_s, number, span)
        for number, log in enumerate(logs)
        for span, (start_s, end_s) in zip(found[number].gaps, log.gaps_s, strict=True)
    ]
    if not gaps:
        return []
    longest_s, number, span = max(gaps)
    return [
        f"the rate on {found[number].where(span)} fills a gap of {longest_s:g} s. If the link was "
        "down, add a row with a rate of 0; if the logger was off, set a lower max_gap_s."
    ]


def _question(file: LogFile, doubt: DoubtError) -> GroupCastError:
    """Say what is in doubt. Options are offered only if the file has been read with them."""
    reasons, guess, given, cure = [str(doubt)], dict(doubt.guess), file.options, ""
    found = dict(file.found)
    for _ in range(_MAX_DOUBTS if guess else 0):
        file.options = given.model_copy(update=guess)
        try:
            logs = _parse(file).logs
        except DoubtError as next_doubt:
            reasons.append(str(next_doubt))
            guess |= next_doubt.guess
            continue
        except GroupCastError as error:
            cure = f"With the likeliest answer: {error}"
            break
        shown = found if "rate_unit" in guess else {}  # so that a unit stands beside its column
        cure = _offer(logs, given.model_dump(exclude_none=True) | shown | guess)
        break
    file.options = given
    lines = [" Also, ".join(dict.fromkeys(reasons)), *_columns_shown(file), cure]
    kind = WrongFileError if _is_stray(file) or not guess else GroupCastError
    return kind("\n".join(filter(None, lines)))


def _offer(logs: list[Log], options: dict[str, Any]) -> str:
    mbps = np.concatenate([log.mbps for log in logs])
    count = "1 log of" if len(logs) == 1 else f"{len(logs):,} logs, in all"
    return (
        f"These options give {count} {len(mbps):,} s with a mean of {mbps.mean():.3g} Mbit/s. "
        f"Use them if that is right:\n  {printable(to_paste(options))}"
    )


def _columns_shown(file: LogFile) -> list[str]:
    shown = [
        printable(
            f"  {c.index + 1:>2} {c.name:<20.40} {', '.join(f'{cell:.30}' for cell in c.cells[:3])}"
        )
        for c in file.columns_read[:_SHOWN_COLUMNS]
    ]
    return ["Its columns, with their first cells:", *shown] if shown else []


def _is_stray(file: LogFile) -> bool:
    """Whether a table that cannot be read is no log: it is prose, or about something else."""
    columns, options = file.columns_read, file.options
    if not file.read_as_table or any(map(tells_of_traffic, columns)):
        return False
    if len(columns) > 1 and all(column.name for column in columns):
        return not (options.column or options.rate_unit)
    rows = [_CELL.findall(line) for line in file.text[-20_000:].split("\n") if line.strip()]
    numeric = sum(3 * sum(cell[0].isdigit() for cell in row) >= len(row) for row in rows)
    return numeric < max(3, len(rows) / 2)
