"""The card in an agent's file, which says what the agent expects and how it is played."""

import json
from typing import Any, Literal, Self

from pydantic import Field

from groupcast_env._io.settings import Settings
from groupcast_env.errors import GroupCastError
from groupcast_env.observation import OBSERVATION_VERSION, ObservationLayout


class AgentCard(Settings):
    """What an agent file says about itself. `docs/agents.md` describes each key."""

    format: Literal[1, 2] = 2
    observation_version: int = OBSERVATION_VERSION
    link_slots: int = Field(ge=1)
    lookahead: int = Field(ge=1)
    layers: int = Field(ge=1)
    masked: bool = True  # whether it chooses among legal actions only
    request_first: bool = False  # whether it decides to request before it decides what
    wrappers: tuple[str, ...] = ()

    @classmethod
    def for_layout(cls, layout: ObservationLayout, **keys: Any) -> Self:
        """The card of an agent trained on an observation."""
        slots, lookahead, layers = layout.link_slots, layout.lookahead, layout.layers
        return cls(link_slots=slots, lookahead=lookahead, layers=layers, **keys)

    @classmethod
    def from_json(cls, text: str, origin: str) -> Self:
        """Read a card."""
        try:
            data = dict(json.loads(text))
        except (ValueError, TypeError):
            raise GroupCastError(f"{origin}: its card is not JSON. Export it again.") from None
        return cls.parse(data, origin)

    @property
    def layout(self) -> ObservationLayout:
        """The observation that the agent, or its innermost wrapper, takes."""
        return ObservationLayout(self.link_slots, self.lookahead, self.layers)

    @property
    def actions(self) -> int:
        """How many actions it scores."""
        return 1 + self.lookahead * self.layers
