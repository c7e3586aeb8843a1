"""The paper's online policies: GroupCast, and the baselines BB and PB."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from groupcast_agents.policy import StatePolicy, UnplayableError
from groupcast_agents.scripted.online import BB, GROUPCAST, PB, Agenda, Memory, Tuning, decide
from groupcast_agents.scripted.prediction import PREDICTORS, History, Tally
from groupcast_agents.scripted.scans import new_problem
from groupcast_env._io.settings import Settings
from groupcast_env.core import EPSILON, NONE, Direct, Ints, new_records
from groupcast_env.scenario import Scenario

_decide = Direct(decide)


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


_PLANNERS: dict[str, tuple[int, type[WindowParameters]]] = {
    "groupcast": (GROUPCAST, PredictionParameters),
    "bb": (BB, WindowParameters),
    "pb": (PB, PredictionParameters),
}


class PaperPolicy(StatePolicy):
    """The policy called `name`: groupcast, bb or pb."""

    def __init__(self, name: str, env: Any, **params: Any) -> None:
        super().__init__(env)
        planner, model = _PLANNERS[name]
        given = PredictionParameters(**dict(model.parse(params, f"policy {name}")))
        for scenario in self._known.scenarios:
            _check_window_fits(name, given, scenario)
        count, chunks, layers = self._known.batch.pieces.shape
        links, window = self._known.layout.link_slots, min(given.window, 1 << 20)
        predictor = PREDICTORS.index(given.predictor)
        self._tuning = Tuning(planner, window, given.alpha, given.delta, predictor, given.probe)
        self._memory = Memory(
            agendas=new_records(Agenda, count),
            link_of=np.full((count, chunks, layers), NONE, np.int64),
            history=History(new_records(Tally, count, links), np.zeros((count, links, given.beta))),
            predicted_mbps=np.zeros((count, links)),
            problem=new_problem(min(window, chunks), layers, links, (count,)),
        )

    def _decide(self, actions: Ints) -> None:
        _decide.call(self._known.batch, self._memory, self._tuning, actions)


def _check_window_fits(name: str, given: WindowParameters, scenario: Scenario) -> None:
    margin = math.ceil(given.delta / scenario.video.chunk_s - EPSILON)
    needed = min(given.window + margin, scenario.video.chunks)
    if scenario.lookahead < needed:
        raise UnplayableError(
            f"{name} with window={given.window} and delta={given.delta:g} needs a lookahead of "
            f"{needed}, but the scenario's is {scenario.lookahead}. Raise lookahead, or lower "
            "window or delta."
        )
