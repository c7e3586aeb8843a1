"""Boxes and labels on a Pillow image. Matplotlib is too slow for a frame at every step."""

import functools
import importlib.util
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from groupcast_env.render.palette import INK, PAPER

TEXT_PX = 13


class Canvas:
    """A white image. Boxes are clipped to the columns `clip`, and rounded to whole pixels."""

    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("RGB", (width, height), PAPER)
        self.clip = (0, width)

    def box(self, left: float, top: float, right: float, bottom: float, colour: str) -> None:
        """Fill a box, if any of it is a pixel wide."""
        left, right = max(left, self.clip[0]), min(right, self.clip[1])
        if round(left) < round(right) and round(top) < round(bottom):
            self.image.paste(_rgb(colour), (round(left), round(top), round(right), round(bottom)))

    def text(
        self,
        x: float,
        y: float,
        words: str,
        colour: str = INK,
        *,
        align: float = 0.0,
        size_px: int = TEXT_PX,
        bold: bool = False,
    ) -> None:
        """Write a line whose middle is at `y`. `align` is 0 for left, 0.5 centred and 1 right."""
        mask = _mask(words, size_px, bold)
        corner = round(x - align * mask.width), round(y) - mask.height // 2
        self.image.paste(_rgb(colour), corner, mask)


def text_width(words: str, size_px: int, bold: bool = False) -> int:
    """How many pixels wide a line is."""
    return _mask(words, size_px, bold).width


def shortened(words: str, width_px: int, size_px: int, bold: bool) -> str:
    """`words` on one line, with its middle left out if it is wider than `width_px`."""
    line = whole = " ".join(words.split())
    keep = min(len(whole) // 2, width_px // size_px * 2)
    while keep > 1 and text_width(line, size_px, bold) > width_px:
        keep -= 1
        line = f"{whole[:keep]}…{whole[-keep:]}"
    return line


def tint(colour: str, share: float, over: str = PAPER) -> str:
    """A mix of `share` of `colour` and the rest of `over`."""
    pairs = zip(_rgb(colour), _rgb(over), strict=True)
    return "#" + bytes(round(one * share + other * (1 - share)) for one, other in pairs).hex()


@functools.cache
def _rgb(colour: str) -> tuple[int, ...]:
    return tuple(bytes.fromhex(colour[1:]))


@functools.lru_cache(maxsize=1024)
def _mask(words: str, size_px: int, bold: bool) -> Image.Image:
    font = _font(size_px, bold)
    mask = Image.new("L", (round(font.getlength(words)) + 1, 2 * size_px))
    ImageDraw.Draw(mask).text((0, size_px), words, 255, font, anchor="lm")
    return mask


@functools.cache
def _font(size_px: int, bold: bool) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    # Matplotlib ships DejaVu Sans, which can be found without the cost of importing it.
    spec = importlib.util.find_spec("matplotlib")
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = Path(spec.origin or "" if spec else "").parent / "mpl-data" / "fonts" / "ttf" / name
    return (
        ImageFont.truetype(str(path), size_px)
        if path.is_file()
        else ImageFont.load_default(size_px)
    )
