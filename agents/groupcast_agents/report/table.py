"""The ranking as rows of text, which the terminal, the page, Markdown and LaTeX all lay out."""

import math
from typing import NamedTuple

from groupcast_agents.evaluation.intervals import Interval
from groupcast_agents.evaluation.metrics import (
    GRADED,
    PAPER,
    RATE,
    SKIPS,
    STALLS,
    SWITCHING,
    Metric,
)
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.evaluation.results import Entry
from groupcast_agents.report import words

FUTURE_HEADING = "Knowing the future"
BOUND_LABEL = "bound"


class Cell(NamedTuple):
    """A figure as text, its interval as text, and the number to sort it by."""

    text: str = ""
    spread: str = ""
    value: float | None = None

    def __str__(self) -> str:
        return f"{self.text} {self.spread}".strip()


class Column(NamedTuple):
    """A heading. `sign` is 1 where more is better, and -1 where less is."""

    name: str
    unit: str
    sign: int = -1

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


class Row(NamedTuple):
    """One policy, or the bound."""

    rank: int | None
    label: str
    cells: list[Cell]


class Table(NamedTuple):
    """The ranking. Its first `main` columns are those that a narrow layout shows first."""

    columns: list[Column]
    main: int
    ranked: list[Row]
    foreseeing: list[Row]


def table_of(ranking: Ranking) -> Table:
    """The ranking's table."""
    main = list(dict.fromkeys([ranking.loss, RATE, PAPER, GRADED]))
    metrics = list(dict.fromkeys([*main, ranking.metric, ranking.qoe, SWITCHING]))
    columns = [Column(metric.name, metric.unit, metric.sign) for metric in metrics]
    columns += [Column("Gap to bound", ranking.qoe.name)] * (ranking.board.bounds is not None)
    columns += [Column("Left", "%")] * (ranking.loss is STALLS)
    columns += [Column("Link shares", "%"), Column("Illegal", "actions")]
    foreseeing = [_row(ranking, entry, metrics) for entry in ranking.foreseeing]
    if ranking.board.bounds is not None:
        cells = [_cell(ranking.bound(metric), metric) for metric in metrics]
        foreseeing.append(Row(None, BOUND_LABEL, cells + [Cell()] * (len(columns) - len(cells))))
    ranked = [_row(ranking, entry, metrics) for entry in ranking.ranked]
    return Table(columns, len(main), ranked, foreseeing)


def link_shares_pct(entry: Entry) -> list[float]:
    """Each link's share of all the data that the group moved."""
    used_mbit = entry.values("used_mbit").sum(axis=(0, 1))
    return list(100 * used_mbit / (used_mbit.sum() or 1))


def layer_shares_pct(entry: Entry, layers: int) -> list[float]:
    """The share of chunks that did not play, and then of those that played at each layer."""
    played = entry.values("layers")
    return [100 * float((played == layer).mean()) for layer in range(-1, layers)]


def _row(ranking: Ranking, entry: Entry, metrics: list[Metric]) -> Row:
    cells = [_cell(ranking.interval(entry, metric), metric) for metric in metrics]
    if (gap := ranking.gap(entry)) is not None:
        cells.append(_cell(gap, ranking.qoe, lopsided=True))
    if ranking.loss is STALLS:
        left_pct = 100 * float(entry.values("left").mean())
        cells.append(Cell(words.fixed(left_pct, 1), value=left_pct))
    shares, illegal = link_shares_pct(entry), int(entry.values("illegal_actions").sum())
    cells.append(Cell(_slashed(shares), value=shares[0]))
    cells.append(Cell(f"{illegal:,}", value=illegal))
    return Row(ranking.rank(entry), words.label(entry), cells)


def _slashed(shares: list[float]) -> str:
    """A space after every four lets a large group's shares wrap."""
    texts = [f"{share:.0f}" for share in shares]
    return "/ ".join("/".join(texts[at : at + 4]) for at in range(0, len(texts), 4))


def _cell(interval: Interval | None, metric: Metric, lopsided: bool = False) -> Cell:
    if interval is None:
        return Cell()
    mean, low, high = interval
    if not math.isfinite(low):
        spread = ""
    elif lopsided or metric in (SKIPS, STALLS):
        spread = f"({words.fixed(low, metric.digits)}-{words.fixed(high, metric.digits)})"
    else:
        spread = f"±{words.fixed(high - mean, metric.digits)}"
    return Cell(words.fixed(mean, metric.digits), spread, mean)
