"""The leaderboard as one HTML file that needs no network."""

import importlib.resources
from collections.abc import Sequence
from typing import Any

import jinja2

from groupcast_agents.evaluation.metrics import GRADED, PAPER, RATE, SWITCHING, Metric
from groupcast_agents.evaluation.ranking import Difference, Ranking
from groupcast_agents.evaluation.results import Entry
from groupcast_agents.report import charts, words
from groupcast_agents.report.scoreboard import Scoreboard
from groupcast_agents.report.table import FUTURE_HEADING, shown_per, table_of, unit_of
from groupcast_env.render import palette


def page(
    rankings: Sequence[Ranking], scoreboard: Scoreboard | None = None, may_import: bool = False
) -> str:
    """The page's HTML. With `may_import`, it runs the trace functions that the scenarios name."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("groupcast_agents.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    files = importlib.resources.files("groupcast_agents.report") / "templates"
    # A policy has one colour throughout, whatever its place in each scenario.
    labels = dict.fromkeys(entry.label for ranking in rankings for entry in ranking.finished)
    colours = {label: palette.policy_colour(index) for index, label in enumerate(labels)}
    return templates.get_template("page.html").render(
        sections=[_section(ranking, colours, may_import) for ranking in rankings],
        scoreboard=scoreboard,
        style=(files / "page.css").read_text("utf-8"),
        script=(files / "page.js").read_text("utf-8"),
        future_heading=FUTURE_HEADING,
        stall_colour=palette.STALL,
        words=words,
    )


def _section(ranking: Ranking, colours: dict[str, str], may_import: bool) -> dict[str, Any]:
    board = ranking.board
    versions = [entry.origin.versions for entry in board.entries]
    section = {
        "ranking": ranking,
        "board": board,
        "table": table_of(ranking),
        "versions": [one for at, one in enumerate(versions) if one not in versions[:at]],
        "policies": [_policy(ranking, entry, colours[entry.label]) for entry in ranking.finished],
        "matrices": _matrices(ranking),
    }
    if not ranking.finished:
        return section
    return section | {
        "tradeoff": charts.tradeoff(ranking),
        "layer_key": charts.layer_key(board.scenario),
        "layers": charts.layer_bars(ranking),
        "links": charts.link_bars(ranking),
        "decisions": charts.decision_bars(ranking),
        "timeline": charts.timeline(ranking, may_import),
    }


def _policy(ranking: Ranking, entry: Entry, colour: str) -> dict[str, Any]:
    return {
        "entry": entry,
        "label": words.label(entry),
        "mark": ranking.rank(entry) or chr(ord("A") + ranking.foreseeing.index(entry) % 26),
        "colour": colour,
        "ink": palette.text_on(colour),
    }


def _matrices(ranking: Ranking) -> list[dict[str, Any]]:
    """For each metric, every ranked policy against every other."""
    entries = ranking.ranked
    others = [SWITCHING] if ranking.is_linear else [PAPER, GRADED]
    metrics = dict.fromkeys([ranking.metric, ranking.loss, RATE, ranking.qoe, *others])
    return [
        {
            "metric": metric,
            "unit": unit_of(ranking, metric),
            "rows": [
                [None if one is other else _shown(ranking, one, other, metric) for other in entries]
                for one in entries
            ],
        }
        for metric in (metrics if len(entries) > 1 else ())
    ]


def _shown(ranking: Ranking, first: Entry, second: Entry, metric: Metric) -> Difference:
    found, per = ranking.difference(first, second, metric), shown_per(ranking, metric)
    return found._replace(mean=found.mean / per, low=found.low / per, high=found.high / per)
