"""Opening the sources that each scenario names for its links."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from groupcast_env._jit import Floats, Records, new_records
from groupcast_env.core.draw import GIVEN, RECORDED, SYNTHETIC, Sources, SourceState
from groupcast_env.errors import GroupCastError
from groupcast_env.link import DrawnAbsences, Spells
from groupcast_env.scenario import Scenario
from groupcast_env.traces.given import (
    TraceArrays,
    TraceFunction,
    checked_mbps,
    function_of,
    traces_text,
)
from groupcast_env.traces.logs import WINDOW_S, Window, load_stretches, load_windows, named_dataset
from groupcast_env.traces.profile import is_synthetic, load_profile
from groupcast_env.traces.synthetic import KindState

# Two bits of an episode's seed. Drawn traces have no validation part to leave out of `fit`.
_SPLIT_NUMBERS = {"train": 0, "fit": 0, "validation": 1, "test": 2, "all": 3}


class Generator(NamedTuple):
    """A user's function, and the links of a scenario that it makes bandwidth for."""

    function: TraceFunction
    links: list[int]

    def draw(self, sources: Records, key: int) -> Floats:
        """The scaled bandwidth of its links in the episode with this key."""
        source, count = sources[self.links[0]], len(self.links)
        seconds = int(source.seconds)
        rng = np.random.default_rng([int(source.split), key, self.links[0]])
        name = f"the result of {traces_text(self.function)}"
        mbps = checked_mbps(self.function(rng, count, seconds), name, count)
        scaled: Floats = mbps[:, :seconds] * sources["scale"][self.links, None]
        return scaled


class OpenSources:
    """The sources of a list of scenarios, and what compiled code cannot hold of them."""

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self._kinds: list[Records] = []
        self._windows: list[Window] = []
        self._opened: dict[object, tuple[int, int, int, int]] = {}
        of_link = new_records(SourceState, len(scenarios), max(len(one.links) for one in scenarios))
        self.generators = [self._enter(*pair) for pair in zip(scenarios, of_link, strict=True)]
        self.logs = [window.log for window in self._windows]
        self.tables = Sources(
            of_link,
            np.array(self._kinds, dtype=new_records(KindState).dtype),
            np.cumsum([0, *(len(window.mbps) for window in self._windows)], dtype=np.int64),
            np.concatenate([np.empty(0), *(window.mbps for window in self._windows)]),
            _listed_moves_s(scenarios, of_link.shape[1]),
        )

    def _enter(self, scenario: Scenario, sources: Records) -> list[Generator]:
        generators: dict[int, Generator] = {}
        for number, link in enumerate(scenario.links):
            source, traces = sources[number], link.traces or scenario.traces
            source.seconds = max(WINDOW_S, math.ceil(scenario.last_due_s))
            source.scale = scenario.trace_scale * link.trace_scale
            source.split = _SPLIT_NUMBERS[scenario.split]
            source.correlation, source.longest_s = scenario.correlation, scenario.longest_s
            if isinstance(link.away, DrawnAbsences):
                source.mean_here_s, source.mean_away_s = (
                    link.away.mean_here_s,
                    link.away.mean_away_s,
                )
            if function := function_of(traces):
                source.origin, source.seconds = GIVEN, math.ceil(scenario.longest_s)
                generators.setdefault(id(function), Generator(function, [])).links.append(number)
                continue
            together = scenario.together and link.traces is None
            opened = self._open(traces, scenario, int(source.seconds), together)
            source.origin, source.first, source.end, source.phones = opened
            source.in_order = isinstance(traces, str) and _is_whole(traces)
        _check_group(scenario, sources[: len(scenario.links)])
        return list(generators.values())

    def _open(
        self, traces: Any, scenario: Scenario, seconds: int, together: bool
    ) -> tuple[int, int, int, int]:
        """A source's origin, its first and its end row, and how many phones it has in step."""
        key = (traces, scenario.trace_options, scenario.split, scenario.split_by, seconds, together)
        if key not in self._opened:
            if is_synthetic(traces):
                kinds = load_profile(traces).records()
                self._opened[key] = SYNTHETIC, len(self._kinds), len(self._kinds) + len(kinds), 0
                self._kinds.extend(kinds)
            else:
                windows, phones = _recorded(traces, scenario, seconds, together)
                first = len(self._windows)
                self._opened[key] = RECORDED, first, first + len(windows), phones
                self._windows += windows
        return self._opened[key]


def moves_of(spells: Spells) -> list[float]:
    """A link's row of `Network.moves_s`."""
    return [time_s for spell in spells for time_s in spell] + [math.inf]


def _listed_moves_s(scenarios: Sequence[Scenario], links: int) -> Floats:
    rows = {
        (number, place): moves_of(link.away)
        for number, scenario in enumerate(scenarios)
        for place, link in enumerate(scenario.links)
        if isinstance(link.away, tuple)
    }
    moves_s = np.full((len(scenarios), links, max(map(len, rows.values()), default=1)), math.inf)
    for place, row in rows.items():
        moves_s[place][: len(row)] = row
    return moves_s


def _is_whole(traces: str) -> bool:
    return (known := named_dataset(traces)) is not None and known.whole


def _recorded(
    traces: Any, scenario: Scenario, seconds: int, together: bool
) -> tuple[list[Window], int]:
    logs = traces.logs if isinstance(traces, TraceArrays) else traces
    options = scenario.trace_options.model_dump() | {"split_by": scenario.split_by}
    if not together:
        return load_windows(logs, scenario.split, seconds, **options), 0
    stretches = load_stretches(logs, scenario.split, seconds, **options)
    return [window for stretch in stretches for window in stretch], len(stretches[0])


def _check_group(scenario: Scenario, sources: Records) -> None:
    """Refuse the keys that would silently do nothing."""
    name = traces_text(scenario.traces)
    if scenario.correlation and not (sources["origin"] == SYNTHETIC).any():
        raise GroupCastError(
            f"correlation is for synthetic links, but the traces are {name}. Leave it out; for "
            "logs that were recorded at the same time, set together = true."
        )
    phones = sources["phones"].max()
    if scenario.together and not phones:
        raise GroupCastError(
            f"together is for recorded logs, but no link replays those of {name}. Leave it out; "
            "for synthetic links that fade together, set correlation."
        )
    if (beyond := np.flatnonzero(sources["phones"][phones:])).size:
        raise GroupCastError(
            f"{name} has {phones} phones that were recorded together, so link {phones + beyond[0]} "
            "has none. Use fewer links, or give that link traces of its own."
        )
