"""What a policy may know, in physical units, for policies written in Python."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Request:
    """A request in flight. Data moves from `ready_s`, when its latency is over."""

    chunk: int
    layer: int
    size_mbit: float
    moved_mbit: float
    ready_s: float


@dataclass(frozen=True)
class LinkView:
    """One link. Its rates are 0 until it has fetched something."""

    cap_mbit: float  # infinite if it has none
    used_mbit: float
    max_layer: int
    priority_set: int  # 0 is the highest priority
    latency_s: float
    request: Request | None
    recent_mbps: float  # over about the last 1.5 s of fetching
    average_mbps: float  # over about the last 10 s of fetching
    last_mbps: float  # of the last request that ended
    measured_s: float | None  # when that request ended
    history_mbps: tuple[float, ...] = ()  # of its last eight requests at most, the latest first
    present: bool = True  # False while it is away
    cell: str | None = None
    cell_load: int = 0  # the links of its cell, itself too, that have a request past its latency


@dataclass(frozen=True, eq=False)
class View:
    """A read-only snapshot of an episode. Its arrays have a row for each chunk of the video."""

    time_s: float
    link: int  # the acting link
    window: range  # the chunks that may be fetched; those before it are played or skipped
    stall_s: float
    stalled: bool
    links: tuple[LinkView, ...]
    due_s: NDArray[np.float64]  # when each chunk is due, or for past ones when it played
    stalled_s: NDArray[np.float64]  # how long playback waited for each chunk
    top_layer: NDArray[np.int64]  # each chunk's highest decodable layer or level, -1 if none
    sizes_mbit: NDArray[np.float64]  # chunk, layer
    in_flight: NDArray[np.bool_]  # chunk, layer
    delivered_by: NDArray[np.int16]  # chunk, layer: the link, -1 if none
    coding: str = "layered"  # or "plain", in which a layer is a level

    def action(self, chunk: int, layer: int) -> int:
        """The action that requests a layer of a chunk in the window."""
        return 1 + self.window.index(chunk) * int(self.sizes_mbit.shape[1]) + layer

    @property
    def buffer_s(self) -> float:
        """The playing time from now to the first chunk whose base layer has not arrived."""
        ready = self.window.start
        while ready < self.window.stop and self.top_layer[ready] >= 0:
            ready += 1
        return max(float(self.due_s[min(ready, len(self.due_s) - 1)]) - self.time_s, 0.0)
