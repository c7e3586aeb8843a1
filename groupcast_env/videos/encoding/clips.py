"""One chunk as it plays: its streamed segments, put together without decoding them."""

import io
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import av
from av.container import InputContainer, OutputContainer

from groupcast_env.errors import GroupCastError
from groupcast_env.videos.encoding.fragments import Packet, Strand, copy_of, fragment, hold_until
from groupcast_env.videos.encoding.mpd import VP9_CODEC

_WEBM = b"\x1a\x45\xdf\xa3"
_EMPTY_CLUSTER = b"\x1f\x43\xb6\x75\x83\xe7\x81\x00"  # WebM with no cluster does not open
_LEAD_S = 10  # added to a fragment's times, as frames may be decoded before the video's start
# A browser goes by the family and reads the rest from the stream. H.264's name is made from it.
_BROWSER_NAMES = {
    "vp9": VP9_CODEC,
    "av1": "av01.0.08M.08",
    "hevc": "hev1.1.6.L120.90",
    "h264": "avc1",
    "aac": "mp4a.40.2",
    "ac3": "ac-3",
    "eac3": "ec-3",
    "flac": "flac",
    "mp3": "mp3",
    "opus": "opus",
}


class Track(NamedTuple):
    """The packets of a picture or a sound in decoding order, and the stream that they are of."""

    stream: av.stream.Stream
    packets: list[Packet]

    @property
    def codec(self) -> str:
        """FFmpeg's name for its coding."""
        return self.stream.codec_context.codec.canonical_name

    @property
    def start_s(self) -> Fraction:
        """When its first frame shows or sounds."""
        return min(packet.pts or 0 for packet in self.packets) * self._tick_s

    @property
    def end_s(self) -> Fraction:
        """When its last frame is over."""
        return max((one.pts or 0) + (one.duration or 0) for one in self.packets) * self._tick_s

    def declare(self, container: OutputContainer) -> av.stream.Stream:
        """Add a stream like this one to a file."""
        return container.add_stream_from_template(self.stream, opaque=True)

    def later(self, seconds: Fraction | int) -> list[Packet]:
        """Copies of the packets, with `seconds` added to their times."""
        ticks, copies = round(seconds / self._tick_s), []
        for packet in self.packets:
            copy = copy_of(packet, self.stream)
            copy.pts = (packet.pts or 0) + ticks
            copy.dts = copy.pts if packet.dts is None else packet.dts + ticks
            copies.append(copy)
        return copies

    @property
    def _tick_s(self) -> Fraction:
        return self.stream.time_base or Fraction(1)


class Clip(NamedTuple):
    """A chunk's picture, and its sound if the video has any."""

    picture: Track
    sound: Track | None


class Playable(NamedTuple):
    """A clip as fragmented MP4 that stands alone, and the times that it fills in a player."""

    content: bytes
    media_type: str
    start_s: float
    end_s: float


def obstacle(openings: Sequence[bytes], *, layered: bool) -> str | None:
    """Why a video with these initialization segments gives no clips, if it does not."""
    try:
        codecs = {track.codec for one in openings for track in _tracks(one, "video")}
    except av.FFmpegError:
        codecs = set()
    if not codecs:
        return "it is not in MP4 or WebM segments"
    if layered and codecs != {"vp9"}:
        return "its layers need a decoder of their own"
    if not codecs <= _BROWSER_NAMES.keys():
        return f"it is coded as {min(codecs - _BROWSER_NAMES.keys())}"
    return None


def read_clip(pictures: Sequence[bytes], sound: bytes) -> Clip:
    """The clip of a level, or of layers from the base up. Each segment follows its initialization.

    `sound` is empty unless the video keeps it in segments of its own.
    """
    try:
        layers = [track for one in pictures for track in _tracks(one, "video")[:1] if track.packets]
        sounds = _tracks(sound or pictures[0], "audio")
    except av.FFmpegError as error:
        raise GroupCastError(error.strerror) from None
    if len(layers) < len(pictures):
        raise GroupCastError("it holds no picture")
    picture = layers[0]
    if len(layers) > 1:
        end = round(max(layer.end_s for layer in layers) / (picture.stream.time_base or 1))
        packets = sorted((one for layer in layers for one in layer.packets), key=_decoding_time)
        hold_until(packets, end)
        picture = Track(picture.stream, packets)
    return Clip(picture, next((one for one in sounds if one.codec in _BROWSER_NAMES), None))


def playable(clip: Clip) -> Playable:
    """A clip for a browser's Media Source Extensions."""
    tracks = [track for track in clip if track]
    try:
        content = b"".join(fragment([Strand(one.declare, one.later(_LEAD_S)) for one in tracks]))
    except av.FFmpegError as error:
        raise GroupCastError(error.strerror) from None
    codecs = ",".join(map(_browser_name, tracks))
    start_s = max(track.start_s for track in tracks if track.packets)
    times_s = float(start_s + _LEAD_S), float(clip.picture.end_s + _LEAD_S)
    return Playable(content, f'video/mp4; codecs="{codecs}"', *times_s)


def _tracks(content: bytes, kind: str) -> list[Track]:
    container = _opened(content)
    streams = [one for one in container.streams if one.type == kind and one.codec_context]
    packets = [one for one in container.demux(streams) if one.size] if streams else []
    return [Track(one, [p for p in packets if p.stream_index == one.index]) for one in streams]


def _opened(content: bytes) -> InputContainer:
    # The format is named, so that no segment is taken for a playlist of other files.
    if content.startswith(_WEBM):
        return av.open(io.BytesIO(content + _EMPTY_CLUSTER), "r", "webm")
    # VP9's parser would drop the length that the file gives each frame.
    return av.open(
        io.BytesIO(content), "r", "mp4", container_options={"fflags": "noparse+nofillin"}
    )


def _decoding_time(packet: Packet) -> int:
    return packet.dts or 0


def _browser_name(track: Track) -> str:
    if track.codec == "h264":
        return f"avc1.{(track.stream.codec_context.extradata or b'')[1:4].hex()}"
    return _BROWSER_NAMES[track.codec]
