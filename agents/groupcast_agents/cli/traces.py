"""`groupcast traces`: look at logs, fit a profile to them, and list and fetch the public ones."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path, PurePosixPath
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
from groupcast_env.traces.logs import (
    WINDOW_S,
    Splits,
    load_logs,
    load_stretches,
    load_windows,
    named_dataset,
    split_logs,
)
from groupcast_env.traces.options import DATASETS, PROFILES
from groupcast_env.traces.parsing import Log
from groupcast_env.traces.profile import load_profile

_LISTED_LOGS = 12

app = typer.Typer(no_args_is_help=True, help="List, fetch, inspect and fit bandwidth logs.")

Logs = Annotated[
    str, typer.Argument(metavar="PATH", help="A file, folder or archive, or a public data set.")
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
    """Show how logs are read and split, what they are like, and whether they suit a scenario."""
    chosen = chosen_scenario(scenario, trace_scale=trace_scale, **log_flags)
    refuse_to_replace(plot, overwrite)
    options = chosen.trace_options.model_dump()
    found = load_logs(path, **options)
    found.warn()
    readings = Counter((log.format, log.units) for log in found.logs).most_common(_LISTED_LOGS)
    for (name, units), count in readings:
        console.print(f"{_count(count)} read as {name}: {printable(units)}", soft_wrap=True)
    known, seconds = named_dataset(path), max(WINDOW_S, math.ceil(chosen.last_due_s))
    splits = split_logs(found.logs, known, seconds, chosen.split_by, chosen.together)
    in_step = chosen.together or bool(known and known.together)
    played = _in_stretches(splits) if in_step else found.logs
    everything = np.concatenate([log.mbps for log in played])
    console.print(_statistics_table(played, everything))
    bars, top_mbps = inspection.sparkline(everything, console.width)
    if console.encoding.startswith("utf"):
        console.print(f"{bars}\n0 to {len(everything):,} s; a full bar is {top_mbps:.3g} Mbit/s\n")
    doubts = [] if known else inspection.doubts(found.logs, in_step)
    if len(splits.units) > 1:
        console.print(_splits_table(splits, "Stretches" if in_step else "Logs"), "")
    else:
        console.print("There is too little to split, so training and testing would share it all.")
    suits, verdict = inspection.suitability(
        float(everything.mean()),
        len(chosen.links),
        chosen.trace_scale,
        chosen.video.cumulative_mbps,
    )
    if suits:
        console.print(verdict, soft_wrap=True)
    for warning in filter(None, [*doubts, splits.unfair, None if suits else verdict]):
        console.print(f"Warning: {warning}", style="yellow", soft_wrap=True)
    if plot:
        inspection.plot(played, plot)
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
    if chosen.together:
        stretches = load_stretches(path, chosen.split, split_by=chosen.split_by, **options)
        windows = [window for stretch in stretches for window in stretch]
    else:
        windows = load_windows(path, chosen.split, split_by=chosen.split_by, **options)
    source = f"{printable(Path(path).name)}, {split} split, trace_scale {trace_scale:g}"
    with replacing(out) as scratch, errors.status("Fitting"):
        fit_profile(windows, trace_scale, source).save(scratch)
    logs = _count(len({window.log for window in windows}))
    console.print(f"Fitted to {len(windows):,} windows of {logs} ({source}).", soft_wrap=True)
    console.print(f"Wrote {out}. Use it with --traces {out}", soft_wrap=True)


@app.command("list")
def list_sources() -> None:
    """Show the public data sets, whether each is here, and the synthetic profiles."""
    table = Table("Name", "What", box=None, pad_edge=False)
    for heading in ("Files", "MB", "Here"):
        table.add_column(heading, justify="right", no_wrap=True)
    sets = [dataset(name) for name in DATASETS]
    for one in sets:
        size = f"{one.megabytes:.1f}" if one.megabytes else "?"
        table.add_row(one.name, one.about, str(one.files), size, "yes" if one.is_here else "no")
    console.print(table)
    console.print(f"\nThey are kept in {sets[0].folder.parent}", soft_wrap=True)
    console.print("Get one with `groupcast traces fetch NAME`; use it with `--traces NAME`.")
    for one in sets:
        console.print(f"\n{one.name}: {one.terms} Please cite:\n  {one.citation}", soft_wrap=True)
    console.print("\nSynthetic profiles need no download:")
    for name in PROFILES:
        console.print(f"  {name}: fitted to {load_profile(name).source}", soft_wrap=True)


@app.command()
def fetch(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(DATASETS)}.")],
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
    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), "files, {task.description}")
    with progress.Progress(*columns, console=errors, transient=True) as bar:
        task = bar.add_task("starting", total=chosen.files)

        def show(state: FetchProgress) -> None:
            received = f"{state.received_bytes / 1e6:.1f} MB"
            bar.update(task, completed=state.done, total=state.logs, description=received)

        result = Fetch(chosen, source, show).run(overwrite)
    for note in chosen.count_notes(result.logs):
        errors.print(f"Warning: {note}", style="yellow", soft_wrap=True)
    console.print(
        f"{result.logs:,} files checked in {chosen.folder} ({result.fetched} new). "
        f"Use them with --traces {name}",
        soft_wrap=True,
    )


def _in_stretches(splits: Splits) -> tuple[Log, ...]:
    """Each phone's part of each stretch. Episodes play nothing else."""
    parts = (log for stretch in splits.units.values() for log in stretch)
    return tuple(replace(log, name=f"{log.name} {log.link or log.file}") for log in parts)


