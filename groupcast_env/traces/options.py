"""The options that say how to read a log where the log itself does not."""

import re
from typing import Literal, TypeAlias

from pydantic import field_validator

from groupcast_env._io import units
from groupcast_env._io.settings import Settings
from groupcast_env._io.units import Unit
from groupcast_env.errors import suggest

Split: TypeAlias = Literal["train", "validation", "test", "all"]

DATASETS = ("hsdpa", "ghent")  # the catalogue's names, which are never taken for paths
FORMATS = ("hsdpa", "ghent", "pensieve", "mahimahi", "sabre", "ucc", "iperf3", "npy", "csv")


class TraceOptions(Settings):
    """How to read the user's logs, where they do not say. `docs/traces.md` describes each key."""

    format: str | None = None
    time_unit: str | None = None
    rate_unit: str | None = None
    column: str | int | None = None

    @field_validator("format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        known = name and name.lower().replace("tsv", "csv")
        if known is not None and known not in FORMATS:
            raise ValueError(f"{name!r} is unknown. {suggest(known, FORMATS)}")
        return known

    @field_validator("time_unit")
    @classmethod
    def _known_time_unit(cls, name: str | None) -> str | None:
        if name is not None and _time_unit(name) is None:
            raise ValueError(f"{name!r} is unknown. Use s, ms, us, ns, min, h, or a step like 5s.")
        return name

    @field_validator("rate_unit")
    @classmethod
    def _known_rate_unit(cls, name: str | None) -> str | None:
        if name is not None and units.rate_unit(name, whole=True) is None:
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
        return units.rate_unit(self.rate_unit, whole=True) if self.rate_unit else None


def option(name: str, example: str) -> str:
    """How to set an option, from Python or a scenario and from the command line."""
    return f'{name}="{example}" (--{name.replace("_", "-")} {example})'


def _time_unit(name: str) -> Unit | None:
    step = re.fullmatch(r"(\d{1,6}(?:\.\d{1,6})?)?(.*)", name, re.DOTALL)
    unit = units.time_unit(step[2], whole=True) if step else None
    if not (step and step[1] and unit):
        return unit
    return Unit(f"{step[1]} {unit.name}", float(step[1]) * unit.factor) if float(step[1]) else None
