"""A table of text cells: finding its separator, header and first row, and cutting it up."""

import csv
import itertools
import re
import statistics
from array import array
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from groupcast_env._io import units
from groupcast_env._io.text import WrongFileError
from groupcast_env.errors import GroupCastError

MAX_LINES = 5_000_000
MAX_CELLS = 10_000_000
MAX_LINE_CHARS = 10_000
SPACES = " "
QUANTITY = re.compile(r"([-+\u2212]?[.,]?\d[\d.,' \xa0\u202f]*+(?:[eE][-+]?\d+)?)\s*+(.*)")
DATE = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d{1,4}")

# A spreadsheet's #N/A or #DIV/0! is a bad value, not a comment.
_COMMENT = re.compile(r"\s*+(?:#(?!N/A|[A-Z/0]+[!?])|//|%|```|\"?sep=.\"?$)")
_TRAILING_COMMENT = re.compile(r"(?<=\S)[ \t]++#[ \t][^,;\t\"]*+$")
_DATED = re.compile(rf"\d:\d\d|^{DATE.pattern}|^[-+]?(?:nan|inf)$", re.IGNORECASE)
_DECIMAL_COMMAS = re.compile(r"\d++(?:,\d++)?(?: ++\d++(?:,\d++)?| ++NOFIX)*+")
_Rows = dict[int, list[str]]  # cells, by the number of their line


class Table(NamedTuple):
    """The rows of a CSV, TSV or space-separated file, without its titles, comments and blanks."""

    header: list[str]  # empty if there is none
    preamble: str  # all the text above the rows
    separator: str  # empty if there is one column
    width: int
    cells: list[str]  # row after row
    lines: Sequence[int]

    def where(self, row: int) -> str:
        """Where a row is in the file."""
        return f"line {self.lines[row]}"


def parse_table(text: str, is_name: Callable[[str], bool]) -> Table:
    """The table in `text`. `is_name` knows likely column names, to tell a header from a title."""
    if text.count("\n") > MAX_LINES:
        raise GroupCastError(f"it has over {MAX_LINES:,} lines. Split it.")
    lines = original = text.split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE_CHARS:
        place = f"line {lines.index(longest) + 1} has over {MAX_LINE_CHARS:,} characters"
        raise GroupCastError(f"{place}. Give one row to a line.")
    if any(mark in text for mark in ("#", "//", "%", "```", "sep=")):
        lines = ["" if _COMMENT.match(line) else _TRAILING_COMMENT.sub("", line) for line in lines]
    sample = dict(itertools.islice((pair for pair in enumerate(lines, 1) if pair[1].strip()), 120))
    separator = _separator(list(sample.values()))
    rows = {at: cells for at, line in sample.items() if any(cells := _split(line, separator))}
    start, header, fewest = _head(rows, original, separator, is_name)
    width = max(len(header), fewest)
    if width * (len(lines) - start) > MAX_CELLS:
        raise GroupCastError(f"it has over {MAX_CELLS:,} cells. Remove columns, or split it.")
    plain = all(len(line.split()) == width for at, line in sample.items() if at >= start)
    cells, numbers = [], array("i")
    for at, row in _rows(lines, start, separator, plain):
        if not (any(row) or lines[at - 1] == '""'):  # which is how a lone missing value is written
            continue
        if row == header:  # Files were joined end to end.
            continue
        if len(row) < fewest and at == len(lines):  # The logger was stopped within its last line.
            row = []
        elif len(row) == fewest - 1 and separator == SPACES and lines[at - 1].endswith(SPACES):
            row = []  # One cell is blank, and spaces do not tell which.
        elif len(row) != width and (len(row) < fewest or any(row[width:])):
            problem = f"has {len(row)} cells where the others have {width}: {lines[at - 1]!r:.60}"
            raise GroupCastError(f"line {at} {problem}. Correct or remove it.")
        cells += row if len(row) == width else (row + [""] * width)[:width]
        numbers.append(at)
    return Table(header, "\n".join(original[: start - 1]), separator, width, cells, numbers)