def _bare_name(log: Log) -> str:
    return log.name.removeprefix(f"{PurePosixPath(log.file).parent}/")


def _count(logs: int) -> str:
    return "1 log" if logs == 1 else f"{logs:,} logs"


def _statistics_table(logs: tuple[Log, ...], everything: Any) -> Table:
    table = Table(box=None, pad_edge=False, caption="Rates are in Mbit/s, before any trace_scale.")
    table.caption_justify = "left"
    table.add_column("\nLog", overflow="fold")
    for heading in ("Seconds", "Mean", "10%", "Median", "90%", f"< {inspection.OUTAGE_MBPS}"):
        table.add_column(heading, justify="right", no_wrap=True)
    rows = [(printable(log.name), log.mbps) for log in logs[:_LISTED_LOGS]]
    if len({Path(log.file).name for log in logs}) == len({log.file for log in logs}) > 1:
        rows = [(printable(_bare_name(log)), log.mbps) for log in logs[:_LISTED_LOGS]]
    if len(logs) > 1:
        shown = f" ({_LISTED_LOGS} shown)" if len(logs) > _LISTED_LOGS else ""
        rows.append((f"All {len(logs):,}{shown}", everything))
    for name, mbps in rows:
        of = inspection.statistics(mbps)
        rates = (f"{x:.2f}" for x in (of.mean_mbps, of.low_mbps, of.median_mbps, of.high_mbps))
        table.add_row(name, f"{of.seconds:,}", *rates, f"{of.outage_pct:.0f}%")
    return table


def _splits_table(splits: Splits, unit: str) -> Table:
    table = Table("Split", box=None, pad_edge=False)
    for heading in (unit, "Seconds", "Mean", "Median"):
        table.add_column(heading, justify="right", no_wrap=True)
    for split in ("train", "fit", "validation", "test"):
        names = splits.names[split]
        if logs := [log for name in names for log in splits.units[name]]:
            of = inspection.statistics(np.concatenate([log.mbps for log in logs]))
            figures = f"{of.seconds:,}", f"{of.mean_mbps:.2f}", f"{of.median_mbps:.2f}"
            count = len({log.name for log in logs})
            table.add_row(split, f"{count:,}", *figures)
        else:
            table.add_row(split, "0")
    return table
