"""`groupcast train`."""

import shlex
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.progress import Progress, TextColumn, TimeElapsedColumn

from groupcast_agents.cli.common import (
    JobsOption,
    ModeOption,
    SchedulerOption,
    TraceScaleOption,
    TracesOption,
    console,
    errors,
)
from groupcast_agents.training.run_folder import Run, new_run, read_run, seed_folder
from groupcast_agents.training.settings import Training, anchor_paths, load_training
from groupcast_env._io.extras import require_extra
from groupcast_env.errors import GroupCastError


def train(
    out: Annotated[Path, typer.Option(help="The run's folder.")],
    config: Annotated[
        str | None,
        typer.Option(
            "--config",
            "--algorithm",
            help="maskable-ppo (the default), ppo, a2c, dqn, shipped-skip, shipped-stall, "
            "or a TOML file of settings.",
        ),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="A built-in name or a TOML file, in place of the mix's.")
    ] = None,
    mode: ModeOption = None,
    rescue: Annotated[bool, typer.Option("--rescue", help="Allow a second request.")] = False,
    traces: TracesOption = None,
    trace_scale: TraceScaleOption = None,
    steps: Annotated[int | None, typer.Option(min=1, help="Steps for each seed.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The first seed; 0 by default.")] = None,
    seeds: Annotated[int | None, typer.Option(min=1, help="How many seeds to train.")] = None,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run.")] = False,
) -> None:
    """Train an agent, keeping its best and latest checkpoints."""
    require_extra("train", "Training")
    from groupcast_agents.training.runs import check_free, start_run, train_seeds
    from groupcast_agents.training.trainer import prepare

    keys = {"mode": mode, "rescue": rescue or None, "traces": traces, "trace_scale": trace_scale}
    overrides = {key: value for key, value in keys.items() if value is not None}
    numbers = tuple(range(seed or 0, (seed or 0) + (seeds or 1)))
    if resume:
        if overwrite:
            raise GroupCastError("Give --resume or --overwrite, not both.")
        run = read_run(out)
        asked = _adjusted(
            load_training(config) if config else run.settings, scenario, steps, overrides
        )
        if asked != run.settings or ((seed, seeds) != (None, None) and numbers != run.seeds):
            raise GroupCastError(
                f"These options differ from those that {out} was started with, and a run's "
                "settings and length are fixed. Resume it with: "
                f"groupcast train --resume --out {shlex.quote(str(out))}"
            )
    else:
        check_free(out, overwrite)
        settings = _adjusted(load_training(config or "maskable-ppo"), scenario, steps, overrides)
        run = new_run(settings, numbers, shlex.join(["groupcast", *sys.argv[1:]]))
    course = prepare(run.settings)
    if not resume:
        start_run(out, run)
    quoted = shlex.quote(str(out))
    errors.print(f"Watch it with: tensorboard --logdir {quoted}", soft_wrap=True)
    try:
        with _progress(out, run):
            train_seeds(out, run, course, jobs, scheduler)
    except KeyboardInterrupt:
        errors.print(
            f"Stopped. Go on with: groupcast train --resume --out {quoted}", soft_wrap=True
        )
        raise typer.Exit(130) from None
    for number in run.seeds:
        folder = seed_folder(out, number)
        best = folder.best_checkpoint()
        summary = f": step {best['steps']:,}, {_summary(best)} in validation" if best else ""
        console.print(f"{folder.exported}{summary}", soft_wrap=True)


def _adjusted(
    settings: Training, scenario: str | None, steps: int | None, overrides: dict[str, Any]
) -> Training:
    """The settings with the command's options in place of their own."""
    update: dict[str, Any] = {"overrides": settings.overrides | overrides}
    if steps:
        update["steps"] = steps
    if scenario:
        only = {"scenarios": (scenario,)}
        update["mix"] = tuple(mix.model_copy(update=only) for mix in settings.mix)
        update["validation"] = settings.validation and settings.validation.model_copy(update=only)
    return anchor_paths(settings.model_copy(update=update), Path.cwd())


def _summary(checkpoint: dict[str, Any]) -> str:
    results = checkpoint["validation"]
    mean = {key: sum(one[key] for one in results) / len(results) for key in results[0]}
    harm = (
        f"{mean['stall_s']:.1f} s stalled"
        if mean["stall_s"]
        else f"{mean['skip_pct']:.2f}% skipped"
    )
    return f"{harm} at {mean['rate_mbps']:.2f} Mbit/s"


@contextmanager
def _progress(out: Path, run: Run) -> Iterator[None]:
    """A bar for each seed. Seeds train in other processes, so it follows their folders."""
    columns = (
        *Progress.get_default_columns()[:3],
        TimeElapsedColumn(),
        TextColumn("{task.fields[news]}"),
    )
    bars, over = Progress(*columns, console=errors, refresh_per_second=2), threading.Event()
    tasks = {
        seed: bars.add_task(f"seed {seed}", total=run.settings.steps, news="") for seed in run.seeds
    }

    def refresh() -> None:
        for seed, task in tasks.items():
            if checkpoints := seed_folder(out, seed).checkpoints():
                bars.update(
                    task, completed=checkpoints[-1]["steps"], news=_summary(checkpoints[-1])
                )

    def follow() -> None:
        while not over.wait(1.0):
            refresh()

    refresh()
    follower = threading.Thread(target=follow, daemon=True)
    with bars:
        follower.start()
        try:
            yield
        finally:
            over.set()
            follower.join()
            refresh()
