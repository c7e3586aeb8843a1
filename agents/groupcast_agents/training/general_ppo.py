"""MaskablePPO for `GeneralPolicy`, with rollouts that hold decisions of any shapes."""

from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import explained_variance
from torch import Tensor

from groupcast_agents.training.cores import Aside, at_once
from groupcast_agents.training.decisions import Decisions, joined
from groupcast_agents.training.discount import advantages
from groupcast_agents.training.fleet import Fleet
from groupcast_agents.training.settings import Discount, Imitation

_SUREST = 30.0  # log odds beyond this would overflow
_SOFTNESS = 0.1  # an entropy bonus while it imitates: copying with certainty would end exploring
_OPENING_WEIGHT = 3.0  # enough to outweigh an advantage
_SPREAD_KEEP = 0.98  # the weight that a scenario's earlier advantages keep after a rollout
_SPREAD_FLOOR = 0.5  # of the usual variance: where nothing can go wrong, noise is not blown up
_WILDEST = 15.0  # spreads, beyond which an advantage is cut off
_STAGGER = (16, 40)  # the copies start in this many groups, this many steps apart


class _Step(NamedTuple):
    """One step of every copy. A choice is a candidate's rank in its decision, or -1 for a wait."""

    choices: Tensor
    log_chances: Tensor
    lessons: Tensor  # the teacher's choices
    openings: Tensor  # whether the lesson is one that never fades
    advantages: Tensor
    returns: Tensor
    weights: Tensor  # one over the spread of its scenario's advantages


class _Odds:
    """A batch's distributions over waiting and requesting."""

    def __init__(self, decisions: Decisions, odds: Tensor, owners: Tensor) -> None:
        counts, self._owners = decisions.piece_counts, owners
        self._starts, self._counts = counts.cumsum(0) - counts, counts
        self._log_odds = odds.clamp(-2 * _SUREST, _SUREST)
        self._odds = self._log_odds.exp()
        self._total = 1 + self._sums(self._odds)
        self._log_total = self._total.log()

    def log_chances(self, choices: Tensor) -> Tensor:
        places = (1 + self._starts + choices) * (choices >= 0)
        padded = torch.nn.functional.pad(self._log_odds, (1, 0))
        return padded.index_select(0, places) - self._log_total

    def entropies(self) -> Tensor:
        return self._log_total - self._sums(self._odds * self._log_odds) / self._total

    def sample(self) -> Tensor:
        chances = (self._odds / self._total[self._owners]).cpu().double()
        edges, starts = torch.nn.functional.pad(chances.cumsum(0), (1, 0)), self._starts.cpu()
        drawn = edges[starts] + torch.rand(len(starts), dtype=torch.float64)
        ranks = (torch.searchsorted(edges, drawn, right=True) - 1 - starts).to(self._counts.device)
        return torch.where(ranks < self._counts, ranks, -1)

    def actions(self, choices: Tensor, candidates: Tensor) -> Tensor:
        places = (1 + self._starts + choices) * (choices >= 0)
        return torch.nn.functional.pad(candidates, (1, 0))[places]

    def choices(self, actions: Tensor, candidates: Tensor) -> Tensor:
        """The reverse of `actions`. One that is no candidate counts as a wait."""
        places = (candidates == actions[self._owners]).nonzero()[:, 0]
        owners, choices = self._owners[places], torch.full_like(self._counts, -1)
        choices[owners] = places - self._starts[owners]
        return choices

    def _sums(self, values: Tensor) -> Tensor:
        return values.new_zeros(len(self._counts)).index_add(0, self._owners, values)


