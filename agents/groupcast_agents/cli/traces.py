"""`groupcast traces`: look at logs, fit a profile to them, and fetch the public ones."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich import progress
from rich.table import Table

from groupcast_agents.cli.common import (
    LogFlags,
    ScenarioOption,
    SplitOption,
    TraceScaleOption,
    chosen_scenario,
    console,
    errors,
    refuse_to_replace,
    takes_log_flags,
)
from groupcast_env._io.files import replacing
from groupcast_env._io.text import printable
from groupcast_env.errors import GroupCastError
from groupcast_env.traces import inspection
from groupcast_env.traces.datasets.catalogue import dataset
from groupcast_env.traces.logs import load_logs, load_windows
from groupcast_env.traces.parsing import Log

_LISTED_LOGS = 12

app = typer.Typer(no_args_is_help=True, help="Inspect, fit and fetch bandwidth logs.")

Logs = Annotated[
    str, typer.Argument(metavar="PATH", help="A file, folder, .gz or .zip; or hsdpa or ghent.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is there.")]


@app.command()
@takes_log_flags
def inspect(
    path: Logs,
    scenario: ScenarioOption = "unlimited",
    trace_scale: TraceScaleOption = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw to a .png, .svg or .pdf.")] = None,
    overwrite: Overwrite = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Show how logs are read, what they are like, and whether they suit a scenario."""
    chosen = chosen_scenario(scenario, trace_scale=trace_scale, **log_flags)
    refuse_to_replace(plot, overwrite)
    options = chosen.trace_options.model_dump()
    found = load_logs(path, **options)
    found.warn()
    for (name, units), count in Counter((log.format, log.units) for log in found.logs).items():
        console.print(f"{_count(count)} read as {name}: {units}", soft_wrap=True)
    everything = np.concatenate([log.mbps for log in found.logs])
    console.print(_statistics_table(found.logs, everything))
    bars, top_mbps = inspection.sparkline(everything, console.width)
    if console.encoding.startswith("utf"):
        console.print(f"{bars}\n0 to {len(everything):,} s; a full bar is {top_mbps:.3g} Mbit/s\n")
    suits, verdict = inspection.suitability(float(everything.mean()), chosen)
    if suits:
        console.print(verdict, soft_wrap=True)
    else:
        console.print(f"Warning: {verdict}", style="yellow", soft_wrap=True)
    if plot:
        inspection.plot(found.logs, plot)
        console.print(f"Wrote {plot}", soft_wrap=True)


@app.command()
@takes_log_flags
def fit(
    path: Logs,
    out: Annotated[Path, typer.Option(help="The profile to write; it ends in .toml.")],
    split: SplitOption = "train",
    trace_scale: Annotated[float, typer.Option(help="Multiplies every bandwidth.")] = 1.0,
    overwrite: Overwrite = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Fit the synthetic generator to logs, and write a profile to use as --traces."""
    from groupcast_env.traces.fit import fit_profile

    chosen = chosen_scenario("unlimited", split=split, trace_scale=trace_scale, **log_flags)
    if out.suffix.lower() != ".toml":
        raise GroupCastError(f"A profile is known by its ending: name it {out.stem}.toml.")
    refuse_to_replace(out, overwrite)
    options = chosen.trace_options.model_dump()
    windows = load_windows(path, chosen.split, **options)
    source = f"{printable(Path(path).name)}, {split} split, trace_scale {trace_scale:g}"
    with replacing(out) as scratch, errors.status("Fitting"):
        fit_profile(windows, trace_scale, source).save(scratch)
    logs = _count(len({window.log for window in windows}))
    console.print(f"Fitted to {len(windows):,} windows of {logs} ({source}).", soft_wrap=True)
    console.print(f"Wrote {out}. Use it with --traces {out}", soft_wrap=True)


@app.command()
def fetch(
    name: Annotated[str, typer.Argument(help="hsdpa or ghent.")],
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="DIR_OR_URL", help="A copy to use, not the publisher's."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace damaged logs.")] = False,
) -> None:
    """Download a public data set into $GROUPCAST_DATA, or else the user's cache folder."""
    from groupcast_env.traces.datasets.fetch import Fetch, FetchProgress

    chosen = dataset(name)
    console.print(f"{chosen.terms} Please cite:\n  {chosen.citation}", soft_wrap=True)
    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), "logs, {task.description}")
    with progress.Progress(*columns, console=errors, transient=True) as bar:
        task = bar.add_task("starting", total=chosen.files)

        def show(state: FetchProgress) -> None:
            received = f"{state.received_bytes / 1e6:.1f} MB"
            bar.update(task, completed=state.done, total=state.logs, description=received)

        result = Fetch(chosen, source, show).run(overwrite)
    for note in chosen.count_notes(result.logs):
        errors.print(f"Warning: {note}", style="yellow", soft_wrap=True)
    console.print(
        f"{_count(result.logs)} checked in {chosen.folder} ({result.fetched} new). "
        f"Use them with --traces {name}",
        soft_wrap=True,
    )


def _count(logs: int) -> str:
    return "1 log" if logs == 1 else f"{logs:,} logs"


def _statistics_table(logs: tuple[Log, ...], everything: Any) -> Table:
    table = Table(box=None, pad_edge=False, caption="Rates are in Mbit/s, before any trace_scale.")
    table.caption_justify = "left"
    table.add_column("\nLog", overflow="fold")
    for heading in ("Seconds", "Mean", "10%", "Median", "90%", f"< {inspection.OUTAGE_MBPS}"):
        table.add_column(heading, justify="right", no_wrap=True)
    rows = [(printable(Path(log.name).name), log.mbps) for log in logs[:_LISTED_LOGS]]
    if len(logs) > 1:
        shown = f" ({_LISTED_LOGS} shown)" if len(logs) > _LISTED_LOGS else ""
        rows.append((f"All {len(logs):,}{shown}", everything))
    for name, mbps in rows:
        of = inspection.statistics(mbps)
        rates = (f"{x:.2f}" for x in (of.mean_mbps, of.low_mbps, of.median_mbps, of.high_mbps))
        table.add_row(name, f"{of.seconds:,}", *rates, f"{of.outage_pct:.0f}%")
    return table
