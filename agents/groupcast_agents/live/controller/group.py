"""The scenario that a group really plays: its server's video, on its contributors' terms."""

from collections.abc import Sequence

from groupcast_agents.live.controller.hub import Offer
from groupcast_agents.live.protocol import BYTES_PER_MBIT
from groupcast_env.core.known import KnownState
from groupcast_env.scenario import Link, Scenario, load_scenario


class GroupState(KnownState):
    """A controller whose links are settled only when the contributors have joined."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, 1, {})
        self._asked = scenario

    def accept(self, offers: Sequence[Offer]) -> None:
        """Give each link the stricter of the scenario's terms and its contributor's.

        Top layers decide the priority sets and so the objective. The spaces stay as they are,
        and policies keep this same object.
        """
        asked = self._asked
        links = [
            Link(
                cap_mbit=min(cap_mbit, offer.cap_bytes / BYTES_PER_MBIT),
                max_layer=int(min(max_layer, offer.max_layer)),
                latency_s=link.latency_s,
            )
            for link, cap_mbit, max_layer, offer in zip(
                asked.links, asked.caps_mbit, asked.max_layers, offers, strict=True
            )
        ]
        super().__init__(load_scenario(asked, links=links), 1, {})
