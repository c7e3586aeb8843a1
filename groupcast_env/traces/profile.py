"""A profile: the fitted numbers from which the synthetic generator draws links."""

import functools
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import tomli_w
from pydantic import Field

from groupcast_env._io.files import package_data, write_atomically
from groupcast_env._io.settings import Settings, read_toml
from groupcast_env._io.text import user_path
from groupcast_env._jit import Records, new_records
from groupcast_env.traces.options import PROFILES
from groupcast_env.traces.synthetic import LEVEL_POINTS, MEAN_POINTS, OUTAGE_POINTS, KindState

_POINTS = {"outage_s": OUTAGE_POINTS, "mean_mbps": MEAN_POINTS, "levels": LEVEL_POINTS}

Share = Annotated[float, Field(ge=0, le=1)]
Points = Annotated[tuple[Annotated[float, Field(ge=0, le=1e4)], ...], Field(min_length=1)]


class Kind(Settings):
    """One kind of link. `docs/synthetic.md` describes the model and each key."""

    share: float = Field(1.0, gt=0)
    fast_keep: float = Field(0.8, ge=0, lt=1)
    slow_keep: float = Field(0.98, ge=0, lt=1)
    slow_share: Share = 0.5
    noise_share: Share = 0.0
    outages_per_s: Share = 0.0
    outage_level: Share = 0.0
    outage_s: Points = (1.0,)
    mean_mbps: Points
    levels: Points


class Profile(Settings):
    """A mixture of kinds of link, and a note of what it was fitted to."""

    format: Literal[1] = 1
    source: str = ""
    kinds: tuple[Kind, ...] = Field(min_length=1)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a profile's TOML file."""
        return cls.parse(read_toml(path), f"trace profile {path}")

    def save(self, path: Path) -> None:
        """Write the profile as TOML."""
        write_atomically(Path(path), tomli_w.dumps(self.model_dump()))

    def records(self) -> Records:
        """The kinds as the generator reads them."""
        records = new_records(KindState, len(self.kinds))
        for name in Kind.model_fields.keys() - _POINTS.keys():
            records[name] = [getattr(kind, name) for kind in self.kinds]
        records["share"] /= records["share"].sum()
        for name, count in _POINTS.items():
            records[name] = [_resample(getattr(kind, name), count) for kind in self.kinds]
        return records


def is_synthetic(traces: object) -> bool:
    """Whether a scenario's `traces` names a profile, rather than recordings."""
    return isinstance(traces, str) and (traces in PROFILES or traces.lower().endswith(".toml"))


def load_profile(traces: str) -> Profile:
    """The shipped profile of that name, or the one in that file."""
    return _shipped(traces) if traces in PROFILES else Profile.load(user_path(traces))


@functools.cache
def _shipped(name: str) -> Profile:
    return Profile.load(package_data("traces", f"{name}.toml"))


def _resample(points: tuple[float, ...], count: int) -> Any:
    return np.interp(np.linspace(0, len(points) - 1, count), np.arange(len(points)), points)
