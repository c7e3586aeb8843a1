"""A table of text cells, each row knowing its line."""

import csv
import itertools
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from groupcast_env._io.layout import SPACES, Layout, find_layout, split
from groupcast_env.errors import GroupCastError

MAX_LINES = 5_000_000
MAX_CELLS = 10_000_000
MAX_LINE_CHARS = 10_000
_SAMPLE_LINES = 120

# A spreadsheet's #N/A or #DIV/0! is a bad value, not a comment.
_COMMENT = re.compile(r"\s*+(?:#(?!N/A|[A-Z/0]+[!?])|//|%|```|\"?sep=.\"?$)")
_TRAILING_COMMENT = re.compile(r"(?<=\S)[ \t]++#[ \t][^,;\t\"]*+$")


@dataclass(frozen=True)
class Table:
    """The rows of a CSV, TSV or space-separated file, without its titles, comments and blanks."""

    header: list[str]  # empty if there is none
    preamble: str  # all the text above the rows
    separator: str
    width: int
    cells: list[str]  # row after row
    lines: Sequence[int]

    def column(self, index: int) -> list[str]:
        """The cells of one column."""
        return self.cells[index :: self.width]

    def label(self, index: int) -> str:
        """What to call a column in a message."""
        named = self.header and self.header[index]
        return f"column {self.header[index]!r:.60}" if named else f"column {index + 1}"

    def where(self, row: int) -> str:
        """Where a row is in the file."""
        return f"line {self.lines[row]}"

    def refusal(self, row: int, index: int, problem: str) -> GroupCastError:
        """The error for one cell."""
        cell = self.cells[row * self.width + index]
        return GroupCastError(f"{self.where(row)}: {cell!r:.40} in {self.label(index)} {problem}")


def parse_table(text: str, is_name: Callable[[str], bool]) -> Table:
    """The table in `text`. `is_name` knows likely column names."""
    lines = _lines(text)
    original = lines[: _SAMPLE_LINES * 10]
    if any(mark in text for mark in ("#", "//", "%", "```", "sep=")):
        lines = [_uncommented(line) for line in lines]
    filled = ((at, line) for at, line in enumerate(lines) if line.strip())
    sample = list(itertools.islice(filled, _SAMPLE_LINES))
    if not sample:
        raise GroupCastError("it is empty. Check that it is the right file.")
    comments = [line for line in original[: sample[0][0]] if line.strip()]
    layout = find_layout(sample, comments, is_name)
    if layout.width * (len(lines) - layout.start - 1) > MAX_CELLS:
        raise GroupCastError(f"it has over {MAX_CELLS:,} cells. Remove columns, or split it.")
    cells: list[str] = []
    numbers = array("i")
    for number, row in _rows(lines, layout):
        if any(row) or lines[number - 1] == '""':  # which is how a lone missing value is written
            cells += row if len(row) == layout.width else _fitted(row, number, layout)
            numbers.append(number)
    header = layout.header + [""] * (layout.width - len(layout.header)) if layout.header else []
    preamble = "\n".join(original[: layout.start])
    return Table(header, preamble, layout.separator, layout.width, cells, numbers)


def _lines(text: str) -> list[str]:
    if text.count("\n") > MAX_LINES:
        raise GroupCastError(f"it has over {MAX_LINES:,} lines. Split it.")
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_CHARS:
        number = next(at for at, line in enumerate(lines, 1) if len(line) > MAX_LINE_CHARS)
        raise GroupCastError(
            f"line {number} has over {MAX_LINE_CHARS:,} characters. Give one row to a line."
        )
    return lines


def _uncommented(line: str) -> str:
    if _COMMENT.match(line):
        return ""
    return _TRAILING_COMMENT.sub("", line) if "#" in line else line


def _rows(lines: list[str], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    body = itertools.islice(lines, layout.start, None)
    if layout.separator == SPACES and layout.plain:
        yield from enumerate(map(str.split, body), layout.start + 1)
    elif layout.separator in ("", SPACES):
        yield from enumerate((split(line, layout.separator) for line in body), layout.start + 1)
    else:
        reader = csv.reader(body, delimiter=layout.separator, skipinitialspace=True, strict=True)
        number = layout.start + 1
        try:
            for row in reader:
                yield number, [cell.strip() for cell in row]
                number = layout.start + reader.line_num + 1
        except csv.Error:
            raise GroupCastError(f"line {number} has a stray quotation mark. Remove it.") from None


def _fitted(row: list[str], number: int, layout: Layout) -> list[str]:
    if len(row) < layout.fewest_cells or any(row[layout.width :]):
        raise GroupCastError(
            f"line {number} has {len(row)} cells where the others have {layout.width}: "
            f"{layout.separator.join(row)!r:.60}. Correct or remove it."
        )
    return (row + [""] * layout.width)[: layout.width]
