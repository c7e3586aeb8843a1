"""Merging results that were saved apart, as long as they come from the same episodes."""

import warnings
from collections.abc import Sequence

from groupcast_agents.evaluation.results import Board, Entry, Results
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario

# The fingerprint speaks for where the bandwidth came from, and padding changes no rule.
_NOT_RULES = {"traces", "trace_options", "split", "trace_scale", "max_links"}


def merge_results(*parts: Results, names: Sequence[str] = ()) -> Results:
    """One board for each scenario's name, with the entries of all parts. Errors use `names`."""
    boards: dict[str, Board] = {}
    first_seen: dict[str, str] = {}
    names = names or [f"part {number + 1}" for number in range(len(parts))]
    for source, part in zip(names, parts, strict=True):
        for board in part.boards:
            known = boards.get(board.name)
            if known is not None:
                sources = first_seen[board.name], source
                require_same_episodes(
                    known, board.scenario, board.episodes, board.fingerprint, sources
                )
            first_seen.setdefault(board.name, source)
            boards[board.name] = board if known is None else _joined(known, board, source)
    return Results(boards=list(boards.values()))


def require_same_episodes(
    board: Board, scenario: Scenario, episodes: int, fingerprint: str, sources: tuple[str, str]
) -> None:
    """Raise unless results with this scenario and fingerprint may stand beside the board's."""
    ours, theirs = dict(board.scenario), dict(scenario)
    changed = [key for key in ours if ours[key] != theirs[key]]
    if fingerprint == board.fingerprint and _NOT_RULES.issuperset(changed):
        return
    causes = [
        f"{key} is {ours[key]!r} and {theirs[key]!r}"
        if isinstance(ours[key], str | int | float)
        else f"{key} differs"
        for key in changed
    ]
    if episodes != board.episodes:
        causes.append(f"they have {board.episodes} and {episodes} episodes")
    cause = "; ".join(causes) or f"the traces differ ({board.fingerprint} and {fingerprint})"
    raise GroupCastError(
        f"Cannot merge {sources[0]} and {sources[1]}: in {board.name} they played different "
        f"episodes: {cause}. Run both with the same scenario, traces, split, scale and episodes."
    )


def _joined(board: Board, other: Board, source: str) -> Board:
    entries = {entry.label: entry for entry in board.entries}
    for entry in other.entries:
        known = entries.get(entry.label)
        if known is None or known.status != "ok":
            entries[entry.label] = entry
        elif known.seeds != entry.seeds:
            renamed = _renamed(entry, entries)
            entries[renamed.label] = renamed
            warnings.warn(
                f"In {board.name}, {entry.label!r} of {source} differs from an earlier one, "
                f"so it is shown as {renamed.label!r}.",
                stacklevel=1,
            )
    update = {"entries": list(entries.values()), "bounds": board.bounds or other.bounds}
    return board.model_copy(update=update)


def _renamed(entry: Entry, taken: dict[str, Entry]) -> Entry:
    labels = (f"{entry.label} ({number})" for number in range(2, len(taken) + 3))
    return entry.model_copy(update={"label": next(one for one in labels if one not in taken)})
