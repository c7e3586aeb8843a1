"""The paper's figures, drawn from the tables."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from groupcast_agents.evaluation.metrics import GRADED, RATE, SKIPS, STALLS, SWITCHING
from groupcast_agents.report import words
from groupcast_agents.report.figures import STYLE
from groupcast_agents.reproduce import published
from groupcast_agents.reproduce.layers import OVERHEADS_PCT, gains_of
from groupcast_agents.reproduce.study import Record, Tables
from groupcast_env._io.files import replacing
from groupcast_env.core import Floats
from groupcast_env.render import palette
from groupcast_env.scenario import BUILT_IN

SUFFIXES = (".png", ".pdf")
STAMP = f"groupcast reproduce, format {words.FORMAT}"
_LAYERS = _LINKS = 4
_COLOURS = {label: palette.policy_colour(index) for index, label in enumerate(published.POLICIES)}
_DASHES = dict(zip(published.POLICIES, ("--", "-.", ":", "-", (0, (5, 1))), strict=True))


def write_figure(name: str, tables: Tables, setting: str, folder: Path) -> None:
    """Draw one of `FIGURES`, under a title that says which traces it comes from."""
    with matplotlib.rc_context(STYLE):
        figure = Figure(layout="constrained")
        figure.suptitle(f"{FIGURES[name](figure, tables)}: {setting}")
        for suffix in SUFFIXES:
            with replacing(folder / f"{name}{suffix}") as scratch:
                figure.savefig(scratch, dpi=130, metadata={"Creator": STAMP})


def _where(rows: list[Record], **wanted: Any) -> list[Record]:
    return [row for row in rows if "failure" not in row and wanted.items() <= row.items()]


def _column(rows: list[Record], key: str) -> Floats:
    return np.array([row[key] for row in rows], float)


def _stack(axes: Axes, names: Sequence[str], parts: dict[str, tuple[Floats, str]]) -> None:
    """A bar for each name, made of each part's shares in its colour."""
    bottom = np.zeros(len(names))
    for label, (shares, colour) in parts.items():
        axes.bar(names, shares, bottom=bottom, color=colour, label=label)
        bottom += shares
    axes.set_ylim(0, 100)


def _layer_bars(axes: Axes, names: Sequence[str], rows: list[Record]) -> None:
    keys = {-1: "skip_pct"} | {layer: f"layer_{layer}_pct" for layer in range(_LAYERS)}
    parts = {
        words.layer_name(layer): (_column(rows, key), palette.layer_colour(layer, _LAYERS))
        for layer, key in keys.items()
    }
    _stack(axes, names, parts)
    axes.set_ylabel("Chunks (%)")


def _key_above(axes: Axes, columns: int) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, columnspacing=1)


def _scenario(name: str, mode: str, figure: Figure, tables: Tables) -> str:
    figure.set_size_inches(11, 6.4)
    parts: Any = figure.subfigures(2)
    top, bottom = (part.subplots(1, n) for part, n in zip(parts, (2, 3), strict=True))
    rows = _where(tables["comparison"], scenario=name, mode=mode)
    labels = [row["policy"] for row in rows]
    names = [label.replace(" ", "\n", 1) for label in labels]
    _layer_bars(top[0], names, rows)
    links = {
        f"Link {link}": (_column(rows, f"link_{link}_pct"), palette.link_colour(link))
        for link in range(_LINKS)
    }
    _stack(top[1], names, links)
    top[1].set_ylabel("Data moved (%)")
    for axes in top:
        _key_above(axes, 5)
    metrics = (SKIPS if mode == "skip" else STALLS, RATE, SWITCHING)
    for axes, metric in zip(bottom, metrics, strict=True):
        for label in labels:
            episodes = _where(tables["episodes"], scenario=name, mode=mode, policy=label)
            style = {"color": _COLOURS[label], "linestyle": _DASHES[label]}
            axes.ecdf(_column(episodes, metric.key), label=label, **style)
        axes.set(xlabel=metric.title, ylabel="Share of episodes at or below", ylim=(0, 1.02))
    bottom[0].legend(loc="lower right")
    return f"{name}, {mode} mode"


