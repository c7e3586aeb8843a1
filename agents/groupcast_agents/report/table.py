"""The ranking as rows of text, which the terminal, the page, Markdown and LaTeX all lay out."""

import math
from typing import NamedTuple

from groupcast_agents.evaluation.intervals import Interval
from groupcast_agents.evaluation.metrics import (
    GRADED,
    PAPER,
    QOE,
    RATE,
    SKIPS,
    STALLS,
    SWITCHING,
    Metric,
    scored_chunks,
)
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.evaluation.results import Board, Entry
from groupcast_agents.report import words

FUTURE_HEADING = "Knowing the future"
BOUND_LABEL = "bound"
BUFFER_BOUND_LABEL = "bound with buffer"


class Reading(NamedTuple):
    """A figure as text, its interval as text, and the number to sort it by."""

    text: str = ""
    spread: str = ""
    value: float | None = None

    def __str__(self) -> str:
        return f"{self.text} {self.spread}".strip()


class Heading(NamedTuple):
    """A heading. `sign` is 1 where more is better, and -1 where less is."""

    name: str
    unit: str
    sign: int = -1

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


class RankingRow(NamedTuple):
    """One policy, or the bound."""

    rank: int | None
    label: str
    cells: list[Reading]


class RankingTable(NamedTuple):
    """The ranking. Its first `main` columns are those that a narrow layout shows first."""

    columns: list[Heading]
    main: int
    ranked: list[RankingRow]
    foreseeing: list[RankingRow]


def table_of(ranking: Ranking) -> RankingTable:
    """The ranking's table. Under `linear`, the QoE is that of a chunk, as the field gives it."""
    main = [ranking.metric, ranking.loss, RATE, ranking.qoe]
    rest = [SWITCHING, PAPER, GRADED]
    if ranking.is_linear:
        main, rest = [ranking.metric, QOE, RATE, ranking.loss, SWITCHING], []
    metrics = list(dict.fromkeys(main + rest))
    columns = [Heading(metric.name, unit_of(ranking, metric), metric.sign) for metric in metrics]
    gap = Heading("Gap to bound", f"{ranking.qoe.name} {unit_of(ranking, ranking.qoe)}".strip())
    columns += [gap] * bool(_bounds_shown(ranking.board))
    columns += [Heading("Left", "%")] * (ranking.loss is STALLS)
    columns += [Heading("Link shares", "%"), Heading("Illegal", "actions")]
    foreseeing = [_row(ranking, entry, metrics) for entry in ranking.foreseeing]
    for label, whole_video in _bounds_shown(ranking.board).items():
        cells = [_cell(ranking, ranking.bound(metric, whole_video), metric) for metric in metrics]
        cells += [Reading()] * (len(columns) - len(cells))
        foreseeing.append(RankingRow(None, label, cells))
    ranked = [_row(ranking, entry, metrics) for entry in ranking.ranked]
    return RankingTable(columns, len(set(main)), ranked, foreseeing)


def _bounds_shown(board: Board) -> dict[str, bool]:
    """The label of each bound's row, and whether it is the one for the whole video in view."""
    rows = {BOUND_LABEL: board.bounds, BUFFER_BOUND_LABEL: board.buffer_bounds}
    return {label: label == BOUND_LABEL for label, bounds in rows.items() if bounds}


def shown_per(ranking: Ranking, metric: Metric) -> int:
    """What a metric is divided by to be shown: the chunks that earn, for `linear` QoE."""
    return scored_chunks(ranking.board.scenario) if ranking.is_linear and metric is QOE else 1


def unit_of(ranking: Ranking, metric: Metric) -> str:
    """The unit in which a metric is shown."""
    return "a chunk" if ranking.is_linear and metric is QOE else metric.unit


def link_shares_pct(entry: Entry) -> list[float]:
    """Each link's share of all the data that the group moved."""
    used_mbit = entry.values("used_mbit").sum(axis=(0, 1))
    return list(100 * used_mbit / (used_mbit.sum() or 1))


def layer_shares_pct(entry: Entry, layers: int) -> list[float]:
    """The share of chunks that did not play, and then of those that played at each layer."""
    played = entry.values("layers")
    return [100 * float((played == layer).mean()) for layer in range(-1, layers)]


def _row(ranking: Ranking, entry: Entry, metrics: list[Metric]) -> RankingRow:
    cells = [_cell(ranking, ranking.interval(entry, metric), metric) for metric in metrics]
    if _bounds_shown(ranking.board):
        cells.append(_cell(ranking, ranking.gap(entry), ranking.qoe, lopsided=True))
    if ranking.loss is STALLS:
        left_pct = 100 * float(entry.values("left").mean())
        cells.append(Reading(words.fixed(left_pct, 1), value=left_pct))
    shares, illegal = link_shares_pct(entry), int(entry.values("illegal_actions").sum())
    cells.append(Reading(_slashed(shares), value=shares[0]))
    cells.append(Reading(f"{illegal:,}", value=illegal))
    return RankingRow(ranking.rank(entry), words.label(entry), cells)


def _slashed(shares: list[float]) -> str:
    """A space after every four lets a large group's shares wrap."""
    texts = [f"{share:.0f}" for share in shares]
    return "/ ".join("/".join(texts[at : at + 4]) for at in range(0, len(texts), 4))


def _cell(
    ranking: Ranking, interval: Interval | None, metric: Metric, lopsided: bool = False
) -> Reading:
    if interval is None:
        return Reading()
    mean, low, high = (value / shown_per(ranking, metric) for value in interval)
    if ranking.is_linear and metric is QOE:
        metric = metric._replace(digits=3)
    if not math.isfinite(low):
        spread = ""
    elif lopsided or metric in (SKIPS, STALLS):
        spread = f"({words.fixed(low, metric.digits)}-{words.fixed(high, metric.digits)})"
    else:
        spread = f"±{words.fixed(high - mean, metric.digits)}"
    return Reading(words.fixed(mean, metric.digits), spread, mean)
