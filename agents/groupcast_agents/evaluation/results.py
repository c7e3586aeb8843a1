"""An evaluation's results, episode by episode, and the JSON file that keeps them."""

import json
import os
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from groupcast_agents.registry import KNOW_THE_FUTURE, REVISIONS
from groupcast_agents.suite import Ends
from groupcast_env._io.files import write_atomically
from groupcast_env._io.settings import Settings
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.scenario import Scenario


class EpisodeResult(Settings):
    """The environment's `metrics` of one episode, with both objectives and a few tallies."""

    counts: list[list[int]]
    qoe: float
    qoe_paper: float
    qoe_graded: float
    skip_pct: float
    stall_s: float
    left: bool
    rate_mbps: float
    switching_mbps: float
    layers: list[int]
    used_mbit: list[float]
    wasted_mbit: list[float]
    stalls: list[tuple[int, float]]  # each chunk that playback waited for, and the seconds
    start_s: float | None = None  # with `first_chunk_level`, when playback started
    steps: int
    illegal_actions: int

    @classmethod
    def _no_misreading(cls, value: Any, info: Any) -> Any:
        """Nobody types these, and searching their lists for slips would slow every run."""
        return value


class EpisodeBound(Settings):
    """What no policy can beat on one episode."""

    skip_pct: float
    stall_s: float
    rate_mbps: float
    qoe: float
    qoe_paper: float
    qoe_graded: float


class Origin(Settings):
    """The command that repeats a result, if it came from one, and the versions that ran."""

    command: str | None = None
    versions: dict[str, str]


class Entry(Settings):
    """One policy's results in one scenario."""

    label: str = Field(min_length=1)
    policy: str
    revision: int | None = Field(None, ge=1)  # of a built-in policy; the first release wrote none
    status: Literal["ok", "failed", "unplayable"] = "ok"
    reason: str = ""  # why the status is not "ok"
    failed_episode: int | None = None
    knows_future: bool = False
    batched: bool = True
    decision_us: float = Field(0.0, ge=0)  # the only figure that differs from run to run
    origin: Origin
    seeds: list[list[EpisodeResult]] = Field(default_factory=list)  # training seed, episode

    @property
    def older_revision(self) -> int | None:
        """Its revision, if it is a built-in policy that has changed since it played."""
        revision = self.revision or 1
        return revision if revision < REVISIONS.get(self.name, 0) else None

    @property
    def sees_whole_video(self) -> bool:
        """Whether it is a planner, which plays with the whole video as its window."""
        return self.name in KNOW_THE_FUTURE

    @property
    def name(self) -> str:
        """The policy without its parameters."""
        return self.policy.partition("[")[0]

    def values(self, metric: str) -> NDArray[Any]:
        """A field of `EpisodeResult` as an array: training seeds by episodes, then its own axes."""
        if self.status != "ok":
            raise GroupCastError(f"{self.label!r} has no results: {self.reason}")
        if metric not in EpisodeResult.model_fields:
            raise GroupCastError(
                f"There is no metric {metric!r}. {suggest(metric, EpisodeResult.model_fields)}"
            )
        return np.array([[getattr(episode, metric) for episode in row] for row in self.seeds])


