"""A trained network as a policy, and the card that says what it expects."""

import json
from collections.abc import Callable, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from groupcast_agents.policy import UnplayableError, known_state
from groupcast_env._io.settings import Settings
from groupcast_env.errors import GroupCastError
from groupcast_env.observation import OBSERVATION_VERSION, ObservationLayout

_FORMAT = 1


class AgentCard(Settings):
    """What an agent file says about itself."""

    format: Literal[1] = 1
    observation_version: int = OBSERVATION_VERSION
    link_slots: int = Field(ge=1)
    lookahead: int = Field(ge=1)
    layers: int = Field(ge=1)
    masked: bool = True  # whether it chooses among legal actions only

    @classmethod
    def for_layout(cls, layout: ObservationLayout, masked: bool) -> Self:
        """The card of an agent trained on today's observation."""
        slots, lookahead, layers = layout.link_slots, layout.lookahead, layout.layers
        return cls(link_slots=slots, lookahead=lookahead, layers=layers, masked=masked)

    @classmethod
    def from_json(cls, text: str, origin: str) -> Self:
        """Read a card."""
        try:
            data = dict(json.loads(text))
        except (ValueError, TypeError):
            raise GroupCastError(f"{origin}: its card is not JSON. Export it again.") from None
        if data.get("format", _FORMAT) != _FORMAT:
            raise GroupCastError(f"{origin} is in a newer format. Upgrade groupcast-env.")
        return cls.parse(data, origin)

    @property
    def layout(self) -> ObservationLayout:
        """The observation that the agent takes."""
        return ObservationLayout(self.link_slots, self.lookahead, self.layers)

    def check_shapes(self, taken: Sequence[Any] | None, given: Sequence[Any], origin: str) -> None:
        """Raise unless a network that takes and gives rows of these shapes suits this card."""
        wanted = [self.layout.size], [1 + self.lookahead * self.layers]
        if (list(taken or ()), list(given)) != wanted:
            raise UnplayableError(
                f"{origin} maps observations of shape {taken} to {given} actions, but here they "
                f"are {wanted[0]} and {wanted[1]}. Use the scenario that it was trained on."
            )


class Agent:
    """Plays the action that `score` rates highest. It pads a smaller group's observation."""

    def __init__(self, score: Callable[[Any], Any], card: AgentCard, env: Any, origin: str) -> None:
        self._score, self._card = score, card
        self._layout = layout = layout_of(env)
        if card.observation_version != layout.version:
            raise UnplayableError(
                f"{origin} expects observation version {card.observation_version}, but this "
                f"environment gives version {layout.version}. Use the environment it was made for."
            )
        if (card.lookahead, card.layers) != (layout.lookahead, layout.layers):
            raise UnplayableError(
                f"{origin} needs {card.layers} layers and a lookahead of {card.lookahead}, but "
                f"this scenario has {layout.layers} layers and a lookahead of {layout.lookahead}. "
                "Train an agent for it."
            )
        links = _most_links(env, layout)
        if links > card.link_slots:
            raise UnplayableError(
                f"{origin} plays up to {card.link_slots} links, but this scenario has {links}. "
                f"Train one with max_links = {links}."
            )

    def __call__(self, observation: Any, info: dict[str, Any]) -> Any:
        """The action, or for a batch of observations an array of them."""
        rows = np.atleast_2d(np.asarray(observation, np.float32))
        scores = self._score(self._refit(rows))
        if not np.isfinite(scores).all():
            raise GroupCastError("The agent's scores are not finite: its training has diverged.")
        if self._card.masked:
            scores = np.where(info["action_mask"], scores, -np.inf)
        actions = scores.argmax(axis=1)
        return int(actions[0]) if np.ndim(observation) == 1 else actions

    def _refit(self, rows: Any) -> Any:
        own = self._card.layout
        if own == self._layout:
            return rows
        fitted = np.zeros((len(rows), own.size), np.float32)
        slots = min(own.link_slots, self._layout.link_slots)
        playback, links, window = self._layout.split(rows)
        parts = own.split(fitted)
        parts[0][:], parts[1][:, :slots], parts[2][:] = playback, links[:, :slots], window
        return fitted


def layout_of(env: Any) -> ObservationLayout:
    """The observation of a single or vector environment, native or not."""
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, "call"):
        layout: ObservationLayout = inner.call("observation_layout")[0]
        return layout
    return known_state(env).layout


def _most_links(env: Any, layout: ObservationLayout) -> int:
    if hasattr(getattr(env, "unwrapped", env), "call"):
        return layout.link_slots
    return max(len(scenario.links) for scenario in known_state(env).scenarios)
