"""The scenario that a group really plays: its server's video, on its contributors' terms."""

from collections.abc import Sequence

from groupcast_agents.live.controller.members import Offer
from groupcast_agents.live.protocol import BYTES_PER_MBIT
from groupcast_env.core.known import KnownState
from groupcast_env.scenario import Link, Scenario, load_scenario


class GroupState(KnownState):
    """A known state whose links are settled only when the contributors have joined."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, 1, {})
        self.asked = scenario

    def accept(self, offers: Sequence[Offer | None]) -> None:
        """Give each link the stricter of the scenario's terms and its contributor's, if it has one.

        Top layers decide the priority sets and so the objective. The spaces stay as they are,
        and policies keep this same object.
        """
        asked, links = self.asked, []
        for link, cap_mbit, max_layer, offer in zip(
            asked.links, asked.caps_mbit, asked.max_layers, offers, strict=True
        ):
            offer = offer or Offer()
            terms = {
                "cap_mbit": min(cap_mbit, offer.left_bytes / BYTES_PER_MBIT),
                "max_layer": int(min(max_layer, offer.max_layer)),
            }
            links.append(Link.parse(dict(link) | terms, "a contributor's terms"))
        super().__init__(load_scenario(asked, links=links), 1, {})
