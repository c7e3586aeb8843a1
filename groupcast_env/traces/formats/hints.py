"""The options that a reader is given, and how it asks for one that it lacks."""

import json
import math
import re
import shlex
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, field_validator

from groupcast_env._io import units
from groupcast_env._io.column import Column
from groupcast_env._io.settings import Settings
from groupcast_env._io.text import WrongFileError
from groupcast_env._io.units import Unit
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.traces.formats.names import tells_of_traffic

NO_COLUMN = "none"  # as `time_column` or `by`: the table has no such column
_DEFAULT_GAP_S = 3600.0


class Hints(Settings):
    """The reading options, before `TraceOptions` checks `format` against the table of formats."""

    format: str | None = None
    time_unit: str | None = None
    rate_unit: str | None = None
    column: str | int | None = None
    time_column: str | int | None = None
    by: str | int | None = None
    kind: Literal["rate", "bytes", "counter"] | None = None
    max_gap_s: float | None = Field(None, gt=0)

    @field_validator("column", "by", mode="before")
    @classmethod
    def _list_as_text(cls, names: Any) -> Any:
        return ",".join(map(str, names)) if isinstance(names, list | tuple) else names

    @field_validator("time_unit")
    @classmethod
    def _known_time_unit(cls, name: str | None) -> str | None:
        if name is not None and _time_unit(name) is None:
            raise ValueError(f"{name!r} is unknown. Use s, ms, us, ns, min, h, or a step like 5s.")
        return name

    @field_validator("rate_unit")
    @classmethod
    def _known_rate_unit(cls, name: str | None) -> str | None:
        if name is not None and _rate_unit(name) is None:
            raise ValueError(
                f"{name!r} is unknown or unclear. Use bit/s, kbit/s, Mbit/s or Gbit/s for bits, "
                "or B/s, kB/s, MB/s, KiB/s or MiB/s for bytes."
            )
        return name

    @property
    def time(self) -> Unit | None:
        """The unit that `time_unit` names."""
        return _time_unit(self.time_unit) if self.time_unit else None

    @property
    def rate(self) -> Unit | None:
        """The unit that `rate_unit` names."""
        return _rate_unit(self.rate_unit) if self.rate_unit else None

    @property
    def gap_s(self) -> float:
        """The longest gap within one log."""
        return self.max_gap_s or _DEFAULT_GAP_S


class DoubtError(GroupCastError):
    """A file can be read in several ways. `guess` holds the options of the likeliest."""

    def __init__(self, reason: str, **guess: str | float) -> None:
        super().__init__(reason)
        self.guess = guess


def key(column: Column) -> str:
    """How an option names `column`: by its name if that is safe to paste, or else its number."""
    plain = re.fullmatch(r"\w[\w ./()\[\]-]{0,59}", column.name) and column.name != NO_COLUMN
    return (
        column.name
        if plain and column.table.header.count(column.name) == 1
        else f"{column.index + 1}"
    )


def named(columns: list[Column], names: str | int | None, option: str) -> list[Column]:
    """The columns that an option names: one, or several with commas between."""
    if names is None:
        return []
    name, plain = str(names).strip(), re.sub(r"[\W_]", "", str(names).casefold())
    found = [column for column in columns if name and column.name == name]
    found = found or [
        c for c in columns if plain and re.sub(r"[\W_]", "", c.name.casefold()) == plain
    ]
    found = found or [column for column in columns if str(column.index + 1) == name]
    if len(found) == 1 or (name == NO_COLUMN and option != "column"):
        return found
    if "," in name:
        return [named(columns, part, option)[0] for part in name.split(",") if part != NO_COLUMN]
    hint = suggest(name, columns[0].table.header) if columns[0].table.header and not found else ""
    raise (GroupCastError if any(map(tells_of_traffic, columns)) else WrongFileError)(
        f"{option} {name!r} is not one of its columns. "
        f"Give a name, or a number from 1 to {len(columns)}. {hint}".strip()
    )


def agreed_unit(
    column: Column, stated: Unit | None, given: Unit | None, option: str
) -> Unit | None:
    """The unit that the column has `stated`, or that `option` has `given`, unless they differ."""
    if stated and given and not math.isclose(stated.factor, given.factor):
        raise GroupCastError(
            f"{column.label} is in {stated.name}, but {option} says {given.name}. "
            f"Leave {option} out, or correct the header."
        )
    return stated or given


def as_flags(options: Mapping[str, Any]) -> list[str]:
    """The options as the words of a command line."""
    pairs = ((f"--{key.replace('_', '-')}", str(value)) for key, value in options.items())
    return [word for pair in pairs for word in pair]


def to_paste(options: Mapping[str, Any]) -> str:
    """The options as Python or a scenario's `trace_options` takes them, and as flags."""
    keys = ", ".join(f"{key}={json.dumps(v, ensure_ascii=False)}" for key, v in options.items())
    return f"{keys} ({shlex.join(as_flags(options))})"


def _rate_unit(name: str) -> Unit | None:
    return units.rate_unit(name, whole=True)


def _time_unit(name: str) -> Unit | None:
    step = re.fullmatch(r"(\d{1,6}(?:\.\d{1,6})?)?(.*)", name, re.DOTALL)
    unit = units.time_unit(step[2], whole=True) if step else None
    if not (step and step[1] and unit):
        return unit
    return Unit(f"{step[1]} {unit.name}", float(step[1]) * unit.factor) if float(step[1]) else None
