"""Recordings as a figure of the whole episode, side by side."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from groupcast_env._io.files import replacing
from groupcast_env.errors import GroupCastError
from groupcast_env.render.palette import AWAY, INK, SKIP, STALL, link_colour
from groupcast_env.render.recording import Recording, scene_of
from groupcast_env.render.scene import Scene, cap_text, cell_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
_MOST_LINKS = 32
_PANEL_IN, _LAYERS_IN, _LINK_IN = 7.5, 1.5, 0.75


def save_plot(path: str | os.PathLike[str], recordings: Mapping[str, Recording]) -> None:
    """Write a PNG, PDF or SVG timeline, with a titled column for each recording."""
    target = Path(path)
    if target.suffix.lower() not in PLOT_SUFFIXES:
        raise GroupCastError(f"{target}: a plot's name must end in {', '.join(PLOT_SUFFIXES)}.")
    figure = _figure({title: scene_of(one, one.end) for title, one in recordings.items()})
    with replacing(target) as scratch:
        figure.savefig(scratch, dpi=130)


def _figure(scenes: Mapping[str, Scene]) -> "Figure":
    from matplotlib.figure import Figure

    links = max((len(scene.view.links) for scene in scenes.values()), default=0)
    if not 0 < links <= _MOST_LINKS:
        raise GroupCastError(f"A plot needs at least one recording, of up to {_MOST_LINKS} links.")
    heights = [_LAYERS_IN] + [_LINK_IN] * links
    figure = Figure((_PANEL_IN * len(scenes), sum(heights) + 1.2), layout="constrained")
    grid = figure.subplots(
        len(heights), len(scenes), sharex=True, squeeze=False, height_ratios=heights
    )
    peak_mbps = max(scene.past_mbps.max(initial=1e-3) for scene in scenes.values())
    for (above, *below), (title, scene) in zip(grid.T, scenes.items(), strict=True):
        # A policy's name is the user's text, so a dollar sign in it is not mathematics.
        above.set_title(f"{title}\n{scene.score()}", loc="left", fontsize=11, parse_math=False)
        _draw_layers(above, scene)
        for number, axes in enumerate(below[: len(scene.view.links)]):
            _draw_link(axes, scene, number, peak_mbps)
        below[-1].set_xlabel("time (s)")
    grid[0, 0].set_xlim(0, max(one.view.time_s + one.video.chunk_s for one in scenes.values()))
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _draw_layers(axes: "Axes", scene: Scene) -> None:
    """Each played layer in its link's colour, under marks for skips and stalls."""
    view, layers, chunk_s = scene.view, scene.video.layers, scene.video.chunk_s
    for layer in range(layers):
        chunks = np.flatnonzero(view.top_layer >= layer)
        colours = [link_colour(scene.source(chunk, layer)) for chunk in chunks.tolist()]
        spans = [(due_s, chunk_s) for due_s in view.due_s[chunks]]
        axes.broken_barh(spans, (layer + 0.04, 0.92), facecolors=colours, antialiased=False)
    if scene.scenario.mode == "skip":
        word, colour = "skipped", SKIP
        spans = [(due_s, chunk_s) for due_s in view.due_s[view.top_layer < 0]]
    else:
        word, colour, late = "stalled", STALL, view.stalled_s > 0
        spans = list(zip((view.due_s - view.stalled_s)[late], view.stalled_s[late], strict=True))
    axes.broken_barh(spans, (layers + 0.25, 0.6), color=colour, linewidth=0.5)
    axes.set_yticks(np.arange(layers + 1) + 0.5, [*map(scene.layer_name, range(layers)), word])
    axes.tick_params("y", length=0, labelsize=min(9, 80 / layers))
    axes.set_ylim(0, layers + 1)


def _draw_link(axes: "Axes", scene: Scene, number: int, peak_mbps: float) -> None:
    link = scene.view.links[number]
    axes.stairs(scene.past_mbps[number], fill=True, color=link_colour(number))
    spans = [(from_s, to_s - from_s) for from_s, to_s in scene.past_away[number]]
    axes.broken_barh(spans, (0, peak_mbps), color=AWAY, linewidth=0)
    notes = [f"link {number}", scene.limit_text(link), cell_text(link)[:40]]
    notes += [f"used {cap_text(link)}", "away where grey" if spans else ""]
    style: dict[str, Any] = {"color": INK, "size": 9, "va": "top", "parse_math": False}
    axes.text(0.005, 1, ", ".join(filter(None, notes)), transform=axes.transAxes, **style)
    axes.set_ylim(0, 1.3 * peak_mbps)
    axes.set_yticks([0, math.floor(peak_mbps) or round(peak_mbps, 3)])
    axes.set_ylabel("Mbit/s", size=9)
    axes.tick_params("y", labelsize=9)
