"""General tables: finding the rate and the time among the columns, and their units."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from groupcast_env._io import units
from groupcast_env._io.table import Table
from groupcast_env._io.timestamps import is_timestamp, timestamps_s
from groupcast_env._io.units import Unit
from groupcast_env._io.values import cell_unit, numbers, quantities
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.traces.options import TraceOptions, option
from groupcast_env.traces.spans import Spans, Values, from_samples, from_steps

_RATE_WORDS = {"bandwidth", "bitrate", "bw", "capacity", "goodput", "throughput", "tput"}
_WEAK_RATE_WORDS = {"rate", "speed", "download", "downlink", "dl"}
_TIME_WORDS = {"time", "timestamp", "datetime", "date", "t", "ts", "elapsed", "epoch", "start"}
_LENGTH_WORDS = {"duration", "interval", "dt"}
_OTHER_WORDS = {"rtt", "latency", "ping", "delay", "jitter", "lat", "lon", "latitude", "longitude"}
_UNIX_UNITS = (units.SECOND, units.MILLISECOND, units.MICROSECOND, units.NANOSECOND)
_UCC_RATES = (["dl", "bitrate"], ["ul", "bitrate"])


def is_name(label: str) -> bool:
    """Whether `label` reads like the name of a log's column."""
    known = _RATE_WORDS | _WEAK_RATE_WORDS | _TIME_WORDS | _LENGTH_WORDS
    return states_unit(label) or not known.isdisjoint(units.words(label))


def states_unit(label: str) -> bool:
    """Whether `label` holds a unit of any kind."""
    return bool(units.mentions_rate(label) or units.time_unit(label) or units.size_unit(label))


def is_ucc(table: Table) -> bool:
    """Whether the header is that of the logs from University College Cork."""
    names = {"".join(units.words(name)) for name in table.header}
    return {"timestamp", "dlbitrate"} <= names and not names.isdisjoint({"ulbitrate", "state"})


def read_ucc(table: Table, options: TraceOptions) -> Spans:
    """A general table whose rates are known to be in kbit/s."""
    rate = _rate_column(table, options.column or "DL_bitrate")
    known = not table.header or units.words(table.header[rate]) in _UCC_RATES
    return _read(table, rate, options, "ucc", units.KBPS if known else None)


def read_csv(table: Table, options: TraceOptions) -> Spans:
    """A table with a rate column, and perhaps one of times or of durations."""
    return _read(table, _rate_column(table, options.column), options, "csv", None)


def unix_unit(stamp: float) -> Unit | None:
    """The unit in which `stamp` is a Unix time between 2001 and 2096, if any."""
    return next((unit for unit in _UNIX_UNITS if 1e9 <= stamp * unit.factor < 4e9), None)


def _read(table: Table, rate: int, options: TraceOptions, format: str, known: Unit | None) -> Spans:
    mbps, rate_name = _measured(table, rate, units.rate_unit, options.rate, known)
    said = f"{table.label(rate)} in {rate_name}"
    others = [index for index in range(table.width) if index != rate]
    if (time := _time_column(table, others)) is not None:
        times_s, time_name = _times_s(table, time, options)
        said += f", {table.label(time)} in {time_name}"
        return from_samples(times_s, mbps, table.where, format, said, "end" in _words(table, time))
    for index in others:
        if _words(table, index) & _LENGTH_WORDS:
            lengths_s, name = _measured(table, index, units.time_unit, options.time, None)
            said += f", {table.label(index)} in {name}"
            return from_steps(lengths_s, mbps, table.where, format, said)
    step = options.time or units.SECOND
    said += f", one row every {step.name}"
    return from_steps(np.full(len(mbps), step.factor), mbps, table.where, format, said)


def _rate_column(table: Table, column: str | int | None) -> int:
    if column is not None:
        return _chosen_column(table, str(column))
    filled = [index for index in range(table.width) if table.cells[index] or _words(table, index)]
    likely = [
        index for index in filled if _has_rate(table, index) or _words(table, index) & _RATE_WORDS
    ]
    likely = likely or [index for index in filled if _words(table, index) & _WEAK_RATE_WORDS]
    if not likely and len(filled) <= 2:
        likely = [index for index in filled if not _words(table, index) & _TIME_WORDS][-1:]
    if len(likely) == 1:
        return likely[0]
    names = ", ".join(table.label(index) for index in (likely or filled)[:12])
    problem = "the rate could be any of" if likely else "no column is named as a rate among"
    example = table.header[likely[0]] if likely and table.header else str(table.width)
    raise GroupCastError(
        f"{problem}: {names}. "
        f"Choose by name or by number from 1, as in {option('column', repr(example)[1:-1])}."
    )


