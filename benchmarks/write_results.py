"""Rewrite the result tables of the docs: python benchmarks/write_results.py [WORD].

A table stands between `<!-- results: COMMAND -->` and `<!-- end -->`; after `summary:` in place of
`results:`, a suite has only its overall scores. With WORD, only commands that hold it are run.
"""

import functools
import re
import shlex
import subprocess
import sys
from pathlib import Path

from groupcast_agents.evaluation import Results
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.registry import REVISIONS
from groupcast_agents.report.documents import markdown_table
from groupcast_agents.report.scoreboard import Scoreboard
from groupcast_agents.report.table import RankingRow, RankingTable, table_of
from groupcast_env._io.files import write_atomically

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"<!-- (results|summary): ([^\n]*) -->\n(.*?)<!-- end -->", re.DOTALL)
STAMP = re.compile(r"<!-- revisions: (.*) -->")


@functools.cache
def play(command):
    start = [sys.executable, "-c", "from groupcast_agents.cli import main; main()"]
    words = [*start, *shlex.split(command)[1:], "--json", "-"]
    return Results.model_validate_json(subprocess.check_output(words))


def revisions(names):
    """The stamp that tells when a table's policies have changed."""
    return " ".join(f"{name}={REVISIONS[name]}" for name in sorted(names))


def tasks_down(table):
    """A suite's table with a row for each task, which fits a page better."""
    rows = table.ranked + table.foreseeing
    lines = [["Task", *(f"`{row.label}`" for row in rows)], [":--", *["--:"] * len(rows)]]
    for at, column in enumerate(table.columns):
        lines.append([f"`{column.name}`", *(row.cells[at].text for row in rows)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def without(table, *names):
    """A table less the columns with these names."""
    kept = [at for at, column in enumerate(table.columns) if column.name not in names]
    ranked, foreseeing = (
        [RankingRow(row.rank, row.label, [row.cells[at] for at in kept]) for row in rows]
        for rows in (table.ranked, table.foreseeing)
    )
    return RankingTable([table.columns[at] for at in kept], table.main, ranked, foreseeing)


def tables(kind, results):
    if results.suite is None:
        return [
            f"`{board.name}`:\n\n{markdown_table(without(table_of(Ranking(board)), 'Illegal'))}"
            for board in results.boards
        ]
    scoreboard = Scoreboard(results, results.suite)
    summary = scoreboard.summary()
    if kind == "summary":
        scored = summary._replace(ranked=[row for row in summary.ranked if row.rank])
        return [markdown_table(without(scored, "Tasks"))]
    return [f"{scoreboard.setting}:", markdown_table(summary), tasks_down(scoreboard.by_task())]


def rewritten(match, word):
    kind, command, _ = match.groups()
    if word not in command:
        return match[0]
    results = play(command)
    stamp = revisions({entry.policy for board in results.boards for entry in board.entries})
    parts = [f"```sh\n{command}\n```"] * (kind == "results") + tables(kind, results)
    body = "\n\n".join([f"<!-- revisions: {stamp} -->", *parts])
    return f"<!-- {kind}: {command} -->\n{body}\n\n<!-- end -->"


if __name__ == "__main__":
    rewrite = functools.partial(rewritten, word=" ".join(sys.argv[1:]))
    for page in PAGES:
        text = page.read_text("utf-8")
        if (new := BLOCK.sub(rewrite, text)) != text:
            write_atomically(page, new)
            print(f"Rewrote {page.name}")
