"""The results as files of text: CSV by episode, and Markdown and LaTeX tables."""

import csv
import io
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.evaluation.results import Board, Entry, Results
from groupcast_agents.report import words
from groupcast_agents.report.table import FUTURE_HEADING, Cell, Row, table_of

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
    rows = [row for board in results.boards for one in board.entries for row in _rows(board, one)]
    return rows_as_csv(rows)


def rows_as_csv(rows: Sequence[dict[str, Any]]) -> str:
    """CSV with a column for every key that some row has. No text can act as a formula."""
    fullest_first = sorted(rows, key=len, reverse=True)
    text = io.StringIO()
    writer = csv.DictWriter(text, list({key: None for row in fullest_first for key in row}))
    writer.writeheader()
    writer.writerows({key: _csv_value(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _rows(board: Board, entry: Entry) -> Iterator[dict[str, Any]]:
    about = {"format": words.FORMAT, "scenario": board.name}
    about |= board.scenario.model_dump(include={"mode", "rescue", "traces", "split", "trace_scale"})
    about |= {"fingerprint": board.fingerprint}
    about |= entry.model_dump(include={"label", "policy", "knows_future", "status", "reason"})
    if entry.status != "ok":
        yield about | {"episode": entry.failed_episode}
    for seed, episodes in enumerate(entry.seeds):
        for number, episode in enumerate(episodes):
            row = about | {"seed": seed, "episode": number}
            row |= episode.model_dump(exclude={"layers", "stalls", "used_mbit", "wasted_mbit"})
            if board.bounds is not None:
                row |= {f"bound_{key}": value for key, value in board.bounds[number]}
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


def markdown(rankings: Sequence[Ranking]) -> str:
    """A table for each scenario."""
    lines = [f"<!-- {words.STAMP} -->"]
    for ranking in rankings:
        board, table = ranking.board, table_of(ranking)
        rows = [["#", "Policy", *map(str, table.columns)]]
        rows += [["--:", ":--", *["--:"] * len(table.columns)]]
        rows += map(_markdown_row, table.ranked)
        if table.foreseeing:
            rows += [["", f"*{FUTURE_HEADING}*", *[""] * len(table.columns)]]
            rows += map(_markdown_row, table.foreseeing)
        caption = f"{words.setting(board)}. {words.method(ranking)}"
        lines += ["", f"**{_markdown_text(board.name)}**: {_markdown_text(caption)}", ""]
        lines += [f"| {' | '.join(row)} |" for row in rows]
        for entry in ranking.unfinished:
            lines += ["", f"Note: {_markdown_text(f'{entry.label} {words.mishap(entry)}')}"]
    return "\n".join(lines) + "\n"


def _markdown_row(row: Row) -> list[str]:
    return [str(row.rank or ""), _markdown_text(row.label), *map(str, row.cells)]


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", words.printable(text))


def latex(rankings: Sequence[Ranking]) -> str:
    """A `table*` for each scenario."""
    lines = [f"% {words.STAMP}. It needs the booktabs and graphicx packages."]
    for ranking in rankings:
        board, table = ranking.board, table_of(ranking)
        caption = [f"{board.name}: {words.setting(board)}.", words.method(ranking)]
        caption += [f"{entry.label} {words.mishap(entry)}" for entry in ranking.unfinished]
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


def _latex_row(row: Row) -> str:
    cells = [str(row.rank or ""), _latex_text(row.label), *map(_latex_cell, row.cells)]
    return " & ".join(cells) + r" \\"


def _latex_cell(cell: Cell) -> str:
    spread = _latex_text(cell.spread).replace("-", "--")
    return cell.text.replace("-", "$-$") + (rf" {{\scriptsize {spread}}}" if spread else "")


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in words.printable(text))
