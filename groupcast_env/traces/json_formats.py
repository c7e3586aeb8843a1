"""Logs in JSON: Sabre's network files, and the output of `iperf3 --json`."""

import itertools
import json
import math
import re
from typing import Any

import numpy as np

from groupcast_env.errors import GroupCastError
from groupcast_env.traces.options import TraceOptions, option
from groupcast_env.traces.spans import MBIT_PER_BYTE, Spans, Values, Where, from_steps

MAX_DEPTH = 32
MAX_VALUES = 3_000_000

_START = re.compile(r"\s*+(?:(?://|#|```)[^\n]*+\s*+)*+(?=\{|\[\s*+[\[\]{\d])")
_STRING = re.compile(r'"(?:[^"\\]++|\\.?)*+(?:"|\Z)', re.DOTALL)
_DIRECTIONS = ("sum", "sum_bidir_reverse")
_JOIN_S = 0.1  # how far an iperf3 interval may start from the end of the one before


def is_json(text: str) -> bool:
    """Whether `text` starts as JSON does."""
    return _START.match(text) is not None


def read_json(text: str, options: TraceOptions) -> Spans:
    """The log in a JSON document."""
    data = _parse(text)
    if isinstance(data, list) and options.format in (None, "sabre"):
        return _read_sabre(data, _locator(text, r"\{", "entry"))
    if isinstance(data, dict) and "intervals" in data and options.format in (None, "iperf3"):
        return _read_iperf3(data, _locator(text, r'"sum"\s*:', "interval"), options)
    raise GroupCastError(
        f"it is JSON, but not {options.format or 'sabre or iperf3'}: Sabre's is a list of entries "
        'with duration_ms and bandwidth_kbps, and iperf3\'s has "intervals". Convert it to CSV.'
    )


def _parse(text: str) -> Any:
    if text.count(",") + text.count("[") + text.count("{") > MAX_VALUES or (
        text.count('"') > 4 * MAX_VALUES
    ):
        raise GroupCastError(f"it has over {MAX_VALUES:,} JSON values or levels. Split it.")
    bare = np.frombuffer(_STRING.sub("", text).encode("ascii", "ignore"), np.uint8)
    opens = (bare == ord("[")) | (bare == ord("{"))
    brackets = opens[opens | (bare == ord("]")) | (bare == ord("}"))]
    if np.cumsum(np.where(brackets, 1, -1), dtype=np.int32).max(initial=0) > MAX_DEPTH:
        raise GroupCastError(f"its JSON is nested over {MAX_DEPTH} deep. Is it the right file?")
    start = _START.match(text)
    skipped = start.end() if start else 0
    body = "\n" * text.count("\n", 0, skipped) + text[skipped:].rstrip().removesuffix("```")
    try:
        return json.loads(body, parse_int=float)
    except json.JSONDecodeError as error:
        raise GroupCastError(
            f"line {error.lineno} is not valid JSON: {error.msg}. Correct it; a file holds one log."
        ) from None


def _locator(text: str, marker: str, noun: str) -> Where:
    def where(index: int) -> str:
        found = next(itertools.islice(re.finditer(marker, text), index, None), None)
        line = text.count("\n", 0, found.start()) + 1 if found else None
        return f"line {line} ({noun} {index + 1})" if line else f"{noun} {index + 1}"

    return where


def _field(entries: list[Any], key: str, where: Where) -> Values:
    values = np.empty(len(entries))
    for index, entry in enumerate(entries):
        fields = entry if isinstance(entry, dict) else {}
        if key not in fields:
            fields = {name.lower(): value for name, value in fields.items()}
        if key not in fields:
            raise GroupCastError(f"{where(index)} has no {key}. Add it, or convert the log to CSV.")
        try:
            values[index] = math.nan if isinstance(fields[key], bool) else float(fields[key])
        except (TypeError, ValueError):
            values[index] = math.nan
        if not 0 <= values[index] < math.inf:
            raise GroupCastError(
                f"{where(index)}: {key} is {fields[key]!r:.40}, not a number from 0 up. Correct it."
            )
    return values


def _read_sabre(entries: list[Any], where: Where) -> Spans:
    lengths_s = _field(entries, "duration_ms", where) / 1000
    mbps = _field(entries, "bandwidth_kbps", where) / 1000
    return from_steps(lengths_s, mbps, where, "sabre", "ms and kbit/s")


def _read_iperf3(report: dict[str, Any], locate: Where, options: TraceOptions) -> Spans:
    intervals = report["intervals"]
    if not (isinstance(intervals, list) and intervals):
        reason = f" ({report['error']!r:.100})" if "error" in report else ""
        raise GroupCastError(f"iperf3 recorded no intervals{reason}. Run it again.")
    direction = _direction(intervals[0], options)
    sums = [_dig(interval, direction) for interval in intervals]
    kept = [index for index, entry in enumerate(sums) if _dig(entry, "omitted") is not True]
    sums = [sums[index] for index in kept]
    udp = _dig(report, "start", "test_start", "protocol") == "UDP"
    if udp and any(_dig(entry, "sender") is True for entry in sums):
        raise GroupCastError(
            "a UDP sender's log shows what it offered, not what arrived. "
            "Use the receiver's log, or run iperf3 with -R."
        )

    def where(span: int) -> str:
        return locate(kept[span])

    starts_s, ends_s, moved = (_field(sums, key, where) for key in ("start", "end", "bytes"))
    apart = np.abs(starts_s - np.append(starts_s[:1], ends_s[:-1])) > _JOIN_S
    if (bad := apart | (ends_s < starts_s) | (np.diff(ends_s, prepend=0) < 0)).any():
        raise GroupCastError(
            f"{where(int(bad.argmax()))} does not follow on from the one before. "
            "Give one whole test to a file."
        )
    notes = (f"iperf3 stopped early: {report['error']!r:.100}.",) if "error" in report else ()
    said = f"bytes in s, from {direction!r}"
    return Spans(ends_s - starts_s[:1], moved * MBIT_PER_BYTE, where, "iperf3", said, notes)


def _direction(interval: Any, options: TraceOptions) -> str:
    if options.column in _DIRECTIONS:
        return str(options.column)
    if _dig(interval, _DIRECTIONS[1]) is not None:
        raise GroupCastError(
            f"the test ran both ways. Set {option('column', _DIRECTIONS[0])} for client to server, "
            f"or {option('column', _DIRECTIONS[1])} for server to client."
        )
    return _DIRECTIONS[0]


def _dig(data: Any, *keys: str) -> Any:
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else None
    return data
