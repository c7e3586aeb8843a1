"""Figures for papers, as PDF and SVG."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from groupcast_agents.evaluation.metrics import RATE
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.report import words
from groupcast_agents.report.table import layer_shares_pct
from groupcast_env._io.files import replacing
from groupcast_env.render import palette

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUFFIXES = (".pdf", ".svg")
_MARKERS = "osD^vP*Xph"
STYLE: dict[Any, Any] = {
    "font.size": 8,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def figure_paths(folder: Path, scenarios: Sequence[str]) -> dict[tuple[str, str], list[Path]]:
    """The files that `write_figures` writes, by scenario and kind of figure."""
    stems = [re.sub(r"[^\w-]+", "_", name)[:80] for name in scenarios]
    if len({stem.lower() for stem in stems}) < len(stems):
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
    return {
        (name, kind): [folder / f"{stem}-{kind}{suffix}" for suffix in _SUFFIXES]
        for name, stem in zip(scenarios, stems, strict=True)
        for kind in _KINDS
    }


def write_figures(rankings: Sequence[Ranking], folder: Path) -> None:
    """For each scenario: skips against rate, the share of each layer, and each link's use."""
    import matplotlib
    from matplotlib.figure import Figure

    by_name = {ranking.board.name: ranking for ranking in rankings}
    for (name, kind), paths in figure_paths(folder, list(by_name)).items():
        ranking = by_name[name]
        if not ranking.finished:
            continue
        with matplotlib.rc_context(STYLE):
            height = max(2.8, 0.9 + 0.25 * len(ranking.finished))
            figure = Figure(figsize=(5.5, height), layout="constrained")
            handles = _KINDS[kind](figure.add_subplot(), ranking)
            # Given as a list, labels that start with an underscore are kept.
            figure.legend(list(handles.values()), list(handles), loc="outside right center")
            figure.suptitle(f"{words.printable(name)}: {words.setting(ranking.board)}", size=7)
            for path in paths:
                with replacing(path) as scratch:
                    figure.savefig(scratch, metadata={"Creator": words.STAMP})


def _tradeoff(axes: "Axes", ranking: Ranking) -> dict[str, Any]:
    handles = {}
    for index, entry in enumerate(ranking.finished):
        loss, rate = (ranking.interval(entry, metric) for metric in (ranking.loss, RATE))
        xerr, yerr = (
            np.nan_to_num([[one.mean - one.low], [one.high - one.mean]], posinf=0).clip(0)
            for one in (loss, rate)
        )
        colour = palette.policy_colour(index)
        handles[_label(ranking, index)] = axes.errorbar(
            loss.mean,
            rate.mean,
            xerr=xerr,
            yerr=yerr,
            fmt=_MARKERS[index % len(_MARKERS)],
            color=colour,
            markerfacecolor=palette.PAPER if entry.knows_future else colour,
            elinewidth=0.8,
        )
    axes.set(xlabel=ranking.loss.title, ylabel=RATE.title)
    return handles


def _layers(axes: "Axes", ranking: Ranking) -> dict[str, Any]:
    layers = ranking.board.scenario.video.layers
    shares = np.array([layer_shares_pct(entry, layers) for entry in ranking.finished])
    rows, starts = np.arange(len(shares)), shares.cumsum(axis=1) - shares
    handles = {
        words.layer_name(layer, ranking.board.scenario.video.is_plain): axes.barh(
            rows,
            shares[:, layer + 1],
            left=starts[:, layer + 1],
            color=palette.layer_colour(layer, layers),
        )
        for layer in range(-1, layers)
    }
    axes.set_yticks(rows, [_label(ranking, int(row)) for row in rows])
    axes.set(xlabel="Chunks (%)", xlim=(0, 100))
    axes.invert_yaxis()
    return handles


def _links(axes: "Axes", ranking: Ranking) -> dict[str, Any]:
    caps = np.array(ranking.board.scenario.caps_mbit)
    links, width = np.arange(len(caps)), 0.8 / len(ranking.finished)
    handles: dict[str, Any] = {
        _label(ranking, index): axes.bar(
            links - 0.4 + (index + 0.5) * width,
            entry.values("used_mbit").mean(axis=(0, 1)),
            width,
            color=palette.policy_colour(index),
        )
        for index, entry in enumerate(ranking.finished)
    }
    if (capped := np.isfinite(caps)).any():
        ends = links[capped] - 0.45, links[capped] + 0.45
        handles["Link's cap"] = axes.hlines(caps[capped], *ends, palette.INK, "dashed", linewidth=1)
    axes.set(xticks=links, xlabel="Link", ylabel="Data moved in an episode (Mbit)")
    return handles


def _label(ranking: Ranking, index: int) -> str:
    entry = ranking.finished[index]
    return words.label(entry) + "\n(knows the future)" * entry.knows_future


_KINDS: dict[str, Callable[["Axes", Ranking], dict[str, Any]]] = {
    "tradeoff": _tradeoff,
    "layers": _layers,
    "links": _links,
}
