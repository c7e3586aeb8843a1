"""The index of a video: where each layer is on its server, how long it is, and its hash."""

import bisect
import itertools
import json
import warnings
from collections.abc import Callable
from typing import Literal, Self

from pydantic import Field, ValidationError, model_validator

from groupcast_agents.live.protocol import (
    BYTES_PER_MBIT,
    MAX_SEGMENT_BYTES,
    Extent,
    Message,
    as_reason,
)
from groupcast_env.errors import GroupCastError
from groupcast_env.video import Video
from groupcast_env.video_import import Imported
from groupcast_env.videos import MAX_LAYERS
from groupcast_env.videos.segments import Segment

INDEX_PATH = "groupcast.json"
INDEX_FORMATS = {"layered": 1, "plain": 2}  # so that no older reader takes levels for layers
MAX_INDEX_BYTES = 64 * 2**20
_SOUND_LEAD = 0.25  # of a chunk: sound that starts this much before a chunk belongs to it


class VideoIndex(Message):
    """What a controller knows of a video."""

    format: int = 1
    coding: Literal["layered", "plain"] = "layered"
    chunk_s: float
    cumulative_mbps: tuple[float, ...]
    initialization: tuple[Extent, ...] = Field((), max_length=MAX_LAYERS)  # the different ones
    initialization_of: tuple[int, ...] = ()  # each layer's place in that, if all have one
    chunks: tuple[tuple[Extent, ...], ...]  # chunk, layer
    sound: tuple[tuple[Extent, ...], ...] = ()  # each chunk's segments, if it is kept apart
    sound_initialization: Extent | None = None
    shaped: bool = False  # the server needs to hear where playback stands

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if len(self.sound) not in (0, len(self.chunks)):
            raise ValueError("sound needs a list for each chunk")
        places = range(len(self.initialization))
        one_each = len(self.initialization_of) in (0, len(self.cumulative_mbps))
        if not (one_each and all(place in places for place in self.initialization_of)):
            raise ValueError("initialization_of needs a place in initialization for each layer")
        return self

    @classmethod
    def parse(cls, raw: bytes, origin: str) -> Self:
        """The index in `raw`, which came from `origin`."""
        cure = "Give the address that `groupcast live server` prints, or that of an .mpd file."
        try:
            data = json.loads(raw)
            version = data["format"]
        except (ValueError, TypeError, KeyError, RecursionError):
            raise GroupCastError(f"{origin} is not a video's index. {cure}") from None
        if version not in INDEX_FORMATS.values():
            raise GroupCastError(
                f"{origin} has format {version!r:.20}, but this version reads up to format "
                f"{max(INDEX_FORMATS.values())}. Upgrade groupcast-env."
            )
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            problem = error.errors()[0]
            where = as_reason(".".join(map(str, problem["loc"])))
            raise GroupCastError(f"{origin}: {where}: {problem['msg']}. {cure}") from None

    @classmethod
    def of_manifest(cls, imported: Imported, extent_of: Callable[[Segment], Extent]) -> Self:
        """The index of a manifest's video, whose segments `extent_of` places on the server."""
        video, openings, sound_opening = imported.video, imported.openings, imported.sound_opening
        sound = _sound_by_chunk(imported)
        return cls(
            format=INDEX_FORMATS[video.coding],
            coding=video.coding,
            chunk_s=video.chunk_s,
            cumulative_mbps=video.cumulative_mbps,
            initialization=tuple(map(extent_of, imported.initialization)),
            initialization_of=tuple(
                imported.initialization.index(one) for one in openings if one and all(openings)
            ),
            chunks=tuple(
                tuple(map(extent_of, row)) for row in zip(*imported.segments, strict=True)
            ),
            sound=tuple(tuple(map(extent_of, row)) for row in sound),
            sound_initialization=extent_of(sound_opening) if sound and sound_opening else None,
        )

    def parts(self, chunk: int, layer: int) -> tuple[Extent, ...]:
        """What a request fetches. Sound travels with whatever makes a chunk playable."""
        has_sound = self.sound and (layer == 0 or self.coding == "plain")
        return self.chunks[chunk][layer], *(self.sound[chunk] if has_sound else ())

    def video(self) -> Video:
        """The video, with the real size of each request."""
        sizes = [
            [
                sum(part.length for part in self.parts(chunk, layer)) / BYTES_PER_MBIT
                for layer in range(len(layers))
            ]
            for chunk, layers in enumerate(self.chunks)
        ]
        keys = self.model_dump(include={"coding", "chunk_s", "cumulative_mbps"})
        return Video.parse(keys | {"chunks": len(sizes), "sizes": sizes}, "the server's video")


def checked_length(name: str, length: int) -> int:
    """The length of a segment in the file `name`, if it can be streamed."""
    if not 0 < length <= MAX_SEGMENT_BYTES:
        raise GroupCastError(
            f"A layer in {name} has {length:,} bytes, but live streaming takes 1 byte to "
            f"{MAX_SEGMENT_BYTES >> 20} MiB. Encode the video with other sizes."
        )
    return length


def _sound_by_chunk(imported: Imported) -> list[list[Segment]]:
    if not imported.sound:
        return []
    if missing := [one for one in (imported.sound_opening, *imported.sound) if not _is_there(one)]:
        name = missing[0].name if missing[0] else "its initialization segment"
        warnings.warn(f"The video plays without sound, which lacks {name!r:.200}.", stacklevel=1)
        return []
    pictures, lead_s = imported.segments[0], _SOUND_LEAD * imported.video.chunk_s
    starts_s, rows = _starts_s(pictures), [list[Segment]() for _ in pictures]
    for segment, start_s in zip(imported.sound, _starts_s(imported.sound), strict=True):
        rows[bisect.bisect(starts_s, start_s + lead_s) - 1].append(segment)
    return rows


def _is_there(segment: Segment | None) -> bool:
    return bool(segment and segment.size_bytes)


def _starts_s(segments: list[Segment]) -> list[float]:
    return list(itertools.accumulate((one.seconds for one in segments[:-1]), initial=0.0))
