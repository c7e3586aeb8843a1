"""The episodes' upper bounds, and failing an entry that beats them."""

import numpy as np
from numpy.typing import ArrayLike

from groupcast_agents.episodes import Episodes
from groupcast_agents.evaluation.metrics import GRADED, PAPER, QOE, RATE, SKIPS, STALLS, Metric
from groupcast_agents.evaluation.results import Board, Entry, EpisodeBound
from groupcast_agents.suite import Ends
from groupcast_env.scenario import Scenario

_ROUNDING = 1e-6
_QUICK_PIECES = 20_000  # links times chunks times layers; the paper's scenarios have 2,800


def bounds_of(scenario: Scenario, drawn: Episodes, buffer: bool = False) -> list[EpisodeBound]:
    """What no policy can beat on each episode; with `buffer`, none that keeps to the window."""
    from groupcast_agents.offline import upper_bound

    bounds = [
        upper_bound(scenario, bandwidth, buffer=buffer, away=away)
        for bandwidth, away in zip(drawn.bandwidth, drawn.away, strict=True)
    ]
    keys = EpisodeBound.model_fields
    return [EpisodeBound(**{key: getattr(bound, key) for key in keys}) for bound in bounds]


def buffer_bound_is_quick(scenario: Scenario) -> bool:
    """Whether the bound that knows the buffer is worth its time in this scenario."""
    video = scenario.video
    return len(scenario.links) * video.chunks * video.layers <= _QUICK_PIECES


def judged(board: Board, ends: Ends | None = None) -> Board:
    """The board, with each entry that beats its bound, or a suite's, marked as failed."""
    entries = []
    for entry in board.entries:
        if (bounds := board.bounds_for(entry.sees_whole_video)) is not None:
            for metric in (SKIPS, STALLS, RATE, QOE, PAPER, GRADED):
                entry = _within(entry, metric, [getattr(bound, metric.key) for bound in bounds])
        if ends is not None and not entry.sees_whole_video:
            entry = _within(entry, GRADED, ends.bound[: board.episodes])
        entries.append(entry)
    return board.model_copy(update={"entries": entries})


def _within(entry: Entry, metric: Metric, bounds: ArrayLike) -> Entry:
    if entry.status != "ok":
        return entry
    values, limits = entry.values(metric.key), np.array(bounds)
    beaten = metric.sign * (values - limits) > _ROUNDING * (1 + np.abs(limits))
    if not beaten.any():
        return entry
    episode, seed = np.argwhere(beaten.T)[0].tolist()
    reason = (
        f"Its {metric.key} of {values[seed, episode]:.6g} beats the bound of "
        f"{limits[episode]:.6g}, which the rules do not allow. Does it change the environment?"
    )
    return entry.model_copy(
        update={"status": "failed", "reason": reason, "failed_episode": episode}
    )
