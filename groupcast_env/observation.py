"""Where each feature lies in an observation."""

from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
from gymnasium import spaces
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

HISTORY = 8  # how many measurements a link keeps; a power of two

# What the extended observation puts after the features above.
MORE_PLAYBACK_FEATURES = (
    "plain",
    "upgrades",
    "stall_price",
    "skip_price",
    "switch_price",
    "last_level",
    "last_rate",
    "buffer",
    "chunk_length",
    "chunks_left",
    "window_length",
    "base_rate",
    "bare",
    "filled",
    "group_size",
    "group_rate",
    "group_average",
    "spare_share",
    "quality_price",
)
MORE_LINK_FEATURES = (
    *(f"history{back}" for back in range(HISTORY)),
    "away",
    "cell_load",
    "cell_size",
    "same_cell",
    "lead",
    "free_in",
    "worst_rate",
)
MORE_LAYER_FEATURES = ("legal", "playable", "rate", "value", "due_in", "candidate")
# After those, and 0 unless the layer is a candidate.
CANDIDATE_FEATURES = (
    "in_time",
    "in_time_average",
    "takes",
    "slack",
    "cap_share",
    "rival_above",
    "rival",
    "rival_below",
    "sooner",
    "affordable",
    "first",
    "gap",
    "support",
    "gain",
    "bare_before",
    "open_before",
    "from_end",
    "change",
    "switch",
    "sizes_ahead",
)

Observation = NDArray[np.float32]
Mask = NDArray[np.int8]
Array = TypeVar("Array", bound=Any)


@dataclass(frozen=True)
class ObservationLayout:
    """Where each feature lies in the flat observation. `docs/environment.md` defines them."""

    link_slots: int
    lookahead: int
    layers: int

    kind: ClassVar[str] = "basic"
    version: ClassVar[int] = OBSERVATION_VERSION
    playback_features: ClassVar[tuple[str, ...]] = PLAYBACK_FEATURES
    link_features: ClassVar[tuple[str, ...]] = LINK_FEATURES
    layer_features: ClassVar[tuple[str, ...]] = LAYER_FEATURES

    @property
    def names(self) -> list[str]:
        """A name for each element, such as `link0.recent_rate` or `chunk2.layer0.size`."""
        return [
            *self.playback_features,
            *(
                f"link{slot}.{name}"
                for slot in range(self.link_slots)
                for name in self.link_features
            ),
            *(
                f"chunk{chunk}.layer{layer}.{name}"
                for chunk in range(self.lookahead)
                for layer in range(self.layers)
                for name in self.layer_features
            ),
        ]

    @property
    def size(self) -> int:
        """The length of an observation."""
        return self._window_start + self.lookahead * self.layers * len(self.layer_features)

    @property
    def _window_start(self) -> int:
        return len(self.playback_features) + self.link_slots * len(self.link_features)

    def split(self, observations: Array) -> tuple[Array, Array, Array]:
        """Playback, link and window features of an array or tensor of observations.

        Their last axes are (feature), (link, feature) and (chunk, layer, feature).
        """
        batch = observations.shape[:-1]
        links = observations[..., len(self.playback_features) : self._window_start]
        window = observations[..., self._window_start :]
        return (
            observations[..., : len(self.playback_features)],
            links.reshape(*batch, self.link_slots, len(self.link_features)),
            window.reshape(*batch, self.lookahead, self.layers, len(self.layer_features)),
        )


class ExtendedLayout(ObservationLayout):
    """The layout of `observation = "extended"`: each part has its basic features, then more."""

    kind = "extended"
    version = 1
    playback_features = PLAYBACK_FEATURES + MORE_PLAYBACK_FEATURES
    link_features = LINK_FEATURES + MORE_LINK_FEATURES
    layer_features = LAYER_FEATURES + MORE_LAYER_FEATURES + CANDIDATE_FEATURES


LAYOUTS = {layout.kind: layout for layout in (ObservationLayout, ExtendedLayout)}


def masked_space(
    observations: spaces.Space[Any],
    actions: Any,
    keys: tuple[str, str] = ("observation", "action_mask"),
) -> spaces.Dict:
    """The space of an observation together with its mask."""
    mask = spaces.Box(0, 1, (int(actions.n),), np.int8)
    return spaces.Dict({keys[0]: observations, keys[1]: mask})
