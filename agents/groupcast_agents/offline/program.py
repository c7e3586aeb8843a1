"""The paper's optimisation problem as a mixed-integer linear program.

There is a binary for each chunk, layer and link, and one for each stall on offer. A link serves
its layers in chunk order, so it meets every deadline exactly if its running total of data stays
within its reach: no variable for each second is needed.
"""

import math
import time
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from groupcast_agents.offline.supply import Supply
from groupcast_env.core import EPSILON, NONE, Floats, Ints

_SOLVED, _INFEASIBLE = 0, 2  # values of `milp`'s status


class Answer(NamedTuple):
    """What one run of the solver found."""

    link_of: Ints | None
    stall_s: int
    most: float  # no solution scores more; minus infinity if there is none
    closed: bool  # whether the search ran to its end


class Program:
    """Plans that start late by one of `stalls_s`, and leave `margin_mbit` of each limit unused."""

    def __init__(self, supply: Supply, stalls_s: range, margin_mbit: float = 0.0) -> None:
        scenario = supply.scenario
        self._supply, self._stalls_s = supply, stalls_s
        self._shape = (*supply.sizes_mbit.shape, len(scenario.links))
        # The variables: the layers' binaries, the stalls' binaries, then the running totals.
        self._widths = (math.prod(self._shape), len(stalls_s), self._shape[0] * self._shape[2])
        self._rules = [*self._playback_rules(), *self._link_rules(margin_mbit)]

    def score(self, values: Floats, mu: float) -> Floats:
        """The weights that give a plan's `values`, by layer and set, less `mu` a second stalled."""
        earned = np.broadcast_to(values[:, self._supply.scenario.link_sets], self._shape)
        stalled = -mu * np.array(self._stalls_s)
        return np.concatenate([earned.ravel(), stalled, np.zeros(self._widths[2])])

    def maximise(
        self, score: Floats, floors: list[tuple[Floats, float]], top: int, until_s: float
    ) -> Answer:
        """The best `score` with layers up to `top`, while each other score keeps to its floor.

        The search stops when `time.monotonic()` reaches `until_s`.
        """
        left_s = until_s - time.monotonic()
        if left_s <= 0:
            return Answer(None, 0, math.inf, False)
        cells, stalls, totals = self._widths
        tops = np.minimum(self._supply.scenario.max_layers, top)
        allowed = np.broadcast_to(np.less_equal.outer(range(self._shape[1]), tops), self._shape)
        highest = np.concatenate([allowed.ravel(), np.ones(stalls), np.full(totals, np.inf)])
        result: Any = milp(
            -score,
            integrality=np.repeat([1, 0], [cells + stalls, totals]),
            bounds=Bounds(0, highest),
            constraints=self._rules + [LinearConstraint(row, floor) for row, floor in floors],
            options={"time_limit": left_s, "mip_rel_gap": 0.0},
        )
        if result.x is None:
            closed = result.status == _INFEASIBLE
            return Answer(None, 0, -math.inf if closed else math.inf, closed)
        chosen = result.x[:cells].reshape(self._shape) > 0.5
        link_of = np.where(chosen.any(axis=2), chosen.argmax(axis=2), NONE)
        stall_s = self._stalls_s[result.x[cells : cells + stalls].argmax()]
        return Answer(link_of, stall_s, -result.mip_dual_bound, result.status == _SOLVED)

    def _playback_rules(self) -> list[LinearConstraint]:
        """One link a layer, none without the layer below, no skip in stall mode, one stall."""
        chunks, layers, links = self._shape
        # Layer 0 may be fetched once; each other as often as the layer below it.
        steps = sparse.eye_array(layers) - sparse.eye_array(layers, k=-1)
        fetched = sparse.kron(sparse.eye_array(chunks), sparse.kron(steps, np.ones((1, links))))
        is_base = np.tile(np.arange(layers) == 0, chunks)
        fewest = np.where(is_base & (self._supply.scenario.mode == "stall"), 1.0, -np.inf)
        return [
            self._rule(fewest, is_base.astype(float), cells=fetched),
            self._rule(1.0, 1.0, stalls=np.ones((1, self._widths[1]))),
        ]

    def _link_rules(self, margin_mbit: float) -> list[LinearConstraint]:
        """Running totals that stay within each link's reach, and all data within its cap."""
        supply, (chunks, _, links) = self._supply, self._shape
        chunk, layer, link = np.indices(self._shape).reshape(3, -1)
        sizes_mbit, cell = supply.sizes_mbit[chunk, layer], np.arange(len(chunk))
        taken_mbit = sizes_mbit + supply.overhead_mbit[link]
        added = sparse.coo_array((taken_mbit, (link * chunks + chunk, cell)))
        steps = sparse.eye_array(chunks) - sparse.eye_array(chunks, k=-1)
        reach_mbit = np.array([supply.reach_mbit(stall_s).ravel() for stall_s in self._stalls_s])
        # Far more reach than the video needs would only hurt the solver's arithmetic.
        reach_mbit = (reach_mbit.T - margin_mbit).clip(0.0, taken_mbit.sum())
        caps_mbit = (supply.caps_mbit - margin_mbit).clip(min=0.0)
        return [
            self._rule(0.0, 0.0, cells=-added, totals=sparse.kron(sparse.eye_array(links), steps)),
            self._rule(
                -np.inf, EPSILON, stalls=-reach_mbit, totals=sparse.eye_array(links * chunks)
            ),
            self._rule(
                -np.inf, caps_mbit + EPSILON, cells=sparse.coo_array((sizes_mbit, (link, cell)))
            ),
        ]

    def _rule(
        self, low: Any, high: Any, cells: Any = None, stalls: Any = None, totals: Any = None
    ) -> LinearConstraint:
        """`low <= A x <= high`, where A has the given blocks and is zero elsewhere."""
        given = (cells, stalls, totals)
        rows = next(block.shape[0] for block in given if block is not None)
        blocks = [
            sparse.coo_array((rows, width) if block is None else block)
            for block, width in zip(given, self._widths, strict=True)
        ]
        return LinearConstraint(sparse.hstack(blocks, format="csc"), low, high)
