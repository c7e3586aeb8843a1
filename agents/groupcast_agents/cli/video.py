"""`groupcast video`: bring in a video of the user's own."""

from pathlib import Path
from typing import Annotated

import typer

from groupcast_agents.cli.common import console, errors, refuse_to_replace
from groupcast_agents.cli.encode import encode
from groupcast_agents.cli.traces import Overwrite
from groupcast_env._io.files import write_atomically
from groupcast_env._io.text import printable
from groupcast_env.video_import import import_any, scenario_toml

app = typer.Typer(no_args_is_help=True, help="Make a scenario from a video of your own.")
app.command()(encode)


@app.command("import")
def import_manifest(
    manifest: Annotated[
        Path,
        typer.Argument(help="A DASH manifest (.mpd), Sabre's JSON, or a folder of video_size_N."),
    ],
    out: Annotated[
        Path | None, typer.Option(help="The scenario to write. By default it is printed.")
    ] = None,
    sizes: Annotated[
        Path | None, typer.Option(help="A table of sizes, if the segments are not at hand.")
    ] = None,
    top: Annotated[str | None, typer.Option(help="The id of the highest layer or level.")] = None,
    vbr: Annotated[
        float, typer.Option(help="With no real sizes, draw some that vary by this share (0 to 1).")
    ] = 0.0,
    vbr_seed: Annotated[int, typer.Option(help="The seed of those sizes.")] = 0,
    chunk_s: Annotated[
        float | None, typer.Option(help="For video_size_N files: a chunk's seconds (default 4).")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Make a scenario that plays your video, layered or plain."""
    refuse_to_replace(out, overwrite)
    imported = import_any(manifest, top, sizes, chunk_s, vbr=vbr, vbr_seed=vbr_seed)
    video = imported.video
    for note in imported.notes:
        errors.print(f"Warning: {note}", style="yellow", soft_wrap=True)
    if out is None:
        typer.echo(scenario_toml(video), nl=False)
        return
    write_atomically(out, scenario_toml(video))
    kind = "real" if video.sizes else "drawn" if video.vbr else "constant"
    console.print(f"{video.chunks:,} chunks of {video.chunk_s:g} s, with {kind} sizes")
    noun, total = ("level", "") if video.is_plain else ("layer", " in all")
    for at, (name, rate) in enumerate(zip(imported.ids, video.cumulative_mbps, strict=True)):
        console.print(f"  {noun} {at} (id {printable(name)}): {rate:.3f} Mbit/s{total}")
    console.print(f"Wrote {out}. Use it with --scenario {out}", soft_wrap=True)
