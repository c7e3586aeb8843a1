"""What is known of a batch of episodes: their scenarios, spaces, state and metrics."""

from collections.abc import Sequence
from dataclasses import astuple
from numbers import Real
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from groupcast_env._jit import Direct, OwnsArrays, new_records, owned
from groupcast_env.core.extended import extend_all
from groupcast_env.core.features import size_features, write_masks, write_observations
from groupcast_env.core.kernels import delay_start
from groupcast_env.core.snapshot import view_of
from groupcast_env.core.state import NONE, Batch, ChunkState, LinkState, Piece, Playback
from groupcast_env.errors import GroupCastError
from groupcast_env.objective import episode_qoe, objective_of
from groupcast_env.observation import LAYOUTS, ExtendedLayout, Observation, ObservationLayout
from groupcast_env.scenario import Scenario, ScenarioLike, load_scenario
from groupcast_env.view import View

_write_masks = Direct(write_masks)
_write_observations = Direct(write_observations)
_extend_all = Direct(extend_all)
_delay_start = Direct(delay_start)
_OF_EPISODES = ("playbacks", "links", "chunks", "pieces", "counts")  # the rest is of scenarios
# The fields that `metrics` needs. Reading the whole record takes five times as long.
_TOTALS = new_records(Playback).dtype[
    [
        "scenario",
        "link_count",
        "chunk_count",
        "chunk_s",
        "stall_s",
        "left",
        "played_mbit",
        "switched_mbit",
    ]
]


class KnownState(OwnsArrays):
    """Holds what is known of `count` episodes. It knows nothing of bandwidth to come."""

    def __init__(
        self, scenario: ScenarioLike | Sequence[ScenarioLike], count: int, overrides: dict[str, Any]
    ) -> None:
        listed: Any = scenario if isinstance(scenario, list | tuple) else [scenario]
        self.scenarios = tuple(load_scenario(one, **overrides) for one in listed)
        self.layout = _shared_layout(self.scenarios)
        self.basic_size = ObservationLayout(*astuple(self.layout)).size
        self.is_extended = self.layout.kind == "extended"
        self.count = count
        self.actions = self.scenarios[0].actions
        self._objectives = [objective_of(one) for one in self.scenarios]
        self._extended_size = ExtendedLayout(*astuple(self.layout)).size
        self._bare_scenarios = tuple(one.without_future() for one in self.scenarios)
        self.batch = _new_batch(self.scenarios, count)

    def observation_space(self) -> spaces.Box:
        """The space of one episode's observations."""
        return spaces.Box(-1.0, 1.0, (self.layout.size,), np.float32)

    def scenario_of(self, index: int) -> Scenario:
        """The scenario that episode `index` plays."""
        return self.scenarios[int(self.batch.playbacks["scenario"][index])]

    def masks(self) -> NDArray[np.bool_]:
        """Each episode's legal actions."""
        masks = np.empty((self.count, self.actions), np.int8)
        _write_masks.call(self.batch, masks)
        return masks.view(np.bool_)

    def observe(self, kind: str | None = None) -> Observation:
        """Each episode's observation: the scenario's own, or else "basic" or "extended"."""
        basic = np.empty((self.count, self.basic_size), np.float32)
        self.require_start(0)
        _write_observations.call(self.batch, basic)
        return self.extended(basic) if (kind or self.layout.kind) == "extended" else basic

    def shown(self, basic: Observation) -> Observation:
        """Each episode's observation as the scenario asks for it, from the basic ones."""
        return self.extended(basic) if self.is_extended else basic

    def extended(self, basic: Observation) -> Observation:
        """Each episode's extended observation, from the basic ones of this very instant."""
        rows = np.zeros((self.count, self._extended_size), np.float32)
        _extend_all.call(self.batch, basic, rows)
        return rows

    def copy(self) -> "KnownState":
        """An independent copy, which holds nothing that tells of the future."""
        twin = object.__new__(KnownState)
        vars(twin).update(vars(self))
        twin.scenarios = self._bare_scenarios
        own = {name: owned(getattr(self.batch, name)) for name in _OF_EPISODES}
        twin.batch = self.batch._replace(**own)
        twin.batch.playbacks["key"] = 0
        return twin

    def view(self, index: int) -> View:
        """A snapshot of episode `index` in physical units."""
        self.require_start(index)
        return view_of(self.batch, index, self.scenario_of(index))

    def hold(self, index: int, seconds: float) -> None:
        """Delay the start of episode `index`."""
        self.require_start(index)
        playback = self.batch.playbacks[index]
        if not playback.stall_mode:
            raise GroupCastError("hold() needs mode = 'stall': nothing stalls in skip mode.")
        if playback.first_level != NONE:
            raise GroupCastError("hold() cannot delay a start that first_chunk_level has set.")
        if playback.step > 0 or playback.head > 0:
            raise GroupCastError("hold() must come after reset() and before the first step.")
        room_s = playback.max_stall_s - playback.stall_s
        if not isinstance(seconds, Real) or not 0 <= float(seconds) < room_s:
            raise GroupCastError(
                f"hold({seconds!r}): the delay must be at least 0 and, in all, less than "
                f"max_stall_s ({playback.max_stall_s:g} s)."
            )
        _delay_start.call(self.batch, int(index), float(seconds))

    def metrics(self, index: int) -> dict[str, Any]:
        """The metrics of episode `index`, which is done, as plain Python values."""
        batch = self.batch
        totals = batch.playbacks.view(_TOTALS).item(index)
        scenario, links, chunks, chunk_s, stall_s, left, played_mbit, switched_mbit = totals
        objective, video_s = self._objectives[scenario], chunks * chunk_s
        counts = batch.counts[index, :, : len(objective.values[0])].tolist()
        metrics = {
            "counts": counts,
            "qoe": 0.0,
            "skip_pct": 100 * (chunks - sum(counts[0])) / chunks,
            "stall_s": stall_s,
            "left": left,
            "rate_mbps": played_mbit / video_s,
            "switching_mbps": switched_mbit / video_s,
            "layers": (batch.chunks["decodable"][index, :chunks] - 1).tolist(),
            "used_mbit": batch.links["used_mbit"][index, :links].tolist(),
            "wasted_mbit": batch.links["wasted_mbit"][index, :links].tolist(),
        }
        metrics["qoe"] = episode_qoe(self.scenarios[scenario], objective, metrics)
        return metrics

    def require_start(self, index: int) -> None:
        """Raise unless episode `index` has started."""
        if self.batch.playbacks[index].link_count == 0:
            raise GroupCastError("No episode has started: call reset() first.")


