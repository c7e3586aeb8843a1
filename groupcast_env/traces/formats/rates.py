"""Which columns of a general table hold bandwidth, and in what form and unit."""

import numpy as np

from groupcast_env._io import units
from groupcast_env._io.column import BLANKS, Column, UnitParser
from groupcast_env._io.timestamps import holds_clock
from groupcast_env._io.units import Unit
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats import guesses, names
from groupcast_env.traces.formats.hints import DoubtError, Hints, agreed_unit, key
from groupcast_env.traces.formats.names import ASIDE, DOWN, LENGTH, OTHER, RATE, VAGUE
from groupcast_env.traces.formats.samples import Rows
from groupcast_env.traces.formats.times import runs
from groupcast_env.traces.spans import Values

_UNIT = {"unit", "units"}
_PREFIXES = {"", "k", "K", "M", "G"}
_USUAL_UNITS = {frozenset(["delivery", "rate"]): units.rate_unit("B/s")}  # Linux's, and Puffer's


def find_rates(columns: list[Column]) -> list[Column]:
    """The one column that can be the bandwidth, or one for each phone."""
    words = set().union(*(column.words for column in columns))
    aside = ASIDE | {"bitrate"} if words & names.PLAYER else ASIDE  # A player's is its video's.
    likely = _candidates(columns, aside)
    if not likely or (words & names.PLACE and [c.words for c in likely] == [{"speed"}]):
        raise DoubtError("no column looks like a rate. If one is, name it with column.")
    stated = all(_is_rate(column) or column.unit(units.size_unit) for column in likely)
    if len(likely) == 1 or (names.are_phones(likely) and (stated or not names.own_words(likely))):
        if names.could_be_two_ways(likely):
            reason = f"{likely[0].label} and {likely[1].label} could be two links, or the two ways"
            raise DoubtError(
                f"{reason} of one: then give only the download as column.",
                column=",".join(map(key, likely)),
            )
        return likely
    labels = ", ".join(column.label for column in likely[:12])
    answer = ",".join(map(key, _likeliest(likely, aside)))
    raise DoubtError(f"the rate could be any of: {labels}.", column=answer)


def _candidates(columns: list[Column], aside: frozenset[str]) -> list[Column]:
    """Every column that is plausible as the bandwidth. A stated rate rules out bare numbers."""
    numeric = [c for c in columns if c.quantity and not holds_clock(c) and not names.is_who(c)]
    rated = list(filter(_is_rate, numeric))
    numeric = [c for c in numeric if not (names.is_time(c) or c.words & (OTHER | LENGTH))]
    down = [c for c in numeric if c.words & DOWN and c.words <= DOWN | VAGUE]
    if not all(column.words & aside for column in rated):
        return list(dict.fromkeys(rated + down))
    hinted = down + [column for column in numeric if column.unit(units.size_unit)]
    vague = [c for c in numeric if c.words & VAGUE and not units.time_unit(c.name)]
    hinted += [column for column in vague if hinted or "rate" in column.words]
    if len(numeric) > 1 and not any(map(names.is_time, columns)) and runs(numeric[0]):
        numeric = numeric[1:]  # It is the time, though its name does not say so.
    if all(column.words & aside for column in hinted):
        hinted += [column for column in numeric if column.first[0] != "-"]
    return list(dict.fromkeys(rated + hinted))


def _likeliest(columns: list[Column], aside: frozenset[str]) -> list[Column]:
    """The column to offer, or one for each phone."""
    sound = [c for c in columns if not c.words & aside and c.words != {"speed"}] or columns
    best = [c for c in sound if c.words & DOWN] or list(filter(_is_rate, sound)) or sound
    best = [column for column in best if column.words != {"bitrate"}] or best
    parts = [column for column in best if not column.words & names.TOTAL]
    if len(parts) > 1 and names.are_phones(parts):
        return parts
    return best[:1] if best[0].name else [max(best, key=lambda column: len(set(column.cells)))]


def _is_rate(column: Column) -> bool:
    named = column.words & RATE and not column.words & names.FREQUENCY
    return names.has_rate(column) or bool(named and not names.is_time(column))


def find_kind(column: Column, links: list[Rows], options: Hints) -> str:
    """A column of sizes is a counter if it keeps rising, and bytes moved if it often falls."""
    sized = column.unit(units.size_unit)
    if not sized and names.has_rate(column):
        return "rate"
    if sized and not column.name:
        raise DoubtError(f"{column.label} holds sizes, but does not say of what.", kind="bytes")
    values = column.numbers(None, True, column.leading_numbers())
    steps = np.concatenate([np.diff(values[rows]) for rows in links])
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    counts = sized or guesses.could_be_counter(values, steps, options.rate)
    if not rises or rises < 3 * falls or not counts:
        return "bytes" if sized and not options.rate else "rate"
    sure = rises >= 20 or (rises > 2 and np.nanmin(values) > 5 * np.nanmax(steps))
    if sized and sure and not falls:
        return "counter"
    other = "bytes" if sized else "rate"
    raise DoubtError(
        f"{column.label} keeps rising: kind may be counter or {other}.", kind="counter"
    )


def amounts(
    column: Column, kind: str, others: list[Column], options: Hints, known: Unit | None
) -> tuple[Values, str]:
    """The column in Mbit/s or Mbit, and how it was read. A format may have `known` its unit."""
    parse: UnitParser = units.rate_unit if kind == "rate" else units.size_unit
    said = column.label + {"rate": "", "bytes": " as bytes moved", "counter": " as a counter"}[kind]
    unlike: UnitParser = units.size_unit if kind == "rate" else units.rate_unit
    beside = [c for c in others if gives_unit(c, column) and not unlike(c.first, True)]
    named = min(beside, key=lambda c: abs(c.index - column.index - 0.5), default=None)
    stated = column.unit(parse) or known
    if column.cell_unit(parse):
        return column.quantities(parse, True), f"{said} in each row's unit"
    if named and (named.index == column.index + 1 or named.words & _UNIT or not stated):
        if not parse(named.first, True):
            raise GroupCastError(
                f"{named.label} seems to give each row's unit, but {named.first!r:.40} is not a "
                "clear one. Write units such as kbit/s there, or remove the column."
            )
        return column.quantities(parse, True, named), f"{said} in each row's unit"
    values = column.numbers(stated or options.rate, True)
    unit = agreed_unit(column, stated, options.rate, "rate_unit") or (kind != "rate" and units.BYTE)
    if not unit:
        like = next(filter(None, (c.unit(units.rate_unit) for c in others if c.quantity)), None)
        like = _USUAL_UNITS.get(frozenset(column.words), like)
        guess = guesses.rate_guess(np.nan_to_num(values), options.time_unit, like)
        raise DoubtError(f"{column.label}, taken for the rate, has no clear unit.", rate_unit=guess)
    return values * unit.factor, f"{said} in {unit.name}"


def gives_unit(other: Column, rate: Column) -> bool:
    """Whether `other` holds the unit of each of the cells of `rate`, or seems meant to."""
    if units.is_unit(other.first) and units.mentions_amount(other.first):
        # A phone may be called B.
        return other.first != "B" or all(map(units.is_unit, set(other.cells) - BLANKS))
    if other.words & _UNIT:
        return len(set(other.cells)) > 1 and not other.quantity and "id" not in other.words
    return other.index == rate.index + 1 and set(other.cells) <= _PREFIXES
