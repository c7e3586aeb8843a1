"""The ranking in a terminal, or in a pipe."""

from collections.abc import Sequence

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.report import words
from groupcast_agents.report.scoreboard import Scoreboard
from groupcast_agents.report.table import (
    BOUND_LABEL,
    BUFFER_BOUND_LABEL,
    FUTURE_HEADING,
    RankingRow,
    RankingTable,
    table_of,
)

_LEAST_LABEL_WIDTH = 18


def print_rankings(console: Console, rankings: Sequence[Ranking], details: bool) -> None:
    """Print each board's ranking. With `details` it has every column, and may be several tables."""
    for ranking in rankings:
        board = ranking.board
        name = words.printable(board.name)
        console.print(Text.assemble((name, "bold"), f": {words.setting(board)}"), soft_wrap=True)
        if ranking.finished:
            _print_table(console, table_of(ranking), details)
        for entry in ranking.unfinished:
            style = "red" if entry.status == "failed" else "yellow"
            text = Text(f"{words.label(entry)} {words.mishap(entry)}", style)
            console.print(text, soft_wrap=True, end="\n" * (1 + (entry is ranking.unfinished[-1])))
    notes: dict[str, list[str]] = {}
    for ranking in rankings:
        notes.setdefault(words.method(ranking), []).append(words.printable(ranking.board.name))
    for note, names in notes.items():
        console.print(Text(f"{', '.join(names)}: " * (len(notes) > 1) + note, style="dim"))
    if not details:
        console.print(Text("--details prints every column; --html writes a page.", style="dim"))


def print_scoreboard(console: Console, scoreboard: Scoreboard) -> None:
    """Print a suite's one table. Where there can be no overall score, it has the tasks' scores."""
    title = Text.assemble((scoreboard.title, "bold"), f": {scoreboard.setting}")
    console.print(title, soft_wrap=True)
    whole = len(scoreboard.tasks) == len(scoreboard.suite.tasks)
    _print_table(console, scoreboard.summary() if whole else scoreboard.by_task(), details=False)
    for lead in scoreboard.leads()[:1]:
        console.print(Text(lead), soft_wrap=True)
    for note in scoreboard.notes():
        console.print(Text(note, "yellow"), soft_wrap=True)
    console.print(Text(scoreboard.method, style="dim"))


def _print_table(console: Console, table: RankingTable, details: bool) -> None:
    if not details:
        kept = [row for row in table.foreseeing if row.label != BUFFER_BOUND_LABEL]
        table = table._replace(foreseeing=kept)
    for columns in _parts(
        table, range(len(table.columns) if details else table.main), console.width
    ):
        console.print()
        console.print(_layout(table, columns))
    console.print()


def _parts(table: RankingTable, shown: range, width: int) -> list[list[int]]:
    """The columns of each table. A figure is never cut short: only labels wrap."""
    rows = table.ranked + table.foreseeing
    widths = [
        2 + max(len(column.name), len(column.unit), *(len(text) for text in _aligned(rows, at)))
        for at, column in zip(shown, table.columns, strict=False)
    ]
    label_width = max(len(_heading(table)), len("Policy"), *(len(row.label) for row in rows))
    if 4 + label_width + sum(widths) <= width:
        return [list(range(len(widths)))]
    parts: list[list[int]] = [[]]
    for at, needed in enumerate(widths):
        used = 4 + _LEAST_LABEL_WIDTH + sum(widths[column] for column in parts[-1])
        if parts[-1] and (used + needed > width or at == table.main):
            parts.append([])
        parts[-1].append(at)
    return parts


def _heading(table: RankingTable) -> str:
    """What stands over the rows that know the future. A bound by itself needs nothing."""
    return FUTURE_HEADING * any(row.label != BOUND_LABEL for row in table.foreseeing)


def _aligned(rows: list[RankingRow], column: int) -> list[str]:
    """A column's cells, padded so that the figures line up whatever their intervals."""
    cells = [row.cells[column] for row in rows]
    text, spread = max(len(cell.text) for cell in cells), max(len(cell.spread) for cell in cells)
    if not spread:
        return [cell.text for cell in cells]
    return [f"{cell.text:>{text}} {cell.spread:<{spread}}" for cell in cells]


def _layout(table: RankingTable, columns: list[int]) -> rich.table.Table:
    rows = table.ranked + table.foreseeing
    layout = rich.table.Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    below = "\n" * any(table.columns[at].unit for at in columns)  # a line for the units
    layout.add_column(f"#{below}", justify="right", no_wrap=True)
    layout.add_column(f"Policy{below}", overflow="fold")
    for at in columns:
        column, has_spread = table.columns[at], any(row.cells[at].spread for row in rows)
        layout.add_column(
            Text(f"{column.name}{below}{column.unit}"),
            justify="left" if has_spread else "right",
            no_wrap=all(len(str(row.cells[at])) < 30 for row in rows),
        )
    texts = [_aligned(rows, at) for at in columns]
    shown = [index for index in range(len(rows)) if any(text[index].strip() for text in texts)]
    first_foreseeing = next((index for index in shown if index >= len(table.ranked)), None)
    for index in shown:
        if index == first_foreseeing:
            layout.add_row("", Text(_heading(table), style="italic dim"))
        cells = [Text(text[index]) for text in texts]
        layout.add_row(str(rows[index].rank or ""), Text(rows[index].label), *cells)
    return layout
