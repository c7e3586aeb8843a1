"""Encoding a film chunk by chunk into a folder of DASH segments."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import av
import numpy as np
from av.container import OutputContainer
from pydantic import Field, model_validator

from groupcast_env._io.files import write_atomically
from groupcast_env._io.settings import Settings
from groupcast_env._io.text import user_path
from groupcast_env.videos.encoding import mpd, vp9
from groupcast_env.videos.encoding.comparison import LayeringCost, OneStreamTrial
from groupcast_env.videos.encoding.film import MIN_CHUNK_FRAMES, SOUND_HZ, Film, even, read_film
from groupcast_env.videos.encoding.fragments import Packet, Strand, fragment, hold_until
from groupcast_env.videos.encoding.sample import sample_film

SAMPLE = "sample"
_SHARES = {"layered": (0.45, 0.7, 1.0), "plain": (0.19, 0.35, 0.65, 1.0)}  # of the top rate
_MBPS_AT_720P30 = 3.0
_RATE_BY_PIXELS = 0.75  # the power of the pixels a second with which a fitting rate grows
_SOUND_BITS_PER_S = 64_000


class Recipe(Settings):
    """How to encode. Without `rates`, in Mbit/s, they follow from the picture's size."""

    coding: Literal["layered", "plain"] = "layered"
    rates: tuple[Annotated[float, Field(ge=0.01, le=200)], ...] | None = Field(
        None, min_length=1, max_length=16
    )
    height: int = Field(720, ge=16, le=4320)
    chunk_s: float = Field(2.0, ge=0.1, le=30)
    seconds: float | None = Field(None, gt=0, le=1e6)

    @model_validator(mode="after")
    def _rates_suit_the_coding(self) -> Self:
        if self.rates and (np.diff(self.rates) <= 0).any():
            raise ValueError(f"rates must increase, but are {list(self.rates)}. Reorder them.")
        if self.rates and self.coding == "layered" and len(self.rates) != vp9.LAYERS:
            raise ValueError(
                f"layered video has {vp9.LAYERS} layers. Give {vp9.LAYERS} rates, each the total "
                "of its layer and those below, or choose the plain coding."
            )
        return self


class Encoded(NamedTuple):
    """What came out. Its levels' rates include sound and the container."""

    manifest: Path
    chunks: int
    has_sound: bool
    rungs: list[mpd.Rung]
    cost: LayeringCost | None


def encode_film(
    source: str,
    folder: Path,
    recipe: Recipe,
    on_chunk: Callable[[int, int | None], object] = lambda done, total: None,
    *,
    compare: bool = True,
) -> Encoded:
    """Write the segments and the manifest of a video file, or of `SAMPLE`.

    `on_chunk` hears how many chunks are done, and of how many. With `compare`, some chunks of a
    layered video are also encoded as one stream, to tell what layering cost.
    """
    chunk_s, layered = Fraction(round(recipe.chunk_s * 1000), 1000), recipe.coding == "layered"
    if source == SAMPLE:
        film = sample_film(recipe.height, chunk_s, recipe.seconds)
    else:
        film = read_film(user_path(source), recipe.height, chunk_s)
    seconds = min(film.seconds or math.inf, recipe.seconds or math.inf)
    expected = math.ceil(seconds / chunk_s) if seconds < math.inf else None
    ladder, sound = _Ladder(film, recipe), _SoundTrack(film.sound) if film.sound else None
    trial = OneStreamTrial(ladder.rasters[-1], expected) if layered and compare else None
    sizes_bytes, errors = np.zeros(len(ladder.rasters)), np.zeros(len(ladder.rasters))
    chunks = end = 0
    for frames in _chunks(film, round(film.fps * chunk_s), recipe.seconds):
        end += len(frames)
        own, shown = ladder.encode(frames)
        chunk_errors = vp9.squared_errors(frames, shown)
        errors += chunk_errors
        if trial:
            trial.add(chunks, frames, shown[-1], chunk_errors[-1])
        heard = [sound.until(end / film.fps)] if sound else []
        for level, (raster, packets) in enumerate(zip(ladder.rasters, own, strict=True)):
            hold_until(packets, end)
            picture = Strand(functools.partial(_declare_picture, raster), packets)
            opening, media = fragment([picture] if layered and level else [picture, *heard])
            if chunks == 0:
                write_atomically(folder / mpd.opening_name(level), opening)
            write_atomically(folder / mpd.segment_name(level, chunks), media)
            sizes_bytes[level] += len(media)
        chunks += 1
        on_chunk(chunks, expected and max(expected, chunks))
    seconds = float(end / film.fps)
    rungs = ladder.rungs(sizes_bytes * 8e-6 / seconds, errors / end)
    xml = mpd.manifest_xml(
        rungs, layered=layered, has_sound=bool(sound), chunk_s=chunk_s, seconds=seconds
    )
    write_atomically(manifest := folder / mpd.MANIFEST_NAME, xml)
    return Encoded(manifest, chunks, bool(sound), rungs, trial.cost() if trial else None)


