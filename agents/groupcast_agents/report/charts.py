"""Where the marks of the page's charts go, in percent of each chart, so that they fit any width."""

import contextlib
import itertools
import math
from typing import Any

import numpy as np

from groupcast_agents.episodes import draw_episodes, fingerprint
from groupcast_agents.evaluation.metrics import RATE
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.evaluation.results import Board, Entry, EpisodeResult
from groupcast_agents.report import words
from groupcast_agents.report.table import layer_shares_pct
from groupcast_env.core import Floats
from groupcast_env.errors import GroupCastError
from groupcast_env.render import palette
from groupcast_env.scenario import Scenario

_MOST_POINTS = 720  # in one link's line
_MOST_LINES = 8


class Axis:
    """A linear scale from `low` to `high`, widened to round numbers unless it is `tight`."""

    def __init__(self, low: float, high: float, tight: bool = False) -> None:
        high = high if high > low else low + 1
        rough = (high - low) / 6
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        ticks = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
        self._low, self._high = (low, high) if tight else (float(ticks[0]), float(ticks[-1]))
        self.ticks = [(self.at(tick), f"{tick:g}") for tick in ticks if tick <= self._high]

    def at(self, value: float) -> float:
        """How far along the axis `value` lies, in percent."""
        share = (value - self._low) / (self._high - self._low)
        return round(100 * min(max(float(share), 0.0), 1.0), 2)


def tradeoff(ranking: Ranking) -> dict[str, Any]:
    """Skips or stalls against rate: a point for each entry, with its intervals."""
    spans = np.array(
        [
            [ranking.interval(entry, metric) for metric in (ranking.loss, RATE)]
            for entry in ranking.finished
        ]
    )
    spans = np.where(np.isfinite(spans) & (ranking.board.episodes > 1), spans, spans[:, :, :1])
    x, y = Axis(0, spans[:, 0].max()), Axis(max(spans[:, 1].min(), 0), spans[:, 1].max())
    points = [
        {"x": list(map(x.at, loss)), "y": list(map(y.at, rate)), "loss": loss[0], "rate": rate[0]}
        for loss, rate in spans
    ]
    return {"x": x, "y": y, "points": points}


def layer_key(scenario: Scenario) -> list[dict[str, str]]:
    """The name and colours of chunks that did not play, and then of each layer."""
    layers = scenario.video.layers
    colours = {layer: palette.layer_colour(layer, layers) for layer in range(-1, layers)}
    return [
        {
            "name": words.layer_name(layer, scenario.video.is_plain),
            "colour": colour,
            "ink": palette.text_on(colour),
        }
        for layer, colour in colours.items()
    ]


def layer_bars(ranking: Ranking) -> list[list[float]]:
    """Each entry's share of chunks, in the order of `layer_key`."""
    layers = ranking.board.scenario.video.layers
    return [layer_shares_pct(entry, layers) for entry in ranking.finished]


def link_bars(ranking: Ranking) -> dict[str, Any]:
    """Each entry's mean use of each link: against its cap, or else the most that any link moved."""
    caps = ranking.board.scenario.caps_mbit
    used = np.array([entry.values("used_mbit").mean(axis=(0, 1)) for entry in ranking.finished])
    full = np.where(np.isfinite(caps), caps, used.max())
    return {
        "links": [
            {"cap": cap if math.isfinite(cap) else None, "colour": palette.link_colour(link)}
            for link, cap in enumerate(caps)
        ],
        "mbit": used.tolist(),
        "pct": (100 * used / np.where(full > 0, full, 1)).tolist(),
    }


def decision_bars(ranking: Ranking) -> list[dict[str, Any]]:
    """Each entry's time per decision, on a log scale."""
    times_us = np.array([max(entry.decision_us, 1e-3) for entry in ranking.finished])
    powers = np.log10(times_us)
    axis = Axis(powers.min() - 0.5, powers.max(), tight=True)
    return [
        {"pct": axis.at(power), "text": _duration(time_us)}
        for power, time_us in zip(powers, times_us, strict=True)
    ]


