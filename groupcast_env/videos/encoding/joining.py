"""Joining the clips that were played into one MP4 file, without encoding them again."""

import math
import struct
from fractions import Fraction
from pathlib import Path

import av

from groupcast_env.errors import GroupCastError
from groupcast_env.videos.encoding.clips import Clip, Track
from groupcast_env.videos.encoding.fragments import Packet, copy_of

_ENCODERS = {"opus": "libopus", "mp3": "libmp3lame"}  # those not called as their coding is


class FilmFile:
    """An ordinary video file at `path`, which begins with the clip `first`.

    Where a chunk is missing, the picture before it is held and the sound is silent.
    """

    def __init__(self, path: Path, first: Clip) -> None:
        try:
            self._container = av.open(f"file:{path}", "w", "mp4")
            self._streams = [track.declare(self._container) for track in first if track]
        except av.FFmpegError as error:
            raise GroupCastError(error.strerror) from None
        self._origin_s = first.picture.start_s
        self._held: Packet | None = None  # the last picture, whose length is not yet known
        self._picture_end_s = self._sound_end_s = self._origin_s
        self._sound: Track | None = None
        self._decoded_s = [-math.inf] * len(self._streams)

    def add(self, clip: Clip) -> None:
        """Append a clip."""
        packets = clip.picture.later(-self._origin_s)
        # Levels differ in the settings that a decoder needs, and a file states only the first's.
        packets[0] = copy_of(packets[0], clip.picture.stream, _parameter_sets(clip.picture))
        for packet in [*filter(None, [self._held]), *packets[:-1]]:
            self._write(0, packet)
        self._held, self._picture_end_s = packets[-1], clip.picture.end_s
        if clip.sound and clip.sound.packets and len(self._streams) > 1:
            self._sound = clip.sound
            self._fill_sound(clip.sound.start_s)
            for packet in clip.sound.later(-self._origin_s):
                self._write(1, packet)
            self._sound_end_s = clip.sound.end_s

    def close(self, hold_s: float = 0.0) -> None:
        """Hold the last picture for `hold_s` more, and finish the file."""
        if held := self._held:
            held.duration = (held.duration or 0) + round(hold_s / held.time_base)
            self._write(0, held)
            self._fill_sound(self._picture_end_s + Fraction(hold_s))
        try:
            self._container.close()
        except av.FFmpegError as error:
            raise GroupCastError(error.strerror) from None

    def _fill_sound(self, until_s: Fraction) -> None:
        """Players that meet a gap in the sound would run it ahead of the picture."""
        if self._sound is None or until_s - self._sound_end_s < Fraction(1, 10):
            return
        silence = _silence(self._sound)
        length_s = (silence.duration or 1) * silence.time_base
        for number in range(math.floor((until_s - self._sound_end_s) / length_s)):
            start_s = self._sound_end_s - self._origin_s + number * length_s
            silence.pts = silence.dts = round(start_s / silence.time_base)
            self._write(1, silence)

    def _write(self, number: int, packet: Packet) -> None:
        copy = copy_of(packet, self._streams[number])
        # Levels may differ in how far ahead they decode, and decoding times must rise.
        if (copy.dts or 0) * copy.time_base <= self._decoded_s[number]:
            copy.dts = math.floor((self._decoded_s[number] + 1e-3) / copy.time_base) + 1
            copy.pts = max(copy.pts or 0, copy.dts)
        self._decoded_s[number] = float((copy.dts or 0) * copy.time_base) + 1e-9
        try:
            self._container.mux(copy)
        except av.FFmpegError as error:
            raise GroupCastError(error.strerror) from None


def _silence(like: Track) -> Packet:
    """A silent packet in the coding of a sound."""
    assert isinstance(like.stream, av.AudioStream)
    encoder = av.CodecContext.create(_ENCODERS.get(like.codec, like.codec), "w")
    assert isinstance(encoder, av.AudioCodecContext)
    encoder.sample_rate, encoder.layout = like.stream.sample_rate, like.stream.layout
    encoder.format = (encoder.codec.audio_formats or [av.AudioFormat("fltp")])[0]
    encoder.time_base = Fraction(1, encoder.sample_rate)
    frame = av.AudioFrame(encoder.format.name, encoder.layout.name, encoder.sample_rate)
    frame.sample_rate = encoder.sample_rate
    for plane in frame.planes:
        plane.update(bytes(plane.buffer_size))
    return encoder.encode(frame)[-1]


def _parameter_sets(picture: Track) -> bytes:
    """The settings in an `avcC` or `hvcC` record, as units that can go before a key frame."""
    record = picture.stream.codec_context.extradata or b""
    if picture.codec not in ("h264", "hevc") or len(record) < 23:
        return b""
    is_h264, units = picture.codec == "h264", []
    at, lists = (5, 2) if is_h264 else (23, record[22])
    length_bytes = record[4 if is_h264 else 21] % 4 + 1
    try:
        for _ in range(lists):
            count = record[at] % 32 if is_h264 else struct.unpack_from(">H", record, at + 1)[0]
            at += 1 if is_h264 else 3
            for _ in range(count):
                (length,) = struct.unpack_from(">H", record, at)
                units.append(length.to_bytes(length_bytes) + record[at + 2 : at + 2 + length])
                at += 2 + length
    except (IndexError, OverflowError, struct.error):
        return b""
    return b"".join(units)
