"""`groupcast reproduce`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table

from groupcast_agents.cli.common import (
    JobsOption,
    LogFlags,
    SchedulerOption,
    SplitOption,
    TraceScaleOption,
    TracesOption,
    chosen_scenario,
    console,
    errors,
    takes_log_flags,
)
from groupcast_env._io.files import write_atomically


@takes_log_flags
def reproduce(
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("results/paper"),
    traces: TracesOption = None,
    trace_scale: TraceScaleOption = None,
    split: SplitOption = "test",
    episodes: Annotated[int, typer.Option(min=1, help="How many of the split's episodes.")] = 250,
    episode: Annotated[int, typer.Option(min=0, help="The one that the timeline shows.")] = 0,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")] = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Repeat the paper's evaluation, measure what layers buy, and write tables and figures."""
    from groupcast_agents.evaluation import Checkpoints
    from groupcast_agents.report import words
    from groupcast_agents.report.documents import rows_as_csv
    from groupcast_agents.report.outputs import check_writable
    from groupcast_agents.reproduce.experiments import TABLES, experiments
    from groupcast_agents.reproduce.figures import FIGURES, SUFFIXES, write_figure
    from groupcast_agents.reproduce.study import Study, Tables

    chosen = chosen_scenario(
        "unlimited", traces=traces, trace_scale=trace_scale, split=split, **log_flags
    )
    source = chosen.model_dump(include={"traces", "split", "trace_scale"})
    setting = f"{words.counted(episodes, 'episode')}, {words.source(chosen)}"
    pictures = [name + suffix for name in FIGURES for suffix in SUFFIXES]
    for name in (*(f"{table}.csv" for table in TABLES), *pictures):
        check_writable(out / name, overwrite)
    tables: Tables = {table: [] for table in TABLES}
    bar = Progress(*Progress.get_default_columns()[:3], TimeElapsedColumn(), console=errors)
    with Checkpoints() as kept, bar:
        running = {"processes": jobs, "scheduler": scheduler, "checkpoints": kept}
        study = Study(source | log_flags, episodes, episode, running)
        task = bar.add_task("", total=len(experiments()) + 1)
        for title, experiment in experiments().items():
            bar.update(task, description=title)
            for table, row in experiment(study):
                tables[table].append({"format": words.FORMAT, **source, **row})
            bar.advance(task)
        bar.update(task, description="Writing tables and figures")
        for table, rows in tables.items():
            write_atomically(out / f"{table}.csv", rows_as_csv(rows))
        for name in FIGURES:
            write_figure(name, tables, setting, out)
        bar.advance(task)
    for mode in ("skip", "stall"):
        console.print(f"\n{mode.capitalize()} mode: {setting}", soft_wrap=True)
        _print_comparison([row for row in tables["comparison"] if row["mode"] == mode])
    console.print("\nWhat layers buy: graded QoE over plain video's, by each layer's overhead")
    _print_layers(tables["layers"])
    console.print(f"\nWrote {len(TABLES)} tables and {len(FIGURES)} figures to {out}")


def _print_comparison(rows: list[dict[str, Any]]) -> None:
    columns = {"stall_s": "Stalls s", "left_pct": "Left %", "rate_mbps": "Mbit/s"}
    if rows[0]["mode"] == "skip":
        columns = {"skip_pct": "Skips %", "paper_skip_pct": "(paper)"}
        columns |= {"rate_mbps": "Mbit/s", "paper_rate_mbps": "(paper)"}
    table = Table("Scenario", "Policy", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in columns.values():
        table.add_column(title, justify="right")
    for row in rows:
        cells = ("" if row.get(key) is None else f"{row[key]:.2f}" for key in columns)
        table.add_row(row["scenario"], row["policy"], *cells)
    console.print(table)
    for row in rows:
        if "failure" in row:
            console.print(f"{row['policy']} in {row['scenario']}: {row['failure']}", soft_wrap=True)


def _print_layers(rows: list[dict[str, Any]]) -> None:
    from groupcast_agents.reproduce.layers import OVERHEADS_PCT, break_even, gains_of

    table = Table("Links", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in (*(f"{overhead}%" for overhead in OVERHEADS_PCT), "Stops paying at"):
        table.add_column(title, justify="right")
    for links in sorted({row["links"] for row in rows}):
        gains = gains_of(rows, links)
        table.add_row(str(links), *(f"{row['gain']:+.1f}" for row in gains), break_even(gains))
    console.print(table)
