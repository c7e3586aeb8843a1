"""The index of a video: where each layer is on its server, how long it is, and its hash."""

import json
from typing import Self

from pydantic import Field, ValidationError

from groupcast_agents.live.protocol import BYTES_PER_MBIT, Extent, Message, as_reason
from groupcast_env.errors import GroupCastError
from groupcast_env.video import MAX_LAYERS, Video

INDEX_PATH = "groupcast.json"
INDEX_FORMAT = 1
MAX_INDEX_BYTES = 64 * 2**20


class VideoIndex(Message):
    """What a video server tells a controller."""

    format: int = INDEX_FORMAT
    chunk_s: float
    cumulative_mbps: tuple[float, ...]
    initialization: tuple[Extent, ...] = Field((), max_length=MAX_LAYERS)
    chunks: tuple[tuple[Extent, ...], ...]  # chunk, layer

    @classmethod
    def parse(cls, raw: bytes, origin: str) -> Self:
        """The index in `raw`, which came from `origin`."""
        cure = "Give the address that `groupcast live server` prints."
        try:
            data = json.loads(raw)
            version = data["format"]
        except (ValueError, TypeError, KeyError, RecursionError):
            raise GroupCastError(f"{origin} is not a video's index. {cure}") from None
        if version != INDEX_FORMAT:
            raise GroupCastError(
                f"{origin} has format {version!r:.20}, but this version reads format "
                f"{INDEX_FORMAT}. Upgrade groupcast-env."
            )
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            problem = error.errors()[0]
            where = as_reason(".".join(map(str, problem["loc"])))
            raise GroupCastError(f"{origin}: {where}: {problem['msg']}. {cure}") from None

    def video(self) -> Video:
        """The video, with the real size of each layer."""
        sizes = [[layer.length / BYTES_PER_MBIT for layer in chunk] for chunk in self.chunks]
        keys = {"chunks": len(sizes), "chunk_s": self.chunk_s, "sizes": sizes}
        return Video.parse(keys | {"cumulative_mbps": self.cumulative_mbps}, "the server's video")