def _traces(figure: Figure, tables: Tables) -> str:
    figure.set_size_inches(7.5, 2.8)
    titles = {"mean_mbps": "Mean (Mbit/s)", "deviation_mbps": "Standard deviation (Mbit/s)"}
    for axes, (key, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        axes.ecdf(_column(tables["traces"], key), color=palette.link_colour(0))
        axes.set(xlabel=title, ylabel="Share of traces at or below", xlim=(0, None))
    return f"The {len(tables['traces'])} traces drawn"


def _sensitivity(figure: Figure, tables: Tables) -> str:
    figure.set_size_inches(9, 6)
    *bars, last = figure.subplots(2, 2).flat
    titles = {
        "window": "Window (chunks), capped",
        "alpha": "alpha (s), capped",
        "links": "Links, unlimited, alpha = 2 s",
    }
    for axes, (parameter, title) in zip(bars, titles.items(), strict=True):
        rows = _where(tables["sensitivity"], parameter=parameter)
        _layer_bars(axes, [str(row["value"]) for row in rows], rows)
        axes.set_xlabel(title)
    figure.legend(*bars[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    rows = _where(tables["sensitivity"], parameter="chunk_s")
    lines = {
        "All episodes": ("rate_mbps", "o-"),
        f"The {rows[0]['skipless_episodes']} with no skip": ("skipless_rate_mbps", "s--"),
        "The paper, on its own traces": ("paper_rate_mbps", "^:"),
    }
    lengths_s = _column(rows, "value")
    for index, (label, (key, marks)) in enumerate(lines.items()):
        last.plot(lengths_s, _column(rows, key), marks, c=palette.policy_colour(index), label=label)
    last.set(xlabel="Chunk length (s), unlimited", ylabel=RATE.title, xticks=lengths_s)
    last.set_ylim(0, published.LONG_VIDEO_MBPS[-1] * 1.05)
    last.legend(loc="lower right")
    return "GroupCast's sensitivity"


def _timeline(figure: Figure, tables: Tables) -> str:
    figure.set_size_inches(11, 6.4)
    grid = figure.subplots(_LINKS, 3, sharex=True)
    peak_mbps = max(_column(tables["timeline"], f"link_{at}_mbps").max() for at in range(_LINKS))
    for at, label in enumerate(published.TABLE["preference"]):
        (link, played, buffer), rows = grid[at], _where(tables["timeline"], policy=label)
        link.stairs(_column(rows, f"link_{at}_mbps"), fill=True, color=palette.link_colour(at))
        link.set(title=f"Link {at}", ylabel="Mbit/s", ylim=(0, 1.05 * peak_mbps or 1))
        layers = _column(rows, "layer")
        played.stairs(np.nan_to_num(layers + 1), fill=True, color=palette.layer_colour(2, _LAYERS))
        skipped = np.flatnonzero(layers < 0) + 0.5
        played.plot(skipped, np.full(len(skipped), -0.3), "|", color=palette.SKIP)
        played.set_yticks([-0.3, 1, 2, 3, 4], ["skip", "base", "1", "2", "3"])
        played.set(title=f"{label}: layer played", ylim=(-0.7, 4.2))
        buffer.plot(_column(rows, "buffer_s"), color=palette.INK, linewidth=0.7)
        buffer.set(title=f"{label}: buffer", ylabel="s", ylim=(0, None))
    for axes in grid[-1]:
        axes.set_xlabel("Time (s)")
    return f"preference, episode {tables['timeline'][0]['episode']}"


def _layers(figure: Figure, tables: Tables) -> str:
    figure.set_size_inches(11, 4)
    gain, quality, skips = figure.subplots(1, 3)
    best = _where(tables["layers"], best=True)
    for index, links in enumerate(published.GROUP_SIZES):
        rows, colour = gains_of(best, links), palette.policy_colour(index)
        label = words.counted(links, "link")
        gain.plot(OVERHEADS_PCT, _column(rows, "gain"), "o-", c=colour, label=label)
        ends = _column(rows, "gain_low"), _column(rows, "gain_high")
        gain.fill_between(OVERHEADS_PCT, *ends, color=colour, alpha=0.15, linewidth=0)
        [plain] = _where(best, links=links, coding="plain")
        for axes, key in ((quality, "quality_mbps"), (skips, "skip_pct")):
            axes.plot(OVERHEADS_PCT, _column(rows, key), "o-", c=colour)
            axes.axhline(plain[key], c=colour, linestyle="--", linewidth=1)
    gain.axhline(0, c=palette.INK, linewidth=1)
    gain.set(title="Layered less plain, with 95% intervals", ylabel=GRADED.title)
    quality.set(title="Quality; plain is dashed", ylabel="Mbit/s of plain video", ylim=(0, None))
    skips.set_yscale("symlog", linthresh=1)
    skips.set(title="Skips; plain is dashed", ylabel=SKIPS.title, ylim=(0, 100))
    skips.yaxis.set_major_formatter("{x:g}")
    for axes in (gain, quality, skips):
        axes.set(xlabel="Overhead of each enhancement layer (%)", xticks=OVERHEADS_PCT)
    figure.legend(loc="outside lower center", ncols=len(published.GROUP_SIZES))
    return "What layers buy, under each coding's best scripted policy"


FIGURES: dict[str, Callable[[Figure, Tables], str]] = {
    **{
        f"{name}-{mode}": functools.partial(_scenario, name, mode)
        for mode in ("skip", "stall")
        for name in BUILT_IN
    },
    "traces": _traces,
    "sensitivity": _sensitivity,
    "timeline": _timeline,
    "layers": _layers,
}