class Board(Settings):
    """Every policy's results on the first `episodes` fixed episodes of one scenario."""

    name: str
    scenario: Scenario
    episodes: int = Field(ge=1)
    fingerprint: str  # a hash of the episodes' bandwidth and absences
    logs: list[list[str | None]]  # episode, link: the log replayed, None if synthetic
    bounds: list[EpisodeBound] | None = None
    buffer_bounds: list[EpisodeBound] | None = None  # tighter, as they know the window
    entries: list[Entry]

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        links = len(self.scenario.links)
        if len(self.logs) != self.episodes or any(len(row) != links for row in self.logs):
            raise ValueError(f"logs must have {self.episodes} rows of {links} links.")
        for bounds in (self.bounds, self.buffer_bounds):
            if bounds is not None and len(bounds) != self.episodes:
                raise ValueError(f"bounds must have {self.episodes} episodes.")
        if len({entry.label for entry in self.entries}) < len(self.entries):
            raise ValueError("two entries have the same label.")
        for entry in self.entries:
            if entry.status == "ok" and not self._fits(entry):
                raise ValueError(
                    f"{entry.label!r} does not hold {self.episodes} episodes of this scenario."
                )
        return self

    def _fits(self, entry: Entry) -> bool:
        scenario, video = self.scenario, self.scenario.video
        links, sets = len(scenario.links), len(scenario.set_tops)
        return {len(row) for row in entry.seeds} == {self.episodes} and all(
            [len(row) for row in episode.counts] == [sets] * video.layers
            and len(episode.layers) == video.chunks
            and -1 <= min(episode.layers) <= max(episode.layers) < video.layers
            and len(episode.used_mbit) == len(episode.wasted_mbit) == links
            and all(0 <= chunk < video.chunks for chunk, _ in episode.stalls)
            for row in entry.seeds
            for episode in row
        )

    def bounds_for(self, whole_video: bool) -> list[EpisodeBound] | None:
        """The tightest bounds that hold for a policy with the whole video in view, or without."""
        return self.bounds if whole_video else self.buffer_bounds or self.bounds

    def entry(self, label: str) -> Entry:
        """The entry with this label."""
        by_label = {entry.label: entry for entry in self.entries}
        if label not in by_label:
            raise GroupCastError(f"{self.name} has no entry {label!r}. {suggest(label, by_label)}")
        return by_label[label]


class TaskRecord(Settings):
    """What a suite's task tests, and its reference's name and both ends."""

    about: str
    reference: str
    ends: Ends


class SuiteRecord(Settings):
    """The suite that the boards are tasks of, with all that it takes to score them."""

    name: str
    version: int
    split: str
    fingerprint: str
    tasks: dict[str, TaskRecord]

    def require_same(self, fingerprint: str, split: str, sources: tuple[str, str]) -> None:
        """Raise unless the suite with this fingerprint, and this split of it, are these."""
        if (fingerprint, split) != (self.fingerprint, self.split):
            cause = (
                "suites" if fingerprint != self.fingerprint else f"splits, {self.split} and {split}"
            )
            raise GroupCastError(
                f"Cannot merge {sources[0]} and {sources[1]}: they played different {cause}. "
                "Run both with the same --suite and --split."
            )


class Results(Settings):
    """A board for each scenario, or for each task of a `suite`."""

    format: Literal[1] = 1
    boards: list[Board] = Field(min_length=1)
    suite: SuiteRecord | None = None

    @model_validator(mode="after")
    def _boards_are_the_suites_tasks(self) -> Self:
        for board in self.boards if self.suite else ():
            task = self.suite.tasks.get(board.name) if self.suite else None
            if task is None or not self.boards[0].episodes == board.episodes <= len(
                task.ends.bound
            ):
                raise ValueError(f"{board.name!r} is no task of the suite, or has other episodes.")
        return self

    def board(self, name: str) -> Board:
        """The board of the scenario with this name."""
        by_name = {board.name: board for board in self.boards}
        if name not in by_name:
            raise GroupCastError(f"The results have no scenario {name!r}. {suggest(name, by_name)}")
        return by_name[name]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results as JSON, replacing any file at `path`."""
        write_atomically(Path(path), self.model_dump_json() + "\n")


def load_results(path: str | os.PathLike[str]) -> Results:
    """The results that `groupcast leaderboard --json` or `Results.save` wrote."""
    cure = "Give a file written by `groupcast leaderboard --json`."
    try:
        data = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise GroupCastError(f"Cannot read {path}: {error.strerror}. {cure}") from None
    except (ValueError, RecursionError) as error:
        raise GroupCastError(f"{path} is not valid JSON: {error}. {cure}") from None
    version = data.get("format") if isinstance(data, dict) else None
    if version is None or (version == 1 and "boards" not in data):
        raise GroupCastError(f"{path} holds no leaderboard results. {cure}")
    return Results.parse(data, str(path))