def timeline(ranking: Ranking, may_import: bool) -> dict[str, Any] | None:
    """The episode in which the top two differ most, if there are two."""
    if len(ranking.ranked) < 2:
        return None
    board, top = ranking.board, ranking.ranked[:2]
    scenario, number = board.scenario, ranking.widest_episode(*top)
    episodes = [entry.seeds[0][number] for entry in top]
    waited_s = max((one.start_s or scenario.startup_s) + one.stall_s for one in episodes)
    end_s = waited_s + scenario.video.chunks * scenario.video.chunk_s
    axis, mbps = Axis(0, end_s, tight=True), _bandwidth(board, number, may_import)
    return {
        "episode": number,
        "axis": axis,
        "links": None if mbps is None else _lines(mbps[:_MOST_LINES, : math.ceil(end_s)], axis),
        "plays": [_play(scenario, entry, number, axis) for entry in top],
    }


def _duration(time_us: float) -> str:
    value, unit = (time_us, "µs") if time_us < 1000 else (time_us / 1000, "ms")
    return f"{value:,.0f} {unit}" if value >= 10 else f"{value:.2g} {unit}"


def _bandwidth(board: Board, number: int, may_import: bool) -> Floats | None:
    """Results hold no bandwidth, so it is drawn again, if the same traces are at hand."""
    if board.scenario.imports_code and not may_import:
        return None
    with contextlib.suppress(GroupCastError):
        drawn = draw_episodes(board.scenario, range(board.episodes))
        if fingerprint(drawn.bandwidth, drawn.away) == board.fingerprint:
            mbps: Floats = drawn.bandwidth[number]
            for link, spells in enumerate(drawn.away[number]):
                for from_s, to_s in spells:
                    mbps[link, round(from_s) : round(to_s)] = 0
            return mbps
    return None


def _lines(mbps: Floats, axis: Axis) -> dict[str, Any]:
    seconds = mbps.shape[1]
    edges = np.append(np.arange(0, seconds, math.ceil(seconds / _MOST_POINTS)), seconds)
    means = np.add.reduceat(mbps, edges[:-1], axis=1) / np.diff(edges)
    peak_mbps = float(means.max())
    paths = [
        "M0 100"
        + "".join(
            f"V{100 - 100 * value / (peak_mbps or 1):.0f}H{axis.at(end_s):g}"
            for value, end_s in zip(row, edges[1:], strict=True)
        )
        + "V100Z"
        for row in means
    ]
    lines = [{"path": path, "colour": palette.link_colour(at)} for at, path in enumerate(paths)]
    return {"peak_mbps": peak_mbps, "lines": lines}


def _play(scenario: Scenario, entry: Entry, number: int, axis: Axis) -> dict[str, Any]:
    episode, layers = entry.seeds[0][number], scenario.video.layers
    blocks, time_s = [], episode.start_s or scenario.startup_s
    for layer, run in itertools.groupby(_stretches(scenario, episode), key=lambda one: one[0]):
        start, time_s = axis.at(time_s), time_s + sum(seconds for _, seconds in run)
        blocks.append(
            {
                "x": start,
                "width": round(axis.at(time_s) - start, 2),
                "height": 100 if layer is None or layer < 0 else 85 * (layer + 1) / layers,
                "colour": palette.STALL if layer is None else palette.layer_colour(layer, layers),
            }
        )
    return {"entry": entry, "result": episode, "blocks": blocks}


def _stretches(scenario: Scenario, episode: EpisodeResult) -> list[tuple[int | None, float]]:
    """What the viewer saw in turn, and for how long: a layer, -1 for a skip, None for a stall."""
    stalls = dict(episode.stalls)
    stretches: list[tuple[int | None, float]] = []
    for chunk, layer in enumerate(episode.layers):
        if chunk in stalls:
            stretches.append((None, stalls[chunk]))
        stretches.append((layer, scenario.video.chunk_s))
    return stretches
