"""What the commands share: consoles, and the options that choose a scenario."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario, load_scenario
from groupcast_env.traces.options import FORMATS

# Markup is off so that users' text stays text.
console = Console(markup=False, highlight=False, emoji=False)
errors = Console(markup=False, highlight=False, emoji=False, stderr=True)

ScenarioOption = Annotated[str, typer.Option(help="A built-in name or a TOML file.")]
TracesOption = Annotated[
    str | None, typer.Option(help="synthetic, a catalogue name, a profile, a file or a folder.")
]
TraceScaleOption = Annotated[float | None, typer.Option(help="Multiplies every bandwidth.")]
SplitOption = Annotated[str, typer.Option(help="train, validation, test or all.")]
ModeOption = Annotated[str | None, typer.Option(help="skip or stall.")]
Format = Annotated[str | None, typer.Option(help=f"The logs' format: {', '.join(FORMATS)}.")]
TimeUnit = Annotated[str | None, typer.Option(help="Such as s or ms, if the file does not say.")]
RateUnit = Annotated[str | None, typer.Option(help="Such as kbit/s or MB/s, likewise.")]
Column = Annotated[str | None, typer.Option(help="The rate's column: a name, or a number from 1.")]
JobsOption = Annotated[int, typer.Option(min=1, help="Local processes to use.")]
SchedulerOption = Annotated[
    str | None, typer.Option(help="Run on the Dask cluster at tcp://HOST:PORT.")
]


def chosen_scenario(scenario: str, **options: Any) -> Scenario:
    """The scenario, with each option that the user gave in place of its own key."""
    given = {key: value for key, value in options.items() if value is not None}
    return load_scenario(scenario, **given)


def refuse_to_replace(path: Path | None, overwrite: bool) -> None:
    """Raise if writing `path` would lose a file that the user has not given up."""
    if path and os.path.lexists(path) and not overwrite:
        raise GroupCastError(f"{path} exists. Choose another name, or add --overwrite.")
