"""What the commands share: consoles, and the options that choose a scenario."""

import functools
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer
from rich.console import Console

from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario, ScenarioLike, load_scenario
from groupcast_env.traces.formats import FORMATS

# Markup is off so that users' text stays text.
console = Console(markup=False, highlight=False, emoji=False)
errors = Console(markup=False, highlight=False, emoji=False, stderr=True)

ScenarioOption = Annotated[str, typer.Option(help="A built-in name or a TOML file.")]
TracesOption = Annotated[
    str | None, typer.Option(help="A name from `traces list`, a profile, a file or a folder.")
]
TraceScaleOption = Annotated[float | None, typer.Option(help="Multiplies every bandwidth.")]
SplitOption = Annotated[str, typer.Option(help="train, fit, validation, test or all.")]
ModeOption = Annotated[str | None, typer.Option(help="skip or stall.")]
JobsOption = Annotated[int, typer.Option(min=1, help="Local processes to use.")]
SchedulerOption = Annotated[
    str | None, typer.Option(help="Run on the Dask cluster at tcp://HOST:PORT.")
]


LogFlags: TypeAlias = dict[str, Any]  # the scenario keys that the flags of `takes_log_flags` set

_LOG_FLAGS = {
    "format": (str, f"The logs' format: {', '.join(FORMATS)}."),
    "column": (str, "The rate's column: a name, or a number from 1. Several give a log each."),
    "kind": (str, "What that column holds: rate, bytes (moved in the row) or counter."),
    "rate_unit": (str, "Such as kbit/s or MB/s, if the file does not say."),
    "time_column": (str, "The time's column, or none."),
    "time_unit": (str, "Such as s or ms, if the file does not say."),
    "by": (str, "The column that tells links apart; COLUMN=VALUE keeps one; or none."),
    "max_gap_s": (float, "A longer gap ends one log and begins the next (default 3600)."),
    "split_by": (str, "order (every fourth file is for testing) or hash (of its name)."),
    "together": (bool, "The logs were recorded at the same time: keep them in step."),
}


def takes_log_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give `command` the flags for reading and splitting logs, in place of its `log_flags`.

    It gets them as keywords for `chosen_scenario`.
    """

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        given = _given({name: arguments.pop(name, None) for name in _LOG_FLAGS})
        keys = {name: given.pop(name) for name in ("split_by", "together") if name in given}
        command(**arguments, log_flags=keys | ({"trace_options": given} if given else {}))

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "log_flags"]
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                kind | None, typer.Option(help=text, rich_help_panel="Your own logs")
            ],
        )
        for name, (kind, text) in _LOG_FLAGS.items()
    ]
    with_flags.__annotations__ = {one.name: one.annotation for one in own + flags}
    with_flags.__signature__ = inspect.Signature(own + flags)  # type: ignore[attr-defined]
    return with_flags


def chosen_scenario(scenario: ScenarioLike, **options: Any) -> Scenario:
    """The scenario, with each option that the user gave in place of its own key.

    `trace_options` are added to the scenario's own.
    """
    given = _given(options)
    reading = given.pop("trace_options", None)
    chosen = load_scenario(scenario, **given)
    if not reading:
        return chosen
    return load_scenario(chosen, trace_options=chosen.trace_options.model_dump() | dict(reading))


def refuse_to_replace(path: Path | None, overwrite: bool) -> None:
    """Raise if writing `path` would lose a file that the user has not given up."""
    if path and os.path.lexists(path) and not overwrite:
        raise GroupCastError(f"{path} exists. Choose another name, or add --overwrite.")


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}
