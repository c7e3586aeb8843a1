"""The output of `iperf3 --json` and of `iperf3 --json-stream`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from groupcast_env._io.json_text import dig, field, json_start, locator, parse_json
from groupcast_env._io.text import WrongFileError
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats import intervals, iperf_text
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.spans import MBIT_PER_BYTE, Spans, Where


def recognises(file: LogFile) -> bool:
    """Whether it is a JSON object with intervals, or a stream of such events."""
    text = file.text
    return json_start(text) == "{" and (
        '"intervals"' in text or ('"event"' in text and '"data"' in text)
    )


def read(file: LogFile) -> Iterator[Spans]:
    """A log for each test in the file."""
    if not json_start(file.text):
        yield from iperf_text.read(file)
        return
    locate, before = locator(file.text, r'"sum"\s*:', "interval"), 0
    reports = _reports(parse_json(_whole_events(file)))
    tests = [
        report
        for report in reports
        if isinstance(report.get("intervals"), list) and report["intervals"]
    ]
    errors = [f"{report['error']!r:.100}" for report in reports if "error" in report]
    if not tests:
        reason = errors[0] if errors else "no reason given"
        raise WrongFileError(f"iperf3 recorded no intervals: {reason}. Run it again.")
    file.notes += [f"iperf3 stopped early: {error}." for error in errors[:1]]
    for run, report in enumerate(tests):
        spans = _test(report, file, locate, before)
        started = dig(report, "start", "timestamp", "timesecs")
        dated = isinstance(started, float) and 0 <= started < 1e10
        yield replace(
            spans, start_s=started if dated else 0.0, run=None if dated else f"#{run + 1}"
        )
        before += len(report["intervals"])


def _whole_events(file: LogFile) -> str:
    """The text, less a stream's last event if iperf3 was stopped while writing it."""
    whole, _, last = file.text.rstrip().rpartition("\n")
    if not (whole and last.startswith('{"event"') and last.count("{") > last.count("}")):
        return file.text
    file.mended["its end cut off"] += 1
    return whole


def _reports(documents: list[Any]) -> list[dict[str, Any]]:
    """The documents, a stream's events being gathered into the report that `--json` gives."""
    reports: list[dict[str, Any]] = []
    for document in documents:
        event = dig(document, "event")
        if event is None:
            reports += [document] if isinstance(document, dict) else []
            continue
        if event == "start" or not reports or not isinstance(reports[-1].get("intervals"), list):
            reports.append({"intervals": []})
        if event == "interval":
            reports[-1]["intervals"].append(document.get("data"))
        elif event in ("start", "error"):
            reports[-1][event] = document.get("data")
    return reports


def _test(report: dict[str, Any], file: LogFile, locate: Where, before: int) -> Spans:
    listed = report["intervals"]
    apart, streams = dig(listed[0], intervals.INWARD) is not None, dig(listed[0], "streams")
    senders = [dig(stream, "sender") for stream in streams] if isinstance(streams, list) else []
    if True in senders and False in senders and not apart:
        raise GroupCastError(
            "the test ran both ways, and this iperf3 gives no sum for each. "
            "Use its text output, or run it with -R instead of --bidir."
        )
    way = intervals.direction(apart, file.options)
    sums = [dig(interval, way) for interval in listed]
    udp = dig(report, "start", "test_start", "protocol") == "UDP"
    if udp and any(dig(entry, "sender") is True for entry in sums):
        raise GroupCastError(intervals.UDP_SENDER)
    starts_s, ends_s, moved = (
        field(sums, key, lambda at: locate(before + at)) for key in ("start", "end", "bytes")
    )
    kept = [at for at, entry in enumerate(sums) if entry.get("omitted") is not True]
    if kept and kept[0] and intervals.restarted(ends_s[kept[0] - 1], ends_s[kept[0]]):
        starts_s[kept[0]] = 0
    return intervals.joined(
        starts_s[kept],
        ends_s[kept],
        moved[kept] * MBIT_PER_BYTE,
        lambda span: locate(before + kept[span]),
        f"bytes in s, from {way!r}",
    )
