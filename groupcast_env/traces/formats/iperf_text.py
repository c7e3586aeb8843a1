"""The text that iperf 2 and iperf3 print, and the CSV of `iperf -y C`."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from groupcast_env._io.table import MAX_LINES
from groupcast_env._io.text import WrongFileError
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats import intervals
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.spans import MBIT_PER_BYTE, Spans

_NUMBER = r"\d{1,15}(?:[.,]\d{1,9})?"
_PRINTED = re.compile(
    rf"\[ {{0,9}}(?P<stream>\*?\d{{1,9}}|SUM)(?:-\d{{1,9}})?\](?:\[(?P<way>[RT]X-[CS])\])? ++"
    rf"(?P<start>{_NUMBER})- *+(?P<end>{_NUMBER}) ++sec ++"
    rf"(?P<moved>{_NUMBER}) ?(?P<size>[KMGT]?)Bytes ++"
    rf"(?P<rate>{_NUMBER}) ?(?P<prefix>[KMGT]?)(?P<base>bits|Bytes)/sec(?P<rest>[^\n]*+)"
)
_CSV = re.compile(
    r"^[\d.:+-]{14,30},[\w.:]*+,\d*+,[\w.:]*+,\d*+,(?P<stream>-?\d{1,9}),"
    r"(?P<start>\d{1,9}\.\d{1,9})-(?P<end>\d{1,9}\.\d{1,9}),(?P<moved>\d{1,18}),\d(?P<rest>[^\n]*+)",
    re.MULTILINE,
)
_UDP_SENDER = re.compile(
    r"Bitrate ++Total Datagrams|Bandwidth ++Total Datagrams|Sending \d++ byte datagrams"
)
_BOTH_WAYS = re.compile(r"\]\[[RT]X-[CS]\]|\[ {0,9}\*\d")
_CONNECTION = re.compile(r"\[ *+(\d++)\] local \S++ port (\d++) connected with \S++ port (\d++)")
_ECHO = "Server output:"  # the same test again, as the server saw it
_NEXT = re.compile(rf"{_ECHO}[^\[]*+(?:\[[ \d]++\] local [^\n]*+\n)*+|\] local \S++ port ")
_TOTALS = ("SUM", "-1")
_POWERS = {"": 0, "K": 1, "M": 2, "G": 3, "T": 4}


class _Line(NamedTuple):
    at: int  # where it is in the text
    start_s: float
    end_s: float
    mbit: float


def recognises(file: LogFile) -> bool:
    """Whether an interval's line comes early on."""
    head = file.text[:20_000]
    return bool(_PRINTED.search(head) or _CSV.search(head))


def read(file: LogFile) -> Iterator[Spans]:
    """A log for each test. Of parallel streams their sum is read."""
    text = file.text
    if text.count("\n") > MAX_LINES:
        raise GroupCastError(f"it has over {MAX_LINES:,} lines. Split it.")
    if _UDP_SENDER.search(text):
        raise GroupCastError(intervals.UDP_SENDER)
    pattern = _PRINTED if _PRINTED.search(text) else _CSV
    called_back = _called_back(text)
    both_ways = bool(called_back or _BOTH_WAYS.search(text))
    inward = intervals.direction(both_ways, file.options) == intervals.INWARD
    tests = []
    for start, end in itertools.pairwise(
        [0, *(m.start() for m in _NEXT.finditer(text)), len(text)]
    ):
        if not text.startswith(_ECHO, start):
            found = pattern.finditer(text, start, end)
            lines = [m for m in found if _is_inward(m, called_back) == inward]
            totals = [m for m in lines if m["stream"] in _TOTALS]
            if called_back:  # The sums do not say which way they are of.
                totals, lines = [], [m for m in lines if m["stream"] not in _TOTALS]
            tests += _tests(totals or lines)
    if not tests:
        raise WrongFileError("iperf printed no intervals. Run it again with -i 1.")
    for run, test in enumerate(tests):
        yield replace(_spans(test, text), run=f"#{run + 1}")


def _called_back(text: str) -> set[str]:
    """The streams that came in, if iperf 2 both called and was called, as with -d and -r."""
    connections = _CONNECTION.findall(text.partition(_ECHO)[0])
    called = {remote for _, _, remote in connections}
    return {stream for stream, local, _ in connections if local in called}


def _is_inward(line: re.Match[str], called_back: set[str]) -> bool:
    stream, way = line["stream"], line.groupdict().get("way")
    return way in ("RX-C", "TX-S") or stream.startswith("*") or stream in called_back


def _spans(test: list[_Line], text: str) -> Spans:
    def where(span: int) -> str:
        line = text.count("\n", 0, test[span].at) + 1
        return f"line {line}"

    _, starts_s, ends_s, mbit = np.array(test).T
    return intervals.joined(starts_s, ends_s, mbit, where, "each line's own units")


def _tests(lines: list[re.Match[str]]) -> list[list[_Line]]:
    """The intervals of each test, without those omitted and the closing totals."""
    tests: list[list[_Line]] = []
    omitted_end_s, streams = 0.0, set[str]()
    for match in lines:
        start_s, end_s = _number(match["start"]), _number(match["end"])
        last = tests[-1][-1] if tests else None
        if "omitted" in match["rest"]:
            omitted_end_s = end_s
            continue
        total = last and start_s == 0 and end_s >= last.end_s - 1 and len(tests[-1]) > 1
        if re.search("sender|receiver", match["rest"]) or (
            total and end_s > 1.5 * tests[-1][0].end_s
        ):
            continue
        mbit = _mbit(match, end_s - start_s)
        if intervals.restarted(omitted_end_s, end_s) and start_s:
            start_s, mbit = 0.0, _mbit(match, 0)
        if last and last.start_s == start_s and match["stream"] not in streams:
            tests[-1][-1] = last._replace(mbit=last.mbit + mbit)
            streams.add(match["stream"])
            continue
        if not last or start_s == 0:
            tests.append([])
        tests[-1].append(_Line(match.start(), start_s, end_s, mbit))
        omitted_end_s, streams = 0.0, {match["stream"]}
    return tests


def _mbit(match: re.Match[str], length_s: float) -> float:
    """From the rate if a length is given, as iperf prints sizes in powers of 1,024, rounded."""
    fields = match.groupdict()
    if "rate" not in fields or not length_s:
        return float(
            _number(fields["moved"]) * 1024 ** _POWERS[fields.get("size", "")] * MBIT_PER_BYTE
        )
    power = _POWERS[fields["prefix"]]
    bits = 1000**power if fields["base"] == "bits" else 8 * 1024**power
    return float(_number(fields["rate"]) * bits / 1e6 * length_s)


def _number(text: str) -> float:
    return float(text.replace(",", "."))
