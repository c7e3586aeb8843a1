"""`groupcast video`: bring in a video of the user's own."""

from pathlib import Path
from typing import Annotated

import typer

from groupcast_agents.cli.common import console, errors, refuse_to_replace
from groupcast_agents.cli.traces import Overwrite
from groupcast_env._io.files import write_atomically
from groupcast_env._io.text import printable
from groupcast_env.videos.dash import import_video, scenario_toml

app = typer.Typer(no_args_is_help=True, help="Make a scenario from a video of your own.")


@app.command("import")
def import_manifest(
    manifest: Annotated[Path, typer.Argument(help="A layered DASH manifest (.mpd).")],
    out: Annotated[
        Path | None, typer.Option(help="The scenario to write. By default it is printed.")
    ] = None,
    sizes: Annotated[
        Path | None, typer.Option(help="A CSV of layer sizes, if the segments are not at hand.")
    ] = None,
    top: Annotated[str | None, typer.Option(help="The id of the highest layer to use.")] = None,
    vbr: Annotated[
        float, typer.Option(help="With no real sizes, draw some that vary by this share (0 to 1).")
    ] = 0.0,
    vbr_seed: Annotated[int, typer.Option(help="The seed of those sizes.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Make a scenario whose video is that of a layered DASH manifest."""
    refuse_to_replace(out, overwrite)
    imported = import_video(manifest, top, sizes, vbr=vbr, vbr_seed=vbr_seed)
    video = imported.video
    for note in imported.notes:
        errors.print(f"Warning: {note}", style="yellow", soft_wrap=True)
    if out is None:
        typer.echo(scenario_toml(video), nl=False)
        return
    write_atomically(out, scenario_toml(video))
    kind = "real" if video.sizes else "drawn" if video.vbr else "constant"
    console.print(f"{video.chunks:,} chunks of {video.chunk_s:g} s, with {kind} sizes")
    for layer, (name, rate) in enumerate(
        zip(imported.layer_ids, video.cumulative_mbps, strict=True)
    ):
        console.print(f"  layer {layer} (id {printable(name)}): {rate:.3f} Mbit/s in all")
    console.print(f"Wrote {out}. Use it with --scenario {out}", soft_wrap=True)
