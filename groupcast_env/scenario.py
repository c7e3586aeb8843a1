"""A scenario: the video, the links, the rules' options and where bandwidth comes from."""

import math
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from groupcast_env._io.files import package_data
from groupcast_env._io.settings import Settings, read_toml
from groupcast_env._io.text import exists, user_path
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.traces.options import DATASETS, Split, TraceOptions
from groupcast_env.video import Video

BUILT_IN = ("unlimited", "capped", "preference")
MAX_LINKS = 256
MAX_ACTIONS = 200_000
MAX_EPISODE_S = 1_000_000

Seconds = Annotated[float, Field(gt=0, le=MAX_EPISODE_S)]
Worth = Annotated[float, Field(ge=-1e15, le=1e15)]


class Link(Settings):
    """One phone. With no `cap_mbit` it is unlimited; with no `max_layer` it fetches any layer."""

    cap_mbit: float | None = Field(None, le=1e15)
    max_layer: int | None = Field(None, ge=0)
    latency_s: float = Field(0.0, ge=0, le=MAX_EPISODE_S)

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


class Objective(Settings):
    """What a played layer is worth, by layer and then by set, and a second of stalling's cost."""

    values: tuple[tuple[Worth, ...], ...]
    mu: Worth = Field(1.0, ge=0)


class Scenario(Settings):
    """Everything that defines the problem. `docs/scenarios.md` describes each key."""

    format: Literal[1] = 1
    mode: Literal["skip", "stall"] = "skip"
    objective: Literal["paper", "graded"] | Objective = "paper"
    startup_s: Seconds = 5.0
    lookahead: int = Field(6, ge=1, le=MAX_ACTIONS)
    rescue: bool = False
    traces: str = Field("synthetic", min_length=1)
    trace_options: TraceOptions = TraceOptions()
    split: Split = "train"
    trace_scale: float = Field(1.0, gt=0, le=1e5)
    max_links: int | None = Field(None, ge=1, le=MAX_LINKS)
    max_stall_s: Seconds | None = None
    video: Video = Video()
    links: tuple[Link, ...] = Field((Link(),) * 4, min_length=1, max_length=MAX_LINKS)

    @field_validator("objective", mode="before")
    @classmethod
    def _table_of_values(cls, objective: Any) -> Any:
        if isinstance(objective, str) and objective not in ("paper", "graded"):
            raise ValueError(f"{objective!r} is unknown. {suggest(objective, ['paper', 'graded'])}")
        if isinstance(objective, list | tuple):
            objective = {"values": objective}
        if isinstance(objective, Mapping):
            return Objective.parse(objective, "in the table")
        return objective

    @field_validator("traces", mode="before")
    @classmethod
    def _path_as_text(cls, traces: Any) -> Any:
        return os.fspath(traces) if isinstance(traces, os.PathLike) else traces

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
        return self.last_due_s + self.stall_limit_s


ScenarioLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(scenario: ScenarioLike = "unlimited", **overrides: Any) -> Scenario:
    """A scenario from a built-in name, a TOML file, a dict or a `Scenario`.

    Each keyword replaces that top-level key.
    """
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
    video, traces = data.get("video"), data.get("traces")
    if isinstance(video, dict) and isinstance(video.get("sizes"), str):
        video["sizes"] = folder / user_path(video["sizes"])
    if isinstance(traces, str) and traces not in ("", "synthetic", *DATASETS):
        data["traces"] = (folder / user_path(traces)).absolute()
    return data
