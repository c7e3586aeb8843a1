"""`groupcast run`."""

import json
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from groupcast_agents.cli.common import (
    LogFlags,
    ModeOption,
    SplitOption,
    TraceScaleOption,
    TracesOption,
    chosen_scenario,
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
from groupcast_env._io.files import write_atomically
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario

if TYPE_CHECKING:
    from groupcast_agents.evaluation.spec import PolicySpec
    from groupcast_env.render import Recording

Command = SuiteCommand
_FORMAT = 1
_MOST_PANELS = 4
_USUAL_SPEED, _LONGEST_GIF_S = 10, 75


@takes_log_flags
def run(
    policy: Annotated[
        list[str] | None, policies_option("groupcast; greedy for plain video")
    ] = None,
    scenarios: Annotated[
        list[str] | None, scenarios_option("One built-in name or TOML file.", "unlimited")
    ] = None,
    suite: Annotated[str | None, suite_option("--scenario is a task of this suite.")] = None,
    traces: TracesOption = None,
    trace_scale: TraceScaleOption = None,
    split: SplitOption = "test",
    episode: Annotated[
        int, typer.Option(min=0, metavar="N", help="The split's fixed episode to play.")
    ] = 0,
    mode: ModeOption = None,
    rescue: RescueOption = None,
    json_path: Annotated[
        Path | None, typer.Option("--json", help="Write the metrics here; - prints them.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Write a timeline: .png, .pdf or .svg.")] = None,
    gif: Annotated[Path | None, typer.Option(help="Write an animation: .gif.")] = None,
    speed: Annotated[
        float | None,
        typer.Option(help="Seconds of video in a second of the GIF.", show_default="10"),
    ] = None,
    clip: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="FROM_S TO_S", help="The part of the episode that the GIF shows."),
    ] = None,
    overwrite: OverwriteOption = False,
    observation: ObservationOption = None,
    max_links: MaxLinksOption = None,
    time_limit: TimeLimitOption = TIME_LIMIT_S,
    in_process: InProcessOption = False,
    allow_imports: AllowImportsOption = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Play one episode and show its metrics, or draw it."""
    from groupcast_agents.evaluation.one_episode import record_episode
    from groupcast_agents.report import words
    from groupcast_agents.report.outputs import STDOUT, write_each
    from groupcast_env.render import save_gif, save_plot

    specs = _specs(policy_texts(policy, allow_imports), drawn=bool(gif or plot))
    scenario, *others = listed("--scenario", scenarios) or ["unlimited"]
    if others:
        raise GroupCastError("run plays one scenario. For several, use groupcast leaderboard.")
    _check_outputs(json_path, plot, gif, overwrite)
    keys = {"traces": traces, "trace_scale": trace_scale, "mode": mode, "rescue": rescue}
    keys |= {"observation": observation, "max_links": max_links} | log_flags
    chosen = _scenario(scenario, suite, split, keys)
    camera = _camera(chosen, gif, speed, clip)
    default = "greedy" if chosen.video.is_plain else "groupcast"
    recordings = {
        spec.label: record_episode(spec, chosen, episode, camera, **limits(time_limit, in_process))
        for spec in specs or _specs([default], drawn=False)
    }

    if json_path == STDOUT:
        sys.stdout.write(_as_json(chosen, episode, recordings))
    else:
        console.print(
            f"{scenario}, {words.rules(chosen)}: episode {episode} "
            f"of the {chosen.split} split of {_source(chosen)}",
            soft_wrap=True,
        )
        console.print(_table(chosen, recordings))
    titled = {f"{label} on {_source(chosen)}": one for label, one in recordings.items()}
    writers: list[tuple[Path | None, Callable[[Path], None]]] = [
        (json_path, lambda path: write_atomically(path, _as_json(chosen, episode, recordings))),
        (plot, lambda path: save_plot(path, titled)),
        (gif, lambda path: save_gif(path, titled)),
    ]
    write_each(writers, lambda path: errors.print(f"Wrote {path}", soft_wrap=True))


def _scenario(name: str, suite: str | None, split: str, keys: dict[str, Any]) -> Scenario:
    from groupcast_agents.suite import load_suite

    if suite is None:
        return chosen_scenario(name, split=split, **keys)
    given = {key: value for key, value in keys.items() if value is not None}
    return load_suite(suite).scenario(name, split, **given)


def _specs(texts: list[str], drawn: bool) -> list["PolicySpec"]:
    from groupcast_agents.evaluation.spec import parse_policy, require_distinct_labels

    specs = [parse_policy(text) for text in texts]
    require_distinct_labels(specs)
    if drawn and len(specs) > _MOST_PANELS:
        raise GroupCastError(f"A picture has room for {_MOST_PANELS} policies. Give fewer.")
    return specs


def _check_outputs(
    json_path: Path | None, plot: Path | None, gif: Path | None, overwrite: bool
) -> None:
    from groupcast_agents.report.outputs import STDOUT, check_writable
    from groupcast_env.render.plot import PLOT_SUFFIXES

    for flag, path, suffixes in (("--plot", plot, PLOT_SUFFIXES), ("--gif", gif, (".gif",))):
        if path and path.suffix.lower() not in suffixes:
            raise GroupCastError(f"{flag} must end in {' or '.join(suffixes)}, but is {path}.")
    if json_path and json_path in (plot, gif):
        raise GroupCastError(f"--json and a picture are both {json_path}. Rename one.")
    for path in (json_path, plot, gif):
        if path and path != STDOUT:
            check_writable(path, overwrite)


def _camera(
    scenario: Scenario, gif: Path | None, speed: float | None, clip: tuple[float, float] | None
) -> dict[str, Any]:
    """The arguments of `record` that choose the GIF's frames."""
    from groupcast_env.render.gif import FRAMES_PER_S

    if gif is None:
        if speed is not None or clip:
            raise GroupCastError("--speed and --clip shape a GIF. Give --gif too.")
        return {"every_s": None}
    first_s, last_s = clip or (0.0, math.inf)
    if speed is None:
        longest_s = min(last_s, scenario.longest_s) - first_s
        speed = max(_USUAL_SPEED, longest_s / _LONGEST_GIF_S)
    elif not 0 < speed < math.inf:
        raise GroupCastError(f"--speed must be above 0, not {speed:g}.")
    return {"every_s": speed / FRAMES_PER_S, "clip_s": (first_s, last_s)}


