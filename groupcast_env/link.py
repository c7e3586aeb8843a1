"""One link of a scenario, and its absences."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from pydantic import Field, field_validator

from groupcast_env._io.settings import Settings
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.given import Traces

MAX_EPISODE_S = 1_000_000

Spells: TypeAlias = tuple[tuple[float, float], ...]  # when a link leaves, and when it returns


class DrawnAbsences(Settings):
    """How long a link stays, and stays away, on average."""

    mean_here_s: float = Field(ge=1, le=MAX_EPISODE_S)
    mean_away_s: float = Field(ge=1, le=MAX_EPISODE_S)


class Link(Settings):
    """One phone. With no `cap_mbit` it is unlimited; with no `max_layer` it fetches any layer.

    `traces` and `trace_scale` give it a source of its own, and a factor on top of the scenario's.
    Links with one `cell` share it. `away` lists `[from_s, to_s]` pairs, or has the means to draw
    them from.
    """

    cap_mbit: float | None = Field(None, le=1e15)
    max_layer: int | None = Field(None, ge=0)
    latency_s: float = Field(0.0, ge=0, le=MAX_EPISODE_S)
    traces: Traces | None = None
    trace_scale: float = Field(1.0, gt=0, le=1e5)
    cell: str | None = Field(None, min_length=1)
    away: Spells | DrawnAbsences = ()

    @field_validator("away", mode="before")
    @classmethod
    def _listed_or_drawn(cls, away: Any) -> Any:
        if isinstance(away, Mapping):
            return DrawnAbsences.parse(away, "in the table")
        return away if isinstance(away, DrawnAbsences) else checked_spells(away)

    @field_validator("cap_mbit", mode="before")
    @classmethod
    def _infinite_is_unlimited(cls, cap_mbit: Any) -> Any:
        return None if isinstance(cap_mbit, float) and cap_mbit == math.inf else cap_mbit

    @field_validator("cap_mbit")
    @classmethod
    def _not_negative(cls, cap_mbit: float | None) -> float | None:
        if cap_mbit is not None and cap_mbit < 0:
            raise ValueError(
                f"a cap cannot be negative, but is {cap_mbit:g}. Leave it out for no cap."
            )
        return cap_mbit


def checked_spells(away: Any) -> Spells:
    """One link's absences in order of time, if they are sound. Infinity means for good."""
    wanted = "give absences as [[from_s, to_s], ...]"
    try:
        times_s = np.array(() if away is None else away)
    except ValueError:
        raise GroupCastError(f"{wanted}, not {away!r:.60}.") from None
    if times_s.size == 0 and times_s.shape[:1] == (0,):
        return ()
    if times_s.shape[1:] != (2,) or times_s.dtype.kind not in "iuf":
        raise GroupCastError(f"{wanted}, not {away!r:.60}.")
    spells, free_s = [], 0.0
    for from_s, to_s in sorted(times_s.astype(float).tolist()):
        if not free_s <= from_s < to_s:
            raise GroupCastError(
                f"the absence from {from_s:g} to {to_s:g} s must start at 0 or later, end after "
                "that, and overlap no other."
            )
        if from_s <= MAX_EPISODE_S:
            spells.append((from_s, min(to_s, MAX_EPISODE_S + 1.0)))
        free_s = to_s
    return tuple(spells)


def checked_away(away: Any, links: int) -> list[Spells]:
    """Each link's absences, as `reset` takes them, if they are sound."""
    if not isinstance(away, Sequence | np.ndarray) or len(away) != links:
        raise GroupCastError(
            f"away must have a list of [from_s, to_s] for each of the {links} links, such as "
            f"{[[[10, 20]]] + [[]] * (links - 1)!s:.60}."
        )
    absences = []
    for link, spells in enumerate(away):
        try:
            absences.append(checked_spells(spells))
        except GroupCastError as error:
            raise GroupCastError(f"away[{link}]: {error}") from None
    return absences
