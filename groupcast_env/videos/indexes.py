"""The index by which a single media file lists its own segments: MP4's `sidx`, or WebM's cues."""

import itertools
import struct
from collections.abc import Iterator

CUES = b"\x1c\x53\xbb\x6b"
_SEGMENT, _INFO, _TICK_NS = 0x18538067, 0x1549A966, 0x2AD7B1
_CUE_TIME, _CUE_POSITIONS, _CLUSTER_POSITION = 0xB3, 0xB7, 0xF1

Entry = tuple[float, int, int]  # a segment's seconds, size in bytes, and offset


def sidx_entries(box: bytes, offset: int) -> list[Entry]:
    """The segments that a `sidx` box at `offset` lists. A bad one raises `ValueError`."""
    try:
        start = box.index(b"sidx", 4) - 4
        box_bytes, version, timescale = struct.unpack_from(">I4xB7xI", box, start)
        header = struct.Struct(">28xQ2xH" if version else ">24xI2xH")
        gap_bytes, count = header.unpack_from(box, start)
        at = start + header.size
        entries = [struct.unpack_from(">II", box, at + 12 * entry) for entry in range(count)]
    except struct.error as error:
        raise ValueError(error) from None
    if not timescale or any(size >> 31 for size, _ in entries):
        raise ValueError("no timescale, or an index of indexes")
    first = offset + start + box_bytes + gap_bytes
    offsets = itertools.accumulate((size for size, _ in entries), initial=first)
    return [(ticks / timescale, size, next(offsets)) for size, ticks in entries]


def cue_entries(
    head: bytes, cues: bytes, offset: int, file_bytes: int, end_s: float
) -> list[Entry]:
    """The clusters that the `cues` at `offset` list. `head` is the start of their file."""
    try:
        origin = next(at for name, at, _ in _elements(head) if name == _SEGMENT)
        info = _children(_children(head[origin:])[_INFO])
        tick_s = int.from_bytes(info.get(_TICK_NS, b"\x0f\x42\x40")) / 1e9
        _, _, points = next(_elements(cues))
        starts = {
            origin + int.from_bytes(_children(point[_CUE_POSITIONS])[_CLUSTER_POSITION]): tick_s
            * int.from_bytes(point[_CUE_TIME])
            for point in (_children(content) for _, _, content in _elements(points))
        }
    except (KeyError, StopIteration):
        raise ValueError("not WebM's cues") from None
    edges = sorted(starts.items())
    edges.append((offset if offset > max(starts) else file_bytes, end_s))
    return [(b_s - a_s, b - a, a) for (a, a_s), (b, b_s) in itertools.pairwise(edges)]


def _children(raw: bytes) -> dict[int, bytes]:
    return {name: content for name, _, content in _elements(raw)}


def _elements(raw: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Each EBML element's id, where its content starts, and as much of that as `raw` holds."""
    at = 0
    while at < len(raw) and (size_at := at + 9 - raw[at].bit_length()) < len(raw):
        start = size_at + 9 - raw[size_at].bit_length()
        size = int.from_bytes(raw[size_at:start]) & ((1 << 7 * (start - size_at)) - 1)
        yield int.from_bytes(raw[at:size_at]), start, raw[start : start + size]
        at = start + size
