"""What the controller knows, in physical units, for policies written in Python."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from groupcast_env.state import NONE, Batch, LinkState, Session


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
    top_layer: NDArray[np.int64]  # each chunk's highest decodable layer, -1 if none
    sizes_mbit: NDArray[np.float64]  # chunk, layer
    in_flight: NDArray[np.bool_]  # chunk, layer
    delivered_by: NDArray[np.int16]  # chunk, layer: the link, -1 if none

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


def view_of(batch: Batch, index: int) -> View:
    """A snapshot of episode `index` of the batch."""
    session: Session = _plain(Session, batch.sessions[index].item())
    chunks, cells = batch.chunks[index, : session.chunks], batch.cells[index, : session.chunks]
    on_time_s = session.startup_s + np.arange(session.chunks) * session.chunk_s
    links = batch.links[index, : session.links].tolist()
    return View(
        time_s=session.time_s,
        link=session.turn,
        window=range(session.head, min(session.head + session.lookahead, session.chunks)),
        stall_s=session.stall_s,
        stalled=session.stalled,
        links=tuple(_link_view(_plain(LinkState, link)) for link in links),
        due_s=_frozen(on_time_s + chunks["stalled_s"].cumsum()),
        stalled_s=_frozen(chunks["stalled_s"].copy()),
        top_layer=_frozen(chunks["decodable"] - 1),
        sizes_mbit=_frozen(batch.sizes_mbit[session.scenario, : session.chunks].copy()),
        in_flight=_frozen(cells["carriers"] > 0),
        delivered_by=_frozen(cells["delivered_by"].copy()),
    )


def _link_view(link: LinkState) -> LinkView:
    request = Request(link.chunk, link.layer, link.size_mbit, link.moved_mbit, link.ready_s)
    return LinkView(
        cap_mbit=link.cap_mbit,
        used_mbit=link.used_mbit,
        max_layer=link.max_layer,
        priority_set=link.priority_set,
        latency_s=link.latency_s,
        request=None if link.chunk == NONE else request,
        recent_mbps=link.recent_mbit / (link.recent_s or np.inf),
        average_mbps=link.average_mbit / (link.average_s or np.inf),
        last_mbps=link.last_mbps,
        measured_s=link.measured_s if link.measurements else None,
    )


def _plain(fields: type, values: tuple[Any, ...]) -> Any:
    """A record's values as an object of its class, which is far quicker to read."""
    plain = fields()
    vars(plain).update(zip(fields.__annotations__, values, strict=True))
    return plain


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array
