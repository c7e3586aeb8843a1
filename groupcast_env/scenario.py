"""A scenario: the video, the links, the rules' options and where bandwidth comes from."""

import math
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from groupcast_env._io.factories import is_factory
from groupcast_env._io.files import package_data
from groupcast_env._io.settings import Settings, read_toml
from groupcast_env._io.text import exists, user_path
from groupcast_env.errors import GroupCastError, UnknownKeywordError, suggest
from groupcast_env.link import MAX_EPISODE_S, Link
from groupcast_env.traces.given import Traces, names_code
from groupcast_env.traces.options import DATASETS, Split, TraceOptions
from groupcast_env.video import ENVIVIO, Video

__all__ = ["BUILT_IN", "Link", "Objective", "Scenario", "ScenarioLike", "load_scenario"]

BUILT_IN = ("unlimited", "capped", "preference")
MAX_LINKS = 256
MAX_ACTIONS = 200_000
SOURCE_KEYS = (  # those that say where bandwidth comes from
    "traces",
    "trace_options",
    "split",
    "split_by",
    "together",
    "trace_scale",
    "correlation",
)
OBJECTIVES = ("paper", "graded", "linear")

Seconds = Annotated[float, Field(gt=0, le=MAX_EPISODE_S)]
Worth = Annotated[float, Field(ge=-1e15, le=1e15)]


class Objective(Settings):
    """What a played layer is worth, by layer and then by set, and what the faults cost.

    `mu` is for a second of stalling, `switch` for each Mbit/s by which a chunk's nominal rate
    differs from the one before, and `skip` for a chunk that does not play.
    """

    values: tuple[tuple[Worth, ...], ...]
    mu: Worth = Field(1.0, ge=0)
    switch: Worth = Field(0.0, ge=0)
    skip: Worth = Field(0.0, ge=0)


