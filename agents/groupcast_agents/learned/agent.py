"""A network that scores actions, as a policy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from groupcast_agents.learned.card import AgentCard
from groupcast_env.errors import GroupCastError


class Agent:
    """Plays the action that its scores favour.

    `observe` makes a batch of what the network takes from the environment's observation, and
    `score` gives a row of scores for each.
    """

    def __init__(
        self, observe: Callable[[Any], Any], score: Callable[[Any], Any], card: AgentCard
    ) -> None:
        self._observe, self._score, self._card = observe, score, card

    def __call__(self, observation: Any, info: dict[str, Any]) -> Any:
        """The action, or for a batch of observations an array of them."""
        rows, card = self._observe(observation), self._card
        if card.masked or card.request_first:
            # An episode that has ended can only wait, and a batch may hold many such.
            masks = np.atleast_2d(info["action_mask"])
            actions, open_ = np.zeros(len(rows), np.int64), masks[:, 1:].any(axis=1)
            if open_.all():
                actions = choose(self._score(rows), masks, card)
            elif open_.any():
                actions[open_] = choose(self._score(rows[open_]), masks[open_], card)
        else:
            actions = choose(self._score(rows), None, card)
        single = (
            np.ndim(info["action_mask"]) == 1 if card.masked else np.ndim(observation) < rows.ndim
        )
        return int(actions[0]) if single else actions


def choose(scores: Any, masks: Any, card: AgentCard) -> Any:
    """The action for each row of scores.

    Training samples actions, so a wish to request is spread over many of them, and the likeliest
    single action may be to wait, for ever. With `request_first` the scores are read as log odds:
    the agent requests if its legal requests together are likelier than not, and then takes the
    likeliest of them.
    """
    if not np.isfinite(scores).all():
        raise GroupCastError("The agent's scores are not finite: its training has diverged.")
    if card.masked:
        scores = np.where(masks, scores, -np.inf)
    if not card.request_first:
        return scores.argmax(axis=1)
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    requests = (odds * masks)[:, 1:]
    return np.where(2 * requests.sum(axis=1) > odds.sum(axis=1), 1 + requests.argmax(axis=1), 0)
