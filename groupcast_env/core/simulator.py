"""The known state joined to simulated links: what the single and vector environments drive."""

import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from groupcast_env._jit import Direct, Floats, Ints
from groupcast_env.core.draw import KEY_BITS
from groupcast_env.core.kernels import Report, step_many
from groupcast_env.core.known import KnownState
from groupcast_env.core.network import Network
from groupcast_env.core.sources import open_sources
from groupcast_env.core.state import NONE
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.scenario import ScenarioLike

MAX_MBPS = 1e9

_step_many = Direct(step_many)


class Simulator:
    """`count` episodes and their bandwidth."""

    def __init__(
        self, scenario: ScenarioLike | Sequence[ScenarioLike], count: int, overrides: dict[str, Any]
    ) -> None:
        self.known = KnownState(scenario, count, overrides)
        self._sources, self._logs = open_sources(self.known.scenarios)
        links = max(len(one.links) for one in self.known.scenarios)
        lengths = [*self._sources.of_scenario["seconds"], *np.diff(self._sources.windows)]
        self.network = Network(
            np.zeros((count, links, max(lengths))),
            np.ones((count, links), np.int64),
            np.full((count, links), NONE, np.int64),
        )

    def new_report(self) -> Report:
        """Fresh arrays for `step` to fill."""
        count = self.known.count
        return Report(
            np.empty((count, self.known.layout.size), np.float32),
            np.empty((count, self.known.actions), np.int8),
            np.empty(count),
            np.empty(count, np.bool_),
            np.empty(count, np.int64),
            np.empty(count),
            np.empty(count, np.int64),
            np.empty(count, np.bool_),
        )

    def step(self, actions: Ints, keys: Ints, report: Report, first: int, end: int) -> None:
        """Step or start episodes `first` up to `end`, as `kernels.step_many` does."""
        _step_many.call(
            self.known.batch, self.network, self._sources, actions, keys, report, first, end
        )

    def checked_bandwidth(self, bandwidth: Any) -> Floats:
        """The `bandwidth` option for one episode as an array, if it is sound."""
        counts = {len(scenario.links) for scenario in self.known.scenarios}
        if len(counts) > 1:
            raise GroupCastError("bandwidth needs scenarios that all have one number of links.")
        links = counts.pop()
        wanted = f"bandwidth must be {links} rows (links) of one or more seconds, in Mbit/s"
        try:
            mbps = np.array(bandwidth, dtype=np.float64)
        except (TypeError, ValueError):
            raise GroupCastError(f"{wanted}, with rows of numbers of equal length.") from None
        if mbps.ndim != 2 or len(mbps) != links or mbps.size == 0:
            raise GroupCastError(f"{wanted}, but its shape is {mbps.shape}.")
        if not (sound := (mbps >= 0) & (mbps <= MAX_MBPS)).all():
            link, second = np.argwhere(~sound)[0]
            raise GroupCastError(
                f"bandwidth[{link}][{second}] is {mbps[link, second]}. "
                f"Give Mbit/s from 0 to {MAX_MBPS:g}."
            )
        return mbps

    def set_bandwidth(self, index: int, mbps: Floats) -> None:
        """Replace the bandwidth of an episode that has just started."""
        seconds, room = mbps.shape[1], self.network.mbps.shape[2]
        if seconds > room:
            wider = np.pad(self.network.mbps, ((0, 0), (0, 0), (0, seconds - room)))
            self.network = self.network._replace(mbps=wider)
        self.network.mbps[index, :, :seconds] = mbps
        self.network.seconds[index] = seconds
        self.network.windows[index] = NONE

    def bandwidth(self, index: int) -> Floats:
        """An episode's bandwidth, links by seconds, for as long as it could last."""
        self.known.require_start(index)
        scenario = self.known.scenario_of(index)
        seconds = np.arange(math.ceil(scenario.longest_s))
        links = len(scenario.links)
        wrapped = seconds % self.network.seconds[index, :links, None]
        return np.take_along_axis(self.network.mbps[index, :links], wrapped, axis=1)

    def logs(self, index: int) -> list[str | None]:
        """The log that each link of an episode replays, or None where it replays none."""
        windows = self.network.windows[index, : len(self.known.scenario_of(index).links)]
        return [None if window == NONE else self._logs[window] for window in windows]


def random_key(generator: np.random.Generator) -> int:
    """The key of the next episode of a seeded run."""
    return int(generator.bit_generator.random_raw()) >> (64 - KEY_BITS)


def fixed_key(episode: Any) -> int:
    """The key of a split's fixed episode number `episode`."""
    try:
        if 0 <= (key := operator.index(episode)) < 1 << KEY_BITS:
            return key
    except TypeError:
        pass
    raise GroupCastError(f"An episode's number must be a whole number from 0, not {episode!r}.")


def checked_options(options: Mapping[str, Any] | None, *known: str) -> dict[str, Any]:
    """The options of `reset` that were given, if all are `known`."""
    for name in options or {}:
        if name not in known:
            raise GroupCastError(f"reset has no option {name!r}. {suggest(str(name), known)}")
    return {name: value for name, value in (options or {}).items() if value is not None}
