"""One request, as the controller sees it: its bytes as they come, and the verdict on them."""

import hashlib
import math
import time

from groupcast_agents.live.protocol import End, Extent


class ProtocolError(Exception):
    """A contributor did what no sound one does."""


class Transfer:
    """The hub's thread writes these fields, and playback reads them."""

    def __init__(self, link: int, chunk: int, layer: int, segment: Extent) -> None:
        self.link, self.chunk, self.layer, self.segment = link, chunk, layer, segment
        self.moved_bytes = 0  # known to have been downloaded
        self.heard_at = time.monotonic()
        self.ended_at = math.inf
        self.error: str | None = None
        self.accounted = False  # whether `moved_bytes` is final, which a lost link leaves open
        self._pieces: list[bytes] = []
        self._digest = hashlib.sha256()

    @property
    def under_way(self) -> bool:
        """Whether more of the layer may come."""
        return self.ended_at == math.inf

    @property
    def most_bytes(self) -> int:
        """The most that the request can have cost."""
        return self.moved_bytes if self.accounted else self.segment.length

    def receive(self, piece: bytes) -> None:
        """Add a piece of the layer."""
        if self.moved_bytes + len(piece) > self.segment.length:
            raise ProtocolError("it sent more bytes than the layer has")
        if piece:
            self._pieces.append(piece)
            self._digest.update(piece)
            self.moved_bytes += len(piece)
            self.heard_at = time.monotonic()

    def finish(self, end: End) -> None:
        """Judge the layer, now that the contributor has no more of it."""
        self.error = self._fault(end)
        self.moved_bytes = max(self.moved_bytes, min(end.downloaded_bytes, self.segment.length))
        self.accounted = True
        self._end()

    def lose(self) -> None:
        """End the request without a word from its contributor."""
        self.error = "the contributor is gone"
        self._end()

    def take_content(self) -> bytes:
        """Hand over what was received, and let go of it."""
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)

    def _end(self) -> None:
        if self.error is not None:
            self._pieces = []
        self.ended_at = time.monotonic()

    def _fault(self, end: End) -> str | None:
        if end.error is not None:
            return end.error
        if self.moved_bytes < self.segment.length:
            return f"only {self.moved_bytes} of its {self.segment.length} bytes came"
        if self.segment.sha256 not in (None, self._digest.hexdigest()):
            return "its bytes do not match their hash"
        return None
