"""Working out from its first lines how a table is laid out: separator, header and first row."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from groupcast_env._io import units
from groupcast_env.errors import GroupCastError

SPACES = " "
QUANTITY = re.compile(r"([-+\u2212]?[.,]?\d[\d.,' \xa0\u202f]*+(?:[eE][-+]?\d+)?)\s*+(.*)")

_DATED = re.compile(r"\d:\d\d|^\d{1,4}[-./]\d\d?[-./]\d|^[-+]?(?:nan|inf)$", re.IGNORECASE)
_DECIMAL_COMMAS = re.compile(r"\d++(?:,\d++)?(?: ++\d++(?:,\d++)?| ++NOFIX)*+")
_JOINS_PREVIOUS = re.compile(r"[(\[].*|[AP]M")
_DATE = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d{1,4}")

T = TypeVar("T")


class Row(NamedTuple):
    """The cells of one line, and that line's index in the file."""

    at: int
    cells: list[str]


class Layout(NamedTuple):
    """How to read a table's rows."""

    separator: str  # empty if there is one column
    header: list[str]  # empty if there is none
    start: int  # the index of the first line of data
    width: int
    fewest_cells: int
    plain: bool  # whether every space separates cells


def find_layout(
    lines: Sequence[tuple[int, str]], comments: Sequence[str], is_name: Callable[[str], bool]
) -> Layout:
    """The layout of a table that starts with these numbered `lines`, none of them blank.

    `is_name` knows likely column names, which tells a header from a title.
    """
    separator = _separator([line for _, line in lines])
    rows = [Row(at, cells) for at, line in lines if any(cells := split(line, separator))]
    shapes = [tuple(map(_is_value, _trimmed(row.cells))) for row in rows]
    if not any(map(any, shapes)):
        raise GroupCastError("found no rows of numbers. Check that it is the right file.")
    usual = _commonest(shape for shape in shapes if any(shape))
    first = shapes.index(usual)
    # A row with a bad cell may be the first, so rows run from the header, not from `first`.
    titles = [row for row, shape in zip(rows[:first], shapes, strict=False) if not any(shape)]
    header = _header(titles, len(usual), separator, is_name)
    if header:
        start, names = header.at + 1, _trimmed(header.cells)
    else:
        start = next(
            row.at
            for row, shape in zip(rows, shapes, strict=True)
            if shape[0] or (any(shape) and len(shape) == len(usual))
        )
        names = _commented_header(comments, len(usual), separator)
    width = max(len(names), len(usual))
    plain = all(len(line.split()) == len(usual) for at, line in lines if at >= start)
    return Layout(separator, names, start, width, min(width, len(rows[first].cells)), plain)


def split(line: str, separator: str) -> list[str]:
    """The cells of one line. Between spaces, a unit stays with its number, a time with its date."""
    if not separator:
        return [line.strip().strip('"').strip()]
    if separator != SPACES:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        return [cell.strip() for cell in cells]
    cells = []
    for token in line.split():
        if cells and _belongs_to(cells[-1], token):
            cells[-1] += f" {token}"
        else:
            cells.append(token.strip('"'))
    return cells


def _belongs_to(previous: str, token: str) -> bool:
    if token[0].isdigit():
        return ":" in token and _DATE.fullmatch(previous) is not None
    return bool(_JOINS_PREVIOUS.fullmatch(token)) or (
        previous[-1:].isdigit() and units.is_unit(token)
    )


def _separator(lines: list[str]) -> str:
    data = [line.strip(" ") for line in lines[-40:] if re.search(r"\d", line)] or lines
    data = data[len(data) // 3 :]  # clear of the titles of a short table
    if all(_DECIMAL_COMMAS.fullmatch(line) for line in data):
        if all(" " in line for line in data):
            return SPACES
        names = [line for line in lines if not _DECIMAL_COMMAS.fullmatch(line.strip())]
        if names and not any("," in line for line in names) and units.mentions_rate(names[-1]):
            return ""
    for separator in ("\t", ";", ",", "|", SPACES):
        rows = [split(line, separator) for line in data]
        if 2 * sum(len(cells) > 1 and any(map(_is_value, cells)) for cells in rows) >= len(rows):
            return separator
    return ""


def _header(
    titles: list[Row], width: int, separator: str, is_name: Callable[[str], bool]
) -> Row | None:
    """The row of names: of those that are wide enough, the last with the most likely names."""
    rows = _with_units_joined(titles)
    fitting = [
        row
        for row in rows
        if (count := len(_trimmed(row.cells))) == width or (count > width and separator != SPACES)
    ]
    if fitting:
        return max(fitting, key=lambda row: (sum(map(is_name, row.cells)), row.at))
    if rows and separator != SPACES and sum(map(is_name, rows[-1].cells)) > 1:
        raise GroupCastError(
            f"line {rows[-1].at + 1} names {len(_trimmed(rows[-1].cells))} columns, but the rows "
            f"have {width}. Name each column; with decimal commas, separate cells by semicolons."
        )
    return None


def _with_units_joined(titles: list[Row]) -> list[Row]:
    """The rows, a row of units being merged into the names above it."""
    rows: list[Row] = []
    for row in titles:
        of_units = all(
            cell in ("", "-") or cell[0] in "([" or units.is_unit(cell) for cell in row.cells
        )
        if of_units and rows and len(rows[-1].cells) == len(row.cells):
            pairs = zip(rows.pop().cells, row.cells, strict=True)
            row = Row(row.at, [f"{name} {unit}".strip(" -") for name, unit in pairs])
        rows.append(row)
    return rows


def _commented_header(comments: Sequence[str], width: int, separator: str) -> list[str]:
    """Names in a comment above the data, as NumPy and gnuplot write them, if they give a unit."""
    for comment in reversed(comments):
        for mark in (separator, SPACES, ","):
            names = split(comment.lstrip("#%/ \t"), mark)
            if len(names) == width and any(
                units.mentions_rate(name) or units.size_unit(name) for name in names
            ):
                # "# capped at 5 Mbit/s" is a remark.
                return [] if re.search(r"\b\d", comment) else names
    return []


def _is_value(cell: str) -> bool:
    quantity = QUANTITY.fullmatch(cell)
    if quantity and (not quantity[2] or units.is_unit(quantity[2])):
        return True
    return _DATED.search(cell) is not None


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _commonest(items: Iterable[T]) -> T:
    """The commonest item; of equals the later, as titles come first."""
    return Counter(reversed(list(items))).most_common(1)[0][0]
