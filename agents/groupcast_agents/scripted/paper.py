"""The paper's online policies: GroupCast, and the baselines BB and PB."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from groupcast_agents.policy import StatePolicy, UnplayableError
from groupcast_agents.scripted.online import BB, GROUPCAST, PB, Agenda, Memory, Tuning, decide
from groupcast_agents.scripted.prediction import PREDICTORS, new_history
from groupcast_agents.scripted.scans import new_problem
from groupcast_env._io.settings import Settings
from groupcast_env.core import EPSILON, NONE, Direct, Ints, new_records
from groupcast_env.scenario import Scenario

_decide = Direct(decide)
_PLANNED_S = 10.0  # of video in the paper's window


class WindowParameters(Settings):
    """Plan `window` chunks every `alpha` seconds, from the first due `delta` seconds away."""

    window: int = Field(5, ge=1)
    alpha: float = Field(4.0, gt=0)
    delta: float = Field(2.0, ge=0)


class PredictionParameters(WindowParameters):
    """Predict from the last `beta` requests; `probe` adds what the paper leaves unsaid."""

    beta: int = Field(5, ge=1, le=1000)
    predictor: Literal["harmonic", "arithmetic", "last"] = "harmonic"
    probe: bool = True


class DealingParameters(WindowParameters):
    """With `base_first`, a window is dealt layer by layer, and otherwise chunk by chunk."""

    base_first: bool = True


class AllParameters(PredictionParameters, DealingParameters):
    """PB both predicts and deals."""


_PLANNERS: dict[str, tuple[int, type[WindowParameters]]] = {
    "groupcast": (GROUPCAST, PredictionParameters),
    "bb": (BB, DealingParameters),
    "pb": (PB, AllParameters),
}


class PaperPolicy(StatePolicy):
    """The policy called `name`: groupcast, bb or pb."""

    def __init__(self, name: str, env: Any, **params: Any) -> None:
        super().__init__(env)
        planner, model = _PLANNERS[name]
        given = AllParameters(**model.parse(params, f"policy {name}").model_dump(include={*params}))
        self._tunings = new_records(Tuning, len(self._known.scenarios))
        for tuning, scenario in zip(self._tunings, self._known.scenarios, strict=True):
            if scenario.video.is_plain:
                raise UnplayableError(
                    f"{name} needs layered video, but this one is plain. "
                    "Choose greedy, mpc, bola, bba or rb."
                )
            fitted = _fitted(given, scenario)
            _check_window_fits(name, fitted, scenario)
            tuning.planner, tuning.predictor = planner, PREDICTORS.index(given.predictor)
            tuning.probe, tuning.base_first = given.probe, given.base_first
            tuning.window = min(fitted.window, 1 << 20)
            tuning.alpha, tuning.delta = fitted.alpha, fitted.delta
        count, chunks, layers = self._known.batch.pieces.shape
        links, window = self._known.layout.link_slots, self._tunings["window"].max()
        self._memory = Memory(
            agendas=new_records(Agenda, count),
            link_of=np.full((count, chunks, layers), NONE, np.int64),
            history=new_history(count, links, given.beta),
            predicted_mbps=np.zeros((count, links)),
            problem=new_problem(min(window, chunks), layers, links, (count,)),
        )

    def _decide(self, actions: Ints) -> None:
        _decide.call(self._known.batch, self._memory, self._tunings, actions)


def _fitted(given: WindowParameters, scenario: Scenario) -> WindowParameters:
    """Unless the user chose the window, the paper's values as far as they suit the scenario."""
    chosen, chunk_s = given.model_fields_set, scenario.video.chunk_s
    lasts = given.window * chunk_s >= WindowParameters().alpha
    if "window" in chosen or (lasts and _needed_lookahead(given, scenario) <= scenario.lookahead):
        return given
    delta = (
        given.delta if "delta" in chosen else min(given.delta, scenario.lookahead // 3 * chunk_s)
    )
    wanted = max(given.window, _chunks_in(_PLANNED_S, scenario))
    window = max(min(wanted, scenario.lookahead - _chunks_in(delta, scenario)), 1)
    # Plans overlap by a chunk, since one that is made late would otherwise leave a gap.
    alpha = given.alpha if "alpha" in chosen else min(given.alpha, max(window - 1, 1) * chunk_s)
    return WindowParameters(window=window, alpha=alpha, delta=delta)


def _chunks_in(seconds: float, scenario: Scenario) -> int:
    return math.ceil(seconds / scenario.video.chunk_s - EPSILON)


def _needed_lookahead(given: WindowParameters, scenario: Scenario) -> int:
    return min(given.window + _chunks_in(given.delta, scenario), scenario.video.chunks)


def _check_window_fits(name: str, given: WindowParameters, scenario: Scenario) -> None:
    if scenario.lookahead < (needed := _needed_lookahead(given, scenario)):
        raise UnplayableError(
            f"{name} with window={given.window} and delta={given.delta:g} needs a lookahead of "
            f"{needed}, but the scenario's is {scenario.lookahead}. Raise lookahead, or lower "
            "window or delta."
        )
