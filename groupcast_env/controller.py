"""The controller's side of a batch of episodes: their scenarios, spaces, state and metrics."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from groupcast_env.engine import delay_start
from groupcast_env.errors import GroupCastError
from groupcast_env.jit import Direct
from groupcast_env.objective import objective_of, qoe
from groupcast_env.observation import ObservationLayout, size_features, write_masks
from groupcast_env.scenario import Scenario, ScenarioLike, load_scenario
from groupcast_env.state import (
    NONE,
    Batch,
    Cell,
    ChunkState,
    LinkState,
    Session,
    new_records,
)
from groupcast_env.view import View, view_of

_write_masks = Direct(write_masks)
_delay_start = Direct(delay_start)


class Controller:
    """Holds what is known of `count` episodes. It knows nothing of bandwidth to come."""

    def __init__(
        self, scenario: ScenarioLike | Sequence[ScenarioLike], count: int, overrides: dict[str, Any]
    ) -> None:
        listed: Any = scenario if isinstance(scenario, list | tuple) else [scenario]
        self.scenarios = tuple(load_scenario(one, **overrides) for one in listed)
        self.layout = _shared_layout(self.scenarios)
        self.count = count
        self.actions = self.scenarios[0].actions
        self._objectives = [objective_of(one) for one in self.scenarios]
        self.batch = _new_batch(self.scenarios, count)

    def observation_space(self) -> spaces.Box:
        """The space of one episode's observations."""
        return spaces.Box(-1.0, 1.0, (self.layout.size,), np.float32)

    def scenario_of(self, index: int) -> Scenario:
        """The scenario that episode `index` plays."""
        return self.scenarios[int(self.batch.sessions["scenario"][index])]

    def masks(self) -> NDArray[np.bool_]:
        """Each episode's legal actions."""
        masks = np.empty((self.count, self.actions), np.int8)
        _write_masks.call(self.batch, masks)
        return masks.view(np.bool_)

    def view(self, index: int) -> View:
        """A snapshot of episode `index` in physical units."""
        self._require_start(index)
        return view_of(self.batch, index)

    def hold(self, index: int, seconds: float) -> None:
        """Delay the start of episode `index`."""
        self._require_start(index)
        session = self.batch.sessions[index]
        if not session.stall_mode:
            raise GroupCastError("hold() needs mode = 'stall': nothing stalls in skip mode.")
        if session.step > 0:
            raise GroupCastError("hold() must come after reset() and before the first step.")
        room_s = session.max_stall_s - session.stall_s
        if not isinstance(seconds, Real) or not 0 <= float(seconds) < room_s:
            raise GroupCastError(
                f"hold({seconds!r}): the delay must be at least 0 and, in all, less than "
                f"max_stall_s ({session.max_stall_s:g} s)."
            )
        _delay_start.call(self.batch, int(index), float(seconds))

    def metrics(self, index: int) -> dict[str, Any]:
        """The metrics of episode `index`, which is done, as plain Python values."""
        batch = self.batch
        session = dict(zip(Session.__annotations__, batch.sessions[index].item(), strict=True))
        objective, chunks = self._objectives[session["scenario"]], session["chunks"]
        counts = batch.counts[index, :, : len(objective.values[0])].tolist()
        links = batch.links[index, : session["links"]]
        video_s = chunks * session["chunk_s"]
        return {
            "counts": counts,
            "qoe": qoe(objective, counts, session["stall_s"]),
            "skip_pct": 100 * (chunks - sum(counts[0])) / chunks,
            "stall_s": session["stall_s"],
            "left": session["left"],
            "rate_mbps": session["played_mbit"] / video_s,
            "switching_mbps": session["switched_mbit"] / video_s,
            "layers": (batch.chunks["decodable"][index, :chunks] - 1).tolist(),
            "used_mbit": links["used_mbit"].tolist(),
            "wasted_mbit": links["wasted_mbit"].tolist(),
        }

    def _require_start(self, index: int) -> None:
        if self.batch.sessions[index].links == 0:
            raise GroupCastError("No episode has started: call reset() first.")


def _shared_layout(scenarios: Sequence[Scenario]) -> ObservationLayout:
    layouts = {
        ObservationLayout(one.link_slots, one.lookahead, one.video.layers) for one in scenarios
    }
    if not layouts:
        raise GroupCastError("The list of scenarios is empty. Give at least one.")
    if len(layouts) > 1:
        raise GroupCastError(
            "The scenarios in a list must have equal spaces. Give them the same lookahead and "
            "number of layers, and the same number of links or the same max_links."
        )
    return layouts.pop()


def _new_batch(scenarios: Sequence[Scenario], count: int) -> Batch:
    slots, layers = scenarios[0].link_slots, scenarios[0].video.layers
    chunks = max(one.video.chunks for one in scenarios)
    sets = max(len(one.set_tops) for one in scenarios)
    batch = Batch(
        sessions=new_records(Session, count),
        links=new_records(LinkState, count, slots),
        chunks=new_records(ChunkState, count, chunks),
        cells=new_records(Cell, count, chunks, layers),
        counts=np.zeros((count, layers, sets), np.int64),
        fresh_sessions=new_records(Session, len(scenarios)),
        fresh_links=new_records(LinkState, len(scenarios), slots),
        sizes_mbit=np.zeros((len(scenarios), chunks, layers)),
        size_features=np.zeros((len(scenarios), chunks, layers), np.float32),
        values=np.zeros((len(scenarios), layers, sets)),
        rates_mbps=np.array([one.video.cumulative_mbps for one in scenarios]),
    )
    for number, scenario in enumerate(scenarios):
        _enter_scenario(batch, number, scenario)
    return batch


def _enter_scenario(batch: Batch, number: int, scenario: Scenario) -> None:
    video, objective = scenario.video, objective_of(scenario)
    batch.sizes_mbit[number, : video.chunks] = video.sizes_mbit()
    batch.size_features[number] = size_features(batch.sizes_mbit[number], video.nominal_mbit()[0])
    batch.values[number, :, : len(scenario.set_tops)] = objective.values

    session: Session = batch.fresh_sessions[number]
    session.scenario = number
    session.links = len(scenario.links)
    session.chunks = video.chunks
    session.layers = video.layers
    session.lookahead = scenario.lookahead
    session.chunk_s = video.chunk_s
    session.startup_s = scenario.startup_s
    session.stall_mode = scenario.mode == "stall"
    session.rescue = scenario.rescue
    session.max_stall_s = scenario.stall_limit_s
    session.mu = objective.mu
    session.base_mbps = video.cumulative_mbps[0]
    session.largest_base_mbit = batch.sizes_mbit[number, :, 0].max()
    session.base_left_mbit = batch.sizes_mbit[number, : video.chunks, 0].sum()

    links = batch.fresh_links[number, : session.links]
    links["cap_mbit"] = scenario.caps_mbit
    links["max_layer"] = scenario.max_layers
    links["priority_set"] = scenario.link_sets
    links["latency_s"] = [link.latency_s for link in scenario.links]
    links["chunk"] = NONE
