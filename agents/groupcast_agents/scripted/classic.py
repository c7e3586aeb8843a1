"""The field's usual baselines for plain video: `bba`, `rb`, `bola` and `mpc`."""

from typing import Any

import numpy as np
from pydantic import Field

from groupcast_agents.policy import StatePolicy, UnplayableError
from groupcast_agents.scripted.levels import BBA, BOLA, MPC, RB, STEP_FIELDS, Constants
from groupcast_agents.scripted.prediction import new_history
from groupcast_agents.scripted.sharing import Notes, decide
from groupcast_env._io.settings import Settings
from groupcast_env.core import Direct, Ints, new_records
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario

_decide = Direct(decide)
_FULLEST = 0.9  # of the buffer: the most that a default threshold may ask for
_MOST_PLANS = 10**8  # that MPC might have to search for one chunk


class ClassicParameters(Settings):
    """An algorithm's parameters."""

    def constants(self, scenario: Scenario) -> dict[str, Any]:
        """The fields of `Constants` that they set in a scenario."""
        raise NotImplementedError

    def _scaled(self, name: str, highest_s: float, scenario: Scenario) -> float:
        """A threshold. Defaults shrink together, until the highest of them fits in the buffer."""
        fitting = _FULLEST * scenario.lookahead * scenario.video.chunk_s / highest_s
        seconds: float = getattr(self, name)
        return seconds if name in self.model_fields_set else seconds * min(fitting, 1.0)


class BbaParameters(ClassicParameters):
    """The lowest level up to `reservoir_s` of buffer, and the highest from `cushion_s` beyond."""

    reservoir_s: float = Field(5.0, ge=0, le=1e6)
    cushion_s: float = Field(10.0, ge=1e-6, le=1e6)

    def constants(self, scenario: Scenario) -> dict[str, Any]:
        """The thresholds."""
        highest_s = BbaParameters().reservoir_s + BbaParameters().cushion_s
        low_s = self._scaled("reservoir_s", highest_s, scenario)
        high_s = low_s + self._scaled("cushion_s", highest_s, scenario)
        return {"algorithm": BBA, "low_s": low_s, "high_s": high_s}


class BolaParameters(ClassicParameters):
    """V and gamma follow from the buffers at which the lowest and the highest level suit best."""

    minimum_s: float = Field(10.0, gt=0, le=1e6)
    target_s: float = Field(30.0, gt=0, le=1e6)

    def constants(self, scenario: Scenario) -> dict[str, Any]:
        """The thresholds."""
        highest_s = BolaParameters().target_s
        low_s, high_s = (
            self._scaled(one, highest_s, scenario) for one in ("minimum_s", "target_s")
        )
        if high_s <= low_s:
            raise GroupCastError(
                f"policy bola: target_s ({high_s:g}) must exceed minimum_s ({low_s:g}). Give both."
            )
        return {"algorithm": BOLA, "low_s": low_s, "high_s": high_s}


class RbParameters(ClassicParameters):
    """The highest level within `safety` times the harmonic mean of the last `beta` downloads."""

    beta: int = Field(5, ge=1, le=1000)
    safety: float = Field(1.0, gt=0, le=1e6)

    def constants(self, scenario: Scenario) -> dict[str, Any]:
        """The share of the prediction that a level may take."""
        return {"algorithm": RB, "safety": self.safety}


class MpcParameters(ClassicParameters):
    """Plan `horizon` chunks for linear QoE, with `mu` for a second's stall and `switch`."""

    beta: int = Field(5, ge=1, le=1000)
    horizon: int = Field(5, ge=1, le=100)
    mu: float | None = Field(None, ge=0, le=1e15)
    switch: float = Field(1.0, ge=0, le=1e15)
    robust: bool = True

    def constants(self, scenario: Scenario) -> dict[str, Any]:
        """The prices; by default a second's stall costs the top level's rate."""
        video = scenario.video
        if video.layers ** min(self.horizon, video.chunks) > _MOST_PLANS:
            raise UnplayableError(
                f"mpc with horizon={self.horizon} has over {_MOST_PLANS:,} plans to search for "
                f"each chunk of a video with {video.layers} levels. Lower horizon."
            )
        mu = video.cumulative_mbps[-1] if self.mu is None else self.mu
        return {"algorithm": MPC, "mu": mu} | self.model_dump(exclude={"beta", "mu"})


CLASSIC: dict[str, type[ClassicParameters]] = {
    "bba": BbaParameters,
    "rb": RbParameters,
    "bola": BolaParameters,
    "mpc": MpcParameters,
}


class ClassicPolicy(StatePolicy):
    """The policy called `name`, one of `CLASSIC`."""

    def __init__(self, name: str, env: Any, **params: Any) -> None:
        super().__init__(env)
        given, scenarios = CLASSIC[name].parse(params, f"policy {name}"), self._known.scenarios
        self._constants = new_records(Constants, len(scenarios))
        for number, scenario in enumerate(scenarios):
            if not scenario.video.is_plain:
                raise UnplayableError(
                    f"{name} needs plain video, but this one is layered. "
                    'Set video.coding = "plain", or choose groupcast or greedy.'
                )
            for field, value in given.constants(scenario).items():
                self._constants[field][number] = value
        count, links = self._known.count, self._known.layout.link_slots
        history = new_history(count, links, getattr(given, "beta", 1))
        steps = np.zeros((count, self._constants["horizon"].max(), len(STEP_FIELDS)))
        self._notes = Notes(history, np.zeros(history.mbps.shape), np.zeros((count, links)), steps)

    def _decide(self, actions: Ints) -> None:
        _decide.call(self._known.batch, self._notes, self._constants, actions)