def _chosen_column(table: Table, column: str) -> int:
    def key(name: str) -> str:
        return "".join(filter(str.isalnum, name.casefold()))

    found = [index for index, name in enumerate(table.header) if name == column]
    found = found or [index for index, name in enumerate(table.header) if key(name) == key(column)]
    if len(found) == 1:
        return found[0]
    if not found and column in map(str, range(1, table.width + 1)):
        return int(column) - 1
    hint = f" {suggest(column, table.header)}" if table.header and not found else ""
    raise GroupCastError(
        f"column {column!r} is not one of its columns. "
        f"Give a name, or a number from 1 to {table.width}.{hint}"
    )


def _time_column(table: Table, others: list[int]) -> int | None:
    """Of the columns that could be the time, the one that says so most clearly."""
    ranked: list[tuple[float, int]] = []
    for index in others:
        words = _words(table, index)
        if words & (_OTHER_WORDS | _LENGTH_WORDS) or _has_rate(table, index):
            continue
        if is_timestamp(table.cells[index]):
            ranked.append((3.75, -index))
            continue
        has_unit = bool(_unit_of(table, index, units.time_unit))
        named, runs = bool(words & _TIME_WORDS), _runs_one_way(table, index)
        # A lone other column is the time unless it says otherwise: ignoring it could misread.
        if named or has_unit or runs or (len(others) == 1 and table.cells[index][:1].isdigit()):
            ranked.append((2 * runs + named + has_unit - ("end" in words) / 2, -index))
    return -max(ranked)[1] if ranked else None


def _runs_one_way(table: Table, index: int) -> bool:
    try:
        cells = table.cells[index : 200 * table.width : table.width]
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    rises = {after > before for before, after in itertools.pairwise(values) if after != before}
    return len(rises) == 1 and len(set(values)) * 20 > len(values)


def _times_s(table: Table, index: int, options: TraceOptions) -> tuple[Values, str]:
    first = table.cells[index]
    if is_timestamp(first) or ":" in first:
        dated = [at for at in range(table.width) if _words(table, at) == {"date"} and at != index]
        dates = dated[0] if dated and len(first) < 16 else None
        return timestamps_s(table, index, dates), "clock time"
    unix = None
    if not options.time and not _unit_of(table, index, units.time_unit):
        unix = unix_unit(numbers(table, index)[0])
    times_s, name = _measured(table, index, units.time_unit, options.time, unix)
    # Rounding takes off the error that Unix times pick up as floats.
    return (times_s - times_s[0]).round(6), name


def _measured(
    table: Table,
    index: int,
    parse: Callable[[str, bool], Unit | None],
    given: Unit | None,
    known: Unit | None,
) -> tuple[Values, str]:
    """A column in Mbit/s or seconds, and its unit's name: the file's own, or else that given."""
    name, example = ("rate_unit", "kbit/s") if parse is units.rate_unit else ("time_unit", "s")
    if cell_unit(table, index, parse):
        return quantities(table, index, parse), "each cell's own unit"
    stated = _unit_of(table, index, parse) or known
    values = numbers(table, index, stated or given)
    if stated and given and not math.isclose(stated.factor, given.factor):
        raise GroupCastError(
            f"{table.label(index)} is in {stated.name}, but {name} says {given.name}. "
            f"Leave {name} out, or correct the header."
        )
    if not (unit := stated or given):
        raise GroupCastError(
            f"{table.label(index)}, taken for the {name.removesuffix('_unit')}, has no clear unit. "
            f"Put one in the header, or set it, as in {option(name, example)}."
        )
    return values * unit.factor, unit.name


def _unit_of(table: Table, index: int, parse: Callable[[str, bool], Unit | None]) -> Unit | None:
    in_header = parse(table.header[index], False) if table.header else None
    return cell_unit(table, index, parse) or in_header


def _has_rate(table: Table, index: int) -> bool:
    named = table.header and units.mentions_rate(table.header[index])
    return bool(named or cell_unit(table, index, units.rate_unit))


def _words(table: Table, index: int) -> set[str]:
    return set(units.words(table.header[index])) if table.header else set()
