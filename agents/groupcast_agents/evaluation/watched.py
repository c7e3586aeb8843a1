"""The environment of a user's policy, which notices when it looks ahead or plays by itself.

It guards against accidents. It is no sandbox: Python code can always reach what is private.
"""

import copy
import dataclasses
import hashlib
from typing import Any, NoReturn, Self

import gymnasium as gym

from groupcast_agents.episodes import fingerprint
from groupcast_env.core import Floats
from groupcast_env.core.simulator import Simulator
from groupcast_env.env import GroupCastEnv
from groupcast_env.errors import GroupCastError
from groupcast_env.observation import Observation
from groupcast_env.scenario import Scenario


@dataclasses.dataclass
class Conduct:
    """What a policy has done in one episode. Copies of the environment share it."""

    deciding: bool = False  # whether it is the policy that is running now
    saw_future: bool = False
    foul: str | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


class WatchedEnv(GroupCastEnv):
    """An environment for one episode, which the first `reset` after `admit` starts.

    Until then it is an ordinary one, in which a factory may try things out.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.spec = dataclasses.replace(gym.spec("GroupCast-v0"), kwargs={"scenario": scenario})
        self.conduct = Conduct()
        self.steps = self.illegal_actions = 0
        self.metrics: dict[str, Any] | None = None  # once it has ended; no wrapper can edit these
        self._admitted: dict[str, Any] | None = None
        self._started = self._is_copy = False

    def admit(self, seed: int, options: dict[str, Any]) -> None:
        """Have the next `reset` take these, whatever wrappers pass on to it."""
        self._admitted = {"seed": seed, "options": options}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start the episode, once."""
        if self._started and not self._is_copy:
            self._foul("reset() in mid-episode")
        arguments, self._admitted = self._admitted, None
        self._started = arguments is not None
        return super().reset(**arguments or {"seed": seed, "options": options})

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Take a step, unless it is the policy that asks. A copy's steps show the true future."""
        if self._is_copy or not self._started:
            self.conduct.saw_future |= self._started
            return super().step(action)
        if self.conduct.deciding:
            self._foul("step()")
        observation, reward, done, truncated, info = super().step(action)
        self.steps += 1
        self.illegal_actions += info["illegal_action"]
        self.metrics = copy.deepcopy(info["metrics"]) if done else None
        return observation, reward, done, truncated, info

    @property
    def simulator(self) -> Simulator:
        """The simulator, which holds the future."""
        self.conduct.saw_future = True
        return super().simulator

    def __copy__(self) -> Self:
        return self  # A shallow copy would play the very same episode.

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(super().__getstate__(), memo), _is_copy=True)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """What becomes of a pickle cannot be seen from here, so making one counts."""
        self.conduct.saw_future |= self._started
        return super().__getstate__() | {"_is_copy": True}

    def _foul(self, call: str) -> NoReturn:
        self.conduct.foul = (
            f"It called env.{call}, which only the leaderboard may do. Return the action; to try "
            "actions out, use env.unwrapped.branch(forecast)."
        )
        raise GroupCastError(self.conduct.foul)


def private_seed(number: int, bandwidth: Floats) -> int:
    """A seed that is the same whenever an episode is played, and does not tell which it is."""
    return int.from_bytes(
        hashlib.sha256(f"{number} {fingerprint(bandwidth)}".encode()).digest()[:4]
    )
