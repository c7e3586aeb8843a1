"""Reading logs as Mbit/s for each whole second. `docs/logs.md` describes each format."""

import os
import re
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from groupcast_env._io.text import WrongFileError, naming, printable, user_path
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.collect import collect
from groupcast_env.traces.formats import FORMATS
from groupcast_env.traces.options import TraceOptions
from groupcast_env.traces.parsing import MAX_TOTAL_S, Log, Parsed, parse_file
from groupcast_env.traces.spans import Values

_MAX_NAMED = 8
_OTHER_MEASURE = re.compile(r"(?i)(?<![a-z])(rtt|latency|ping|jitter|rsr[pq]|rssi|sinr)(?![a-z])")
_DOWNWARD = {"up": "down", "ul": "dl", "tx": "rx"}
_UPLINK = re.compile(  # a word of its own, or one in camel case
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:up(?=(?:link|load|stream)?(?-i:(?![a-z])))"
    r"|(?:ul|tx)(?-i:(?![a-z])))"
)


@dataclass(frozen=True)
class LogSet:
    """Logs in the order of their file names, and what the user should know about them."""

    logs: tuple[Log, ...]
    notes: tuple[str, ...] = ()

    def warn(self) -> None:
        """Issue each note as a warning."""
        for note in self.notes:
            warnings.warn(note, stacklevel=3)


def read_traces(path: str | os.PathLike[str], **options: Any) -> dict[str, Values]:
    """Every log in a file, folder or archive by its name, in Mbit/s for each whole second.

    The options `format`, `column`, `time_column`, `by`, `kind`, `rate_unit`, `time_unit` and
    `max_gap_s` say what a file does not. Where it is in doubt, a `GroupCastError` lists its
    columns and offers options that fit.
    """
    found = _read_path(path, options, "read_traces")
    found.warn()
    return {log.name: log.mbps for log in found.logs}


def read_trace(path: str | os.PathLike[str], **options: Any) -> Values:
    """A log's bandwidth in Mbit/s for each whole second. The options are those of `read_traces`.

    The files of a folder or an archive are joined end to end, in the order of their names.
    A file that holds several logs is refused.
    """
    found = _read_path(path, options, "read_trace")
    file, count = Counter(log.file for log in found.logs).most_common(1)[0]
    if count > 1:
        names = listed([log.name for log in found.logs if log.file == file])
        raise GroupCastError(
            f"{printable(file)} holds {count:,} logs: {names}. "
            "Use read_traces, which gives each by name."
        )
    found.warn()
    return np.concatenate([log.mbps for log in found.logs])


def read_logs(path: Path, options: TraceOptions) -> LogSet:
    """Every log in a file, folder or archive."""
    collection = collect(path)
    uplinks = _uplinks(list(collection.files))
    names = sorted(collection.files.keys() - uplinks, key=lambda n: (PurePosixPath(n).name, n))
    parsed: dict[str, Parsed] = {}
    strays: dict[str, WrongFileError] = {}
    total_s = 0
    for name in names:
        try:
            with naming(_origin(path, name)):
                parsed[name] = parse_file(collection.files.pop(name), name, options)
        except WrongFileError as error:
            strays[name] = error
            continue
        if (total_s := total_s + sum(len(log.mbps) for log in parsed[name].logs)) > MAX_TOTAL_S:
            raise GroupCastError(f"{path} holds over {MAX_TOTAL_S:,} s of logs. Use fewer.")
    if not parsed:
        if strays:  # The longest error is the one with a question, if any has.
            raise GroupCastError(max(map(str, strays.values()), key=len))
        others = f", only {listed(collection.passed_over)}" if collection.passed_over else ""
        raise GroupCastError(f"{path} holds no logs{others}. Check the path.")
    logs = [
        replace(log, file=collection.workbooks.get(name, name))
        for name, file in parsed.items()
        for log in file.logs
    ]
    notes = _notes(path, parsed)
    if others_named := [*strays, *collection.passed_over]:
        why = " To see why, read one alone." * bool(strays)
        notes.append(f"{path}: passed over {listed(others_named)}: not logs.{why}")
    if uplinks:
        notes.append(f"{path}: passed over {listed(sorted(uplinks))}: uplinks, beside downlinks.")
    bare = [name for name in parsed if parsed[name].logs[0].format == "pensieve"]
    if 0 < len(odd := list(filter(_OTHER_MEASURE.search, bare))) < len(parsed):
        notes.append(f"{path}: read {listed(odd)} as Mbit/s. Move out any that is not bandwidth.")
    fixed = [log.name for log in logs if FORMATS[log.format].fixed_units]
    if fixed and (options.time_unit or options.rate_unit):
        notes.append(f"{path}: unit options do not apply to {listed(fixed)}: the format sets them.")
    return LogSet(tuple(logs), tuple(notes))


def listed(names: list[str]) -> str:
    """The first few names, and a count of the rest."""
    rest = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return printable(", ".join(names[:_MAX_NAMED])) + rest


def _read_path(path: object, options: dict[str, Any], caller: str) -> LogSet:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise GroupCastError(f"{caller} needs the path of a file or folder, not {path!r:.60}.")
    return read_logs(user_path(path), TraceOptions.parse(options, caller))


def _origin(path: Path, name: str) -> str:
    own = not path.is_dir() and (name == path.name or name.startswith(f"{path.name}:"))
    return str(path.parent / name) if own else f"{path}/{name}"


def _uplinks(names: list[str]) -> set[str]:
    """The files that are the upward half of a pair, or Mahimahi's uplinks beside any downlink."""
    lowered = {name.lower() for name in names}
    downlinks = any(name.endswith((".down", ".down.gz")) for name in lowered)

    def is_uplink(name: str) -> bool:
        twin = _UPLINK.sub(lambda word: _DOWNWARD[word[0].lower()], name).lower()
        mahimahi = downlinks and name.lower().endswith((".up", ".up.gz"))
        return mahimahi or (twin != name.lower() and twin in lowered)

    return set(filter(is_uplink, names))


def _notes(path: Path, parsed: dict[str, Parsed]) -> list[str]:
    notes = [
        f"{printable(_origin(path, name))}: {note}"
        for name in parsed
        for note in parsed[name].notes
    ]
    if len(notes) > _MAX_NAMED:
        notes[_MAX_NAMED:] = [f"{path}: {len(notes) - _MAX_NAMED} more logs have such warnings."]
    if mended := sum((file.mended for file in parsed.values()), Counter[str]()):
        counts = (f"{n:,} row{'s' * (n > 1)} with {fault}" for fault, n in mended.items())
        files = listed([name for name, file in parsed.items() if file.mended])
        notes.append(f"{path}: mended {' and '.join(counts)}, in {files}.")
    return notes
