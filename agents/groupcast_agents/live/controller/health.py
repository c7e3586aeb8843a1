"""Showing faults to policies in terms that they already know from simulation.

A link that keeps failing is away for a while, and a layer that keeps failing shows as in flight.
So no policy needs a notion of failure to work round either.
"""

from collections import Counter

from groupcast_agents.live.controller import kernels
from groupcast_agents.live.controller.transfer import Transfer
from groupcast_env.core import Batch

_LONGEST_REST_S = 8.0


class Health:
    """Which links and layers of an episode are resting after repeated failures."""

    def __init__(self, batch: Batch, links: int) -> None:
        self.failures = [0] * links
        self._batch = batch
        self._streaks = [0] * links
        self._link_until_s = [0.0] * links
        self._layer_failures = Counter[tuple[int, int]]()
        self._layer_until_s: dict[tuple[int, int], float] = {}

    def note(self, transfer: Transfer, error: str | None, time_s: float) -> None:
        """Count a request that ended. Either its link or its layer may be to blame, so both rest.

        Whichever is sound is cleared by its next success.
        """
        link, layer = transfer.link, (transfer.chunk, transfer.layer)
        if error is None:
            self._streaks[link] = 0
            return
        self.failures[link] += 1
        self._streaks[link] += 1
        self._link_until_s[link] = time_s + rest_s(self._streaks[link])
        self._layer_failures[layer] += 1
        if seconds := rest_s(self._layer_failures[layer]):
            kernels.bar.call(self._batch, *layer, True)
            self._layer_until_s[layer] = time_s + seconds

    def is_resting(self, link: int, time_s: float) -> bool:
        """Whether a link is to get no requests for now."""
        return time_s < self._link_until_s[link]

    def release_layers(self, time_s: float) -> None:
        """Make the layers whose rest is over requestable again."""
        for layer in [one for one, until_s in self._layer_until_s.items() if until_s <= time_s]:
            del self._layer_until_s[layer]
            kernels.bar.call(self._batch, *layer, False)


def rest_s(failures: int) -> float:
    """No rest after one failure; then 1 s, doubling with each further one."""
    return 0.0 if failures < 2 else min(2.0 ** min(failures - 2, 16), _LONGEST_REST_S)
