"""Opening the trace source that each scenario names."""

import functools
import math
import typing
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from groupcast_env._io.files import package_data
from groupcast_env._jit import Records, new_records
from groupcast_env.core.draw import Sources, SourceState
from groupcast_env.scenario import Scenario
from groupcast_env.traces.logs import WINDOW_S, Window, load_windows
from groupcast_env.traces.options import Split
from groupcast_env.traces.profile import Profile
from groupcast_env.traces.synthetic import KindState


def open_sources(scenarios: Sequence[Scenario]) -> tuple[Sources, list[str]]:
    """The scenarios' sources, and the name of the log that each recorded window comes from."""
    of_scenario = new_records(SourceState, len(scenarios))
    kinds: list[Records] = []
    windows: list[Window] = []
    rows: dict[object, tuple[int, int]] = {}
    for source, scenario in zip(of_scenario, scenarios, strict=True):
        source.synthetic = is_synthetic(scenario.traces)
        source.seconds = max(WINDOW_S, math.ceil(scenario.last_due_s))
        source.scale = scenario.trace_scale
        source.split = typing.get_args(Split).index(scenario.split)
        key = (scenario.traces, scenario.trace_options, scenario.split, source.seconds)
        if key not in rows:
            table = kinds if source.synthetic else windows
            first = len(table)
            if source.synthetic:
                kinds.extend(_kinds(scenario.traces))
            else:
                options = scenario.trace_options.model_dump(exclude_none=True)
                windows += load_windows(
                    scenario.traces, scenario.split, int(source.seconds), **options
                )
            rows[key] = first, len(table)
        source.first, source.end = rows[key]
    sources = Sources(
        of_scenario,
        np.array(kinds, dtype=new_records(KindState).dtype),
        np.cumsum([0, *(len(window.mbps) for window in windows)], dtype=np.int64),
        np.concatenate([np.empty(0), *(window.mbps for window in windows)]),
    )
    return sources, [window.log for window in windows]


def is_synthetic(traces: str) -> bool:
    """Whether a scenario's `traces` names the generator or a profile, rather than recordings."""
    return traces == "synthetic" or traces.lower().endswith(".toml")


def _kinds(traces: str) -> Records:
    return _shipped_kinds() if traces == "synthetic" else Profile.load(Path(traces)).records()


@functools.cache
def _shipped_kinds() -> Records:
    return Profile.load(package_data("traces", "synthetic.toml")).records()
