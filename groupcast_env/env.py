"""The Gymnasium environment."""

import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy import empty
from numpy.typing import NDArray

from groupcast_env._jit import FLOAT32, INT8, Direct, Floats
from groupcast_env.core.arguments import (
    RENDER_METADATA,
    PlainSpec,
    checked_options,
    checked_render_mode,
    fixed_key,
    random_key,
)
from groupcast_env.core.kernels import START, step_one
from groupcast_env.core.known import KnownState
from groupcast_env.core.simulator import Simulator
from groupcast_env.errors import GroupCastError
from groupcast_env.link import Spells
from groupcast_env.observation import Observation, ObservationLayout
from groupcast_env.scenario import Scenario, ScenarioLike
from groupcast_env.view import View

if TYPE_CHECKING:
    from groupcast_env.render import Viewer

_step_one = Direct(step_one)


class BaseEnv(PlainSpec, gym.Env[Observation, Any]):
    """What an environment offers whatever its network is: simulated, or real."""

    def __init__(self, known: KnownState) -> None:
        self.known = known
        self._running = False
        self.observation_space: gym.Space[Any] = known.observation_space()
        self.action_space = gym.spaces.Discrete(known.actions)

    @property
    def scenario(self) -> Scenario:
        """The scenario of the current episode."""
        return self.known.scenario_of(0)

    @property
    def observation_layout(self) -> ObservationLayout:
        """Where each feature lies in an observation."""
        return self.known.layout

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions are legal now, as MaskablePPO asks."""
        mask: NDArray[np.bool_] = self.known.masks()[0]
        return mask

    def view(self) -> View:
        """What is known now, in physical units."""
        return self.known.view(0)

    def hold(self, seconds: float) -> None:
        """In stall mode and before the first step, delay the start; it counts as stalling."""
        self.known.hold(0, seconds)

    def branch(self, bandwidth: Any) -> "GroupCastEnv":
        """An independent copy at this instant, whose future is the forecast `bandwidth`.

        That is links by seconds in Mbit/s, from the current whole second on; it starts over when
        it ends. Each link stays as it is, here or away. The copy holds nothing of the true future,
        so a policy that searches on it is online.
        """
        self.known.require_start(0)
        known, twin = self.known.copy(), object.__new__(GroupCastEnv)
        twin.known, twin._running, twin._viewer = known, self._running, None
        twin._simulator = Simulator(known, () if bandwidth is None else bandwidth)
        # Copies of the spaces share their bounds, but not their random numbers.
        twin.observation_space = _unseeded(self.observation_space)
        twin.action_space = _unseeded(self.action_space)
        return twin

    def _checked_action(self, action: Any) -> int:
        if not self._running:
            raise GroupCastError("The episode has ended or not begun: call reset() before step().")
        try:
            if 0 <= (number := operator.index(action)) < self.known.actions:
                return number
        except TypeError:
            pass
        raise GroupCastError(
            f"Action {action!r:.60} is outside the action space: give a whole number from 0 to "
            f"{self.known.actions - 1}."
        )


def _unseeded(space: gym.Space[Any]) -> Any:
    twin = object.__new__(type(space))
    vars(twin).update(vars(space), _np_random=None)
    return twin


class GroupCastEnv(BaseEnv):
    """A group pools its phones' links to stream one video, layered or plain.

    ## Description

    Each chunk of the video needs its base layer by the time it is due, and each further layer
    improves it; of plain video, it plays at the highest level that has arrived. A step is the turn
    of one idle link, `info["link"]`: choose what it fetches.
    Links differ in bandwidth, data cap and priority, and steps are uneven in time.

    ## Actions

    | Action               | Meaning, for a video of `n` layers                      |
    |----------------------|---------------------------------------------------------|
    | 0                    | wait for the next whole second or due time              |
    | `1 + h * n + layer`  | request that layer of chunk `h` of the window, from 0   |

    `info["action_mask"]` and `action_masks()` mark the legal ones. A masked action is a wait.

    ## Observation

    A flat float32 `Box` within -1 and 1. `observation_layout.names` names each element.

    | Part     | Features                                                               |
    |----------|------------------------------------------------------------------------|
    | playback | time to the next due chunk, progress, stalling left, the caps' spare   |
    | links    | the acting link first: throughput, its request, cap, pace and priority |
    | window   | for each layer: its size, delivered, in flight, likely to be in time   |

    `observation="extended"` adds to each part. `view()` gives the same knowledge in physical units.

    ## Rewards

    A layer earns its value when it becomes decodable, and each second of stalling costs `mu`.
    The rewards of an episode add up to its objective, `info["metrics"]["qoe"]`.

    ## Termination

    When the last chunk has played or been skipped, or when stalling reaches `max_stall_s`. The
    last `info` holds `metrics`. Episodes are never truncated.

    ## Arguments

    `scenario` is "unlimited", "capped", "preference", a TOML path, a dict, a `Scenario`, or a
    list of those to draw from. Any other keyword replaces that key of the scenario. `reset` takes
    the options `bandwidth` (links by seconds, Mbit/s), `away` (each link's `[from_s, to_s]` pairs)
    and `episode` (a fixed episode's number).

    ## Ids

    `GroupCast-v0`
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        scenario: ScenarioLike | Sequence[ScenarioLike] = "unlimited",
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self._simulator = Simulator(KnownState(scenario, 1, overrides))
        super().__init__(self._simulator.known)
        self._viewer: Viewer | None = None

    @property
    def simulator(self) -> Simulator:
        """The known state with its network, for tools that may see the future."""
        return self._simulator

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode."""
        simulator = self._simulator
        given = checked_options(options, "bandwidth", "away", "episode")
        future = simulator.checked_future(given.get("bandwidth"), given.get("away"))
        super().reset(seed=seed)
        key = fixed_key(given["episode"]) if "episode" in given else random_key(self.np_random)
        keys, report = np.array([key], np.int64), simulator.new_report()
        simulator.step(np.array([START], np.int64), keys, report, 0, 1)
        self._running = False  # in case the user's trace function fails
        simulator.finish_start(0, keys, report, future)
        self._running = True
        if self.render_mode == "human":
            self.render()
        return self.known.shown(report.observation)[0], {
            "action_mask": report.action_mask[0],
            "link": int(report.link[0]),
            "time_s": float(report.time_s[0]),
            "step": 0,
            "illegal_action": False,
        }

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Act for the link whose turn it is, and run on to the next turn."""
        known, simulator = self.known, self._simulator
        observation = empty(known.basic_size, FLOAT32)
        mask = empty(known.actions, INT8)
        reward, done, link, time_s, step, illegal = _step_one.call(
            simulator.held or simulator.new_held(), self._checked_action(action), observation, mask
        )
        info = {
            "action_mask": mask,
            "link": link,
            "time_s": time_s,
            "step": step,
            "illegal_action": illegal,
        }
        if known.is_extended:
            observation = known.extended(observation[None])[0]
        if done:
            self._running = False
            info["metrics"] = known.metrics(0)
        if self.render_mode == "human":
            self.render()
        return observation, reward, done, False, info

    def future_bandwidth(self) -> Floats:
        """The whole episode's Mbit/s, links by seconds. A policy that reads it is not online."""
        return self.simulator.bandwidth(0)

    def future_away(self) -> list[Spells]:
        """Each link's `(from_s, to_s)` absences. A policy that reads them is not online."""
        return self.simulator.away(0)

    def render(self) -> Any:
        """Draw the present instant, as `render_mode` says."""
        if self.render_mode is None:
            return None
        if self._viewer is None:
            from groupcast_env.render import Viewer

            self._viewer = Viewer(self.render_mode)
        return self._viewer.show(self.scenario, self.view(), *self._simulator.future(0))

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_viewer": None}
