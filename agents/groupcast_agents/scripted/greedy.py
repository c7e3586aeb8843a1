"""`greedy`: the strongest simple rule that we can write."""

from typing import Any

from groupcast_agents.policy import StatePolicy
from groupcast_agents.scripted.habits import GreedyTuning, choose
from groupcast_env.core import Batch, Direct, Ints, Records, episode_of, kernel, new_records
from groupcast_env.errors import GroupCastError, suggest

# Each parameter's default for: layered video in skip and in stall mode, then plain video likewise.
# `benchmarks/tune_greedy.py` chose them.
CASES = (("layered", "skip"), ("layered", "stall"), ("plain", "skip"), ("plain", "stall"))
TUNED = {
    "base_pace": (0.5, 0.9, 0.5, 0.9),
    "base_margin": (1.5, 1.7, 1.5, 1.7),
    "urgent_s": (12.0, 6.4, 12.0, 6.4),
    "last_margin": (0.9, 0.5, 0.9, 0.5),
    "helper_s": (5.4, 2.5, 5.4, 2.5),
    "helper_margin": (1.2, 1.3, 1.2, 1.3),
    "overdraft": (2.0, 2.0, 2.0, 2.0),
    "layer_margin": (1.2, 1.1, 1.2, 1.2),
    "far_margin": (0.3, 0.3, 0.3, 0.3),
    "ahead_s": (17.0, 6.4, 17.0, 6.4),
    "reserve": (2.5, 0.6, 2.5, 0.6),
    "hedge": (0.2, 0.2, 0.2, 0.2),
    "caution": (0.45, 0.2, 0.45, 0.2),
    "rescue_margin": (1.0, 0.5, 1.0, 1.0),
    "cell_pace": (0.5, 0.5, 0.5, 0.5),
    "stale_s": (2.0, 2.0, 2.0, 2.0),
    "level_margin": (3.0, 3.0, 3.0, 3.0),
    "frugality": (0.7, 0.7, 0.7, 0.7),
}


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
        cases = [CASES.index((one.video.coding, one.mode)) for one in self._known.scenarios]
        self.tunings = new_records(GreedyTuning, len(cases))
        for name, defaults in TUNED.items():
            self.tunings[name] = [params.get(name, defaults[case]) for case in cases]

    def _decide(self, actions: Ints) -> None:
        _decide.call(self._known.batch, self.tunings, actions)
