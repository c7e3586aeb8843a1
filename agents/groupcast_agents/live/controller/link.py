"""Keeping one link's record true to its contributor: its bytes, its cap and its top layer."""

import math

from groupcast_agents.live.controller.members import Offer
from groupcast_agents.live.controller.transfer import Transfer
from groupcast_agents.live.protocol import BYTES_PER_MBIT
from groupcast_env.core import LinkState


class LiveLink:
    """A link of a running episode, which the scenario gives `cap_mbit`."""

    def __init__(self, record: LinkState, cap_mbit: float, largest_layer_mbit: float) -> None:
        self.record = record
        self.transfer: Transfer | None = None  # the request that the rules have in flight
        self._cap_mbit, self._max_layer = cap_mbit, int(record.max_layer)
        self._largest_layer_mbit = largest_layer_mbit
        self._charged_bytes: dict[Transfer, int] = {}  # of each request that may yet cost more

    def carry(self, transfer: Transfer) -> None:
        """Put a request in flight."""
        self.transfer = transfer
        self._charged_bytes[transfer] = 0

    def progress_mbit(self) -> float:
        """What the request in flight has moved since this was last asked."""
        return self._charge(self.transfer) if self.transfer else 0.0

    def charge_late_bytes(self) -> None:
        """Charge what ended requests moved before their contributors could stop them."""
        for transfer in [one for one in self._charged_bytes if one is not self.transfer]:
            final = transfer.accounted  # read first: the hub's thread may be about to set both
            late_mbit = self._charge(transfer)
            self.record.used_mbit += late_mbit
            self.record.wasted_mbit += late_mbit
            if final:
                del self._charged_bytes[transfer]

    def apply(self, offer: Offer) -> None:
        """Hold an idle link to the stricter of the scenario's terms and its contributor's."""
        record = self.record
        record.max_layer = int(min(self._max_layer, offer.max_layer))
        # Doubt mostly clears within a round trip, so policies see it only when it could matter.
        safe_mbit = self._cap_mbit - self._doubtful_mbit()
        tight = safe_mbit - record.used_mbit < self._largest_layer_mbit
        cap_mbit = max(safe_mbit if tight else self._cap_mbit, record.used_mbit)
        record.cap_mbit = min(cap_mbit, record.used_mbit + offer.room_bytes / BYTES_PER_MBIT)

    def _charge(self, transfer: Transfer) -> float:
        moved_bytes, charged_bytes = transfer.moved_bytes, self._charged_bytes[transfer]
        self._charged_bytes[transfer] = moved_bytes
        return (moved_bytes - charged_bytes) / BYTES_PER_MBIT

    def _doubtful_mbit(self) -> float:
        """What ended requests may have cost beyond what they were charged."""
        return math.fsum(
            (transfer.most_bytes - charged_bytes) / BYTES_PER_MBIT
            for transfer, charged_bytes in self._charged_bytes.items()
            if transfer is not self.transfer
        )
