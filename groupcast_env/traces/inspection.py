"""What a set of logs is like, and whether it suits a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from groupcast_env._io.files import replacing
from groupcast_env._io.text import printable
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.overlaps import repeats, simultaneous
from groupcast_env.traces.parsing import Log
from groupcast_env.traces.read import listed
from groupcast_env.traces.spans import Values

OUTAGE_MBPS = 0.1
_TRIVIAL = 3.0  # the group's mean bandwidth, in top rates
_SUITED = 1.2
_SHORT_S = 10
_DENSE = 50  # rows a second
_BARS = "▁▂▃▄▅▆▇█"
_PLOTTED_LOGS = 5
_PLOTTED_POINTS = 2_000


@dataclass(frozen=True)
class Statistics:
    """Of the seconds of one log or more."""

    seconds: int
    mean_mbps: float
    low_mbps: float  # the 10th percentile
    median_mbps: float
    high_mbps: float  # the 90th
    outage_pct: float


def statistics(mbps: Values) -> Statistics:
    """The statistics of a trace."""
    low, median, high = np.percentile(mbps, [10, 50, 90]).tolist()
    outage_pct = 100 * float((mbps < OUTAGE_MBPS).mean())
    return Statistics(len(mbps), float(mbps.mean()), low, median, high, outage_pct)


def doubts(logs: Sequence[Log], in_step: bool) -> list[str]:
    """Warnings of logs that are likely misread, or that would put the same data in two splits."""
    found = []
    hasty = (
        log
        for log in logs
        if len(log.mbps) < _SHORT_S
        or (len(log.mbps) < 6 * _SHORT_S and len(log.rows_mbps) > _DENSE * len(log.mbps))
    )
    if short := [f"{log.name} ({len(log.mbps)} s)" for log in hasty]:
        found.append(
            f"These logs are so short that the unit of time is likely wrong: {listed(short)}. "
            "Check time_unit and time_column."
        )
    if copies := repeats(logs):
        pairs = listed([f"{copy.name} and {original.name}" for copy, original in copies])
        found.append(
            f"These logs overlap or repeat, with the same rows in both: {pairs}. Remove one of "
            "each pair, or a test may replay what training saw."
        )
    copied = {id(log) for pair in copies for log in pair}
    timed = [
        f"{one.name} and {other.name}" for one, other in simultaneous(logs) if id(one) not in copied
    ]
    if timed and not in_step:
        found.append(
            f"These logs overlap in time: {listed(timed)}. If they are phones that travelled "
            "together, set together = true (--together)."
        )
    return found


def suitability(
    mean_mbps: float, links: int, trace_scale: float, rates: Sequence[float]
) -> tuple[bool, str]:
    """Whether links with this mean leave a policy anything to decide, for a video of `rates`."""
    if mean_mbps < 1e-9:
        return False, "The logs carry no data, so the scenario is hopeless at any trace_scale."
    group_mbps = links * mean_mbps * trace_scale
    facts = (
        f"At trace_scale {trace_scale:g}, {links} such links give {group_mbps:.3g} Mbit/s;"
        f" the video takes {rates[0]:.3g} to {rates[-1]:.3g}."
    )
    if rates[0] <= group_mbps <= _TRIVIAL * rates[-1]:
        return True, f"{facts} That suits the scenario."
    verdict = "hopeless" if group_mbps < rates[0] else "trivial"
    scale = float(f"{_SUITED * rates[-1] / (links * mean_mbps):.2g}")
    return False, f"{facts} That makes the scenario {verdict}: trace_scale = {scale:g} would suit."


def sparkline(mbps: Values, width: int) -> tuple[str, float]:
    """A trace as one line of bars, and the Mbit/s of a full bar."""
    _, means = _binned(mbps, width)
    top_mbps = float(means.max())
    heights = np.rint(means / (top_mbps or 1) * (len(_BARS) - 1)).astype(int)
    return "".join(_BARS[height] for height in heights), top_mbps


def plot(logs: Sequence[Log], path: Path) -> None:
    """Draw a few logs, spread over the set, and the distribution of all of their seconds."""
    from matplotlib.figure import Figure

    kind = path.suffix.lower().lstrip(".")
    if kind not in ("png", "svg", "pdf"):
        raise GroupCastError(f"Cannot draw to {path}. End its name in .png, .svg or .pdf.")
    shown = [logs[at[0]] for at in np.array_split(range(len(logs)), min(len(logs), _PLOTTED_LOGS))]
    figure = Figure(figsize=(11, 2 + 1.2 * len(shown)), layout="constrained")
    grid = figure.add_gridspec(len(shown), 2, width_ratios=(3, 1))
    for row, log in enumerate(shown):
        axes = figure.add_subplot(grid[row, 0])
        edges_s, means = _binned(log.mbps, _PLOTTED_POINTS)
        axes.stairs(means, edges_s, fill=True, color="#3b75af")
        axes.set_title(printable(log.name)[-80:], loc="left", fontsize=9, parse_math=False)
        axes.set(ylabel="Mbit/s", xlim=(0, edges_s[-1]))
    axes.set_xlabel("Time (s)")
    shares = np.linspace(0, 100, 401)
    axes = figure.add_subplot(grid[:, 1])
    axes.plot(np.percentile(np.concatenate([log.mbps for log in logs]), shares), shares)
    axes.set_title(f"All {len(logs)} logs" if len(logs) > 1 else "", loc="left", fontsize=9)
    axes.set(xlabel="Mbit/s", ylabel="Seconds at or below (%)", xlim=(0, None), ylim=(0, 100))
    axes.grid(alpha=0.3)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=110)


def _binned(mbps: Values, bins: int) -> tuple[Values, Values]:
    edges = np.linspace(0, len(mbps), min(bins, len(mbps)) + 1).round().astype(int)
    return edges.astype(np.float64), np.add.reduceat(mbps, edges[:-1]) / np.diff(edges)
