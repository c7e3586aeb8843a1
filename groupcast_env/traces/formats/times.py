"""When a general table's rows were taken, or else how long each lasts."""

import contextlib
import re
from dataclasses import replace

import numpy as np

from groupcast_env._io import units
from groupcast_env._io.column import Column
from groupcast_env._io.table import DATE
from groupcast_env._io.timestamps import holds_clock, timestamps_s
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats import guesses, names
from groupcast_env.traces.formats.hints import DoubtError, Hints, agreed_unit, key
from groupcast_env.traces.formats.samples import Samples
from groupcast_env.traces.spans import Values


def find_times(columns: list[Column]) -> list[Column]:
    """The columns that can be the time, the start of a row before its end."""
    columns = [
        c for c in columns if not (c.words & names.OTHER or names.has_rate(c) or names.is_who(c))
    ]
    for column in (c for c in columns if c.words & names.LENGTH):
        rises, falls = _trend(column)
        fewer, more = sorted((rises, falls))
        least = max(4 if falls else 2, len(column.cells) // 4, 3 * fewer)
        others = (sum(_trend(c)) for c in columns if c is not column and names.is_time(c))
        if more >= least and all(2 * n < more for n in others):
            raise DoubtError(f"{column.label} runs on as times do.", time_column=key(column))
    columns = [column for column in columns if not column.words & names.LENGTH]
    said = list(filter(names.is_time, columns))
    found = list(filter(runs, said)) if len(said) > 1 else said
    found = found or sorted(said, key=lambda c: not holds_clock(c))[:1]
    found = found or [c for c in columns if not c.unit(units.size_unit) and runs(c)][:1]
    return [column for column in found if "end" not in column.words] or found


def runs(column: Column) -> bool:
    """Whether the column runs one way, but for a few steps."""
    fewer, more = sorted(_trend(column))
    return more >= max(4 * fewer, len(column.cells) / 300) and more > 0


def timed(
    times: list[Column], length: Column | None, columns: list[Column], options: Hints
) -> Samples:
    """The rows' times or else their lengths, as samples whose values are still to come."""
    where, none = columns[0].table.where, np.empty(0)
    if not times:
        step = options.time or units.SECOND
        steps = np.full(len(columns[0].cells), step.factor), f"one row every {step.name}"
        lengths_s, said = _seconds(length, columns, options) if length else steps
        return Samples(lengths_s, none, where, said, covers="own")
    found: dict[Column, Samples] = {}
    for time in times:
        try:
            times_s, said = _seconds(time, columns, options)
        except DoubtError:
            if found or time is not times[-1]:
                continue
            raise
        start_s = float(times_s[np.isnan(times_s).argmin()])
        clock = holds_clock(time) or guesses.unix_unit(start_s) is units.SECOND
        # Rounding takes off the error that Unix times pick up as floats.
        times_s = (times_s - start_s * clock).round(6)
        found[time] = Samples(times_s, none, where, said, clock_s=start_s if clock else None)
    best = max(found, key=lambda time: len(np.unique(found[time].times_s)))
    for time in found:
        if time is not best and np.nanstd(found[time].times_s - found[best].times_s) > 1:
            reason = f"{best.label} and {time.label} could each be the time, and they disagree."
            raise DoubtError(reason, time_column=key(best))
    return replace(found[best], covers="before" if "end" in best.words else "after")


def transfer_s(start: Column, others: list[Column], options: Hints) -> Values | None:
    """How long each row's bytes took, if a column gives that or the time at which they ended."""
    for column in (c for c in others if c.quantity and not c.unit(units.size_unit)):
        took = column.words & (names.DOWN | {"transfer", "fetch"}) and names.is_time(column)
        if column.words & names.LENGTH or (took and not runs(column)):
            return _seconds(column, others, options)[0]
        if column.words & {"end", "stop", "finish"}:
            return _seconds(column, others, options)[0] - _seconds(start, others, options)[0]
    return None


def _seconds(column: Column, columns: list[Column], options: Hints) -> tuple[Values, str]:
    """The column in seconds, and how it was read. Another column may hold its dates."""
    if holds_clock(column):
        dated = (c for c in columns if c.words == {"date"} or DATE.fullmatch(c.first))
        dates = next((c for c in dated if not holds_clock(c)), None)
        dates = dates if re.match(r"\d\d?:", column.first) else None
        return timestamps_s(column, dates), f"{column.label} in clock time"
    if column.cell_unit(units.time_unit):
        return column.quantities(units.time_unit, True), f"{column.label} in each cell's unit"
    stated = column.unit(units.time_unit)
    values = column.numbers(stated or options.time, True, column.leading_numbers())
    unit = agreed_unit(column, stated, options.time, "time_unit")
    if not (unit := unit or guesses.unix_unit(np.nanmax(values, initial=0))):
        guess = guesses.time_guess(values if runs(column) else np.nancumsum(values))
        raise DoubtError(f"{column.label}, taken for the time, has no clear unit.", time_unit=guess)
    return values * unit.factor, f"{column.label} in {unit.name}"


def _trend(column: Column) -> tuple[int, int]:
    """How often the column rises from one row to the next, and how often it falls."""
    with contextlib.suppress(GroupCastError):
        if holds_clock(column):
            values = timestamps_s(column)
        else:
            values = column.numbers(blanks=True, cells=column.leading_numbers())
        steps = np.diff(values[~np.isnan(values)])
        return int((steps > 0).sum()), int((steps < 0).sum())
    return 0, 0
