"""The observation and the mask, written from playback state alone."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from groupcast_env.jit import compiled, kernel
from groupcast_env.rules import Reach, is_within, next_boundary_s, reach_of
from groupcast_env.state import (
    EPSILON,
    NONE,
    Batch,
    Floats,
    LinkState,
    Playback,
    Session,
    due_s,
    playback_of,
    spare_cap_mbit,
    window_end,
)

OBSERVATION_VERSION = 0

PLAYBACK_FEATURES = (
    "due_in",
    "wait",
    "progress",
    "stall_left",
    "stalled",
    "rescue",
    "spare_cap",
)
LINK_FEATURES = (
    "present",
    "recent_rate",
    "average_rate",
    "request_rate",
    "age",
    "asleep",
    "busy",
    "request_chunk",
    "request_layer",
    "request_progress",
    "request_outlook",
    "cap_left",
    "cap_reach",
    "pace",
    "priority",
    "top_layer",
    "latency",
)
LAYER_FEATURES = ("size", "delivered", "in_flight", "outlook")

_LINKS_START = len(PLAYBACK_FEATURES)
_PER_LINK = len(LINK_FEATURES)
_PER_LAYER = len(LAYER_FEATURES)
_SIZE, _DELIVERED, _IN_FLIGHT, _OUTLOOK = range(_PER_LAYER)
_TINY = 1e-300
_PACE_LAYERS = 8  # `pace` and `spare_cap` reach one half at this many base layers

Observation = NDArray[np.float32]
Mask = NDArray[np.int8]
Array = TypeVar("Array", bound=Any)


@dataclass(frozen=True)
class ObservationLayout:
    """Where each feature lies in the flat observation. `docs/environment.md` defines them."""

    link_slots: int
    lookahead: int
    layers: int

    version = OBSERVATION_VERSION
    playback_features = PLAYBACK_FEATURES
    link_features = LINK_FEATURES
    layer_features = LAYER_FEATURES

    @property
    def names(self) -> list[str]:
        """A name for each element, such as `link0.recent_rate` or `chunk2.layer0.size`."""
        return [
            *PLAYBACK_FEATURES,
            *(f"link{slot}.{name}" for slot in range(self.link_slots) for name in LINK_FEATURES),
            *(
                f"chunk{chunk}.layer{layer}.{name}"
                for chunk in range(self.lookahead)
                for layer in range(self.layers)
                for name in LAYER_FEATURES
            ),
        ]

    @property
    def size(self) -> int:
        """The length of an observation."""
        return self._window_start + self.lookahead * self.layers * _PER_LAYER

    @property
    def _window_start(self) -> int:
        return _LINKS_START + self.link_slots * _PER_LINK

    def split(self, observations: Array) -> tuple[Array, Array, Array]:
        """Playback, link and window features of an array or tensor of observations.

        Their last axes are (feature), (link, feature) and (chunk, layer, feature).
        """
        batch = observations.shape[:-1]
        links = observations[..., _LINKS_START : self._window_start]
        window = observations[..., self._window_start :]
        return (
            observations[..., :_LINKS_START],
            links.reshape(*batch, self.link_slots, _PER_LINK),
            window.reshape(*batch, self.lookahead, self.layers, _PER_LAYER),
        )


def size_features(sizes_mbit: Floats, base_mbit: float) -> Floats:
    """The feature `size` of each layer. It is worked out once: division is a step's main cost."""
    return sizes_mbit / (sizes_mbit + base_mbit)


@compiled
def observe(playback: Playback, observation: Observation) -> None:
    """Fill in the observation."""
    session = playback.session
    window_start = _LINKS_START + len(playback.links) * _PER_LINK
    _put(observation, 0, _playback_features(playback))
    window = observation[window_start:]
    _observe_window(playback, window)
    per_chunk, per_layer = 1 / session.lookahead, 1 / max(session.layers - 1, 1)
    for index in range(session.links):
        link = playback.links[index]
        outlook = 0.0
        if link.chunk != NONE:
            outlook = _outlook(playback, link)
            cell = (link.chunk - session.head) * session.layers + link.layer
            at = cell * _PER_LAYER + _OUTLOOK
            window[at] = max(window[at], outlook)
        slot = 0 if index == session.turn else index + (index < session.turn)
        features = _link_features(playback, link, outlook, per_chunk, per_layer)
        _put(observation, _LINKS_START + slot * _PER_LINK, features)
    for at in range(_LINKS_START + session.links * _PER_LINK, window_start):
        observation[at] = 0.0


@compiled
def write_mask(playback: Playback, mask: Mask) -> None:
    """Mark the acting link's legal actions with 1."""
    session = playback.session
    link = playback.links[session.turn]
    mask[0] = 1
    cells, sizes_mbit = playback.cells.flat, playback.sizes_mbit.flat
    layer, layers, reach = 0, session.layers, reach_of(session, link)
    first, count = _window_cells(session)
    if reach.max_layer == layers - 1 and not reach.rescue:
        # All layers are alike to this link, and a loop that need not count them is vectorised.
        alike = Reach(0, reach.mbit, False)
        for number in range(count):
            at = first + number
            mask[np.uintp(1 + number)] = is_within(alike, cells[at], 0, sizes_mbit[at])
    else:
        for number in range(count):
            at = first + number
            mask[np.uintp(1 + number)] = is_within(reach, cells[at], layer, sizes_mbit[at])
            layer = layer + 1 if layer + 1 < layers else 0
    for beyond in range(1 + count, len(mask)):
        mask[beyond] = 0


