"""Playing an episode while taking snapshots at an even pace in video time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from groupcast_env._jit import Direct, Floats
from groupcast_env.core.kernels import KEEP, run_until
from groupcast_env.core.known import KnownState
from groupcast_env.core.network import Network
from groupcast_env.errors import GroupCastError
from groupcast_env.link import Spells
from groupcast_env.render.scene import Scene
from groupcast_env.scenario import Scenario
from groupcast_env.view import View

MAX_FRAMES = 1000  # a GIF's frames are all in memory while it is written
_run_until = Direct(run_until)


@dataclass(frozen=True, eq=False)
class Recording:
    """An episode, as `record` saw it."""

    scenario: Scenario
    bandwidth: Floats  # links by seconds, Mbit/s
    views: tuple[View, ...]  # evenly spaced in time; then the end, if it lies in the clip
    end: View
    metrics: dict[str, Any]
    illegal_actions: int
    away: tuple[Spells, ...] = ()  # each link's absences


def scene_of(recording: Recording, view: View) -> Scene:
    """The scene of one of a recording's views."""
    return Scene(recording.scenario, view, recording.bandwidth, recording.away)


def record(
    env: gym.Env[Any, Any],
    policy: Callable[[Any, dict[str, Any]], Any],
    *,
    seed: int | None = None,
    options: dict[str, Any] | None = None,
    every_s: float | None = 1.0,
    clip_s: tuple[float, float] = (0.0, math.inf),
) -> Recording:
    """Reset `env` with `seed` and `options`, and play one episode with `policy`.

    Takes a view every `every_s` seconds within `clip_s`, or none if that is None. `env` may be
    wrapped, but not so as to change or repeat actions.
    """
    inner: Any = env.unwrapped
    if not hasattr(inner, "future_bandwidth"):
        raise GroupCastError("record needs a single environment, from gym.make('GroupCast-v0').")
    camera = None if every_s is None else _Camera(every_s, *clip_s)
    observation, info = env.reset(seed=seed, options=options)
    simulator, illegal_actions = inner.simulator, 0
    while "metrics" not in info:
        action = policy(observation, info)
        before = simulator.known.copy() if camera else simulator.known
        observation, _, _, truncated, info = env.step(action)
        if truncated and "metrics" not in info:
            raise GroupCastError("A wrapper cut the episode short. Record it with no time limit.")
        illegal_actions += info["illegal_action"]
        if camera:
            camera.replay(before, simulator.network, int(action), info["time_s"])
    end = inner.view()
    views = camera.finish(end) if camera else ()
    bandwidth, away = inner.future_bandwidth(), tuple(inner.future_away())
    return Recording(inner.scenario, bandwidth, views, end, info["metrics"], illegal_actions, away)


class _Camera:
    def __init__(self, every_s: float, first_s: float, last_s: float) -> None:
        if not 0 < every_s < math.inf:
            raise GroupCastError(f"The time between frames must be above 0, not {every_s:g} s.")
        if not 0 <= first_s < last_s:
            raise GroupCastError(
                f"A clip must start at 0 s or later and end after that, not run from "
                f"{first_s:g} to {last_s:g} s."
            )
        self._every_s, self._first_s, self._last_s = map(float, (every_s, first_s, last_s))
        self._views: list[View] = []

    def replay(self, known: KnownState, network: Network, action: int, end_s: float) -> None:
        """Take a step again on a copy of the state, and stop it at each frame's time."""
        for time_s in self._times_before(end_s):
            _run_until.call(known.batch, network, action, time_s)
            self._views.append(known.view(0))
            action = KEEP

    def finish(self, end: View) -> tuple[View, ...]:
        """The views taken, and the last one of the episode if the clip gets that far."""
        if end.time_s < self._first_s:
            raise GroupCastError(
                f"The episode ends at {end.time_s:g} s, before the clip starts. Start it sooner."
            )
        return (*self._views, end) if end.time_s <= self._last_s else tuple(self._views)

    def _times_before(self, end_s: float) -> Iterator[float]:
        while (time_s := self._first_s + len(self._views) * self._every_s) < end_s:
            if time_s > self._last_s:
                return
            if len(self._views) == MAX_FRAMES:
                raise GroupCastError(
                    f"That is over {MAX_FRAMES:,} frames. Choose a shorter clip or a quicker pace."
                )
            yield time_s