class GeneralPPO(MaskablePPO):
    """It collects from a `Fleet`, which `enlist` gives it, in place of its own environment.

    A minibatch is one or more whole steps of the fleet, whose copies are independent.
    """

    def enlist(
        self, fleet: Fleet, discount: Discount, imitation: Imitation | None, aside: Aside = at_once
    ) -> None:
        """Start the fleet, which a rule plays until its copies are at all stages of the video.

        `aside` runs the critic, while the actor and the fleet go on.
        """
        self._fleet, self._discount, self._imitation = fleet, discount, imitation
        self._aside = aside
        self._rollout: list[tuple[Decisions, _Step]] = []
        self._spreads = np.zeros((2, fleet.scenario_count))
        network: Any = self.policy.network
        (groups, apart), seed, seen = _STAGGER, self.seed or 0, []
        fleet.reset(seed)
        for group in range(groups):
            for _ in range(min(apart, self.n_steps)):
                fleet.step(fleet.ask("greedy"))
            seen.append(Decisions(*map(torch.tensor, fleet.decisions)))
            fleet.reset(seed + fleet.count, np.arange(fleet.count) % groups == group)
        if self.num_timesteps == 0:
            sample = joined(seen)
            for part, standardizer in network.standardizers.items():
                standardizer.fit(getattr(sample, part).to(self.device))

    def collect_rollouts(
        self, env: Any, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int, *_: Any
    ) -> bool:
        """Play `n_rollout_steps` steps in every copy, and work out their advantages."""
        callback.on_rollout_start()
        network: Any = self.policy.network
        fleet, records = self._fleet, []
        imitation = self._imitation or Imitation()
        with torch.no_grad():
            for _step in range(n_rollout_steps):
                decisions = network.standardized(fleet.decisions)
                valued = self._aside(self._values, decisions)
                odds = _Odds(decisions, *network.odds(decisions))
                choices = lessons = odds.sample()
                openings = torch.as_tensor(fleet.openings() & imitation.opening, device=self.device)
                if self._teaching() or openings.any():
                    taught = torch.as_tensor(fleet.ask(imitation.policy), device=self.device)
                    lessons = odds.choices(taught, decisions.actions)
                chosen = choices, odds.log_chances(choices), lessons, openings
                scenarios = fleet.scenarios()
                outcome = fleet.step(odds.actions(choices, decisions.actions).cpu().numpy())
                records.append((decisions, chosen, valued, scenarios, *outcome))
                self.num_timesteps += fleet.count
                if not callback.on_step():
                    return False
            last_values = self._values(network.standardized(fleet.decisions))
        seen, chosen_all, all_valued, *columns = zip(*records, strict=True)
        scenarios, rewards, ends, elapsed_s = map(np.array, columns)
        values = np.array([*(one() for one in all_valued), last_values])
        discount = self._discount
        gains = advantages(rewards, values, ends, elapsed_s, discount.gamma, discount.gae_lambda)
        returns = gains + values[:-1]
        explained = explained_variance(values[:-1].ravel(), returns.ravel())
        self.logger.record("train/explained_variance", explained)
        targets = torch.tensor(
            np.array([gains, returns, self._weights(gains, scenarios)], np.float32)
        )
        self._rollout = [
            (decisions, _Step(*chosen, *target))
            for decisions, chosen, target in zip(
                seen, chosen_all, targets.to(self.device).unbind(1), strict=True
            )
        ]
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """Update the policy from the rollout."""
        self._update_learning_rate(self.policy.optimizer)
        together = max(round((self.batch_size or 1) / self._fleet.count), 1)
        for _ in range(self.n_epochs):
            for numbers in torch.randperm(len(self._rollout)).split(together):
                parts, steps = zip(*(self._rollout[at] for at in numbers.tolist()), strict=True)
                batch = joined(parts), _Step(*map(torch.cat, zip(*steps, strict=True)))
                self.policy.optimizer.zero_grad()
                of_critic = self._aside(self._gradients, "critic", *batch)
                losses = self._gradients("actor", *batch) | of_critic()
                self.policy.optimizer.step()
        self._n_updates += self.n_epochs
        for name, loss in losses.items():
            self.logger.record(f"train/{name}_loss", loss.item())

    def _gradients(
        self, part: Literal["actor", "critic"], decisions: Decisions, step: _Step
    ) -> dict[str, Tensor]:
        """Set the gradients of one part of the network, and return its losses."""
        network: Any = self.policy.network
        is_critic, named = part == "critic", network.named_parameters()
        losses = (self._critic_losses if is_critic else self._actor_losses)(decisions, step)
        torch.stack(list(losses.values())).sum().backward()
        weights = [one for name, one in named if name.startswith("critic") == is_critic]
        torch.nn.utils.clip_grad_norm_(weights, self.max_grad_norm, foreach=True)
        return losses

    def _actor_losses(self, decisions: Decisions, step: _Step) -> dict[str, Tensor]:
        network: Any = self.policy.network
        odds, teaching = _Odds(decisions, *network.odds(decisions)), self._teaching()
        clip = self.clip_range(self._current_progress_remaining)  # type: ignore[operator]
        ratios = (odds.log_chances(step.choices) - step.log_chances).exp()
        scaled = (step.advantages * step.weights).clamp(-_WILDEST, _WILDEST)
        gains = torch.min(ratios * scaled, ratios.clamp(1 - clip, 1 + clip) * scaled)
        losses = {
            "policy_gradient": -gains.mean(),
            "entropy": -(self.ent_coef + _SOFTNESS * teaching) * odds.entropies().mean(),
        }
        if teaching or step.openings.any():
            weights = teaching + step.openings * _OPENING_WEIGHT
            losses["imitation"] = -(weights * odds.log_chances(step.lessons)).mean()
        return losses

    def _critic_losses(self, decisions: Decisions, step: _Step) -> dict[str, Tensor]:
        network: Any = self.policy.network
        values = network.values(decisions)
        errors = torch.nn.functional.huber_loss(values, step.returns, reduction="none")
        return {"value": self.vf_coef * (step.weights * errors).mean()}

    @torch.no_grad()
    def _values(self, decisions: Decisions) -> Any:
        network: Any = self.policy.network
        return network.values(decisions).cpu().numpy()

    def _teaching(self) -> float:
        """The weight of imitation, which fades from 1 to 0."""
        steps = self._imitation.steps if self._imitation else 0
        return max(1 - self.num_timesteps / steps, 0.0) ** 2 if steps else 0.0

    def _weights(self, gains: Any, scenarios: Any) -> Any:
        """One over each scenario's spread of advantages, so that no wild one drowns the rest.

        The spread is that of earlier rollouts. With this one's, a disaster would shrink itself.
        """
        numbers, count = scenarios.ravel(), self._fleet.scenario_count
        latest = np.array([np.bincount(numbers, one, count) for one in ((gains**2).ravel(), None)])
        squares, steps = self._spreads if self._spreads.any() else latest
        self._spreads = _SPREAD_KEEP * self._spreads + latest
        variances = squares / np.maximum(steps, 1)
        usual = np.median(variances[scenarios[-1]])
        variances = np.where(steps > 0, variances, usual) + _SPREAD_FLOOR * usual
        return 1 / (np.sqrt(variances)[scenarios] + 1e-4)

    def _excluded_save_params(self) -> list[str]:
        own = ["_fleet", "_discount", "_imitation", "_aside", "_rollout", "_spreads"]
        return [*super()._excluded_save_params(), *own]
