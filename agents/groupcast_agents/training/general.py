"""A network for any scenario: it shares its weights across links, chunks and layers."""

from typing import Any

import torch
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from groupcast_agents.training.decisions import LINK, PIECE, PLAYBACK, Decisions, decisions_in
from groupcast_agents.training.foresight import FUTURE, LINK_FUTURE
from groupcast_agents.training.muon import Muon
from groupcast_agents.training.network import SharedPolicy
from groupcast_env.observation import ExtendedLayout

NO_CANDIDATE = -1e4  # the score of an action that is not weighed
_PARTS = {"playback": PLAYBACK, "links": LINK, "pieces": PIECE}
_PARTS |= {"future": FUTURE, "link_futures": LINK_FUTURE}
_LEAST_SPREAD = 0.15  # a feature that hardly varies in training is not blown up


class Standardizer(nn.Module):
    """Centres and scales each feature by fixed amounts."""

    shift: Tensor
    scale: Tensor

    def __init__(self, features: int) -> None:
        super().__init__()
        self.register_buffer("shift", torch.zeros(features))
        self.register_buffer("scale", torch.ones(features))

    def fit(self, rows: Tensor) -> None:
        """Choose the amounts that give these rows a mean of 0 and a spread of about 1."""
        if len(rows) > 1:
            self.scale = 1 / rows.std(0).clamp(min=_LEAST_SPREAD)
            self.shift = -rows.mean(0) * self.scale

    def forward(self, rows: Tensor) -> Tensor:
        """The rows, standardised."""
        return torch.addcmul(self.shift, rows, self.scale)


class _Spread(torch.autograd.Function):
    """Repeats each decision's row for its candidates. Torch's own gradient of that is slow."""

    @staticmethod
    def forward(context: Any, rows: Tensor, owners: Tensor, starts: Tensor) -> Tensor:
        context.starts = starts
        return rows.index_select(0, owners)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> Any:
        return _sums(gradients[0].contiguous(), context.starts), None, None


class _Pool(torch.autograd.Function):
    """Sums each decision's rows: `_Spread` the other way round."""

    @staticmethod
    def forward(context: Any, rows: Tensor, owners: Tensor, starts: Tensor) -> Tensor:
        context.owners = owners
        return _sums(rows.detach(), starts)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> Any:
        return gradients[0].index_select(0, context.owners), None, None


_spread: Any = _Spread.apply
_pool: Any = _Pool.apply


class GeneralNetwork(nn.Module):
    """Pools the links into a context, and scores each candidate in it against waiting.

    `general_onnx` writes the same actor as ONNX.
    """

    def __init__(self, layout: ExtendedLayout, width: int) -> None:
        super().__init__()
        self.layout = layout
        self.standardizers = nn.ModuleDict({part: Standardizer(n) for part, n in _PARTS.items()})
        self.link = nn.Linear(LINK, width // 2)
        self.context = nn.Linear(PLAYBACK + LINK + width // 2, 2 * width)
        self.intent = nn.Linear(2 * width, width)
        self.piece = nn.Linear(PIECE, width, bias=False)
        self.weigh = nn.Linear(width, width)
        self.request = nn.Linear(width, 1, bias=False)
        self.eagerness = nn.Linear(2 * width, 1)
        self.critic_link = nn.Linear(LINK + LINK_FUTURE, width)
        self.critic = nn.Sequential(
            nn.Linear(PLAYBACK + FUTURE + width, 3 * width),
            nn.ReLU(inplace=True),
            nn.Linear(3 * width, 3 * width // 2),
            nn.ReLU(inplace=True),
            nn.Linear(3 * width // 2, 1),
        )
        gains = {self.request: 0.1, self.eagerness: 0.01, self.critic[-1]: 0.3, self.intent: 0.7}
        for layer in self.modules():
            if isinstance(layer, nn.Linear):
                nn.init.orthogonal_(layer.weight, gains.get(layer, 1.0))
                if layer.bias is not None:
                    nn.init.zeros_(layer.bias)

    def standardized(self, raw: Decisions) -> Decisions:
        """The decisions as the actor and the critic take them, in new tensors on their device."""
        device = self.link.weight.device
        return Decisions(
            *(
                self.standardizers[name](part) if name in _PARTS else part.clone()
                for name, one in raw._asdict().items()
                for part in [torch.as_tensor(one, device=device)]
            )
        )

    def odds(self, decisions: Decisions) -> tuple[Tensor, Tensor]:
        """The actor: each candidate's log odds against waiting, and its decision."""
        counts = decisions.link_counts
        owners, starts = _places(counts)
        pool = _pool(self.link(decisions.links).relu_(), owners, starts) / counts[:, None]
        own = [decisions.playback, decisions.links.index_select(0, starts)]
        context = self.context(torch.cat([*own, pool], 1)).relu_()
        owners, starts = _places(decisions.piece_counts)
        intents = _spread(self.intent(context), owners, starts)
        hidden = torch.addmm(intents, decisions.pieces, self.piece.weight.T).relu_()
        odds = self.weigh(hidden).relu_() @ self.request.weight[0]
        return odds + self.eagerness(context)[:, 0].index_select(0, owners), owners

    def values(self, decisions: Decisions) -> Tensor:
        """The critic: each decision's value. It has no weights in common with the actor."""
        # It takes all links alike, so that its errors do not change with the turn.
        counts = decisions.link_counts
        foreseen = self.critic_link(torch.cat([decisions.links, decisions.link_futures], 1))
        pool = _pool(foreseen.relu_(), *_places(counts)) * (4.0 * counts[:, None]).rsqrt()
        values: Tensor = self.critic(torch.cat([decisions.playback, decisions.future, pool], 1))
        return values[:, 0]

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """A score for each action, and the value of the state with nothing foreseen."""
        decisions = self.standardized(decisions_in(observations, self.layout))
        return self.scores(observations), self.values(decisions)[:, None]

    def scores(self, observations: Tensor, layout: ExtendedLayout | None = None) -> Tensor:
        """A score for each action, in observations of any layout."""
        layout = layout or self.layout
        decisions = self.standardized(decisions_in(observations, layout))
        odds, owners = self.odds(decisions)
        shape = len(observations), 1 + layout.lookahead * layout.layers
        scores = observations.new_full(shape, NO_CANDIDATE)
        scores[:, 0], scores[owners, decisions.actions] = 0.0, odds
        return scores


class GeneralPolicy(SharedPolicy):
    """`GeneralNetwork` for `GeneralPPO`. `layout` is that of the observations for `predict`."""

    network: Any

    def __init__(self, *arguments: Any, muon: bool = True, **options: Any) -> None:
        options["optimizer_class"] = Muon if muon else torch.optim.Adam
        super().__init__(*arguments, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        assert isinstance(self.layout, ExtendedLayout)
        self._adopt(GeneralNetwork(self.layout, self.width), lr_schedule)

    def score(self, layout: ExtendedLayout, rows: Any) -> Any:
        """A score for each action in observations of any layout, from and to NumPy."""
        with torch.inference_mode():
            return self.network.scores(torch.tensor(rows, device=self.device), layout).cpu().numpy()


def _places(counts: Tensor) -> tuple[Tensor, Tensor]:
    """For rows in groups of these sizes: each row's group, and each group's first row."""
    return torch.repeat_interleave(counts), counts.cumsum(0) - counts


def _sums(rows: Tensor, starts: Tensor) -> Tensor:
    every = torch.arange(len(rows), device=rows.device)
    return nn.functional.embedding_bag(every, rows, starts, mode="sum")