def _shared_layout(scenarios: Sequence[Scenario]) -> ObservationLayout:
    layouts = {
        LAYOUTS[one.observation](one.link_slots, one.lookahead, one.video.layers)
        for one in scenarios
    }
    if not layouts:
        raise GroupCastError("The list of scenarios is empty. Give at least one.")
    if len(layouts) > 1:
        raise GroupCastError(
            "The scenarios in a list must have equal spaces. Give them the same observation, "
            "lookahead and number of layers, and the same number of links or the same max_links."
        )
    return layouts.pop()


def _new_batch(scenarios: Sequence[Scenario], count: int) -> Batch:
    slots, layers = scenarios[0].link_slots, scenarios[0].video.layers
    chunks = max(one.video.chunks for one in scenarios)
    sets = max(len(one.set_tops) for one in scenarios)
    batch = Batch(
        playbacks=new_records(Playback, count),
        links=new_records(LinkState, count, slots),
        chunks=new_records(ChunkState, count, chunks),
        pieces=new_records(Piece, count, chunks, layers),
        counts=np.zeros((count, layers, sets), np.int64),
        fresh_playbacks=new_records(Playback, len(scenarios)),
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

    playback: Playback = batch.fresh_playbacks[number]
    playback.scenario = number
    playback.link_count = len(scenario.links)
    playback.chunk_count = video.chunks
    playback.layer_count = video.layers
    playback.lookahead = scenario.lookahead
    playback.chunk_s = video.chunk_s
    playback.startup_s = scenario.startup_s
    playback.stall_mode = scenario.mode == "stall"
    playback.rescue = scenario.rescue
    playback.max_stall_s = scenario.stall_limit_s
    playback.plain = video.is_plain
    playback.upgrades = scenario.upgrades
    playback.first_level = NONE
    if scenario.first_chunk_level is not None:
        playback.first_level, playback.opening = scenario.first_chunk_level, True
        playback.startup_s = playback.max_stall_s
    playback.has_cells = any(link.cell for link in scenario.links)
    playback.mu = objective.mu
    playback.skip_price = objective.skip
    playback.switch_price = objective.switch
    playback.base_mbps = video.cumulative_mbps[0]
    playback.largest_base_mbit = batch.sizes_mbit[number, :, 0].max()
    playback.base_left_mbit = batch.sizes_mbit[number, : video.chunks, 0].sum()

    links = batch.fresh_links[number, : playback.link_count]
    links["cap_mbit"] = scenario.caps_mbit
    links["max_layer"] = scenario.max_layers
    links["priority_set"] = scenario.link_sets
    links["latency_s"] = [link.latency_s for link in scenario.links]
    links["cell"] = [NONE if cell is None else cell for cell in scenario.link_cells]
    links["chunk"] = NONE
