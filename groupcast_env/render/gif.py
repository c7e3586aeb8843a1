"""Recordings as an animated GIF, side by side."""

import os
from collections.abc import Mapping
from pathlib import Path

from PIL import Image

from groupcast_env._io.files import replacing
from groupcast_env.errors import GroupCastError
from groupcast_env.render.canvas import tint
from groupcast_env.render.frame import FAINT, PLAYED, WIDTH, draw_frame
from groupcast_env.render.palette import EMPTY, GRID, INK, LINK_COLOURS, MUTED, PAPER, SKIP, STALL
from groupcast_env.render.recording import Recording, scene_of

FRAMES_PER_S = 10
_LAST_FRAME_MS = 1500


def save_gif(path: str | os.PathLike[str], recordings: Mapping[str, Recording]) -> None:
    """Write a GIF of ten frames a second, with a titled panel for each recording."""
    if not recordings or not all(one.views for one in recordings.values()):
        raise GroupCastError("A GIF needs at least one recording, each made with every_s.")
    count, colours = max(len(one.views) for one in recordings.values()), _colours()
    frames = (
        _panels(recordings, index).quantize(palette=colours, dither=Image.Dither.NONE)
        for index in range(count)
    )
    with replacing(Path(path)) as scratch:
        next(frames).save(
            scratch,
            "GIF",
            save_all=True,
            append_images=frames,
            duration=[1000 // FRAMES_PER_S] * (count - 1) + [_LAST_FRAME_MS],
            loop=0,
        )


def _panels(recordings: Mapping[str, Recording], index: int) -> Image.Image:
    """Frame `index` of each recording. One that has ended stays on its last frame."""
    panels = [
        draw_frame(scene_of(one, one.views[min(index, len(one.views) - 1)]), title)
        for title, one in recordings.items()
    ]
    image = Image.new("RGB", (WIDTH * len(panels), max(one.height for one in panels)), PAPER)
    for place, panel in enumerate(panels):
        image.paste(panel, (place * WIDTH, 0))
        if place:
            image.paste(GRID, (place * WIDTH - 1, 0, place * WIDTH + 1, image.height))
    return image


def _colours() -> Image.Image:
    """One palette for all frames, so that nothing flickers, with blends for the edges of text."""
    colours = [PAPER, INK, MUTED, GRID, EMPTY, PLAYED, STALL, tint(INK, 0.37), tint(INK, 0.85)]
    for colour in (*LINK_COLOURS, SKIP):
        colours += [colour, tint(colour, FAINT), tint(colour, 0.65), tint(colour, 0.5, INK)]
    image = Image.new("P", (1, 1))
    image.putpalette(bytes.fromhex("".join(colour[1:] for colour in colours)))
    return image
