"""`groupcast video encode`: make a film ready to stream."""

import shlex
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box, progress
from rich.table import Table

from groupcast_agents.cli.common import console, errors
from groupcast_env._io.extras import require_extra
from groupcast_env._io.files import write_atomically
from groupcast_env._io.text import printable
from groupcast_env.errors import GroupCastError
from groupcast_env.video_import import import_video, scenario_toml

if TYPE_CHECKING:
    from groupcast_env.videos.encoding.encoder import Encoded

SCENARIO_NAME = "scenario.toml"
_OURS = (SCENARIO_NAME, "video.mpd", "level[0-9]*-*.m4s", "level[0-9]*-init.mp4")

Coding = Annotated[
    str | None, typer.Option(help="layered (the default), or plain for a ladder of whole levels.")
]
Seconds = Annotated[float | None, typer.Option(help="Encode only the first so many seconds.")]


def encode(
    film: Annotated[str, typer.Argument(help="A video file, or sample for a clip of our own.")],
    out: Annotated[Path, typer.Option(help="The folder for the segments, manifest and scenario.")],
    coding: Coding = None,
    rates: Annotated[
        str | None,
        typer.Option(help="The picture's Mbit/s at each level, such as 0.5,1,2. Default: by size."),
    ] = None,
    height: Annotated[int, typer.Option(help="Shrink a higher picture to this.")] = 720,
    chunk_s: Annotated[float, typer.Option(help="The seconds of a chunk.")] = 2.0,
    seconds: Seconds = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a video in --out.")
    ] = False,
) -> None:
    """Encode a film as DASH segments, with a manifest and a scenario that has their true sizes."""
    earlier = [path for pattern in _OURS for path in out.glob(pattern)]
    if earlier and not overwrite:
        raise GroupCastError(f"{earlier[0]} exists. Choose another folder, or add --overwrite.")
    listed = rates and _numbers(rates)
    keys = {
        "coding": coding,
        "rates": listed,
        "height": height,
        "chunk_s": chunk_s,
        "seconds": seconds,
    }
    try:
        out.mkdir(parents=True, exist_ok=True)
        # An earlier video stays whole until the new one is.
        with tempfile.TemporaryDirectory(prefix=".encoding-", dir=out) as name:
            encoded = encode_in_view(film, scratch := Path(name), keys, compare=True)
            video = import_video(encoded.manifest).video
            write_atomically(scratch / SCENARIO_NAME, scenario_toml(video))
            for path in earlier:
                path.unlink()
            for path in scratch.iterdir():
                path.replace(out / path.name)
    except OSError as error:
        raise GroupCastError(
            f"Cannot write in {out}: {error.strerror}. Choose another folder."
        ) from None
    sound = "with sound" if encoded.has_sound else "without sound"
    console.print(f"{video.chunks:,} chunks of {video.chunk_s:g} s, {video.coding}, {sound}")
    _report(encoded, "Level" if video.is_plain else "Up to layer")
    scenario, manifest = (
        shlex.quote(str(out / one)) for one in (SCENARIO_NAME, encoded.manifest.name)
    )
    console.print(
        f"Simulate it: groupcast run --scenario {scenario} --policy greedy", soft_wrap=True
    )
    console.print(f"Watch it:    groupcast live demo --video {manifest} --screen", soft_wrap=True)


def encode_in_view(film: str, folder: Path, keys: dict[str, Any], *, compare: bool) -> "Encoded":
    """Encode by the recipe's `keys` that are not None, and show how far it is."""
    require_extra("video", "Encoding a video")
    from groupcast_env.videos.encoding.encoder import Recipe, encode_film

    recipe = Recipe.parse({key: one for key, one in keys.items() if one is not None}, "the options")
    what = f"Encoding {printable(Path(film).name)}"
    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    title = progress.TextColumn("{task.description}", markup=False)
    shown = errors.is_terminal
    with progress.Progress(
        title, *columns, console=errors, transient=True, disable=not shown
    ) as bar:
        task = bar.add_task(what, total=None)

        def note(done: int, total: int | None) -> None:
            bar.update(task, completed=done, total=total)
            if not shown and done % max((total or 100) // 4, 1) == 0:
                errors.print(f"{what}: {done} of {total or '?'} chunks", soft_wrap=True)

        return encode_film(film, folder, recipe, note, compare=compare)


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise GroupCastError(f"--rates is {text!r:.60}. Give Mbit/s, such as 0.5,1,2.") from None


def _report(encoded: "Encoded", heading: str) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for header in (heading, "Picture", "Frames/s", "Mbit/s", "PSNR dB"):
        table.add_column(header, justify="right")
    for level, rung in enumerate(encoded.rungs):
        figures = f"{rung.fps:.4g}", f"{rung.mbps:.3f}", f"{rung.psnr_db:.1f}"
        table.add_row(str(level), f"{rung.width}x{rung.height}", *figures)
    console.print(table)
    if cost := encoded.cost:
        bound = "" if cost.exact else "at least " if cost.extra_pct > 0 else "at most "
        console.print(
            f"Layering cost {bound}{cost.extra_pct:+.0f}% in bits: over {cost.chunks} chunks the "
            f"picture takes {cost.layered_mbps:.3f} Mbit/s, and one stream of the same PSNR "
            f"{cost.one_stream_mbps:.3f}."
        )
