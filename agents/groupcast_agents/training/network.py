"""A policy network that shares its weights across links and across the window's chunks."""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from groupcast_agents.training import hindsight
from groupcast_env.observation import (
    LAYER_FEATURES,
    LINK_FEATURES,
    PLAYBACK_FEATURES,
    ObservationLayout,
)

_DUE_IN = PLAYBACK_FEATURES.index("due_in")
_PRESENT, _RECENT, _AVERAGE, _LATENCY = map(
    LINK_FEATURES.index, ("present", "recent_rate", "average_rate", "latency")
)
_BUSY, _PROGRESS, _CAP_LEFT, _PACE, _PRIORITY = map(
    LINK_FEATURES.index, ("busy", "request_progress", "cap_left", "pace", "priority")
)
_SPENT = 0.015  # a link with less of its cap left is no help to the others
_LINK_INPUTS = len(LINK_FEATURES) + 2
_MASKED = -1e8


class SharedNetwork(nn.Module):
    """Encodes each link and each chunk alike, pools them, and scores each chunk's layers."""

    def __init__(self, layout: ObservationLayout, width: int, has_hindsight: bool) -> None:
        super().__init__()
        self.layout, self.has_hindsight = layout, has_hindsight
        chunk_inputs = (len(LAYER_FEATURES) + 2) * layout.layers + 7
        self.link = nn.Linear(_LINK_INPUTS, width)
        self.chunk = nn.Linear(chunk_inputs, width)
        self.context = nn.Linear(len(PLAYBACK_FEATURES) + _LINK_INPUTS + 3 * width, 3 * width)
        self.actor = nn.Linear(3 * width, 2 * width)
        foreseen = (hindsight.GROUP_FEATURES + 2 * width) * has_hindsight
        self.critic = nn.Linear(3 * width + foreseen, 2 * width)
        if has_hindsight:
            self.link_future = nn.Linear(_LINK_INPUTS + hindsight.LINK_FEATURES, width)
        self.chunk_in_context = nn.Linear(width, 2 * width, bias=False)
        self.request = nn.Linear(2 * width, layout.layers)
        self.wait = nn.Linear(2 * width, 1)
        self.value = nn.Linear(2 * width, 1)
        gains = {self.request: 0.01, self.wait: 0.01, self.value: 1.0}
        for layer in self.children():
            assert isinstance(layer, nn.Linear)
            nn.init.orthogonal_(layer.weight, gains.get(layer, 2**0.5))
            if layer.bias is not None:
                nn.init.zeros_(layer.bias)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """A score for each action, and the value of the state."""
        scores, context, link_inputs = self._act(observations)
        if self.has_hindsight:
            future = observations[:, self.layout.size :]
            group, links = future.tensor_split([hindsight.GROUP_FEATURES], 1)
            links = torch.cat([link_inputs, links.unflatten(1, (self.layout.link_slots, -1))], 2)
            links = self.link_future(links).relu() * link_inputs[:, :, _PRESENT, None]
            context = torch.cat([context, group, links[:, 0], links.sum(1) / 4], 1)
        return scores, self.value(self.critic(context).relu())

    def scores(self, observations: Tensor) -> Tensor:
        """A score for each action. It needs the environment's own observation and no more."""
        return self._act(observations)[0]

    def _act(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        playback, links, window = self.layout.split(observations[:, : self.layout.size])
        link_inputs = _link_inputs(links)
        others = self.link(link_inputs[:, 1:]).relu() * links[:, 1:, _PRESENT, None]
        chunks = self.chunk(_chunk_inputs(playback, links, window)).relu()
        # Saturating the sum keeps a group of eight in the range of a group of four.
        pools = [others.sum(1).mul(0.4).tanh(), others.square().sum(1).mul(0.4).tanh()]
        summary = torch.cat([playback, link_inputs[:, 0], *pools, chunks.mean(1)], 1)
        context = self.context(summary).relu()
        intent = self.actor(context)
        requests = self.request((self.chunk_in_context(chunks) + intent[:, None]).relu())
        scores = torch.cat([self.wait(intent.relu()), requests.flatten(1)], 1)
        return scores, context, link_inputs


class SharedPolicy(MaskableActorCriticPolicy):
    """`SharedNetwork` for MaskablePPO. `policy_kwargs` must give `layout`, and may give `width`."""

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        layout: ObservationLayout,
        width: int = 32,
        **options: Any,
    ) -> None:
        self.layout, self.width = layout, width
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        has_hindsight = self.observation_space.shape != (self.layout.size,)
        self._adopt(SharedNetwork(self.layout, self.width, has_hindsight), lr_schedule)

    def _adopt(self, network: Any, lr_schedule: Schedule) -> None:
        self.network = network
        self.register_buffer("request_first", torch.tensor(True))
        settings = {"lr": lr_schedule(1), "fused": True, **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *others: Any) -> None:
        # Checkpoints from before the choice of two steps go on taking the likeliest action.
        state_dict.setdefault(f"{prefix}request_first", torch.tensor(False))
        super()._load_from_state_dict(state_dict, prefix, *others)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"layout": self.layout, "width": self.width}

    # The base class builds a checked distribution twice in each of these, which costs about as
    # much as the network does.
    def forward(
        self, obs: Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and log probabilities."""
        log_chances, values = self._log_chances(obs, action_masks)
        if deterministic:
            actions = self._decide(log_chances)
        else:
            noise = torch.rand_like(log_chances).clamp(1e-20).log().neg().log()
            actions = (log_chances - noise).argmax(1)
        return actions, values, log_chances.gather(1, actions[:, None])[:, 0]

    def evaluate_actions(
        self, obs: Tensor, actions: Tensor, action_masks: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Values, the actions' log probabilities, and entropies."""
        log_chances, values = self._log_chances(obs, action_masks)
        entropy = -(log_chances.clamp(min=-30).exp() * log_chances.clamp(min=-30)).sum(1)
        return values, log_chances.gather(1, actions[:, None])[:, 0], entropy

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Any:
        """The distribution over actions."""
        distribution = self.action_dist.proba_distribution(self.network.scores(obs))
        distribution.apply_masking(action_masks)
        return distribution

    def predict_values(self, obs: Any) -> Tensor:
        """The value of each state."""
        values: Tensor = self.network(obs)[1]
        return values

    def _predict(
        self, observation: Any, deterministic: bool = False, action_masks: Any = None
    ) -> Tensor:
        return self.forward(observation, deterministic, action_masks)[0]

    def _decide(self, log_chances: Tensor) -> Tensor:
        """What `learned.agent.choose` plays, so that `model.predict` agrees with the export."""
        if not self.request_first:
            return log_chances.argmax(1)
        return (1 + log_chances[:, 1:].argmax(1)) * (log_chances[:, 0].exp() < 0.5)

    def _log_chances(self, observations: Tensor, masks: Any) -> tuple[Tensor, Tensor]:
        scores, values = self.network(observations)
        if masks is not None:
            legal = torch.as_tensor(masks, device=scores.device).reshape(scores.shape)
            scores = scores + (1 - legal.float()) * _MASKED
        return scores.log_softmax(1), values


def _unsquash(feature: Tensor) -> Tensor:
    return feature / (1.001 - feature)


def _link_inputs(links: Tensor) -> Tensor:
    """Each link's features, its lead over the acting link, and its pace magnified."""
    lead = 2 * (links[:, :, _RECENT, None] - links[:, :1, _RECENT, None])
    return torch.cat([links, lead, (4 * links[:, :, _PACE, None]).clamp(-1, 1)], 2)


def _chunk_inputs(playback: Tensor, links: Tensor, window: Tensor) -> Tensor:
    """Each chunk's features, whether the acting link could be in time, and the queue before it."""
    acting = links[:, 0]
    size, delivered, in_flight, outlook = window.permute(3, 0, 1, 2).contiguous().unbind(0)
    places = torch.arange(window.shape[1], dtype=window.dtype, device=window.device)
    left = (_unsquash(playback[:, _DUE_IN, None]) + places)[:, :, None]
    usable = (left - _unsquash(acting[:, _LATENCY, None, None])).clamp(min=0)
    weight = _unsquash(size) + 1e-6
    reaches = [_unsquash(acting[:, rate, None, None]) * usable for rate in (_RECENT, _AVERAGE)]
    in_time = [(reach - weight) / (reach + weight) for reach in reaches]
    missing = size.sign() - delivered - in_flight
    gaps = torch.cat([missing[:, :, :1], missing.mean(2, keepdim=True)], 2)
    before = (gaps.cumsum(1) - gaps).clamp(max=2) / 2
    timing = [left / window.shape[1], 1 / (1 + left)]
    rivals = _rivals(links, left, weight[:, :, :1]) * missing[:, :, :1]
    return torch.cat([size, missing, in_flight, outlook, *in_time, *timing, before, rivals], 2)


def _rivals(links: Tensor, left: Tensor, base: Tensor) -> Tensor:
    """How surely the other links could fetch each chunk's base layer once they are free.

    For the best of those above the acting link, the best of its own set, and the best below it.
    """
    rate, busy, progress, cap_left, priority = (
        links[:, :, feature] for feature in (_RECENT, _BUSY, _PROGRESS, _CAP_LEFT, _PRIORITY)
    )
    others = torch.arange(links.shape[1], device=links.device) > 0
    rate = _unsquash(rate) * (others & (cap_left > _SPENT))
    rank = priority - priority[:, :1]
    sets = torch.stack([rank > 0, rank == 0, rank < 0], 1)[:, :, None]
    reach = (rate[:, None] * left - (busy - progress)[:, None]).clamp(min=0)
    best = (reach[:, None] * sets).amax(3).transpose(1, 2)
    return (best - base) / (best + base)
