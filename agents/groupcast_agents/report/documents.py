"""The results as files of text: CSV by episode, and Markdown and LaTeX tables."""

import csv
import io
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from groupcast_agents.evaluation.metrics import scored_chunks
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.evaluation.results import Board, Entry, Results, SuiteRecord
from groupcast_agents.report import words
from groupcast_agents.report.scoreboard import Scoreboard
from groupcast_agents.report.table import (
    FUTURE_HEADING,
    RankingRow,
    RankingTable,
    Reading,
    table_of,
)

_LATEX = {char: rf"\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
}


def csv_text(results: Results) -> str:
    """A row for each episode of each seed of each entry, and one for an entry with no results."""
    pairs = [(board, entry) for board in results.boards for entry in board.entries]
    return rows_as_csv([row for pair in pairs for row in _rows(*pair, results.suite)])


def rows_as_csv(rows: Sequence[dict[str, Any]]) -> str:
    """CSV with a column for every key that some row has. No text can act as a formula."""
    fullest_first = sorted(rows, key=len, reverse=True)
    text = io.StringIO()
    writer = csv.DictWriter(text, list({key: None for row in fullest_first for key in row}))
    writer.writeheader()
    writer.writerows({key: _csv_value(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _rows(board: Board, entry: Entry, suite: SuiteRecord | None) -> Iterator[dict[str, Any]]:
    about = {"format": words.FORMAT, "scenario": board.name}
    about |= board.scenario.model_dump(
        mode="json", include={"mode", "rescue", "traces", "split", "trace_scale"}
    )
    about |= {"fingerprint": board.fingerprint}
    about |= entry.model_dump(include={"label", "policy", "knows_future", "status", "reason"})
    about["revision"] = entry.revision or entry.older_revision
    if entry.status != "ok":
        yield about | {"episode": entry.failed_episode}
    for seed, episodes in enumerate(entry.seeds):
        for number, episode in enumerate(episodes):
            row = about | {"seed": seed, "episode": number}
            row |= episode.model_dump(exclude={"layers", "stalls", "used_mbit", "wasted_mbit"})
            if board.bounds is not None:
                row |= {f"bound_{key}": value for key, value in board.bounds[number]}
            if board.buffer_bounds is not None:
                row |= {f"buffer_bound_{key}": value for key, value in board.buffer_bounds[number]}
            if board.scenario.objective == "linear":
                row["qoe_per_chunk"] = episode.qoe / scored_chunks(board.scenario)
            if suite is not None:
                ends = suite.tasks[board.name].ends
                row |= {
                    "suite_reference": ends.reference[number],
                    "suite_bound": ends.bound[number],
                }
            for link, log in enumerate(board.logs[number]):
                row[f"used_mbit_{link}"] = episode.used_mbit[link]
                row[f"wasted_mbit_{link}"] = episode.wasted_mbit[link]
                row[f"log_{link}"] = log
            yield row


def _csv_value(value: Any) -> Any:
    if isinstance(value, list):
        return json.dumps(value, separators=(",", ":"))
    if not isinstance(value, str):
        return value
    text = words.printable(value)
    # A spreadsheet would run such a cell as a formula.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


class Captioned(NamedTuple):
    """A table with what a document says around it."""

    title: str
    caption: str
    table: RankingTable
    notes: list[str]


def captioned(rankings: Sequence[Ranking], scoreboard: Scoreboard | None) -> list[Captioned]:
    """A suite's two tables, if it is one, and then a table for each scenario."""
    tables = []
    if (one := scoreboard) is not None:
        caption = f"{one.setting}. {one.method}"
        tables.append(Captioned(one.title, caption, one.summary(), one.leads() + one.notes()))
        tables.append(Captioned(one.title, "each task's score.", one.by_task(), []))
    for ranking in rankings:
        caption = f"{words.setting(ranking.board)}. {words.method(ranking)}"
        notes = [f"{words.label(entry)} {words.mishap(entry)}" for entry in ranking.unfinished]
        tables.append(Captioned(ranking.board.name, caption, table_of(ranking), notes))
    return tables


def markdown(tables: Sequence[Captioned]) -> str:
    """The tables, each under its caption."""
    lines = [f"<!-- {words.STAMP} -->"]
    for title, caption, table, notes in tables:
        lines += ["", f"**{_markdown_text(title)}**: {_markdown_text(caption)}", ""]
        lines.append(markdown_table(table))
        lines += [f"\nNote: {_markdown_text(note)}" for note in notes]
    return "\n".join(lines) + "\n"


def markdown_table(table: RankingTable) -> str:
    """One table."""
    rows = [["#", "Policy", *(_markdown_text(str(column)) for column in table.columns)]]
    rows += [["--:", ":--", *["--:"] * len(table.columns)]]
    rows += map(_markdown_row, table.ranked)
    if table.foreseeing:
        rows += [["", f"*{FUTURE_HEADING}*", *[""] * len(table.columns)]]
        rows += map(_markdown_row, table.foreseeing)
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _markdown_row(row: RankingRow) -> list[str]:
    return [str(row.rank or ""), *(_markdown_text(str(one)) for one in (row.label, *row.cells))]


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", words.printable(text))


def latex(tables: Sequence[Captioned]) -> str:
    """A `table*` for each of the tables."""
    lines = [f"% {words.STAMP}. It needs the booktabs and graphicx packages."]
    for title, about, table, notes in tables:
        caption = [f"{title}: {about}", *notes]
        headings = ["#", "Policy", *map(str, table.columns)]
        lines += ["", r"\begin{table*}", r"\centering"]
        lines += [rf"\caption{{{_latex_text(' '.join(caption))}}}"]
        lines += [r"\resizebox{\textwidth}{!}{%"]
        lines += [rf"\begin{{tabular}}{{rl{'r' * len(table.columns)}}}", r"\toprule"]
        lines += [" & ".join(map(_latex_text, headings)) + r" \\", r"\midrule"]
        lines += map(_latex_row, table.ranked)
        if table.foreseeing:
            span = len(headings) - 1
            lines += [
                r"\midrule",
                rf" & \multicolumn{{{span}}}{{l}}{{\emph{{{FUTURE_HEADING}}}}} \\",
            ]
            lines += map(_latex_row, table.foreseeing)
        lines += [r"\bottomrule", r"\end{tabular}}", r"\end{table*}"]
    return "\n".join(lines) + "\n"


def _latex_row(row: RankingRow) -> str:
    cells = [str(row.rank or ""), _latex_text(row.label), *map(_latex_cell, row.cells)]
    return " & ".join(cells) + r" \\"


def _latex_cell(cell: Reading) -> str:
    spread = _latex_text(cell.spread).replace("-", "--")
    return cell.text.replace("-", "$-$") + (rf" {{\scriptsize {spread}}}" if spread else "")


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in words.printable(text))
