"""Fragmented MP4: the form of DASH segments, and of what a browser's player is fed."""

import io
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import av
from av.container import OutputContainer

# One fragment, which keeps the times that its packets have.
_OPTIONS = {
    "movflags": "empty_moov+default_base_moof+frag_custom+frag_discont+skip_trailer",
    "use_editlist": "0",
    "avoid_negative_ts": "disabled",
    "fflags": "bitexact",
}

Packet: TypeAlias = "av.Packet[Any]"  # in quotes: only its stubs are generic


class Strand(NamedTuple):
    """The packets of a picture or a sound in decoding order, and how to declare their stream."""

    declare: Callable[[OutputContainer], av.stream.Stream]
    packets: list[Packet]


def fragment(strands: Sequence[Strand]) -> tuple[bytes, bytes]:
    """An initialization segment, and a media segment that holds the strands."""
    file = io.BytesIO()
    with av.open(file, "w", "mp4", options=_OPTIONS) as container:
        streams = [strand.declare(container) for strand in strands]
        for stream, strand in zip(streams, strands, strict=True):
            for packet in strand.packets:
                container.mux(copy_of(packet, stream))
    content, start = file.getvalue(), 0
    while start < len(content) and content[start + 4 : start + 8] != b"moof":
        start += struct.unpack_from(">I", content, start)[0]
    return content[:start], content[start:]


def copy_of(packet: Packet, stream: av.stream.Stream, prefix: bytes = b"") -> Packet:
    """A packet for `stream`. Writing one changes it, and the original may be needed again."""
    copy = av.Packet(prefix + bytes(packet))
    copy.stream, copy.time_base, copy.is_keyframe = stream, packet.time_base, packet.is_keyframe
    copy.pts, copy.dts, copy.duration = packet.pts, packet.dts, packet.duration
    return copy


def hold_until(packets: Sequence[Packet], end: int) -> None:
    """Make each picture last until the next, and the last until `end`."""
    starts = [packet.dts or 0 for packet in packets]
    for packet, start, following in zip(packets, starts, [*starts[1:], end], strict=True):
        packet.duration = following - start
