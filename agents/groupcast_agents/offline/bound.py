"""What no policy can beat on an episode, found without solving it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from groupcast_agents.offline.deadlines import Deadlines
from groupcast_agents.offline.openings import Openings
from groupcast_agents.offline.supply import Supply, absences_of, shares_a_cell
from groupcast_env.core import Floats
from groupcast_env.env import GroupCastEnv
from groupcast_env.objective import episode_qoe, objective_of
from groupcast_env.scenario import Objective, Scenario, ScenarioLike, load_scenario

_ROUNDING = 1 + 1e-12  # covers the rounding of sums, ours and the environment's
_STALL_PRECISION_S = 1e-6
_NARROWINGS = 3
_OBJECTIVES = "paper", "graded", None  # as `Bound` lists them


@dataclass(frozen=True)
class Bound:
    """No policy has less `skip_pct` or `stall_s`, or more of the rest. Each holds by itself."""

    skip_pct: float
    stall_s: float
    rate_mbps: float
    qoe_paper: float
    qoe_graded: float
    qoe: float  # the scenario's own objective


def upper_bound(
    scenario: ScenarioLike, bandwidth: Any, *, buffer: bool = False, away: Any = None
) -> Bound:
    """The limits for `bandwidth`: links by seconds, in Mbit/s, starting over when it ends.

    They hold for any `lookahead`. With `buffer` they hold for the scenario's own, and are tighter.
    `away` gives each link's absences as `reset` takes them, in place of those that the scenario
    lists. Absences that it would draw count only if they are given.
    """
    scenario = load_scenario(scenario)
    supply, absences = Supply(scenario, bandwidth), absences_of(scenario, away)
    if scenario.first_chunk_level is not None:
        env = GroupCastEnv(scenario.without_future())
        env.reset(options={"bandwidth": supply.mbps})
        playback = env.known.batch.playbacks[0]
        if playback.done:
            return _only_outcome(scenario, env.known.metrics(0))
        supply.start_after_first_chunk(float(playback.startup_s), float(playback.played_mbit))
    video = scenario.video
    relaxations: list[Deadlines | Openings] = [] if video.is_plain else [Deadlines(supply)]
    if video.is_plain or any(absences) or shares_a_cell(scenario):
        relaxations.append(Openings(supply, absences, video.chunks))
    if buffer:
        relaxations.append(Openings(supply, absences, scenario.lookahead))
    bounds = [_Limits(supply, relaxation).bound() for relaxation in relaxations]
    return Bound(
        skip_pct=max(bound.skip_pct for bound in bounds),
        stall_s=max(bound.stall_s for bound in bounds),
        rate_mbps=min(bound.rate_mbps for bound in bounds),
        qoe_paper=min(bound.qoe_paper for bound in bounds),
        qoe_graded=min(bound.qoe_graded for bound in bounds),
        qoe=min(bound.qoe for bound in bounds),
    )


def _only_outcome(scenario: Scenario, metrics: dict[str, Any]) -> Bound:
    """The bound for an episode that ends before any link has a turn."""
    qoes = (episode_qoe(scenario, objective_of(scenario, name), metrics) for name in _OBJECTIVES)
    return Bound(metrics["skip_pct"], metrics["stall_s"], metrics["rate_mbps"], *qoes)


class _Limits:
    """Turns what a relaxation allows at each amount of stalling into a bound on the metrics."""

    def __init__(self, supply: Supply, relaxation: Deadlines | Openings) -> None:
        self._scenario, self._sizes_mbit = supply.scenario, supply.sizes_mbit
        self._relaxation = relaxation
        self._stall_limit_s = supply.scenario.stall_limit_s
        self._link_sets = np.array(supply.scenario.link_sets)

    def bound(self) -> Bound:
        scenario, video, stall_s = self._scenario, self._scenario.video, self._least_stall_s()
        paper, graded, own = (objective_of(scenario, name) for name in _OBJECTIVES)
        qoes = {one: self._most_qoe(one, stall_s) for one in {paper, graded, own}}
        return Bound(
            skip_pct=100 * self._fewest_skips(self._stall_limit_s) / video.chunks,
            stall_s=stall_s,
            rate_mbps=self._most_mbit() / (video.chunks * video.chunk_s),
            qoe_paper=qoes[paper],
            qoe_graded=qoes[graded],
            qoe=qoes[own],
        )

    def _most_mbit(self) -> float:
        video, level = self._scenario.video, self._scenario.first_chunk_level
        added_mbit = np.diff(self._sizes_mbit, prepend=0.0) if video.is_plain else self._sizes_mbit
        first_mbit = 0.0 if level is None else float(video.sizes_mbit()[0, level])
        most_mbit = self._most_value(added_mbit[:, :, None], self._stall_limit_s)
        return (first_mbit + most_mbit) * _ROUNDING

    def _fewest_skips(self, stall_s: float) -> int:
        return self._relaxation.fewest_skips(stall_s, self._link_sets >= 0)

    def _least_stall_s(self) -> float:
        """With any less stalling a base layer is late. At the limit, the viewer leaves."""
        too_little, enough = self._relaxation.certain_stall_s, self._stall_limit_s
        if too_little == enough or self._fewest_skips(too_little) == 0:
            return too_little
        if self._fewest_skips(enough) > 0:
            return enough
        while enough - too_little > _STALL_PRECISION_S:
            middle = (too_little + enough) / 2
            late = self._fewest_skips(middle) > 0
            too_little, enough = (middle, enough) if late else (too_little, middle)
        return too_little

    def _most_qoe(self, objective: Objective, least_s: float) -> float:
        """The most of an objective, at whatever stalling from `least_s` up is best.

        Switching is taken to be free. Each chunk pays for a skip, which its base layer earns back.
        """
        values, longest_s, mu = np.array(objective.values), self._stall_limit_s, objective.mu
        values[0] += objective.skip
        most = self._most_earned(values, longest_s)
        if least_s < longest_s and mu > 0:
            soonest = self._most_earned(values, least_s)
            for _ in range(_NARROWINGS):
                # Stalling beyond this costs more than all that it could add.
                worthwhile_s = least_s + (most - soonest) / mu
                if least_s < worthwhile_s < longest_s:
                    longest_s = worthwhile_s
                    most = max(self._most_earned(values, longest_s), soonest)
        return most * _ROUNDING - mu * least_s - objective.skip * len(self._sizes_mbit)

    def _most_earned(self, values: Floats, stall_s: float) -> float:
        most = self._most_value(values, stall_s)
        if self._relaxation.fewest_skips(stall_s, self._link_sets == 0) == 0:
            return most
        # That lets a fraction of a base layer count. So count whole ones for the part of their
        # value that exceeds what any other layer makes of as much data, and add the rest.
        densest = (values[1:].max(axis=1) / self._sizes_mbit[:, 1:]).max(initial=0.0)
        rest = values.copy()
        rest[0] = np.minimum(values[0], densest * self._sizes_mbit[:, 0].min())
        whole = self._most_from_base_layers(values[0] - rest[0], stall_s)
        return min(most, whole + self._most_value(rest, stall_s))

    def _most_from_base_layers(self, values: Floats, stall_s: float) -> float:
        """Each step down in the sets' `values` is earned by what the sets above it can fetch."""
        total, below = 0.0, 0.0
        for value in np.unique(values[values > 0]).tolist():
            skips = self._relaxation.fewest_skips(stall_s, values[self._link_sets] >= value)
            total += (value - below) * (len(self._sizes_mbit) - skips)
            below = value
        return total

    def _most_value(self, values: Floats, stall_s: float) -> float:
        shape = *self._sizes_mbit.shape, len(self._scenario.set_tops)
        return self._relaxation.most_value(stall_s, np.broadcast_to(values, shape))
