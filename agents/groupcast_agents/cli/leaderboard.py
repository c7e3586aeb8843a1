"""`groupcast leaderboard`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from groupcast_agents.cli.common import (
    JobsOption,
    ModeOption,
    SchedulerOption,
    TraceScaleOption,
    TracesOption,
    console,
    errors,
)
from groupcast_env.errors import GroupCastError

if TYPE_CHECKING:
    from groupcast_agents.evaluation import Checkpoints, Results
    from groupcast_agents.evaluation.request import Order

_SAVED = typer.Argument(
    help="Results saved with --json, to show without running them again.", show_default=False
)
_POLICIES = typer.Option(
    "--policies",
    "--policy",
    help="With commas: built-in names, runs' folders, .onnx or .zip files, or module:factory. "
    "Add a label and parameters as in 'fast=groupcast\\[alpha=1]'.",
    show_default="the shipped policies",
)
_SCENARIOS = typer.Option(
    "--scenarios",
    "--scenario",
    help="With commas: built-in names or TOML files.",
    show_default="unlimited,capped,preference",
)
_EPISODES = typer.Option(min=1, help="How many of the split's episodes.", show_default="250")
_SPLIT = typer.Option(help="train, validation, test or all.", show_default="test")
_RESCUE = typer.Option(help="Let a second link request a base layer in flight.", show_default=False)
_RANK_BY = typer.Option(
    help="skips, stalls, qoe, paper, graded, rate or switching.", show_default="skips or stalls"
)


def _output(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Files to write")


def leaderboard(
    saved: Annotated[list[Path] | None, _SAVED] = None,
    policies: Annotated[list[str] | None, _POLICIES] = None,
    scenarios: Annotated[list[str] | None, _SCENARIOS] = None,
    episodes: Annotated[int | None, _EPISODES] = None,
    traces: TracesOption = None,
    trace_scale: TraceScaleOption = None,
    split: Annotated[str | None, _SPLIT] = None,
    mode: ModeOption = None,
    rescue: Annotated[bool | None, _RESCUE] = None,
    rank_by: Annotated[str | None, _RANK_BY] = None,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Do not resume an interrupted run.")
    ] = False,
    json: Annotated[Path | None, _output("Every episode's results, to merge later.")] = None,
    csv: Annotated[Path | None, _output("A row for each episode of each policy.")] = None,
    html: Annotated[Path | None, _output("A page that needs no network.")] = None,
    markdown: Annotated[Path | None, _output("The tables in Markdown.")] = None,
    latex: Annotated[Path | None, _output("The tables in LaTeX.")] = None,
    figures: Annotated[Path | None, _output("A folder for PDF and SVG figures.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")] = False,
) -> None:
    """Rank policies on the same episodes, with 95% intervals."""
    from groupcast_agents.evaluation import Checkpoints
    from groupcast_agents.evaluation.metrics import metric_named
    from groupcast_agents.evaluation.ranking import Ranking
    from groupcast_agents.evaluation.request import make_request
    from groupcast_agents.report.outputs import Outputs
    from groupcast_agents.report.terminal import print_ranking

    if rank_by is not None:
        metric_named(rank_by)
    overrides = {"traces": traces, "trace_scale": trace_scale, "split": split}
    overrides |= {"mode": mode, "rescue": rescue}
    names = _items("--scenarios", scenarios), _items("--policies", policies)
    request = make_request(saved or [], *names, episodes, overrides)
    outputs = Outputs(json, csv, markdown, latex, figures, html)
    outputs.check(list(request.scenarios), overwrite)
    with Checkpoints(fresh=fresh) as checkpoints:
        results = _results(request, checkpoints, processes=jobs, scheduler=scheduler)
        rankings = [Ranking(board, rank_by) for board in results.boards]
        try:
            # The files come first, so that a closed pipe cannot lose them.
            written = outputs.write(results, rankings)
        finally:
            for ranking in rankings:
                print_ranking(console, ranking)
    for line in written:
        console.print(line, soft_wrap=True)
    if not any(ranking.finished for ranking in rankings):
        raise GroupCastError("No policy has results. The reasons are above.")


def _items(flag: str, values: list[str] | None) -> list[str]:
    from groupcast_agents.evaluation.spec import split_list

    items = [item for value in values or () for item in split_list(value)]
    if values and not items:
        raise GroupCastError(f"{flag} is empty. Name at least one, or leave the option out.")
    return items


def _results(request: "Order", checkpoints: "Checkpoints", **where: Any) -> "Results":
    from groupcast_agents.evaluation import merge_results

    if request.saved is None:
        return _run(request, checkpoints, **where)
    if not request.policies:
        return request.saved
    played = _run(request, checkpoints, **where)
    return merge_results(request.saved, played, names=["the saved results", "this run"])


def _run(request: "Order", checkpoints: "Checkpoints", **where: Any) -> "Results":
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    from groupcast_agents.evaluation import evaluate

    columns = "Playing", BarColumn(), MofNCompleteColumn(), "jobs", TimeElapsedColumn()
    bar = Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal)
    task = bar.add_task("", total=None)

    def show(finished: int, total: int) -> None:
        if finished and finished == checkpoints.resumed:
            errors.print(f"Resuming: {finished} of {total} jobs are done (--fresh starts over).")
        bar.update(task, completed=finished, total=total)

    try:
        with bar:
            return evaluate(
                request.scenarios,
                request.policies,
                request.episodes,
                checkpoints=checkpoints,
                progress=show,
                command=request.command,
                **where,
            )
    except (KeyboardInterrupt, GroupCastError):
        if kept := len(checkpoints):
            errors.print(f"Stopped with {kept} jobs done. The same command goes on from them.")
        raise
