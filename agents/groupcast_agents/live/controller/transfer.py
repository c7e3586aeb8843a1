"""One request, as the controller sees it: its bytes as they come, and the verdict on them."""

import hashlib
import math
import time
from collections.abc import Sequence

from groupcast_agents.live.protocol import End, Extent, Position


class ProtocolError(Exception):
    """A contributor did what no sound one does."""


class Transfer:
    """The hub's thread writes these fields, and playback reads them.

    Its `parts` are fetched in turn: the picture's segment, then any segments of a separate sound.
    """

    def __init__(self, chunk: int, layer: int, parts: Sequence[Extent], began: Position) -> None:
        self.link, self.chunk, self.layer, self.parts = began.link, chunk, layer, parts
        self.length = sum(part.length for part in parts)
        self.moved_bytes = 0  # known to have been downloaded
        self.heard_at = self._began_at = time.monotonic()
        self.ended_at = math.inf
        self.error: str | None = None
        self.cancelled = False
        self.accounted = False  # whether `moved_bytes` is final, which a lost link leaves open
        self._began = began
        self._content = [bytearray()]  # of each part so far
        self._part_number = 0

    @property
    def part(self) -> Extent:
        """The part that is being fetched."""
        return self.parts[self._part_number]

    @property
    def under_way(self) -> bool:
        """Whether more of the layer may come."""
        return self.ended_at == math.inf

    @property
    def most_bytes(self) -> int:
        """The most that the request can have downloaded."""
        return self.moved_bytes if self.accounted else self.length

    def position(self) -> Position:
        """Where playback stands now."""
        since_s = (time.monotonic() - self._began_at) * self._began.speed
        return self._began.model_copy(update={"time_s": self._began.time_s + since_s})

    def receive(self, piece: bytes) -> None:
        """Add a piece of the layer."""
        if len(self._content[-1]) + len(piece) > self.part.length:
            raise ProtocolError("it sent more bytes than the layer has")
        if piece:
            self._content[-1] += piece
            self.moved_bytes += len(piece)
            self.heard_at = time.monotonic()

    def finish_part(self, end: End) -> None:
        """Judge a part, now that the contributor has no more of it. Another may follow."""
        error = self._fault(end)
        unrelayed_bytes = min(end.downloaded_bytes, self.part.length) - len(self._content[-1])
        self.moved_bytes += max(unrelayed_bytes, 0)
        if error is None and self._part_number + 1 < len(self.parts):
            if not self.cancelled:
                self._part_number += 1
                self._content.append(bytearray())
                return
            error = "it was cancelled"
        self.accounted = True
        self._end(error)

    def lose(self) -> None:
        """End the request without a word from its contributor."""
        self._end("the contributor is gone")

    def take_content(self) -> list[bytes]:
        """Hand over each part, and let go of them."""
        content, self._content = self._content, []
        return [bytes(part) for part in content]

    def _end(self, error: str | None) -> None:
        self.error = error
        if error is not None:
            self._content = []
        self.ended_at = time.monotonic()

    def _fault(self, end: End) -> str | None:
        content = self._content[-1]
        if end.error is not None:
            return end.error
        if len(content) < self.part.length:
            return f"only {len(content)} of its {self.part.length} bytes came"
        if self.part.sha256 and self.part.sha256 != hashlib.sha256(content).hexdigest():
            return "its bytes do not match their hash"
        return None
