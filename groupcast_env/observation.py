"""Where each feature lies in an observation."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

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