def _rows(lines: list[str], start: int, mark: str, plain: bool) -> Iterator[tuple[int, list[str]]]:
    """The rows from line `start` on. If they are `plain`, every space separates cells."""
    body, at = itertools.islice(lines, start - 1, None), start
    if mark in ("", SPACES):
        yield from enumerate((t.split() if mark and plain else _split(t, mark) for t in body), at)
        return
    reader = csv.reader(body, delimiter=mark, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            yield at, [cell.strip() for cell in row]
            at = start + reader.line_num
    except csv.Error:
        raise GroupCastError(f"line {at} has a stray quotation mark. Remove it.") from None


def _split(line: str, separator: str) -> list[str]:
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
        return ":" in token and DATE.fullmatch(previous) is not None
    joins = token[0] in "([" or token in ("AM", "PM")
    joins |= token in ("in", "out") and units.is_unit(previous)  # ifstat's "KB/s in"
    # A lone B names a phone more often than bytes.
    return joins or (previous[-1:].isdigit() and token not in ("B", "b") and units.is_unit(token))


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
        rows = [_split(line, separator) for line in data]
        if 2 * sum(len(cells) > 1 and any(map(_is_value, cells)) for cells in rows) >= len(rows):
            return separator
    return ""


def _head(
    rows: _Rows, lines: list[str], separator: str, is_name: Callable[[str], bool]
) -> tuple[int, list[str], int]:
    """The line that the data start on, the columns' names, and how many cells a row must have."""
    shapes = {at: tuple(map(_is_value, _trimmed(cells))) for at, cells in rows.items()}
    if not (valued := [shape for shape in shapes.values() if any(shape)]):
        raise WrongFileError("it is empty, or has no rows of numbers. Is it the right file?")
    usual = statistics.mode(reversed(valued))  # of equals the later, as titles come first
    first, width = next(at for at in shapes if shapes[at] == usual), len(usual)
    titles = _with_units_joined({at: rows[at] for at in rows if at < first and not any(shapes[at])})
    counts = {at: len(_trimmed(cells)) for at, cells in titles.items()}
    # A row with a bad cell may be the first, so the data run from the header, not from `first`.
    if fitting := [
        at for at, n in counts.items() if n == width or (n > width and separator != " ")
    ]:
        at = max(fitting, key=lambda at: (sum(map(is_name, titles[at])), at))
        return at + 1, _trimmed(titles[at]), width
    if titles and separator != SPACES and sum(map(is_name, titles[last := max(titles)])) > 1:
        raise GroupCastError(
            f"line {last} names {counts[last]} columns, but the rows have {width}. "
            "Name each column; with decimal commas, separate cells by semicolons."
        )
    start = next(at for at, of in shapes.items() if of[0] or (any(of) and len(of) == width))
    # Names in a comment above the data, as NumPy and gnuplot write them, count if they give a unit.
    for comment in reversed(lines[: min(rows) - 1][-1000:]):
        for names in (_split(comment.lstrip("#%/ \t"), mark) for mark in (separator, SPACES, ",")):
            if len(names) == width and any(map(units.mentions_amount, names)):
                return start, [] if re.search(r"\b\d", comment) else names, width  # "max 5 Mbit/s"
    return start, [], width


def _with_units_joined(titles: _Rows) -> _Rows:
    """The rows, a row of units being merged into the names above it."""
    rows: _Rows = {}
    for at, cells in titles.items():
        of_units = all(cell in "-" or cell[0] in "([" or units.is_unit(cell) for cell in cells)
        if of_units and rows and len(rows[max(rows)]) == len(cells):
            pairs = zip(rows.pop(max(rows)), cells, strict=True)
            cells = [f"{name} {unit}".strip(" -") for name, unit in pairs]
        rows[at] = cells
    return rows


def _is_value(cell: str) -> bool:
    quantity = QUANTITY.fullmatch(cell)
    return bool(
        (quantity and (not quantity[2] or units.is_unit(quantity[2]))) or _DATED.search(cell)
    )


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]
