"""What do layers buy? Layered video against plain, as groups grow and layers cost more bits.

Both codings offer the same qualities, which earn the same `graded` QoE, and meet the same
bandwidth. Only the sizes and the rules differ.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from groupcast_agents.evaluation import Board, Entry
from groupcast_agents.evaluation.intervals import Design
from groupcast_agents.reproduce.published import GROUP_SIZES
from groupcast_agents.reproduce.study import Record, Study
from groupcast_env.video import Video

OVERHEADS_PCT = (0, 5, 10, 15)
_LAYERED = ("greedy", "groupcast")
_PLAIN = ("greedy", "bba", "rb", "bola", "mpc")


def layered_video(overhead_pct: float) -> Video:
    """The paper's video, in which each enhancement layer adds an overhead.

    At 10%, a chunk with one such layer has 10% more bits than the plain level of that quality, and
    a chunk with three has 30% more.
    """
    plain = Video(coding="plain")
    totals_mbit = plain.sizes_mbit() * (1 + overhead_pct / 100 * np.arange(plain.layers))
    sizes_mbit = np.diff(totals_mbit, prepend=0.0)
    return Video(cumulative_mbps=plain.cumulative_mbps, sizes=sizes_mbit.tolist())


def compare_codings(study: Study) -> Iterator[tuple[str, Record]]:
    """A line for each policy. The best layered one's also has its gain over the best plain one."""
    for links in GROUP_SIZES:
        keys = {"links": [{}] * links, "objective": "graded"}
        scenario = study.scenario("unlimited", video={"coding": "plain"}, **keys)
        [plain] = study.play({"plain": scenario}, _PLAIN)
        for entry in plain.entries:
            yield "layers", _record(plain, entry, None)
        scenarios = {
            f"layered-{overhead}": study.scenario(
                "unlimited", video=layered_video(overhead), **keys
            )
            for overhead in OVERHEADS_PCT
        }
        for overhead, board in zip(OVERHEADS_PCT, study.play(scenarios, _LAYERED), strict=True):
            qoes = _best(board).values("qoe"), _best(plain).values("qoe")
            gain = Design(board.logs).difference(*qoes)
            gains = dict(zip(("gain", "gain_low", "gain_high"), gain, strict=True))
            for entry in board.entries:
                record = _record(board, entry, overhead)
                yield "layers", record | gains if record["best"] else record


def gains_of(table: Sequence[Record], links: int) -> list[Record]:
    """The best layered policy's lines for a group of this size, by rising overhead."""
    return [one for one in table if one["links"] == links and "gain" in one]


def break_even(gains: Sequence[Record]) -> str:
    """The overhead at which layers stop paying, on a straight line between those measured."""
    if gains[0]["gain"] <= 0:
        return f"{gains[0]['overhead_pct']}%"
    for low, high in itertools.pairwise(gains):
        if high["gain"] <= 0:
            share = low["gain"] / (low["gain"] - high["gain"])
            from_pct, to_pct = low["overhead_pct"], high["overhead_pct"]
            return f"{from_pct + share * (to_pct - from_pct):.0f}%"
    return f"over {gains[-1]['overhead_pct']}%"


def _best(board: Board) -> Entry:
    return max(board.entries, key=lambda entry: entry.values("qoe").mean())


def _record(board: Board, entry: Entry, overhead_pct: int | None) -> Record:
    video = board.scenario.video
    quality_mbps = np.array([*video.cumulative_mbps, 0.0])[entry.values("layers")]
    return {
        "links": len(board.scenario.links),
        "coding": video.coding,
        "overhead_pct": overhead_pct,
        "policy": entry.label,
        "best": entry is _best(board),
        "qoe_graded": float(entry.values("qoe").mean()),
        "skip_pct": float(entry.values("skip_pct").mean()),
        "quality_mbps": float(quality_mbps.mean()),
    }