@kernel
def write_masks(batch: Batch, masks: Mask) -> None:
    """Write the mask of each episode in a batch."""
    for index in range(len(masks)):
        write_mask(playback_of(batch, index), masks[index])


@compiled
def _window_cells(session: Session) -> tuple[int, int]:
    """Where the window starts among the video's layers, counted flat, and how many it holds."""
    return session.head * session.layers, (window_end(session) - session.head) * session.layers


@compiled
def _put(observation: Observation, start: int, features: tuple[float, ...]) -> None:
    # An unsigned index spares the test for counting from the end.
    for offset, feature in enumerate(features):
        observation[np.uintp(start + offset)] = feature


@compiled
def _share(value: float, half: float) -> float:
    """Map a value from 0 up into 0 to 1, so that `half` gives one half. Two zeros give 0."""
    return value / (value + half + _TINY)


@compiled
def squash(value: float, half: float) -> float:
    """Map any value into -1 to 1, so that `half` gives one half."""
    return 1.0 if value == math.inf else value / (abs(value) + half)


@compiled
def _playback_features(playback: Playback) -> tuple[float, ...]:
    session = playback.session
    due_in_s = wait_s = 0.0
    if not session.done:
        due_in_s = max(due_s(session, session.head) - session.time_s, 0.0)
        wait_s = next_boundary_s(session) - session.time_s
    return (
        _share(due_in_s, session.chunk_s),
        _share(wait_s, session.chunk_s),
        session.head / session.chunks,
        1.0 - session.stall_s / session.max_stall_s if session.stall_mode else 0.0,
        1.0 if session.stalled else 0.0,
        1.0 if session.rescue else 0.0,
        squash(spare_cap_mbit(playback), _PACE_LAYERS * session.base_mbps * session.chunk_s),
    )


@compiled
def _link_features(
    playback: Playback, link: LinkState, outlook: float, per_chunk: float, per_layer: float
) -> tuple[float, ...]:
    session = playback.session
    busy = link.chunk != NONE
    request_mbit, request_s, age = link.moved_mbit, session.time_s - link.ready_s, 0.0
    if not busy or request_s <= EPSILON:
        request_mbit, request_s = link.last_mbps, 1.0
        age_s = session.time_s - link.measured_s
        age = _share(age_s, 2 * session.chunk_s) if link.measurements else 1.0
    cap_left, cap_reach, pace = _cap_features(playback, link)
    return (
        1.0,
        _share(link.recent_mbit, session.base_mbps * link.recent_s),
        _share(link.average_mbit, session.base_mbps * link.average_s),
        _share(request_mbit, session.base_mbps * request_s),
        age,
        1.0 if link.asleep else 0.0,
        1.0 if busy else 0.0,
        (link.chunk - session.head) * per_chunk if busy else 0.0,
        link.layer * per_layer if busy else 0.0,
        link.moved_mbit / link.size_mbit if busy else 0.0,
        outlook,
        cap_left,
        cap_reach,
        pace,
        1.0 / (1 << link.priority_set) if link.priority_set else 1.0,
        link.max_layer * per_layer,
        _share(link.latency_s, session.chunk_s) if link.latency_s else 0.0,
    )


@compiled
def _cap_features(playback: Playback, link: LinkState) -> tuple[float, float, float]:
    if link.cap_mbit == math.inf:
        return 1.0, 1.0, 1.0
    session = playback.session
    base_mbit = session.base_mbps * session.chunk_s
    left_mbit = max(link.cap_mbit - link.used_mbit, 0.0)
    even_mbit = link.cap_mbit * session.time_s / due_s(session, session.chunks - 1)
    return (
        left_mbit / max(link.cap_mbit, EPSILON),
        _share(left_mbit, base_mbit * max(session.chunks - session.head, 1)),
        squash(even_mbit - link.used_mbit, _PACE_LAYERS * base_mbit),
    )


@compiled
def _outlook(playback: Playback, link: LinkState) -> float:
    """Above one half if the request would arrive in time at the link's recent rate."""
    session = playback.session
    seconds = max(due_s(session, link.chunk) - max(session.time_s, link.ready_s), 0.0)
    left_mbit = max(link.size_mbit - link.moved_mbit, EPSILON)
    return _share(link.recent_mbit * seconds, left_mbit * link.recent_s)


@compiled
def _observe_window(playback: Playback, window: Observation) -> None:
    session = playback.session
    cells, sizes = playback.cells.flat, playback.size_features.flat
    first, count = _window_cells(session)
    for number in range(count):
        cell, size, at = cells[first + number], sizes[first + number], number * _PER_LAYER
        delivered, in_flight = cell.delivered_by != NONE, cell.carriers > 0
        window[np.uintp(at + _SIZE)] = size
        window[np.uintp(at + _DELIVERED)] = delivered
        window[np.uintp(at + _IN_FLIGHT)] = in_flight
        window[np.uintp(at + _OUTLOOK)] = 0.0
    for beyond in range(count * _PER_LAYER, len(window)):
        window[beyond] = 0.0
