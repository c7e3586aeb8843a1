"""General tables: one or more columns of rates or bytes, and perhaps one of times or durations."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from groupcast_env._io import units
from groupcast_env._io.column import Column, UnitParser
from groupcast_env._io.units import Unit
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats import guesses, roles
from groupcast_env.traces.formats.hints import NO_COLUMN, DoubtError, Hints
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.formats.samples import Samples
from groupcast_env.traces.spans import Spans, Values


def read(file: LogFile, column: str | None = None, known: Unit | None = None) -> Iterator[Spans]:
    """A log for each link and run. A format may know the rate's `column`, and its unit."""
    columns, options = file.columns(), file.options
    by, _, kept = str(options.by or NO_COLUMN).partition("=")
    times, whose = (
        roles.named(columns, options.time_column, "time_column"),
        roles.named(columns, by, "by"),
    )
    others = [one for one in columns if one.first and one not in times + whose]
    rates = roles.named(columns, column or options.column, "column") or roles.find_rates(others)
    others = [one for one in others if one not in rates]
    times = roles.find_times(others) if options.time_column is None else times
    length = next((one for one in others if one.words & roles.LENGTH and one.quantity), None)
    timed = _timed(times, length, columns, options)
    links = roles.find_links(whose, kept, len(timed.times_s))
    unused = [one for one in others if one not in times and not units.is_unit(one.first)]
    roles.ask_whose(unused, links, timed.times_s if times else None, options.by)
    rows_of: dict[str, list[int]] = {}
    for row, link in enumerate(links):
        rows_of.setdefault(link, []).append(row)
    rows_of.pop("", None)
    for rate in rates:
        kind = options.kind or _kind(rate, list(rows_of.values()), options)
        values, said = _values(rate, kind, others, options, known)
        if kind == "bytes" and times and length:
            values, kind = values / _times_in(length, options)[0], "rate"
        samples = replace(timed, values=values, kind=kind, units=f"{said}, {timed.units}")
        for link, listed in rows_of.items():
            rows = np.array(listed)
            if len(rates) > 1 and len(filled := np.flatnonzero(values[rows] >= 0)):
                rows = rows[filled[0] : filled[-1] + 1]  # A phone may start late, or stop early.
            name = f"{link * bool(whose)} {(rate.name or rate.label) * (len(rates) > 1)}"
            yield from samples.logs(file, rows, name.strip())


def _timed(
    times: list[Column], length: Column | None, columns: list[Column], options: Hints
) -> Samples:
    """The rows' times or else their lengths, as samples whose values are still to come."""
    where, none = columns[0].table.where, np.empty(0)
    if not times:
        step = options.time or units.SECOND
        steps = np.full(len(columns[0].cells), step.factor), f"one row every {step.name}"
        lengths_s, said = _times_in(length, options) if length else steps
        return Samples(lengths_s, none, where, said, covers="own")
    found = {}
    for time in times:
        with contextlib.suppress(*[DoubtError] * bool(found or time is not times[-1])):
            clock_s = roles.clock_s(time, columns)
            spelled = f"{time.label} in clock time"
            times_s, said = _times_in(time, options) if clock_s is None else (clock_s, spelled)
            start_s = float(times_s[np.isnan(times_s).argmin()])
            clock = clock_s is not None or guesses.unix_unit(start_s) is units.SECOND
            # Rounding takes off the error that Unix times pick up as floats.
            times_s = (times_s - start_s * clock).round(6)
            found[time] = Samples(times_s, none, where, said, clock_s=start_s if clock else None)
    best = max(found, key=lambda time: len(np.unique(found[time].times_s)))
    for time in found:
        if np.nanstd(found[time].times_s - found[best].times_s) > 1:
            reason = f"{best.label} and {time.label} could each be the time, and they disagree."
            raise DoubtError(reason, time_column=roles.key(best))
    return replace(found[best], covers="before" if "end" in best.words else "after")


def _times_in(column: Column, options: Hints) -> tuple[Values, str]:
    if column.cell_unit(units.time_unit):
        return column.quantities(units.time_unit, True), f"{column.label} in each cell's unit"
    stated = column.unit(units.time_unit)
    values = column.numbers(stated or options.time, True, roles.leading_numbers(column))
    unit = _agreed(column, stated, options.time, "time_unit")
    if not (unit := unit or guesses.unix_unit(np.nanmax(values, initial=0))):
        guess = guesses.time_guess(np.abs(np.diff(values)) if roles.runs(column) else values)
        raise DoubtError(f"{column.label}, taken for the time, has no clear unit.", time_unit=guess)
    return values * unit.factor, f"{column.label} in {unit.name}"


def _kind(column: Column, links: list[list[int]], options: Hints) -> str:
    """A column of sizes is a counter if it keeps rising, and bytes moved if it often falls."""
    if not column.unit(units.size_unit):
        return "rate"
    values = column.numbers(None, True, roles.leading_numbers(column))
    steps = np.concatenate([np.diff(values[rows]) for rows in links])
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    if not rises or rises < 3 * falls:
        return "rate" if options.rate else "bytes"
    if not falls and (rises >= 20 or (rises > 2 and np.nanmin(values) > 5 * np.nanmax(steps))):
        return "counter"
    raise DoubtError(f"{column.label} could be a running counter, or bytes moved.", kind="counter")


def _values(
    column: Column, kind: str, others: list[Column], options: Hints, known: Unit | None
) -> tuple[Values, str]:
    """Mbit/s or Mbit, and how they were read."""
    parse: UnitParser = units.rate_unit if kind == "rate" else units.size_unit
    said = column.label + {"rate": "", "bytes": " as bytes moved", "counter": " as a counter"}[kind]
    beside = [
        c
        for c in others
        if parse(c.first, True) or (c.words & {"unit", "units"} and len(set(c.cells)) > 1)
    ]
    named = min(beside, key=lambda c: abs(c.index - column.index - 0.5), default=None)
    stated = column.unit(parse) or known
    if column.cell_unit(parse) or (named and not (stated and named.index != column.index + 1)):
        named = None if column.cell_unit(parse) else named
        return column.quantities(parse, True, named), f"{said} in each row's unit"
    values = column.numbers(stated or options.rate, True)
    unit = _agreed(column, stated, options.rate, "rate_unit") or (kind != "rate" and units.BYTE)
    if not unit:
        like = next(filter(None, (c.unit(units.rate_unit) for c in others if c.quantity)), None)
        guess = like.name if like else guesses.rate_guess(np.nan_to_num(values), options.time_unit)
        raise DoubtError(f"{column.label}, taken for the rate, has no clear unit.", rate_unit=guess)
    return values * unit.factor, f"{said} in {unit.name}"


def _agreed(column: Column, stated: Unit | None, given: Unit | None, option: str) -> Unit | None:
    if stated and given and not math.isclose(stated.factor, given.factor):
        raise GroupCastError(
            f"{column.label} is in {stated.name}, but {option} says {given.name}. "
            f"Leave {option} out, or correct the header."
        )
    return stated or given