class _Ladder:
    """Each level's picture size and rate, and the encoding of a chunk at all of them."""

    def __init__(self, film: Film, recipe: Recipe) -> None:
        pixels_share = film.width * film.height * film.fps / (1280 * 720 * 30)
        top_mbps = _MBPS_AT_720P30 * float(pixels_share) ** _RATE_BY_PIXELS
        self._layered = recipe.coding == "layered"
        self._rates = recipe.rates or [share * top_mbps for share in _SHARES[recipe.coding]]
        sides = [
            1 if self._layered else (mbps / self._rates[-1]) ** (0.5 / _RATE_BY_PIXELS)
            for mbps in self._rates
        ]
        self.rasters = [
            vp9.Raster(even(film.width * side), even(film.height * side), film.fps)
            for side in sides
        ]

    def encode(self, frames: vp9.Frames) -> tuple[list[list[Packet]], list[list[Packet]]]:
        """Each level's own packets, and all that are played at that level."""
        if self._layered:
            layers = vp9.temporal_layers(frames, self.rasters[0], self._rates)
            return layers, list(itertools.accumulate(layers))
        pairs = zip(self.rasters, self._rates, strict=True)
        levels = [vp9.one_stream(frames, raster, mbps) for raster, mbps in pairs]
        return levels, levels

    def rungs(self, own_mbps: np.ndarray, mean_errors: np.ndarray) -> list[mpd.Rung]:
        """The levels as they came out."""
        rates = own_mbps.cumsum() if self._layered else own_mbps
        thinning = [4, 2, 1] if self._layered else [1] * len(rates)
        rows = zip(self.rasters, thinning, rates.tolist(), mean_errors.tolist(), strict=True)
        return [
            mpd.Rung(
                raster.width, raster.height, float(raster.fps / step), mbps, vp9.psnr_db(error)
            )
            for raster, step, mbps, error in rows
        ]


class _SoundTrack:
    """One Opus stream for the whole film, so that nothing clicks between chunks."""

    def __init__(self, frames: Iterator[av.AudioFrame]) -> None:
        self._packets = self._encoded(frames)
        self._samples = 0

    def until(self, time_s: Fraction) -> Strand:
        """The packets that begin before `time_s`, and have not been taken."""
        packets = []
        while self._samples < time_s * SOUND_HZ and (packet := next(self._packets, None)):
            packet.pts = packet.dts = self._samples
            self._samples += packet.duration or 0
            packets.append(packet)
        return Strand(_declare_sound, packets)

    def _encoded(self, frames: Iterator[av.AudioFrame]) -> Iterator[Packet]:
        encoder = av.CodecContext.create("libopus", "w")
        assert isinstance(encoder, av.AudioCodecContext)
        encoder.sample_rate, encoder.layout, encoder.format = SOUND_HZ, "stereo", "flt"
        encoder.bit_rate, encoder.time_base = _SOUND_BITS_PER_S, Fraction(1, SOUND_HZ)
        for frame in frames:
            frame.pts = None
            yield from encoder.encode(frame)


def _chunks(film: Film, length: int, seconds: float | None) -> Iterator[list[av.VideoFrame]]:
    """Each chunk's frames, numbered from the film's start."""
    pictures = itertools.islice(film.pictures, math.ceil(seconds * film.fps) if seconds else None)
    numbers = itertools.count()
    while frames := list(itertools.islice(pictures, length)):
        while len(frames) < MIN_CHUNK_FRAMES:
            frames.append(av.VideoFrame.from_ndarray(frames[-1].to_ndarray(), "yuv420p"))
        for frame in frames:
            frame.pts, frame.time_base = next(numbers), 1 / film.fps
        yield frames


def _declare_picture(raster: vp9.Raster, container: OutputContainer) -> av.stream.Stream:
    return container.add_stream("libvpx-vp9", raster.fps, width=raster.width, height=raster.height)


def _declare_sound(container: OutputContainer) -> av.stream.Stream:
    return container.add_stream("libopus", SOUND_HZ, layout="stereo", bit_rate=_SOUND_BITS_PER_S)
