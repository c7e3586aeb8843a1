"""What the experiments share: their traces, how they are run, and the form of their tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from groupcast_agents.evaluation import Board, evaluate
from groupcast_env.scenario import Scenario, load_scenario

Record: TypeAlias = dict[str, Any]  # one line of a table
Tables: TypeAlias = dict[str, list[Record]]


@dataclass(frozen=True)
class Study:
    """`running` holds the arguments that tell `evaluate` how to run."""

    traces: Mapping[str, Any]  # a scenario's `traces`, `trace_options`, `split` and `trace_scale`
    episodes: int
    timeline_episode: int
    running: Mapping[str, Any]

    def scenario(self, name: str, **keys: Any) -> Scenario:
        """A built-in scenario on this study's traces."""
        return load_scenario(name, **self.traces, **keys)

    def play(self, scenarios: Mapping[str, Scenario], policies: Sequence[str]) -> list[Board]:
        """A board for each scenario."""
        return evaluate(scenarios, policies, self.episodes, bounds=False, **self.running).boards
