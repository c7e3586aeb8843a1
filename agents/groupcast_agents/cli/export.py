"""`groupcast export`."""

from pathlib import Path
from typing import Annotated

import typer

from groupcast_agents.cli.common import console, refuse_to_replace
from groupcast_agents.learned import agent_files, open_agents
from groupcast_env._io.extras import require_extra
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import load_scenario


def export(
    model: Annotated[Path, typer.Argument(help="A .zip model, or a run's or a seed's folder.")],
    out: Annotated[Path, typer.Option(help="The .onnx file to write.")],
    scenario: Annotated[
        str, typer.Option(help="What the model was trained on, if groupcast train did not.")
    ] = "unlimited",
    observation: Annotated[
        str | None, typer.Option(help="What it saw, if not the scenario's: basic or extended.")
    ] = None,
    vecnormalize: Annotated[
        Path | None,
        typer.Option(help="The file that VecNormalize.save() wrote, if it trained under one."),
    ] = None,
    wrapper: Annotated[
        list[str] | None,
        typer.Option(help="A module:factory that it trained under. Repeat it, innermost first."),
    ] = None,
    request_first: Annotated[
        bool,
        typer.Option(
            "--request-first",
            help="Decide whether to request, and then what, as agents from groupcast train do.",
        ),
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write a model as ONNX: it runs without torch, and is safe to share."""
    require_extra("train", "Exporting")
    if out.suffix.lower() != ".onnx":
        raise GroupCastError(f"--out must end in .onnx, but is {out}.")
    refuse_to_replace(out, overwrite)
    if not model.exists():
        raise GroupCastError(f"{model} does not exist. Give a run's folder or a .zip model.")
    if model.is_dir():
        first, *others = agent_files(model)
        if others:
            raise GroupCastError(f"{model} has several seeds. Name one, such as {first.parent}.")
        model = first.with_suffix(".zip")
    if model.suffix.lower() != ".zip":
        raise GroupCastError(f"{model} is no .zip model. Give one, or a run's folder.")
    [agent] = open_agents(model, vecnormalize=vecnormalize, wrappers=wrapper or ())
    from groupcast_agents.training.export import export_agent

    trained_on = load_scenario(scenario, observation=observation) if observation else scenario
    export_agent(agent, out, trained_on, request_first)
    console.print(f"Wrote {out}", soft_wrap=True)
