"""Reading the known state into a `View`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from groupcast_env.core.state import EPSILON, NONE, WITHHELD, Batch, LinkState, Playback
from groupcast_env.observation import HISTORY
from groupcast_env.scenario import Scenario
from groupcast_env.view import LinkView, Request, View


def view_of(batch: Batch, index: int, scenario: Scenario) -> View:
    """A snapshot of episode `index` of the batch, which plays `scenario`."""
    playback: Playback = _plain(Playback, batch.playbacks[index].item())
    chunks, pieces = (
        batch.chunks[index, : playback.chunk_count],
        batch.pieces[index, : playback.chunk_count],
    )
    on_time_s = playback.startup_s + np.arange(playback.chunk_count) * playback.chunk_s
    links = [_plain(LinkState, one) for one in batch.links[index, : playback.link_count].tolist()]
    loaded_s = playback.time_s + EPSILON
    loading = [one.cell for one in links if one.chunk != NONE and one.ready_s <= loaded_s]
    return View(
        time_s=playback.time_s,
        link=playback.turn,
        window=range(playback.head, min(playback.head + playback.lookahead, playback.chunk_count)),
        stall_s=playback.stall_s,
        stalled=playback.stalled,
        links=tuple(
            _link_view(playback, link, given.cell, loading.count(link.cell))
            for link, given in zip(links, scenario.links, strict=True)
        ),
        due_s=_frozen(on_time_s + chunks["stalled_s"].cumsum()),
        stalled_s=_frozen(chunks["stalled_s"].copy()),
        top_layer=_frozen(chunks["decodable"] - 1),
        sizes_mbit=_frozen(batch.sizes_mbit[playback.scenario, : playback.chunk_count].copy()),
        in_flight=_frozen((pieces["fetchers"] > 0) | (pieces["bars"] >= WITHHELD)),
        delivered_by=_frozen(pieces["delivered_by"].copy()),
        coding=scenario.video.coding,
    )


def _link_view(playback: Playback, link: LinkState, cell: str | None, load: int) -> LinkView:
    ring, count = link.history_mbps.tolist(), link.measurements
    request = Request(link.chunk, link.layer, link.size_mbit, link.moved_mbit, link.ready_s)
    return LinkView(
        cap_mbit=link.used_mbit if link.away and playback.hides_absent_caps else link.cap_mbit,
        used_mbit=link.used_mbit,
        max_layer=link.max_layer,
        priority_set=link.priority_set,
        latency_s=link.latency_s,
        request=None if link.chunk == NONE else request,
        recent_mbps=link.recent_mbit / (link.recent_s or np.inf),
        average_mbps=link.average_mbit / (link.average_s or np.inf),
        last_mbps=link.last_mbps,
        measured_s=link.measured_s if link.measurements else None,
        history_mbps=tuple(ring[(count - 1 - at) % HISTORY] for at in range(min(count, HISTORY))),
        present=not link.away,
        cell=cell,
        cell_load=0 if cell is None else load,
    )


def _plain(fields: type, values: tuple[Any, ...]) -> Any:
    """A record's values as an object of its class, which is far quicker to read."""
    plain = fields()
    vars(plain).update(zip(fields.__annotations__, values, strict=True))
    return plain


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array
