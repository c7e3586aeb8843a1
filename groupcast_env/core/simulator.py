"""The known state joined to simulated links: what the single and vector environments drive."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import empty

from groupcast_env._jit import BOOL, FLOAT32, FLOAT64, INT8, INT64, Direct, Floats, Ints, OwnsArrays
from groupcast_env.core.draw import Sources
from groupcast_env.core.kernels import RESTART, Report, step_many
from groupcast_env.core.known import KnownState
from groupcast_env.core.lowering import Held
from groupcast_env.core.network import Network
from groupcast_env.core.sources import OpenSources, moves_of
from groupcast_env.core.state import NONE
from groupcast_env.errors import GroupCastError
from groupcast_env.link import Spells, checked_away
from groupcast_env.traces.given import checked_mbps

_step_many = Direct(step_many)


class Future(NamedTuple):
    """What `reset` was given for one episode, in place of what would be drawn."""

    bandwidth: Floats | None = None
    away: list[Spells] | None = None


class Simulator(OwnsArrays):
    """The episodes of `known`, with their bandwidth and absences.

    With a `forecast` it has no sources: its one episode goes on from that, and starts no other.
    """

    def __init__(self, known: KnownState, forecast: Any = None) -> None:
        self.known = known
        self.held: Held | None = None
        self._sources: Sources | None = None
        self._held_sources: Held | None = None
        if forecast is not None:
            self.network = _forecast_network(known, forecast)
            return
        opened = OpenSources(known.scenarios)
        self._sources, self._logs, self._generators = opened.tables, opened.logs, opened.generators
        self.has_generators = any(self._generators)  # or else only `given` needs `finish_start`
        of_link, shape = self._sources.of_link, (known.count, self._sources.of_link.shape[1])
        seconds = max(of_link["seconds"].max(), np.diff(self._sources.windows).max(initial=0))
        drawn = math.ceil(of_link["longest_s"][of_link["mean_here_s"] > 0].max(initial=0)) + 1
        self.network = _new_network(shape, seconds, max(drawn, self._sources.moves_s.shape[2]))

    def new_held(self) -> Held:
        """Set `held`, the batch and the network as the kernels take them."""
        self.held = Held((self.known.batch, self.network))
        return self.held

    def new_report(self) -> Report:
        """Fresh arrays for `step` to fill."""
        known, count = self.known, self.known.count
        arrays = (
            empty((count, known.basic_size), FLOAT32),
            empty((count, known.actions), INT8),
            empty(count, FLOAT64),
            empty(count, BOOL),
            empty(count, INT64),
            empty(count, FLOAT64),
            empty(count, INT64),
            empty(count, BOOL),
        )
        return tuple.__new__(Report, arrays)  # skips the named tuple's constructor, which is Python

    def step(self, actions: Ints, keys: Ints, report: Report, first: int, end: int) -> None:
        """Step or start episodes `first` up to `end`. `finish_start` must follow each start."""
        held, sources = self.held or self.new_held(), self._held_sources or self._hold_sources()
        _step_many.call(held, sources, actions, keys, report, first, end)

    def finish_start(self, index: int, keys: Ints, report: Report, given: Future) -> None:
        """Give an episode that has just started the future that only Python can."""
        scenario = self.known.batch.playbacks["scenario"][index]
        generators = self._generators[scenario] if given.bandwidth is None else ()
        if not generators and given.bandwidth is None and given.away is None:
            return
        for generator in generators:
            assert self._sources is not None
            mbps = generator.draw(self._sources.of_link[scenario], int(keys[index]))
            self._set_bandwidth(index, generator.links, mbps)
        if given.bandwidth is not None:
            self._set_bandwidth(index, slice(None), given.bandwidth)
        for link, spells in enumerate(given.away or ()):
            moves_s = moves_of(spells)
            wider = _widened(self.network.moves_s, len(moves_s), math.inf)
            self.network, self.held = self.network._replace(moves_s=wider), None
            wider[index, link, : len(moves_s)] = moves_s
        self.step(np.full(len(keys), RESTART, np.int64), keys, report, index, index + 1)

    def checked_future(self, bandwidth: Any, away: Any) -> Future:
        """The options `bandwidth` and `away` for one episode, if they are sound."""
        if bandwidth is None and away is None:
            return Future()
        counts = {len(scenario.links) for scenario in self.known.scenarios}
        if len(counts) > 1:
            name = "away" if bandwidth is None else "bandwidth"
            raise GroupCastError(f"{name} needs scenarios that all have one number of links.")
        links = counts.pop()
        return Future(
            None if bandwidth is None else checked_mbps(bandwidth, "bandwidth", links),
            None if away is None else self._checked_away(away, links),
        )

    def bandwidth(self, index: int) -> Floats:
        """An episode's bandwidth, links by seconds, for as long as it could last."""
        self.known.require_start(index)
        scenario = self.known.scenario_of(index)
        seconds = np.arange(math.ceil(scenario.longest_s))
        links = len(scenario.links)
        wrapped = seconds % self.network.seconds[index, :links, None]
        return np.take_along_axis(self.network.mbps[index, :links], wrapped, axis=1)

    def away(self, index: int) -> list[Spells]:
        """When each link of an episode leaves and returns, as `reset` takes it."""
        self.known.require_start(index)
        scenario, absences = self.known.scenario_of(index), []
        for moves_s in self.network.moves_s[index, : len(scenario.links)]:
            times_s = [*moves_s[: np.isinf(moves_s).argmax()].tolist(), scenario.longest_s + 1]
            absences.append(tuple(zip(times_s[::2], times_s[1::2], strict=False)))
        return absences

    def future(self, index: int) -> tuple[Floats, list[Spells]]:
        """An episode's bandwidth and absences."""
        return self.bandwidth(index), self.away(index)

    def logs(self, index: int) -> list[str | None]:
        """The log that each link of an episode replays, or None where it replays none."""
        windows = self.network.windows[index, : len(self.known.scenario_of(index).links)]
        return [None if window == NONE else self._logs[window] for window in windows]

    def _hold_sources(self) -> Held:
        if self._sources is None:
            raise GroupCastError("A branch cannot be reset. Reset the environment it came from.")
        self._held_sources = Held(self._sources)
        return self._held_sources

    def _set_bandwidth(self, index: int, links: list[int] | slice, mbps: Floats) -> None:
        seconds = mbps.shape[1]
        wider = _widened(self.network.mbps, seconds, 0.0)
        self.network, self.held = self.network._replace(mbps=wider), None
        self.network.mbps[index, links, :seconds] = mbps
        self.network.seconds[index, links] = seconds
        self.network.windows[index, links] = NONE

    def _checked_away(self, away: Any, links: int) -> list[Spells]:
        absences = checked_away(away, links)
        if absences[0] and any(one.first_chunk_level is not None for one in self.known.scenarios):
            raise GroupCastError(
                "first_chunk_level has link 0 fetch the first chunk, so away[0] must be empty."
            )
        return absences


def _new_network(shape: tuple[int, int], seconds: int, moves: int) -> Network:
    return Network(
        np.zeros((*shape, seconds)),
        np.full(shape, seconds, np.int64),
        np.full(shape, NONE, np.int64),
        np.full((*shape, moves), math.inf),
    )


def _forecast_network(known: KnownState, forecast: Any) -> Network:
    """A trace starts over when it ends, so turning the forecast round puts its start at now."""
    playback = known.batch.playbacks[0]
    known.batch.links["moves"] = 0  # which is its place in the new, empty schedule
    mbps = checked_mbps(forecast, "bandwidth", int(playback["link_count"]))
    links, seconds = mbps.shape
    network, now = _new_network((1, links), seconds, 1), int(playback["second"]) % seconds
    network.mbps[0, :, now:] = mbps[:, : seconds - now]
    network.mbps[0, :, :now] = mbps[:, seconds - now :]
    return network


def _widened(table: Floats, length: int, filler: float) -> Floats:
    if (more := length - table.shape[2]) <= 0:
        return table
    return np.pad(table, ((0, 0), (0, 0), (0, more)), constant_values=filler)
