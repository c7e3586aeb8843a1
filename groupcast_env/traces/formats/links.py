"""Whose each row of a general table is. Where that is in doubt, the user is asked."""

import operator
from collections import Counter

import numpy as np

from groupcast_env._io import units
from groupcast_env._io.column import BLANKS, Column
from groupcast_env._io.text import WrongFileError
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats import names
from groupcast_env.traces.formats.hints import NO_COLUMN, DoubtError, key
from groupcast_env.traces.spans import Values

_MOST_VALUES = 70  # of a column that names directions or measures
_MOST_NUMBERED = 8  # phones, in a column whose name does not say that it numbers them
_LISTED = {"file", "filename", "trace", "log", "name"}
_SUMMARY = frozenset(["mean", "average", "avg", "median"])
_WANTED = names.DOWN | names.TOTAL | names.RATE


def find_links(chosen: list[Column], kept: str, rows: int) -> list[str]:
    """For each row, whose it is. With `kept`, rows with another value in the last column get ""."""
    if kept and not (chosen and kept in chosen[-1].cells):
        raise GroupCastError(f"no row has the {kept!r:.40} that by asks for. Check the spelling.")
    if not chosen:
        return ["-"] * rows
    cells = zip(*(column.cells for column in chosen), strict=True)
    return [" ".join(row) or "-" if kept in ("", row[-1]) else "" for row in cells]


def rows_by_link(links: list[str]) -> dict[str, list[int]]:
    """The rows of each link that is kept, under the first spelling of its name."""
    found: dict[str, list[int]] = {}
    for row, link in enumerate(links):
        found.setdefault(link.casefold(), []).append(row)
    return {links[rows[0]]: rows for link, rows in found.items() if link}


def ask_whose(others: list[Column], links: list[str], times_s: Values | None, by: object) -> None:
    """Ask if an unused column could tell one link's rows from another's."""
    counts = {column: len(set(column.cells) - BLANKS) for column in others}
    for column in (c for c in others if by is None and 1 < counts[c] == len(links)):
        if not column.quantity and (column.words & _LISTED or _value_among(column, _SUMMARY)):
            raise WrongFileError(
                f"it has one row for each value of {column.label}, like a summary. If it is "
                f"a log, set by to {NO_COLUMN}."
            )
    varied = [column for column in others if 1 < counts[column] < max(len(links), 3)]
    # Phones that each write a row a second give more rows than seconds.
    span_s = 0 if times_s is None else np.fmax.reduce(times_s) - np.fmin.reduce(times_s)
    crowded = bool(len(links) > 1.5 * (span_s + 1))
    found = [column for column in varied if by is None and _names_links(column, crowded)]
    if not found and times_s is not None and by != NO_COLUMN:
        found = _explaining_repeats(varied, list(zip(links, times_s.tolist(), strict=True)))
    if found:
        found.sort(key=lambda column: bool(_value_among(column, _WANTED)))
        kept = _value_among(found[-1], _WANTED)
        answer = ",".join(map(key, found)) + (f"={kept}" if kept else "")
        answer = answer if by is None else f"{by},{answer}" if kept else f"{answer},{by}"
        labels = " and ".join(column.label for column in found)
        reason = f"{labels} may tell several links' rows apart; if not, set by to {NO_COLUMN}."
        raise DoubtError(reason, by=answer)


def _explaining_repeats(columns: list[Column], places: list[tuple[str, float]]) -> list[Column]:
    """A column with few values that differs wherever one link has a time twice, if there is one."""
    counts = Counter(place for place in places if place[0])
    repeats, most, found = counts.total() - len(counts), max(counts.values()), []
    for column in columns if 20 * repeats >= counts.total() else ():
        filled = 3 * sum(map(BLANKS.__contains__, column.cells)) < 2 * len(places)
        if filled and len(set(column.cells)) <= 2 * most:
            pairs = {pair for pair in zip(places, column.cells, strict=True) if pair[0][0]}
            if len(pairs) - len(counts) >= 0.9 * repeats:
                found.append(column)
    return sorted(found, key=lambda column: column.quantity is not None)[:1]


def _names_links(column: Column, numbered: bool) -> bool:
    directed = bool(_value_among(column, names.UP))
    return names.is_who(column) or directed or _alternates(column, numbered)


def _alternates(column: Column, numbered: bool) -> bool:
    """Whether a few names take turns in it, as when phones write to one file.

    If phones may be `numbered`, so do whole numbers that are no measure and come equally often.
    """
    cells, counts = column.cells, Counter(column.cells)
    few = 3 * len(counts) <= len(cells) and len(counts) < _MOST_VALUES and BLANKS.isdisjoint(counts)
    named = not column.quantity or column.first.count(".") == 3  # as an IP address is
    measure = column.words & names.OTHER or names.is_name(column.name)
    if numbered and column.first.isdecimal() and not measure:
        even = min(counts.values()) >= 0.98 * max(counts.values()) - 1
        named = even and len(counts) <= _MOST_NUMBERED and not names.tells_of_traffic(column)
    return few and named and sum(map(operator.ne, cells, cells[1:])) >= 0.4 * len(cells)


def _value_among(column: Column, words: frozenset[str]) -> str:
    """The first of the column's few values that has one of `words`, if any does."""
    values = set(column.cells)
    if len(values) >= _MOST_VALUES:
        return ""
    for cell in sorted(values, key=lambda cell: (len(cell), cell)):
        own = units.words(cell)
        # "in a car" and "out of range" name no direction.
        if words & (set(own) - ({"in", "out", "up", "down", "all"} if own[1:] else set())):
            return cell
    return ""
