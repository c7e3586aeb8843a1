"""The card in an agent's file, which says what the agent expects and how it is played."""

import json
from dataclasses import asdict
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from groupcast_env._io.settings import Settings
from groupcast_env.errors import GroupCastError
from groupcast_env.observation import (
    LAYOUTS,
    OBSERVATION_VERSION,
    ExtendedLayout,
    ObservationLayout,
)


class AgentCard(Settings):
    """What an agent file says about itself. `docs/agents.md` describes each key."""

    format: Literal[1, 2] = 2
    observation: Literal["basic", "extended"] = "basic"
    observation_version: int = OBSERVATION_VERSION
    # A general agent has none of these three: it plays any.
    link_slots: int | None = Field(None, ge=1)
    lookahead: int | None = Field(None, ge=1)
    layers: int | None = Field(None, ge=1)
    masked: bool = True  # whether it chooses among legal actions only
    request_first: bool = False  # whether it decides to request before it decides what
    wrappers: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _a_whole_shape_or_none(self) -> Self:
        shape = self.link_slots, self.lookahead, self.layers
        if None in shape and (any(shape) or self.observation != "extended" or self.wrappers):
            raise ValueError("give link_slots, lookahead and layers.")
        return self

    @classmethod
    def for_layout(cls, layout: ObservationLayout, **keys: Any) -> Self:
        """The card of an agent trained on an observation."""
        version = layout.version
        return cls(observation=layout.kind, observation_version=version, **asdict(layout), **keys)

    @classmethod
    def general(cls) -> Self:
        """The card of an agent that plays extended observations of any shape."""
        version = ExtendedLayout.version
        return cls(observation="extended", observation_version=version, request_first=True)

    @classmethod
    def from_json(cls, text: str, origin: str) -> Self:
        """Read a card."""
        try:
            data = dict(json.loads(text))
        except (ValueError, TypeError):
            raise GroupCastError(f"{origin}: its card is not JSON. Export it again.") from None
        return cls.parse(data, origin)

    @property
    def is_general(self) -> bool:
        """Whether it plays any number of links, chunks and layers."""
        return self.layers is None

    def layout_in(self, given: ObservationLayout) -> ObservationLayout:
        """What the agent, or its innermost wrapper, takes where the environment gives `given`."""
        return LAYOUTS[self.observation](
            self.link_slots or given.link_slots,
            self.lookahead or given.lookahead,
            self.layers or given.layers,
        )
