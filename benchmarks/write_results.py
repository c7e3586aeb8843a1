"""Rewrite the result tables of the docs: python benchmarks/write_results.py [WORDS].

A table stands between `<!-- results: COMMAND -->` and `<!-- end -->`. With `summary:` in place of
`results:` it has only the headline figures. With WORDS, only the commands that hold them are run.
"""

import os
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from groupcast_agents.evaluation import Results
from groupcast_agents.evaluation.metrics import RATE
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.registry import REVISIONS
from groupcast_agents.report import words
from groupcast_agents.report.scoreboard import Scoreboard
from groupcast_agents.report.table import table_of
from groupcast_env._io.files import write_atomically

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"<!-- (results|summary): ([^\n]*) -->\n(.*?)<!-- end -->", re.DOTALL)
STAMP = re.compile(r"<!-- revisions: (.*) -->")
_LEFT_OUT = ("Illegal", "Tasks")


def play(command):
    start = [sys.executable, "-c", "from groupcast_agents.cli import main; main()"]
    ran = subprocess.run(
        [*start, *shlex.split(command)[1:], "--fresh", "--json", "-"], capture_output=True
    )
    if ran.returncode:
        sys.exit(f"{command} failed:\n{ran.stderr.decode()}")
    print(f"Played {command}")
    return Results.model_validate_json(ran.stdout)


def revisions(names):
    """The stamp that tells when a table's policies have changed."""
    return " ".join(f"{name}={REVISIONS[name]}" for name in sorted(names))


def markdown(headings, rows):
    lines = [headings, [":--", *["--:"] * (len(headings) - 1)], *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def named(label, knows_future=False):
    text = label if label.startswith("bound") else f"`{label}`"
    return f"*{text}*" if knows_future else text


def policies_down(table):
    kept = [at for at, column in enumerate(table.columns) if column.name not in _LEFT_OUT]
    rows = [
        [named(row.label, row in table.foreseeing), *(row.cells[at] for at in kept)]
        for row in table.ranked + table.foreseeing
    ]
    return markdown(["Policy", *(table.columns[at] for at in kept)], rows)


def tasks_down(table):
    rows = [
        [named(column.name), *(row.cells[at].text for row in table.ranked)]
        for at, column in enumerate(table.columns)
    ]
    return markdown(["Task", *(named(row.label) for row in table.ranked)], rows)


def losses_and_rates(rankings):
    """A row for each policy, with its skips or stalls and its rate in each scenario."""

    def cell(ranking, label):
        entry = ranking.board.entry(label)
        means = (ranking.interval(entry, metric).mean for metric in (ranking.loss, RATE))
        return " / ".join(words.fixed(mean, 2) for mean in means)

    rows = [
        [named(entry.label, entry.knows_future), *(cell(one, entry.label) for one in rankings)]
        for entry in rankings[0].finished
        if entry.label != "random"
    ]
    return markdown(["Policy", *(named(one.board.name) for one in rankings)], rows)


def tables(kind, results):
    if results.suite is None:
        rankings = list(map(Ranking, results.boards))
        if kind == "summary":
            return [losses_and_rates(rankings)]
        return [f"{named(one.board.name)}:\n\n{policies_down(table_of(one))}" for one in rankings]
    scoreboard = Scoreboard(results, results.suite)
    summary = scoreboard.summary()
    scored = policies_down(summary._replace(ranked=[row for row in summary.ranked if row.rank]))
    if kind == "summary":
        return [scored]
    lead = f"Paired by episode, {scoreboard.leads()[0]} Each task's score:"
    return [f"{scoreboard.setting}:", scored, lead, tasks_down(scoreboard.by_task())]


def block(kind, command, results):
    stamp = revisions({entry.name for board in results.boards for entry in board.entries})
    parts = [f"```sh\n{command}\n```"] * (kind == "results") + tables(kind, results)
    body = "\n\n".join([f"<!-- revisions: {stamp} -->", *parts])
    return f"<!-- {kind}: {command} -->\n{body}\n\n<!-- end -->"


def main(wanted):
    found = [match[2] for page in PAGES for match in BLOCK.finditer(page.read_text("utf-8"))]
    commands = [command for command in dict.fromkeys(found) if wanted in command]
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        played = dict(zip(commands, threads.map(play, commands), strict=True))

    def rewritten(match):
        return block(match[1], match[2], played[match[2]]) if match[2] in played else match[0]

    for page in PAGES:
        text = page.read_text("utf-8")
        if (new := BLOCK.sub(rewritten, text)) != text:
            write_atomically(page, new)
            print(f"Rewrote {page.name}")


if __name__ == "__main__":
    main(" ".join(sys.argv[1:]))
