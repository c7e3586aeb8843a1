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
    LogFlags,
    ModeOption,
    SchedulerOption,
    TraceScaleOption,
    TracesOption,
    console,
    errors,
    takes_log_flags,
)
from groupcast_agents.learned.seeds import resume_command, seed_folder
from groupcast_agents.training import news
from groupcast_agents.training.run_folder import Run, check_free, new_run, read_run, start_run
from groupcast_agents.training.settings import Training, anchor_paths, load_training
from groupcast_env._io.extras import require_extra
from groupcast_env.errors import GroupCastError


@takes_log_flags
def train(
    out: Annotated[Path, typer.Option(help="The run's folder.")],
    config: Annotated[
        str | None,
        typer.Option(
            "--config",
            "--algorithm",
            help="maskable-ppo (the default), maskable-mlp, ppo, a2c, dqn, another "
            "built-in name, or a TOML file of settings.",
        ),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="A built-in name or a TOML file, in place of the mix's.")
    ] = None,
    mode: ModeOption = None,
    rescue: Annotated[bool, typer.Option("--rescue", help="Allow a second request.")] = False,
    traces: TracesOption = None,
    trace_scale: TraceScaleOption = None,
    wrapper: Annotated[
        list[str] | None,
        typer.Option(
            "--wrapper",
            "--wrappers",
            help="A module:factory to train and play under. Repeat it, innermost first.",
        ),
    ] = None,
    steps: Annotated[int | None, typer.Option(min=1, help="Steps for each seed.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The first seed; 0 by default.")] = None,
    seeds: Annotated[int | None, typer.Option(min=1, help="How many seeds to train.")] = None,
    device: Annotated[str, typer.Option(help="Where torch learns: cpu, cuda, mps...")] = "cpu",
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run.")] = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Train an agent, keeping its best and latest checkpoints."""
    require_extra("train", "Training")
    from groupcast_agents.training.course import prepare
    from groupcast_agents.training.models import check_device, new_model, steps_of_a_rollout
    from groupcast_agents.training.trainer import train_seeds

    keys = {"mode": mode, "rescue": rescue or None, "traces": traces, "trace_scale": trace_scale}
    overrides = {key: value for key, value in keys.items() if value is not None} | log_flags
    update = {"steps": steps, "wrappers": wrapper and tuple(wrapper)}
    numbers = tuple(range(seed or 0, (seed or 0) + (seeds or 1)))
    if resume:
        if overwrite:
            raise GroupCastError("Give --resume or --overwrite, not both.")
        run = read_run(out)
        asked = _adjusted(
            load_training(config) if config else run.settings, scenario, update, overrides
        )
        if asked != run.settings or ((seed, seeds) != (None, None) and numbers != run.seeds):
            raise GroupCastError(
                f"These options differ from those that {out} was started with, and a run's "
                f"settings and length are fixed. Resume it with: {resume_command(out)}"
            )
    else:
        check_free(out, overwrite)
        config = config or ("maskable-mlp" if wrapper else "maskable-ppo")
        settings = _adjusted(load_training(config), scenario, update, overrides)
        run = new_run(settings, numbers, shlex.join(["groupcast", *sys.argv[1:]]))
    if scheduler is None:
        check_device(device)
    course = prepare(run.settings)
    rollout_steps = steps_of_a_rollout(new_model(run.settings, course.vec_env(), course.card, 0))
    if not resume:
        start_run(out, run)
    errors.print(news.plan(run.settings, rollout_steps), soft_wrap=True)
    errors.print(f"Watch it with: tensorboard --logdir {shlex.quote(str(out))}", soft_wrap=True)
    try:
        with _progress(out, run):
            train_seeds(out, run, course, device, jobs, scheduler)
    except KeyboardInterrupt:
        errors.print(f"Stopped. Go on with: {resume_command(out)}", soft_wrap=True)
        raise typer.Exit(130) from None
    _report(out, run)


def _adjusted(
    settings: Training, scenario: str | None, keys: dict[str, Any], overrides: dict[str, Any]
) -> Training:
    """The settings with the command's options in place of their own."""
    update = {key: value for key, value in keys.items() if value}
    update["overrides"] = settings.overrides | overrides
    if scenario:
        only = {"scenarios": (scenario,), "suite": None}
        update["mix"] = tuple(mix.model_copy(update=only) for mix in settings.mix)
        update["validation"] = settings.validation and settings.validation.model_copy(update=only)
    return anchor_paths(Training.parse(dict(settings) | update, "the options"), Path.cwd())


def _report(out: Path, run: Run) -> None:
    for seed in run.seeds:
        folder, summary = seed_folder(out, seed), ""
        checkpoints = folder.checkpoints()
        if best := folder.best_checkpoint():
            summary = (
                f": step {best['steps']:,}, checkpoint {checkpoints.index(best) + 1} of "
                f"{len(checkpoints)}, "
                f"{news.results(best)} in validation"
            )
        console.print(f"{folder.exported}{summary}", soft_wrap=True)
        if decline := news.decline(checkpoints):
            errors.print(f"Warning: seed {seed} {decline}", style="yellow", soft_wrap=True)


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
                bars.update(task, completed=checkpoints[-1]["steps"], news=news.latest(checkpoints))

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
