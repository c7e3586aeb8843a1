"""Merging results that were saved apart, as long as they come from the same episodes."""

import warnings
from collections.abc import Sequence

from groupcast_agents.evaluation.bounds import judged
from groupcast_agents.evaluation.results import Board, Entry, Results
from groupcast_agents.suite import VIEWING_KEYS
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario


def merge_results(*parts: Results, names: Sequence[str] = ()) -> Results:
    """One board for each scenario's name, with the entries of all parts. Errors use `names`."""
    boards: dict[str, Board] = {}
    first_seen: dict[str, str] = {}
    names = names or [f"part {number + 1}" for number in range(len(parts))]
    suite = parts[0].suite if parts else None
    for source, part in zip(names, parts, strict=True):
        _require_same_suite(parts[0], part, (names[0], source))
        for board in part.boards:
            known = boards.get(board.name)
            if known is not None:
                sources = first_seen[board.name], source
                require_same_episodes(
                    known, board.scenario, board.episodes, board.fingerprint, sources
                )
            first_seen.setdefault(board.name, source)
            boards[board.name] = board if known is None else _joined(known, board, source)
    ends = {name: task.ends for name, task in suite.tasks.items()} if suite else {}
    return Results(boards=[judged(one, ends.get(one.name)) for one in boards.values()], suite=suite)


def _require_same_suite(first: Results, other: Results, sources: tuple[str, str]) -> None:
    cannot = f"Cannot merge {sources[0]} and {sources[1]}"
    if (first.suite is None) != (other.suite is None):
        raise GroupCastError(f"{cannot}: only one of them played a suite. Show them apart.")
    if first.suite and other.suite:
        first.suite.require_same(other.suite.fingerprint, other.suite.split, sources)
        if (ours := first.boards[0].episodes) != (theirs := other.boards[0].episodes):
            raise GroupCastError(
                f"{cannot}: they have {ours} and {theirs} episodes. Run both with the same number."
            )


def require_same_episodes(
    board: Board, scenario: Scenario, episodes: int, fingerprint: str, sources: tuple[str, str]
) -> None:
    """Raise unless results with this scenario and fingerprint may stand beside the board's."""
    rules = [
        one.without_future().model_dump(exclude=set(VIEWING_KEYS))
        for one in (board.scenario, scenario)
    ]
    if fingerprint == board.fingerprint and rules[0] == rules[1]:
        return
    ours, theirs = board.scenario.model_dump(mode="json"), scenario.model_dump(mode="json")
    changed = [key for key in ours if ours[key] != theirs[key]]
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
        elif known.policy == entry.policy and (known.revision or 1) != (entry.revision or 1):
            older, entries[entry.label] = sorted((known, entry), key=lambda one: one.revision or 1)
            _add(older, f"{older.label} (revision {older.revision or 1})", entries)
        elif known.seeds != entry.seeds:
            warnings.warn(
                f"In {board.name}, {entry.label!r} of {source} differs from an earlier one, "
                f"so it is shown as {_add(entry, entry.label, entries)!r}.",
                stacklevel=1,
            )
    bounds = {
        key: getattr(board, key) or getattr(other, key) for key in ("bounds", "buffer_bounds")
    }
    return board.model_copy(update=bounds | {"entries": list(entries.values())})


def _add(entry: Entry, wanted: str, entries: dict[str, Entry]) -> str:
    """Add the entry under the label `wanted`, with a number if another has that. Return it."""
    labels = [wanted, *(f"{wanted} ({number})" for number in range(2, len(entries) + 3))]
    label = next(one for one in labels if one not in entries or entries[one].seeds == entry.seeds)
    entries[label] = entry.model_copy(update={"label": label})
    return label