class Scenario(Settings):
    """Everything that defines the problem. `docs/scenarios.md` describes each key."""

    format: Literal[1] = 1
    mode: Literal["skip", "stall"] = "skip"
    objective: Literal["paper", "graded", "linear"] | Objective = "paper"
    startup_s: Seconds = 5.0
    lookahead: int = Field(6, ge=1, le=MAX_ACTIONS)
    rescue: bool = False
    traces: Traces = "synthetic"
    trace_options: TraceOptions = TraceOptions()
    split: Split = "train"
    trace_scale: float = Field(1.0, gt=0, le=1e5)
    max_links: int | None = Field(None, ge=1, le=MAX_LINKS)
    max_stall_s: Seconds | None = None
    video: Video = Video()
    links: tuple[Link, ...] = Field((Link(),) * 4, min_length=1, max_length=MAX_LINKS)
    observation: Literal["basic", "extended"] = "basic"
    upgrades: bool = True
    first_chunk_level: int | None = Field(None, ge=0)
    split_by: Literal["order", "hash"] = "order"
    together: bool = False
    correlation: float = Field(0.0, ge=0, le=1)

    @field_validator("objective", mode="before")
    @classmethod
    def _table_of_values(cls, objective: Any) -> Any:
        if isinstance(objective, str) and objective not in OBJECTIVES:
            raise ValueError(f"{objective!r} is unknown. {suggest(objective, OBJECTIVES)}")
        if isinstance(objective, list | tuple):
            objective = {"values": objective}
        if isinstance(objective, Mapping):
            return Objective.parse(objective, "in the table")
        return objective

    @field_validator("links", mode="before")
    @classmethod
    def _one_table_a_link(cls, links: Any) -> Any:
        if isinstance(links, Mapping | int):
            raise ValueError("give one table for each link: [[links]] in TOML, [{}, {}] in Python.")
        return links

    @model_validator(mode="after")
    def _links_suit_the_video(self) -> Self:
        layers = self.video.layers
        for index, top in enumerate(self.max_layers):
            if top >= layers:
                raise ValueError(
                    f"links[{index}].max_layer is {top}, but the video's layers are 0 to "
                    f"{layers - 1}. Lower it, or leave it out for the top layer."
                )
        smallest_mbit = self.video.sizes_mbit()[: self.lookahead, 0].min()
        if max(self.caps_mbit) + 1e-9 < smallest_mbit:
            raise ValueError(
                f"no link can fetch a base layer: it takes {smallest_mbit:g} Mbit, more than any "
                "cap_mbit. Raise a cap."
            )
        if self.link_slots < len(self.links):
            raise ValueError(
                f"max_links is {self.max_links}, but there are {len(self.links)} links. Raise it."
            )
        return self

    @model_validator(mode="after")
    def _values_cover_layers_and_sets(self) -> Self:
        if isinstance(self.objective, Objective):
            rows, sets = self.objective.values, len(self.set_tops)
            if len(rows) != self.video.layers or any(len(row) != sets for row in rows):
                raise ValueError(
                    f"objective.values needs {self.video.layers} rows (layers), "
                    f"each of {sets} values (priority sets)."
                )
        return self

    @model_validator(mode="after")
    def _rules_suit_the_coding(self) -> Self:
        level = self.first_chunk_level
        if not self.video.is_plain and (level is not None or not self.upgrades):
            key = "upgrades" if level is None else "first_chunk_level"
            raise ValueError(f"{key} is for plain video. Leave it out, or set video.coding.")
        if level is None:
            return self
        if self.mode != "stall":
            raise ValueError('first_chunk_level needs mode = "stall". Set that, or leave it out.')
        if level > self.max_layers[0]:
            raise ValueError(
                f"first_chunk_level is {level}, but link 0, which fetches it, may fetch up to "
                f"level {self.max_layers[0]}. Lower it."
            )
        if (size_mbit := self.video.sizes_mbit()[0, level]) > self.caps_mbit[0] + 1e-9:
            raise ValueError(
                f"first_chunk_level {level} takes {size_mbit:g} Mbit, more than the cap of link 0, "
                "which fetches it. Lower it, or raise that cap."
            )
        if self.links[0].away:
            raise ValueError(
                "first_chunk_level has link 0 fetch the first chunk, so links[0] cannot be away. "
                "Put another link first."
            )
        return self

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.actions > MAX_ACTIONS:
            raise ValueError(
                f"lookahead {self.lookahead} makes {self.actions:,} actions, over the limit of "
                f"{MAX_ACTIONS:,}. Lower it."
            )
        if self.longest_s > MAX_EPISODE_S:
            raise ValueError(
                f"an episode could last over {MAX_EPISODE_S:,} s. "
                "Lower video.chunks, video.chunk_s, startup_s or max_stall_s."
            )
        return self

    @property
    def actions(self) -> int:
        """The size of the action space."""
        return 1 + self.lookahead * self.video.layers

    @property
    def link_slots(self) -> int:
        """How many links the observation has room for."""
        return self.max_links or len(self.links)

    @property
    def caps_mbit(self) -> list[float]:
        """Each link's cap, infinite where it has none."""
        return [math.inf if link.cap_mbit is None else link.cap_mbit for link in self.links]

    @property
    def max_layers(self) -> list[int]:
        """The highest layer that each link may fetch."""
        top = self.video.layers - 1
        return [top if link.max_layer is None else link.max_layer for link in self.links]

    @property
    def set_tops(self) -> list[int]:
        """The highest layer of each priority set, the highest priority first."""
        return sorted(set(self.max_layers), reverse=True)

    @property
    def link_sets(self) -> list[int]:
        """Each link's priority set; 0 is the highest."""
        tops = self.set_tops
        return [tops.index(top) for top in self.max_layers]

    @property
    def link_cells(self) -> list[int | None]:
        """For each link, the first link of its cell; None if it has no cell."""
        names = [link.cell for link in self.links]
        return [None if name is None else names.index(name) for name in names]

    @property
    def imports_code(self) -> bool:
        """Whether drawing an episode imports a `module:function` that the scenario names."""
        return names_code(self.traces) or any(names_code(link.traces) for link in self.links)

    def without_future(self) -> "Scenario":
        """The same rules, with nothing that tells of bandwidth or absences to come."""
        links = tuple(
            link.model_copy(update={"traces": None, "trace_scale": 1.0, "away": ()})
            for link in self.links
        )
        keys = {key: Scenario.model_fields[key].default for key in SOURCE_KEYS}
        return self.model_copy(update=keys | {"links": links})

    @property
    def last_due_s(self) -> float:
        """When the last chunk is due if nothing stalls."""
        return self.startup_s + (self.video.chunks - 1) * self.video.chunk_s

    @property
    def stall_limit_s(self) -> float:
        """The stalling at which the viewer leaves; 0 in skip mode, which never stalls."""
        if self.mode == "skip":
            return 0.0
        return self.max_stall_s or self.video.chunks * self.video.chunk_s

    @property
    def longest_s(self) -> float:
        """How long an episode can last, stalling included."""
        if self.first_chunk_level is None:
            return self.last_due_s + self.stall_limit_s
        return self.last_due_s - self.startup_s + 2 * self.stall_limit_s


ScenarioLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(scenario: ScenarioLike = "unlimited", **overrides: Any) -> Scenario:
    """A scenario from a built-in name, a TOML file, a dict or a `Scenario`.

    Each keyword replaces that top-level key.
    """
    if unknown := [key for key in overrides if key not in Scenario.model_fields]:
        raise UnknownKeywordError(
            " ".join(
                f"Got an unexpected keyword argument {key!r:.80}: {Scenario.unknown_key(key)}"
                for key in unknown
            )
        )
    if isinstance(scenario, Scenario):
        return Scenario.parse(dict(scenario) | overrides, "scenario") if overrides else scenario
    if isinstance(scenario, Mapping):
        return Scenario.parse({**scenario, **overrides}, "scenario")
    if not isinstance(scenario, str | os.PathLike):
        raise GroupCastError(
            f"scenario must be a name, a TOML path, a dict or a Scenario, not {scenario!r:.60}."
        )
    path = _find(os.fspath(scenario))
    if not (keys := read_toml(path)):
        warnings.warn(f"{path} sets nothing, so every key has its default.", stacklevel=2)
    return Scenario.parse(_anchor_paths(keys, path.parent) | overrides, str(scenario))


def _find(name: str) -> Path:
    shipped = {path.stem: path for path in sorted(package_data("configs", "scenarios").iterdir())}
    if name in shipped:
        return shipped[name]
    path = user_path(name)
    if not (name and exists(path)):
        known = [*shipped, *map(str, path.parent.glob("*.toml") if exists(path.parent) else ())]
        raise GroupCastError(
            f"Scenario {name!r} is neither built in nor a file. {suggest(name, known)}"
        )
    return path


def _anchor_paths(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make the paths in a scenario file relative to that file."""
    video, links = data.get("video"), data.get("links")
    if isinstance(video, dict) and isinstance(sizes := video.get("sizes"), str):
        path = folder / user_path(sizes)
        video["sizes"] = sizes if sizes == ENVIVIO and not exists(path) else path
    for table in (data, *(links if isinstance(links, list) else ())):
        traces = table.get("traces") if isinstance(table, dict) else None
        if isinstance(traces, str) and traces not in ("", "synthetic", "hsdpa", "ghent"):
            # Any other name is built in only if nothing beside the file has it: users' folders
            # keep their meaning when a release gains a data set.
            path = (folder / user_path(traces)).absolute()
            is_name = traces in DATASETS or traces.startswith("synthetic-") or is_factory(traces)
            table["traces"] = traces if is_name and not exists(path) else path
    return data
