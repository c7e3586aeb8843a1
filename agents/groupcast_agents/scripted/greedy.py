"""`greedy`: the strongest simple rule that we can write."""

from typing import Any

from groupcast_agents.policy import StatePolicy
from groupcast_agents.scripted.habits import GreedyTuning, choose
from groupcast_env.core import Batch, Direct, Ints, Records, episode_of, kernel, new_records
from groupcast_env.errors import GroupCastError, suggest

# Each parameter's default for: layered video in skip and in stall mode, then plain video likewise.
# `benchmarks/tune_greedy.py` chose them.
_CASES = (("layered", "skip"), ("layered", "stall"), ("plain", "skip"), ("plain", "stall"))
TUNED: dict[str, tuple[float | None, ...]] = {
    "base_pace": (0.56, 1.0, 0.11, 0.094),
    "base_margin": (1.3, 1.2, 1.1, 1.2),
    "urgent_s": (5.6, 10.0, 22.0, 9.8),
    "last_margin": (1.2, 0.094, 0.99, 0.45),
    "helper_s": (4.3, 4.0, 3.2, 1.9),
    "helper_margin": (0.45, 1.1, 1.3, 1.2),
    "overdraft": (2.1, 3.6, 2.8, 2.4),
    "layer_margin": (1.4, 1.2, 1.4, 1.4),
    "far_margin": (0.28, 0.17, 0.3, 0.17),
    "ahead_s": (23.0, 3.3, 21.0, 6.8),
    "reserve": (4.3, 0.34, 2.9, 0.26),
    "hedge": (0.52, 0.12, 0.53, 0.47),
    "caution": (0.1, 0.51, 0.27, 0.11),
    "rescue_margin": (0.59, 0.72, 1.0, 0.84),
    "cell_pace": (0.9, 0.95, 1.1, 0.4),
    "stale_s": (2.8, 1.8, 3.2, 1.7),
    "level_margin": (None, None, 2.3, 4.0),
    "level_pace": (None, None, 1.8, 1.8),
    "level_slope": (None, None, 2.3, 3.7),
    "frugality": (None, None, 0.82, 0.98),
}


def defaults(coding: str, mode: str) -> dict[str, float]:
    """The tuned value of each parameter that has an effect in this coding and mode."""
    case = _CASES.index((coding, mode))
    return {name: value for name, values in TUNED.items() if (value := values[case]) is not None}


@kernel
def _decide_all(batch: Batch, tunings: Records, actions: Ints) -> None:
    for index in range(len(actions)):
        episode = episode_of(batch, index)
        actions[index] = choose(episode, tunings[episode.playback.scenario])


_decide = Direct(_decide_all)


class Greedy(StatePolicy):
    """Base layers on the faster links first, then the best improvement that will be in time."""

    def __init__(self, env: Any, **params: Any) -> None:
        super().__init__(env)
        for name, value in params.items():
            if name not in TUNED:
                raise GroupCastError(f"policy greedy: unknown key {name!r}. {suggest(name, TUNED)}")
            if not isinstance(value, int | float) or not 0 <= value < 1e9:
                raise GroupCastError(f"policy greedy: {name} must be a number from 0.")
        self.tunings = new_records(GreedyTuning, len(self._known.scenarios))
        for tuning, scenario in zip(self.tunings, self._known.scenarios, strict=True):
            for name, value in (defaults(scenario.video.coding, scenario.mode) | params).items():
                tuning[name] = value

    def _decide(self, actions: Ints) -> None:
        _decide.call(self._known.batch, self.tunings, actions)
