"""A film's pictures and sound, in the one form that the encoder takes."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, cast

import av
from av.container import InputContainer
from av.stream import Disposition

from groupcast_env._io.text import exists, printable
from groupcast_env.errors import GroupCastError

SOUND_HZ = 48_000
MIN_CHUNK_FRAMES = 4  # one round of the temporal layers, so that none is empty
_FASTEST_FPS = 60
_USUAL_FPS = 25  # for a film that does not say
_UNNAMED_COLOURS, _HIGHEST_SD = 2, 576
_DAMAGED_PACKETS, _DAMAGED_SHARE = 30, 0.05  # more than both together is refused
_TURNS = {90: ["transpose=cclock"], 180: ["hflip", "vflip"], 270: ["transpose=clock"]}


class Film(NamedTuple):
    """Upright 8-bit pictures with square pixels at a steady rate, and sound that starts with them.

    Both iterators can be read once.
    """

    width: int
    height: int
    fps: Fraction
    seconds: float | None  # as far as the file says
    pictures: Iterator[av.VideoFrame]
    sound: Iterator[av.AudioFrame] | None  # stereo at SOUND_HZ, without end


def read_film(path: Path, most_height: int, chunk_s: Fraction) -> Film:
    """The film in a file, no higher than `most_height`, with whole frames in each chunk."""
    with _reading(path) as container:
        stream = _picture_stream(container)
        first = next(_decoded(container, stream), None) if stream else None
        if stream is None or not isinstance(first, av.VideoFrame):
            raise GroupCastError(f"{_name(path)} has no moving picture. Give a video file.")
        turn = round(first.rotation) % 360
        shape = first.width * float(stream.sample_aspect_ratio or 1), float(first.height)
        width, height = shape[::-1] if turn in (90, 270) else shape
        shrink = min(most_height / height, 1)
        width, height = even(width * shrink), even(height * shrink)
        fps = steady_fps(stream.guessed_rate or _USUAL_FPS, chunk_s)
        seconds = container.duration / av.time_base if container.duration else None
        has_sound, start_s = bool(container.streams.audio), first.time or 0.0
        # Players take a large picture that does not name its colours for BT.709.
        is_709 = first.colorspace == _UNNAMED_COLOURS and first.height > _HIGHEST_SD
    colours = f"in_color_matrix={'bt709' if is_709 else 'auto'}:out_color_matrix=bt709"
    filters = [
        f"fps={fps}",
        *_TURNS.get(turn, ()),
        f"scale={width}:{height}:{colours}:out_range=tv",
        "format=yuv420p",
    ]
    sound = _sound(path, start_s) if has_sound else None
    return Film(width, height, fps, seconds, _pictures(path, filters), sound)


def even(pixels: float) -> int:
    """The nearest side that a picture with halved colour can have."""
    return max(2 * round(pixels / 2), 2)


def steady_fps(fps: Fraction | int, chunk_s: Fraction) -> Fraction:
    """The rate nearest to `fps` at which a chunk holds a whole number of frames."""
    return max(round(min(fps, _FASTEST_FPS) * chunk_s), MIN_CHUNK_FRAMES) / chunk_s


@contextmanager
def _reading(path: Path) -> Iterator[InputContainer]:
    if not (exists(path) and path.is_file()):
        raise GroupCastError(f"{_name(path)} is not a file. Give a video file, or the word sample.")
    try:
        # A playlist could name addresses, and nothing is to be fetched.
        only_files = {"protocol_whitelist": "file"}
        with av.open(f"file:{path}", options=only_files, metadata_errors="replace") as container:
            yield container
    except av.FFmpegError as error:
        raise GroupCastError(
            f"Cannot read {_name(path)} as a video: {error.strerror}. Give a file that plays."
        ) from None


def _name(path: Path) -> str:
    return printable(str(path))


def _picture_stream(container: InputContainer) -> av.VideoStream | None:
    moving = (
        one for one in container.streams.video if Disposition.attached_pic not in one.disposition
    )
    return next(moving, None)


def _decoded(
    container: InputContainer, stream: av.VideoStream | av.AudioStream
) -> Iterator[av.VideoFrame | av.AudioFrame]:
    """A stream's frames. A little damage is passed over, as a player would."""
    damaged = 0
    for count, packet in enumerate(container.demux(stream)):
        try:
            yield from cast("list[av.VideoFrame | av.AudioFrame]", packet.decode())
        except av.FFmpegError:
            damaged += 1
            if damaged > _DAMAGED_PACKETS + count * _DAMAGED_SHARE:
                raise
            warnings.warn(f"The film's {stream.type} has damage, which is left out.", stacklevel=1)


def _pictures(path: Path, filters: list[str]) -> Iterator[av.VideoFrame]:
    with _reading(path) as container:
        stream = _picture_stream(container)
        assert stream is not None
        stream.thread_type = "AUTO"
        for frame in _filtered(container, stream, filters):
            assert isinstance(frame, av.VideoFrame)
            yield frame


def _sound(path: Path, start_s: float) -> Iterator[av.AudioFrame]:
    filters = [
        f"asetpts=PTS-({start_s})/TB",
        f"aresample={SOUND_HZ}:async=1:first_pts=0",  # cuts or pads to the first picture
        "aformat=sample_fmts=flt:channel_layouts=stereo",
        "apad",
    ]
    with _reading(path) as container:
        for frame in _filtered(container, container.streams.audio[0], filters):
            assert isinstance(frame, av.AudioFrame)
            yield frame


def _filtered(
    container: InputContainer, stream: av.VideoStream | av.AudioStream, filters: list[str]
) -> Iterator[av.VideoFrame | av.AudioFrame]:
    """A stream's frames after FFmpeg's `filters`."""
    graph = av.filter.Graph()
    if isinstance(stream, av.VideoStream):
        source, sink = graph.add_buffer(template=stream), graph.add("buffersink")
    else:
        source, sink = graph.add_abuffer(template=stream), graph.add("abuffersink")
    steps = [graph.add(*one.split("=", 1)) for one in filters]
    graph.link_nodes(source, *steps, sink).configure()
    ticks = 0
    for frame in _decoded(container, stream):
        if frame.pts is None:  # A bare stream has no times, but each frame has a length.
            frame.pts = ticks
        ticks = frame.pts + frame.duration
        graph.push(frame)
        yield from _ready(graph)
    graph.push(None)
    yield from _ready(graph)


def _ready(graph: av.filter.Graph) -> Iterator[av.VideoFrame | av.AudioFrame]:
    try:
        while True:
            yield graph.pull()
    except (av.BlockingIOError, av.EOFError):
        return