def _source(scenario: Scenario) -> str:
    from groupcast_agents.report.words import traces_name

    name = traces_name(scenario)
    name = name if " " in name else Path(name).name
    return f"{name} traces" + f" at scale {scenario.trace_scale:g}" * (scenario.trace_scale != 1)


def _table(scenario: Scenario, recordings: dict[str, "Recording"]) -> Table:
    table = Table(box=None, pad_edge=False)
    table.add_column()
    for label in recordings:
        table.add_column(label, justify="right", overflow="fold")
    columns = [_rows(scenario, one) for one in recordings.values()]
    for name in columns[0]:
        table.add_row(name, *(column[name] for column in columns))
    return table


def _rows(scenario: Scenario, recording: "Recording") -> dict[str, str]:
    from groupcast_agents.evaluation.metrics import scored_chunks

    metrics = recording.metrics
    rows = {"Skipped (%)": f"{metrics['skip_pct']:.2f}"}
    if scenario.mode == "stall":
        rows["Stalling (s)"] = f"{metrics['stall_s']:.2f}"
        rows["Viewer left"] = "yes" if metrics["left"] else "no"
    objective = scenario.objective if isinstance(scenario.objective, str) else "own values"
    rows["Rate (Mbit/s)"] = f"{metrics['rate_mbps']:.2f}"
    rows["Switching (Mbit/s)"] = f"{metrics['switching_mbps']:.2f}"
    rows[f"QoE ({objective})"] = f"{metrics['qoe']:.3f}"
    if scenario.objective == "linear":
        rows["QoE a chunk"] = f"{metrics['qoe'] / scored_chunks(scenario):.3f}"
    for link, cap_mbit in enumerate(scenario.caps_mbit):
        cap = f" of {cap_mbit:g}" if math.isfinite(cap_mbit) else ""
        rows[f"Link {link} used (Mbit{cap})"] = f"{metrics['used_mbit'][link]:.1f}"
    rows["Wasted (Mbit)"] = f"{sum(metrics['wasted_mbit']):.1f}"
    rows["Illegal actions"] = str(recording.illegal_actions)
    return rows


def _as_json(scenario: Scenario, episode: int, recordings: dict[str, "Recording"]) -> str:
    results = [
        {"policy": label, "metrics": one.metrics, "illegal_actions": one.illegal_actions}
        for label, one in recordings.items()
    ]
    header = {"format": _FORMAT, "scenario": scenario.model_dump(mode="json"), "episode": episode}
    return json.dumps(header | {"results": results}) + "\n"
