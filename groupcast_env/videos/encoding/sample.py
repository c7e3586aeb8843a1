"""The clip called `sample`, drawn so that quality is easy to see.

Small print and fine stripes blur at a low level of plain video. The hills, the ball and the clock's
hand jerk when layers, and with them frames, are missing.
"""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import av
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from groupcast_env.videos.encoding.film import SOUND_HZ, Film, even, steady_fps

SAMPLE_S = 40.0
_WIDTH, _HEIGHT, _FPS = 640, 360, 24
_INK, _PAPER, _BALL = "#17233b", "#fbf8f0", "#e4572e"
# From the farthest: the ridge's height, its swing, its colour, and the pixels that pass a second.
_HILLS = (
    (215, 26, (122, 150, 186), 18),
    (262, 20, (66, 128, 116), 54),
    (312, 9, (38, 84, 62), 144),
)
_NOTES_HZ = (262, 330, 392, 523)


def sample_film(most_height: int, chunk_s: Fraction, seconds: float | None) -> Film:
    """The sample, of any length. It is the same every time."""
    height = even(min(most_height, _HEIGHT))
    width, fps = even(height * _WIDTH / _HEIGHT), steady_fps(_FPS, chunk_s)
    seconds = seconds or SAMPLE_S
    pictures = (
        av.VideoFrame.from_image(image).reformat(  # type: ignore[no-untyped-call]
            width, height, "yuv420p", dst_colorspace="ITU709", dst_color_range="MPEG"
        )
        for image in _images(fps, math.ceil(seconds * fps))
    )
    return Film(width, height, fps, seconds, pictures, _chimes())


def _images(fps: Fraction, count: int) -> Iterator[Image.Image]:
    sky, font = _sky(), ImageFont.load_default(22)
    hills = [(_hill(number, *hill[:3]), hill[3]) for number, hill in enumerate(_HILLS)]
    for number in range(count):
        image, time_s = sky.copy(), float(number / fps)
        for hill, speed in hills:
            image.paste(hill, (-round(speed * time_s % _WIDTH), _HEIGHT - hill.height), hill)
        pen = ImageDraw.Draw(image)
        x = 40 + (_WIDTH - 80) * abs(time_s / 4 % 2 - 1)
        y = 300 - 120 * abs(math.sin(math.pi * time_s))
        pen.ellipse((x - 18, y - 18, x + 18, y + 18), _BALL, _PAPER, 3)
        angle = math.pi * time_s
        pen.line((550, 84, 550 + 54 * math.sin(angle), 84 - 54 * math.cos(angle)), _BALL, 5)
        pen.text((300, 24), f"{time_s:04.1f} s\nframe {number}", _INK, font)
        yield image


def _sky() -> Image.Image:
    """All that stands still: the sky, a chart of ever smaller print, and the clock's face."""
    fade = np.linspace((120, 180, 232), (252, 226, 190), _HEIGHT).astype(np.uint8)
    image = Image.fromarray(np.repeat(fade[:, None], _WIDTH, axis=1))
    pen = ImageDraw.Draw(image)
    pen.rounded_rectangle((20, 20, 270, 160), 8, _PAPER)
    pen.text((32, 24), "GroupCast", _INK, ImageFont.load_default(36))
    for y, size in ((70, 17), (94, 13), (113, 10)):
        pen.text((32, y), "Many phones, one picture", _INK, ImageFont.load_default(size))
    for x in np.cumsum(np.linspace(10, 2, 38)).tolist():
        pen.line((22 + x, 132, 22 + x, 152), _INK)
    pen.ellipse((486, 20, 614, 148), _PAPER)
    for degrees in range(0, 360, 10):
        pen.pieslice((490, 24, 610, 144), degrees, degrees + 4, _INK)
    return image


def _hill(seed: int, height: int, swing: int, colour: tuple[int, int, int]) -> Image.Image:
    """A grainy ridge, twice as wide as the picture and the same in both halves."""
    generator, top = np.random.RandomState(seed), height - 2 * swing
    angles = np.linspace(0, 2 * np.pi, _WIDTH, endpoint=False)
    ridge = sum(np.sin(waves * angles + generator.uniform(0, 7)) / waves for waves in (1, 2, 5, 13))
    solid = np.arange(top, _HEIGHT)[:, None] > height + swing * ridge
    grain = generator.normal(0, 4 + 4 * seed, (_HEIGHT - top, _WIDTH // 2, 1)).repeat(2, axis=1)
    pixels = np.dstack([np.clip(grain + colour, 0, 255), 255 * solid]).astype(np.uint8)
    return Image.fromarray(np.tile(pixels, (1, 2, 1)))


def _chimes() -> Iterator[av.AudioFrame]:
    """A soft note each time that the ball lands."""
    times_s = np.arange(SOUND_HZ) / SOUND_HZ
    for pitch_hz in itertools.cycle(_NOTES_HZ):
        wave = 0.2 * np.sin(2 * np.pi * pitch_hz * times_s) * np.exp(-6 * times_s)
        frame = av.AudioFrame.from_ndarray(wave.repeat(2)[None].astype(np.float32), "flt", "stereo")
        frame.sample_rate = SOUND_HZ
        yield frame
