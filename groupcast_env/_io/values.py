"""A table's column as numbers, whatever its decimal mark, and with any units in its cells."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from groupcast_env._io.layout import QUANTITY
from groupcast_env._io.table import Table
from groupcast_env._io.units import Unit

_NOT_A_NUMBER = "is not a number. Correct or remove that line."
_IN_DOUBT = (
    "could hold a decimal mark or a thousands separator. "
    "Save the file with decimal points and no thousands separators."
)
_EVIDENCE_CELLS = 5_000
_GROUPING_SPACE = re.compile(r"(?<=\d)[ '\xa0\u202f](?=\d{3}(?!\d))")
# For each decimal mark, the numbers that can be read with it.
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|\d*)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def numbers(
    table: Table, index: int, unit: Unit | None = None, cells: list[str] | None = None
) -> NDArray[np.float64]:
    """A column of finite numbers, none negative, as written.

    `unit` helps to tell what a point means. `cells` stands in for the column's own text.
    """
    cells = table.column(index) if cells is None else cells
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        values = None
    if values is None or _points_in_doubt(table, cells, unit):
        values = _localised(table, index, cells)
    for bad, problem in (
        (~np.isfinite(values), _NOT_A_NUMBER),
        (values < 0, "is negative. Correct or remove that line."),
    ):
        if bad.any():
            raise table.refusal(int(bad.argmax()), index, problem)
    return values


def cell_unit(table: Table, index: int, parse: Callable[[str, bool], Unit | None]) -> Unit | None:
    """The unit written in a column's first cell, if it has one that `parse` knows."""
    quantity = QUANTITY.fullmatch(table.cells[index])
    return parse(quantity[2], True) if quantity else None


def quantities(
    table: Table, index: int, parse: Callable[[str, bool], Unit | None]
) -> NDArray[np.float64]:
    """A column in which each cell has its own unit, in Mbit/s, Mbit or seconds."""
    known: dict[str, Unit | None] = {}
    texts, factors = [], []
    for row, cell in enumerate(table.column(index)):
        quantity = QUANTITY.fullmatch(cell)
        if quantity and quantity[2] not in known:
            known[quantity[2]] = parse(quantity[2], True)
        if not quantity or not (unit := known[quantity[2]]):
            raise table.refusal(
                row, index, "is not a number with a clear unit, as the first is. Correct it."
            )
        texts.append(quantity[1].strip())
        factors.append(unit.factor)
    return numbers(table, index, cells=texts) * factors


def _localised(table: Table, index: int, cells: list[str]) -> NDArray[np.float64]:
    cells = [_GROUPING_SPACE.sub("", cell).replace("\u2212", "-") for cell in cells]
    marks = set(_WRITTEN_WITH)
    for row, cell in enumerate(cells):
        if not (possible := _marks_of(cell)):
            raise table.refusal(row, index, _NOT_A_NUMBER)
        if not (marks := marks & possible):
            raise table.refusal(row, index, "has another decimal mark than those above. Use one.")
    marked = next((row for row, cell in enumerate(cells) if "," in cell or "." in cell), None)
    if len(marks) > 1 and marked is not None:
        marks = _marks_in(table)
        if not marks and table.separator == ";" and "," in cells[marked]:
            marks = {","}
        if len(marks) != 1 or "." in cells[marked]:
            raise table.refusal(marked, index, _IN_DOUBT)
    mark, group = ".," if "." in marks else ",."
    return np.array([float(cell.replace(group, "").replace(mark, ".")) for cell in cells])


def _points_in_doubt(table: Table, cells: list[str], unit: Unit | None) -> bool:
    """Where decimal commas are the custom, 1.234 beside 987, or in kbit, may well be 1234."""
    if table.separator not in (";", "\t") or not any("." in cell for cell in cells):
        return False
    if not all(len(_marks_of(cell)) == 2 for cell in cells):
        return False
    marks = _marks_in(table)
    small_unit = table.separator == ";" and unit is not None and unit.factor < 0.01
    return "," in marks or (not marks and (small_unit or any(len(cell) == 3 for cell in cells)))


def _marks_of(cell: str) -> set[str]:
    return {mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(cell)}


def _marks_in(table: Table) -> set[str]:
    """The decimal marks that cells of the table are sure to use."""
    found = (_marks_of(cell) for cell in table.cells[:_EVIDENCE_CELLS])
    return {marks.pop() for marks in found if len(marks) == 1}
