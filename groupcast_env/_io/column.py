"""A table's column, and its numbers whatever their decimal mark and wherever their unit is."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from groupcast_env._io import units
from groupcast_env._io.table import QUANTITY, Table
from groupcast_env.errors import GroupCastError

UnitParser: TypeAlias = Callable[[str, bool], units.Unit | None]

_MISSING = "- -- \u2013 \u2014 NA N/A n/a #N/A <NA> NaN nan NaT null NULL None"
BLANKS = frozenset(["", *_MISSING.split()])
_NOT_A_NUMBER = "is not a number. Correct or remove that line."
_IN_DOUBT = "could hold a decimal mark or a thousands separator. Use decimal points, and no other."
_SIXTIETHS = re.compile(r"(\d{1,6}):([0-5]\d(?:\.\d{1,9})?)")
_GROUPING_SPACE = re.compile(r"(?<=\d)[ '\xa0\u202f](?=\d{3}(?!\d))")
# For each decimal mark, the numbers that can be read with it.
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|\d*)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class Column:
    """One column of a table. `first` is its first cell that is like most of the others."""

    def __init__(self, table: Table, index: int, cells: list[str] | None = None) -> None:
        self.table, self.index = table, index
        self.cells = cells or table.cells[index :: table.width]
        self.name = table.header[index] if table.header else ""
        self.words = set(units.words(self.name))
        self.label = f"column {self.name!r:.60}" if self.name else f"column {index + 1}"
        head = list(itertools.islice((cell for cell in self.cells if cell not in BLANKS), 9))
        numbers = list(filter(QUANTITY.fullmatch, head))
        self.first = (numbers if 2 * len(numbers) > len(head) else head or [""])[0]
        self.quantity = QUANTITY.fullmatch(self.first)

    def only(self, kept: Iterable[object]) -> "Column":
        """The column with a blank in each row that is not `kept`."""
        cells = [cell if keep else "" for cell, keep in zip(self.cells, kept, strict=True)]
        return Column(self.table, self.index, cells)

    def refusal(self, row: int, problem: str) -> GroupCastError:
        """The error for one cell."""
        place = self.table.where(row)
        return GroupCastError(f"{place}: {self.cells[row]!r:.40} in {self.label} {problem}")

    def cell_unit(self, parse: UnitParser) -> units.Unit | None:
        """The unit after the number in the first cell, if `parse` knows it."""
        return parse(self.quantity[2], True) if self.quantity else None

    def unit(self, parse: UnitParser) -> units.Unit | None:
        """The unit in the cells, or else in the name."""
        return self.cell_unit(parse) or parse(self.name, False)

    def numbers(
        self, unit: units.Unit | None = None, blanks: bool = False, cells: list[str] | None = None
    ) -> NDArray[np.float64]:
        """The numbers as written, none negative. With `blanks`, a blank cell gives NaN.

        `unit` helps to tell what a point means. `cells` stands in for the column's own text.
        """
        cells = cells or self.cells
        blank = [row for row, cell in enumerate(cells) if blanks and cell in BLANKS]
        cells = ["0" if cell in BLANKS else cell for cell in cells] if blank else cells
        try:
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            values = None
        if values is None or self._points_in_doubt(cells, unit):
            values = self._localised(cells)
        if (bad := ~np.isfinite(values) | (values < 0)).any():
            raise self.refusal(int(bad.argmax()), _NOT_A_NUMBER.replace(".", " from 0 up.", 1))
        values[blank] = np.nan
        return values

    def leading_numbers(self) -> list[str]:
        """The cells less their units; of a span such as `0.0-1.0` the start; of `1:05`, 65."""
        if _SIXTIETHS.fullmatch(self.first):
            pairs = ((_SIXTIETHS.fullmatch(cell), cell) for cell in self.cells)
            return [f"{60 * int(of[1]) + float(of[2])}" if of else cell for of, cell in pairs]
        if not (self.quantity and re.match(r"[-\u2013] ?\d|[^\W\d]+$", self.quantity[2])):
            return self.cells
        return [
            re.sub(r"(?<=\d) ?([-\u2013] ?[\d.]+)? ?[^\W\d]*$", "", cell) for cell in self.cells
        ]

    def quantities(
        self, parse: UnitParser, blanks: bool = False, named: "Column | None" = None
    ) -> NDArray[np.float64]:
        """Mbit/s, Mbit or seconds, where each cell has its own unit or one in column `named`."""
        known, texts, factors = functools.cache(parse), [], []
        for row, cell in enumerate(self.cells):
            quantity = QUANTITY.fullmatch(f"{cell} {named.cells[row]}" if named else cell)
            unit = known(quantity[2], True) if quantity else None
            if not (unit or (blanks and cell in BLANKS)):
                raise self.refusal(row, "is not a number with a clear unit. Correct it.")
            texts.append(quantity[1].strip() if quantity else "")
            factors.append(unit.factor if unit else 0.0)
        return self.numbers(None, blanks, texts) * factors

    def _localised(self, cells: list[str]) -> NDArray[np.float64]:
        cells = [_GROUPING_SPACE.sub("", cell).replace("\u2212", "-") for cell in cells]
        marks = set(_WRITTEN_WITH)
        for row, cell in enumerate(cells):
            if not (possible := _marks_of(cell)):
                raise self.refusal(row, _NOT_A_NUMBER)
            if not (marks := marks & possible):
                raise self.refusal(row, "has another decimal mark than those above. Use one.")
        marked = next((row for row, cell in enumerate(cells) if "," in cell or "." in cell), None)
        if len(marks) > 1 and marked is not None:
            marks = _marks_in(self.table) or ({","} if self.table.separator == ";" else set())
            if len(marks) != 1 or "." in cells[marked]:
                raise self.refusal(marked, _IN_DOUBT)
        mark, group = ".," if "." in marks else ",."
        return np.array([float(cell.replace(group, "").replace(mark, ".")) for cell in cells])

    def _points_in_doubt(self, cells: list[str], unit: units.Unit | None) -> bool:
        """Where decimal commas are the custom, 1.234 beside 987, or in kbit, may well be 1234."""
        if self.table.separator not in (";", "\t") or not any("." in cell for cell in cells):
            return False
        if not all(len(_marks_of(cell)) == 2 for cell in cells):
            return False
        marks = _marks_in(self.table)
        small_unit = self.table.separator == ";" and unit is not None and unit.factor < 0.01
        return "," in marks or (not marks and (small_unit or any(len(cell) == 3 for cell in cells)))


def _marks_of(cell: str) -> set[str]:
    return {mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(cell)}


def _marks_in(table: Table) -> set[str]:
    """The decimal marks that the table's first cells are sure to use."""
    return {marks.pop() for marks in map(_marks_of, table.cells[:5000]) if len(marks) == 1}
