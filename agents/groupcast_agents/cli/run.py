"""`groupcast run`."""

import contextlib
import json
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from groupcast_agents.cli.common import (
    ModeOption,
    ScenarioOption,
    SplitOption,
    TraceScaleOption,
    TracesOption,
    chosen_scenario,
    console,
    errors,
    refuse_to_replace,
)
from groupcast_env._io.files import write_atomically
from groupcast_env.core import Floats
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario
from groupcast_env.traces.given import traces_text
from groupcast_env.traces.profile import is_synthetic

if TYPE_CHECKING:
    from groupcast_agents.evaluation.spec import PolicySpec
    from groupcast_env.render import Recording

_FORMAT = 1
_MOST_PANELS = 4
_STDOUT = Path("-")
_USUAL_SPEED, _LONGEST_GIF_S = 10, 75


def run(
    policy: Annotated[
        list[str] | None,
        typer.Option(
            help="A name, a file, a run's folder or module:factory. Repeat it, or list several "
            "with commas, to compare them on the same episode.",
            show_default="groupcast",
        ),
    ] = None,
    scenario: ScenarioOption = "unlimited",
    traces: TracesOption = None,
    trace_scale: TraceScaleOption = None,
    split: SplitOption = "test",
    episode: Annotated[int, typer.Option(min=0, help="The split's fixed episode to play.")] = 0,
    mode: ModeOption = None,
    rescue: Annotated[
        bool | None, typer.Option(help="Let a second link request a base layer in flight.")
    ] = None,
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
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace those files.")] = False,
) -> None:
    """Play one episode and show its metrics, or draw it."""
    from groupcast_agents.episodes import draw_episodes
    from groupcast_env.render import save_gif, save_plot

    specs = _specs(policy or ["groupcast"], drawn=bool(gif or plot))
    _check_outputs(json_path, plot, gif, overwrite)
    chosen = chosen_scenario(
        scenario, traces=traces, trace_scale=trace_scale, split=split, mode=mode, rescue=rescue
    )
    camera = _camera(chosen, gif, speed, clip)
    bandwidth = draw_episodes(chosen, [episode]).bandwidth[0]
    recordings = {spec.label: _play(spec, chosen, bandwidth, episode, camera) for spec in specs}

    if json_path == _STDOUT:
        sys.stdout.write(_as_json(chosen, episode, recordings))
    else:
        console.print(
            f"{scenario}, {chosen.mode} mode{' with rescue' * chosen.rescue}: episode {episode} "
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
    for path, write in writers:
        if path and path != _STDOUT:
            write(path)
            errors.print(f"Wrote {path}", soft_wrap=True)


def _specs(texts: list[str], drawn: bool) -> list["PolicySpec"]:
    from groupcast_agents.evaluation.spec import parse_policy, require_distinct_labels, split_list

    specs = [parse_policy(item) for text in texts for item in split_list(text) or [text]]
    require_distinct_labels(specs)
    if drawn and len(specs) > _MOST_PANELS:
        raise GroupCastError(f"A picture has room for {_MOST_PANELS} policies. Give fewer.")
    return specs


def _check_outputs(
    json_path: Path | None, plot: Path | None, gif: Path | None, overwrite: bool
) -> None:
    from groupcast_env.render.plot import PLOT_SUFFIXES

    for flag, path, suffixes in (("--plot", plot, PLOT_SUFFIXES), ("--gif", gif, (".gif",))):
        if path and path.suffix.lower() not in suffixes:
            raise GroupCastError(f"{flag} must end in {' or '.join(suffixes)}, but is {path}.")
    if json_path and json_path in (plot, gif):
        raise GroupCastError(f"--json and a picture are both {json_path}. Rename one.")
    for path in (json_path, plot, gif):
        if path != _STDOUT:
            refuse_to_replace(path, overwrite)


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


def _play(
    spec: "PolicySpec", scenario: Scenario, bandwidth: Floats, episode: int, camera: dict[str, Any]
) -> "Recording":
    """Play an episode as a leaderboard does, from the same seeds."""
    from groupcast_agents.evaluation.play import _describe, _global_seed
    from groupcast_agents.evaluation.players import players_of, single_env, stage
    from groupcast_env.render import record

    env = single_env(stage(scenario, spec))
    # What a user's policy prints must not end up inside the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        player, *others = players_of(spec)
        if others:
            errors.print(f"{spec.name} has {1 + len(others)} seeds: playing the first.")
        env.action_space.seed(episode)
        try:
            with _global_seed(episode):
                policy, options = player.make(env), {"bandwidth": bandwidth, "episode": episode}
                return record(env, policy, seed=episode, options=options, **camera)
        except GroupCastError:
            raise
        except Exception as error:
            raise GroupCastError(f"{spec.label} failed: {_describe(error)}") from error


def _source(scenario: Scenario) -> str:
    name = "synthetic" if is_synthetic(scenario.traces) else Path(traces_text(scenario.traces)).name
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
    metrics = recording.metrics
    rows = {"Skipped (%)": f"{metrics['skip_pct']:.2f}"}
    if scenario.mode == "stall":
        rows["Stalling (s)"] = f"{metrics['stall_s']:.2f}"
        rows["Viewer left"] = "yes" if metrics["left"] else "no"
    objective = scenario.objective if isinstance(scenario.objective, str) else "own values"
    rows["Rate (Mbit/s)"] = f"{metrics['rate_mbps']:.2f}"
    rows["Switching (Mbit/s)"] = f"{metrics['switching_mbps']:.2f}"
    rows[f"QoE ({objective})"] = f"{metrics['qoe']:.3f}"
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
