"""What a picture may show of one instant, and the words that all pictures share."""

import math
from collections.abc import Sequence

import numpy as np

from groupcast_env._io.text import printable
from groupcast_env._jit import Floats
from groupcast_env.core.state import EPSILON
from groupcast_env.link import Spells
from groupcast_env.scenario import Scenario
from groupcast_env.view import LinkView, View


class Scene:
    """An instant of an episode. It keeps the bandwidth and absences of the past alone."""

    def __init__(
        self, scenario: Scenario, view: View, bandwidth: Floats, away: Sequence[Spells] = ()
    ) -> None:
        self.scenario, self.video, self.view = scenario, scenario.video, view
        self.past_mbps = bandwidth[:, : math.ceil(view.time_s - EPSILON)]
        self.past_away = [
            [(from_s, min(to_s, view.time_s)) for from_s, to_s in spells if from_s < view.time_s]
            for spells in away or [()] * len(view.links)
        ]
        self.played = view.top_layer[: view.window.start]  # top layers, -1 where skipped
        self.left = scenario.mode == "stall" and bool((self.played < 0).any())

    @property
    def peak_mbps(self) -> float:
        """The top of every link's bandwidth chart: the most so far, or the video's top rate."""
        return max(float(self.past_mbps.max(initial=0)), self.video.cumulative_mbps[-1])

    @property
    def played_mbps(self) -> Floats:
        """The rate of each chunk that has come due, 0 if it did not play."""
        layers, top = np.arange(self.video.layers), self.played[:, None]
        shown = layers == top if self.video.is_plain else layers <= top
        played_mbit: Floats = (self.view.sizes_mbit[: len(shown)] * shown).sum(axis=1)
        return played_mbit / self.video.chunk_s

    def source(self, chunk: int, layer: int) -> int:
        """The link whose data a played layer is. A level stands for all below it."""
        piece = self.view.top_layer[chunk] if self.video.is_plain else layer
        return int(self.view.delivered_by[chunk, piece])

    def is_covered(self, chunk: int, layer: int) -> bool:
        """Whether a level lies below the one that its chunk has."""
        return self.video.is_plain and bool(layer < self.view.top_layer[chunk])

    def carriers(self, chunk: int, layer: int) -> list[int]:
        """The links that are fetching a layer: one at most, or two in a rescue."""
        return [
            number
            for number, link in enumerate(self.view.links)
            if link.request and (link.request.chunk, link.request.layer) == (chunk, layer)
        ]

    def score(self) -> str:
        """Skips or stalling, and the mean rate, so far."""
        if self.scenario.mode == "skip":
            harm = f"{(self.played < 0).sum()} of {len(self.played)} chunks skipped"
        else:
            harm = f"stalled for {self.view.stall_s:.1f} s" + ", viewer left" * self.left
        return f"{harm}, mean rate {self.played_mbps.sum() / max(len(self.played), 1):.2f} Mbit/s"

    def bandwidth_text(self, link: int) -> str:
        """A link's latest bandwidth; nothing at the very start."""
        if not self.past_mbps.size:
            return ""
        mbps = self.past_mbps[link, -1]
        return f"{mbps:.1f} Mbit/s" if mbps < 100 else f"{mbps:.0f} Mbit/s"

    def limit_text(self, link: LinkView) -> str:
        """Which layers a link may fetch, if not all."""
        if link.max_layer == self.video.layers - 1:
            return ""
        name = self.layer_name(link.max_layer)
        return f"to {name}" if link.max_layer else f"{name} only"

    def layer_name(self, layer: int) -> str:
        """What pictures call a layer or a level."""
        if self.video.is_plain:
            return f"level {layer}"
        return f"layer {layer}" if layer else "base"

    def request_text(self, link: LinkView) -> str:
        """What a link is fetching."""
        if request := link.request:
            return f"chunk {request.chunk}, {self.layer_name(request.layer)}"
        return "idle" if link.present else "away"


def cell_text(link: LinkView) -> str:
    """The cell that a link shares, if any."""
    return f"cell {printable(link.cell)}" if link.cell else ""


def request_share(link: LinkView) -> float:
    """How much of its request a link has moved, from 0 to 1."""
    return link.request.moved_mbit / link.request.size_mbit if link.request else 0.0


def cap_text(link: LinkView) -> str:
    """What a link has spent, against its cap."""
    if math.isinf(link.cap_mbit):
        return f"{link.used_mbit:.0f} Mbit, no cap"
    return f"{link.used_mbit:.0f} of {link.cap_mbit:.0f} Mbit"


def cap_share(link: LinkView) -> float:
    """How much of its cap a link has spent, from 0 to 1."""
    return min(link.used_mbit / link.cap_mbit, 1.0) if link.cap_mbit else 1.0
