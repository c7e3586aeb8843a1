"""What a scenario says of its traces: their name, how to read them and how to split them."""

from typing import Literal, TypeAlias

from pydantic import field_validator

from groupcast_env._io.files import package_data
from groupcast_env.errors import suggest
from groupcast_env.traces.formats import FORMATS
from groupcast_env.traces.formats.hints import Hints

Split: TypeAlias = Literal["train", "validation", "test", "all", "fit"]
SplitBy: TypeAlias = Literal["order", "hash"]

PROFILES = tuple(sorted(path.stem for path in package_data("traces").glob("synthetic*.toml")))
DATASETS = tuple(sorted(path.stem for path in package_data("traces", "datasets").glob("*.toml")))
_READ_AS_CSV = ("tsv", "xlsx", "parquet")


class TraceOptions(Hints):
    """How to read the user's logs, where they do not say. `docs/logs.md` describes each key."""

    @field_validator("format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        known = name and ("csv" if name.lower() in _READ_AS_CSV else name.lower())
        if known is not None and known not in FORMATS:
            raise ValueError(f"{name!r} is unknown. {suggest(known, FORMATS)}")
        return known
