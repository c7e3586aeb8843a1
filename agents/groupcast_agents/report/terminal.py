"""The ranking in a terminal, or in a pipe."""

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.report import words
from groupcast_agents.report.table import FUTURE_HEADING, Row, Table, table_of

_LEAST_LABEL_WIDTH = 18


def print_ranking(console: Console, ranking: Ranking) -> None:
    """Print a board as one table, or as several where the console is too narrow for that."""
    board, table = ranking.board, table_of(ranking)
    console.print(Text(words.printable(board.name), style="bold"))
    console.print(Text(words.setting(board)))
    for columns in _parts(table, console.width) if ranking.finished else ():
        console.print()
        console.print(_layout(table, columns))
    console.print()
    for entry in ranking.unfinished:
        style = "red" if entry.status == "failed" else "yellow"
        console.print(Text(f"{words.label(entry)} {words.mishap(entry)}", style), soft_wrap=True)
    console.print(Text(words.method(ranking), style="dim"))
    console.print()


def _parts(table: Table, width: int) -> list[list[int]]:
    """The columns of each table. A figure is never cut short: only labels wrap."""
    rows = table.ranked + table.foreseeing
    widths = [
        2 + max(len(column.name), len(column.unit), *(len(text) for text in _aligned(rows, at)))
        for at, column in enumerate(table.columns)
    ]
    label_width = max(len(FUTURE_HEADING), *(len(row.label) for row in rows))
    if 4 + label_width + sum(widths) <= width:
        return [list(range(len(widths)))]
    parts: list[list[int]] = [[]]
    for at, needed in enumerate(widths):
        used = 4 + _LEAST_LABEL_WIDTH + sum(widths[column] for column in parts[-1])
        if parts[-1] and (used + needed > width or at == table.main):
            parts.append([])
        parts[-1].append(at)
    return parts


def _aligned(rows: list[Row], column: int) -> list[str]:
    """A column's cells, padded so that the figures line up whatever their intervals."""
    cells = [row.cells[column] for row in rows]
    text, spread = max(len(cell.text) for cell in cells), max(len(cell.spread) for cell in cells)
    if not spread:
        return [cell.text for cell in cells]
    return [f"{cell.text:>{text}} {cell.spread:<{spread}}" for cell in cells]


def _layout(table: Table, columns: list[int]) -> rich.table.Table:
    rows = table.ranked + table.foreseeing
    layout = rich.table.Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    layout.add_column("#\n", justify="right", no_wrap=True)
    layout.add_column("Policy\n", overflow="fold")
    for at in columns:
        column, has_spread = table.columns[at], any(row.cells[at].spread for row in rows)
        layout.add_column(
            Text(f"{column.name}\n{column.unit}"),
            justify="left" if has_spread else "right",
            no_wrap=all(len(str(row.cells[at])) < 30 for row in rows),
        )
    texts = [_aligned(rows, at) for at in columns]
    shown = [index for index in range(len(rows)) if any(text[index].strip() for text in texts)]
    first_foreseeing = next((index for index in shown if index >= len(table.ranked)), None)
    for index in shown:
        if index == first_foreseeing:
            layout.add_row("", Text(FUTURE_HEADING, style="italic dim"))
        cells = [Text(text[index]) for text in texts]
        layout.add_row(str(rows[index].rank or ""), Text(rows[index].label), *cells)
    return layout
