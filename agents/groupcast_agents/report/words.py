"""The numbers and sentences that every form of the report shares."""

import math
import unicodedata

from groupcast_agents.evaluation.metrics import Metric
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.evaluation.results import Board, Entry
from groupcast_env.scenario import Scenario
from groupcast_env.traces.given import traces_text
from groupcast_env.traces.profile import is_synthetic

FORMAT = 1
STAMP = f"GroupCast leaderboard, format {FORMAT}"
_DIRECTION_MARKS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(
        ascii(char)[1:-1]
        if char in _DIRECTION_MARKS or unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp")
        else char
        for char in text
    )


def fixed(value: float, digits: int) -> str:
    """`value` to `digits` places, with one fewer for each figure beyond three before the point."""
    spare = max(len(f"{abs(value):.0f}") + digits - 4, 0)
    return f"{value:z.{max(digits - spare, 0)}f}"


def signed(value: float) -> str:
    """A difference with its sign, and enough figures that a small one is not shown as zero."""
    if value == 0:
        return "0"
    return f"{value:+.2g}" if abs(value) < 0.1 else "+" * (value > 0) + fixed(value, 2)


def signed_range(low: float, high: float) -> str:
    """The interval of a difference."""
    return f"{signed(low)} to {signed(high)}" if math.isfinite(low) else "no interval"


def counted(count: int, noun: str) -> str:
    """`1 episode`, `2 episodes`."""
    return f"{count:,} {noun}" + ("es" if noun.endswith("ch") else "s") * (count != 1)


def in_sentence(metric: Metric) -> str:
    """A metric's name in the middle of a sentence."""
    return metric.name if metric.name.startswith("QoE") else metric.name.lower()


def traces_name(scenario: Scenario) -> str:
    """What a scenario's traces are called. Synthetic ones always say so."""
    names = []
    for traces in (link.traces or scenario.traces for link in scenario.links):
        name = printable(traces_text(traces))
        names.append(
            f"synthetic ({name})"
            if is_synthetic(traces) and not name.startswith("synthetic")
            else name
        )
    return " and ".join(dict.fromkeys(names))


def source(scenario: Scenario) -> str:
    """Where a scenario's bandwidth comes from."""
    return f"{traces_name(scenario)} traces, {scenario.split} split, scale {scenario.trace_scale:g}"


def rules(scenario: Scenario) -> str:
    """The mode, and what else changes the rules."""
    plain = ", plain video" * scenario.video.is_plain
    return f"{scenario.mode} mode{' with rescue' * scenario.rescue}{plain}"


def setting(board: Board) -> str:
    """Which episodes the board holds."""
    return (
        f"{counted(board.episodes, 'episode')}, {source(board.scenario)}, {rules(board.scenario)}"
    )


def method(ranking: Ranking) -> str:
    """How the ranking and its intervals were made."""
    order = ", then ".join(map(in_sentence, dict.fromkeys((ranking.metric, ranking.qoe))))
    if ranking.board.episodes == 1:
        return f"Ranked by {order}. One episode gives no intervals."
    unit = "stretch" if ranking.board.scenario.together else "log"
    logs, allowances = counted(ranking.design.logs, unit), []
    if ranking.design.allows_for_logs:
        allowances.append(f"episodes sharing {logs}")
    if any(len(entry.seeds) > 1 for entry in ranking.finished):
        allowances.append("training seeds")
    text = f"Ranked by {order}. Intervals are 95%"
    text += f", and allow for {' and for '.join(allowances)}." if allowances else "."
    if ranking.design.shares_logs and not ranking.design.allows_for_logs:
        text += f" They speak only for the {logs} played."
    return text


def mishap(entry: Entry) -> str:
    """Why an entry has no results, to follow its label."""
    if entry.status == "failed":
        return f"failed in episode {entry.failed_episode}: {printable(entry.reason)}"
    return f"cannot play this scenario: {printable(entry.reason)}"


def label(entry: Entry) -> str:
    """The entry's label, with its revision if that is old, and its training seeds if several."""
    text, seeds = printable(entry.label), len(entry.seeds)
    if entry.older_revision and (revision := f" (revision {entry.older_revision})") not in text:
        text += revision
    return text + (f" ({seeds} seeds)" if seeds > 1 else "")


def commands(board: Board) -> list[str]:
    """The commands that repeat the board's entries."""
    found = dict.fromkeys(entry.origin.command for entry in board.entries)
    return [printable(command) for command in found if command]


def layer_name(layer: int, plain: bool = False) -> str:
    """What to call a chunk that played at `layer`."""
    if layer < 0:
        return "Not played"
    return f"Level {layer}" if plain else f"Layer {layer}" if layer else "Base layer"


def layer_word(scenario: Scenario) -> str:
    """What the video's qualities are called."""
    return "level" if scenario.video.is_plain else "layer"
