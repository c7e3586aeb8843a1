"""`groupcast leaderboard`."""

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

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
from groupcast_agents.cli.policy_options import (
    AllowImportsOption,
    InProcessOption,
    MaxLinksOption,
    ObservationOption,
    OverwriteOption,
    RescueOption,
    SuiteCommand,
    TimeLimitOption,
    limits,
    listed,
    policies_option,
    policy_texts,
    scenarios_option,
    suite_option,
)
from groupcast_agents.jobs import TIME_LIMIT_S
from groupcast_env.errors import GroupCastError

if TYPE_CHECKING:
    from groupcast_agents.cli.selection import Selection
    from groupcast_agents.evaluation import Checkpoints, Results

Command = SuiteCommand
_SAVED = typer.Argument(
    help="Results saved with --json, to show without running them again.", show_default=False
)
_SCENARIOS = scenarios_option(
    "With commas: built-in names or TOML files, or a suite's tasks.",
    "unlimited, capped, preference",
)
_SUITE = suite_option("Score the policies on a frozen list of tasks.")
_EPISODES = typer.Option(
    min=1,
    metavar="N",
    help="How many of the split's episodes.",
    show_default="250; pensieve 142; a suite 100",
)
_SPLIT = typer.Option(help="train, fit, validation, test or all.", show_default="test")
_RANK_BY = typer.Option(
    help="skips, stalls, qoe, paper, graded, rate or switching.",
    show_default="skips or stalls; qoe if it is linear",
)


def _output(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Files to write")


@takes_log_flags
def leaderboard(
    saved: Annotated[list[Path] | None, _SAVED] = None,
    policies: Annotated[list[str] | None, policies_option("the shipped policies")] = None,
    scenarios: Annotated[list[str] | None, _SCENARIOS] = None,
    suite: Annotated[str | None, _SUITE] = None,
    episodes: Annotated[int | None, _EPISODES] = None,
    traces: TracesOption = None,
    trace_scale: TraceScaleOption = None,
    split: Annotated[str | None, _SPLIT] = None,
    mode: ModeOption = None,
    rescue: RescueOption = None,
    rank_by: Annotated[str | None, _RANK_BY] = None,
    details: Annotated[
        bool, typer.Option("--details", help="Print every column, not only the ranking.")
    ] = False,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Do not resume an interrupted run.")
    ] = False,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume",
            help="Also resume the jobs of your own code: neither it nor its files have changed.",
        ),
    ] = False,
    json: Annotated[
        Path | None, _output("Every episode's results, to merge later; - prints them.")
    ] = None,
    csv: Annotated[Path | None, _output("A row for each episode of each policy.")] = None,
    html: Annotated[Path | None, _output("A page that needs no network.")] = None,
    markdown: Annotated[Path | None, _output("The tables in Markdown.")] = None,
    latex: Annotated[Path | None, _output("The tables in LaTeX.")] = None,
    figures: Annotated[Path | None, _output("A folder for PDF and SVG figures.")] = None,
    overwrite: OverwriteOption = False,
    observation: ObservationOption = None,
    max_links: MaxLinksOption = None,
    time_limit: TimeLimitOption = TIME_LIMIT_S,
    in_process: InProcessOption = False,
    allow_imports: AllowImportsOption = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Rank policies on the same episodes, with 95% intervals."""
    from groupcast_agents.cli.selection import Choices, select
    from groupcast_agents.evaluation import Checkpoints
    from groupcast_agents.evaluation.metrics import metric_named
    from groupcast_agents.evaluation.ranking import Ranking
    from groupcast_agents.report.outputs import STDOUT, Outputs
    from groupcast_agents.report.scoreboard import Scoreboard
    from groupcast_agents.report.terminal import print_rankings, print_scoreboard

    if rank_by is not None:
        metric_named(rank_by)
    overrides = {"traces": traces, "trace_scale": trace_scale, "split": split}
    overrides |= {"mode": mode, "rescue": rescue} | log_flags
    overrides |= {"observation": observation, "max_links": max_links}
    names = listed("--scenarios", scenarios), policy_texts(policies, allow_imports)
    given = {key: value for key, value in overrides.items() if value is not None}
    outputs = Outputs(json, csv, markdown, latex, figures, html)
    gaps = details or any(vars(outputs).values())
    selection = select(Choices(saved or [], suite, *names, episodes, given, allow_imports, gaps))
    outputs.check(selection.names, overwrite)
    where = {"processes": jobs, "scheduler": scheduler} | limits(time_limit, in_process)
    shown, written = errors if json == STDOUT else console, list[str]()
    with Checkpoints(fresh=fresh, users_code=resume) as checkpoints:
        # What a user's policy prints must not end up among the results.
        with contextlib.redirect_stdout(sys.stderr):
            results = _results(selection, checkpoints, **where)
        rank_by = rank_by or ("graded" if results.suite else None)
        rankings = [Ranking(board, rank_by) for board in results.boards]
        scoreboard = Scoreboard(results, results.suite) if results.suite else None
        try:
            # The files come first, so that a closed pipe cannot lose them.
            outputs.write(results, rankings, scoreboard, allow_imports or not saved, written.append)
        finally:
            if json == STDOUT:
                sys.stdout.write(results.model_dump_json() + "\n")
            if details or scoreboard is None:
                print_rankings(shown, rankings, details)
            if scoreboard is not None:
                print_scoreboard(shown, scoreboard)
            for line in written:
                shown.print(line, soft_wrap=True)
    if not any(ranking.finished for ranking in rankings):
        raise GroupCastError("No policy has results. The reasons are above.")


def _results(selection: "Selection", checkpoints: "Checkpoints", **where: Any) -> "Results":
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = "Playing", BarColumn(), MofNCompleteColumn(), "jobs", TimeElapsedColumn()
    bar = Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal)
    task = bar.add_task("", total=None)

    def show(finished: int, total: int) -> None:
        if finished and finished == checkpoints.resumed:
            errors.print(f"Resuming: {finished} of {total} jobs are done (--fresh starts over).")
        bar.update(task, completed=finished, total=total)

    try:
        with bar:
            return selection.results(checkpoints=checkpoints, progress=show, **where)
    except (KeyboardInterrupt, GroupCastError):
        if kept := len(checkpoints):
            errors.print(
                f"Stopped with {kept} jobs done. The same command goes on from them; "
                "add --resume to keep those of your own code too."
            )
        raise
