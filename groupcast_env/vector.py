"""The native vector environment: a whole batch steps in compiled code."""

import itertools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from groupcast_env._jit import Floats, Ints
from groupcast_env.core.info import batch_info, final_info, metrics_info, partial_info
from groupcast_env.core.kernels import KEEP, START, Report
from groupcast_env.core.simulator import Simulator, checked_options, fixed_key, random_key
from groupcast_env.env import RENDER_METADATA, checked_render_mode
from groupcast_env.errors import GroupCastError
from groupcast_env.observation import Observation
from groupcast_env.scenario import ScenarioLike
from groupcast_env.view import View

if TYPE_CHECKING:
    from groupcast_env.render import Viewer

Flags = NDArray[np.bool_]


class GroupCastVectorEnv(VectorEnv[Observation, Any, Any]):
    """`num_envs` copies of `GroupCastEnv`, with the results of Gymnasium's `SyncVectorEnv`.

    `threads` shares each step among that many threads; it pays from about a thousand copies.
    `autoreset_mode` is next-step, same-step or disabled, in which a copy that has ended stays as
    it is. `reset` takes the single environment's options, `reset_mask`,
    and `episodes`, a number for each copy; `bandwidth` too may hold one for each.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | Sequence[ScenarioLike] = "unlimited",
        threads: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        for name, value in (("num_envs", num_envs), ("threads", threads)):
            if not isinstance(value, int | np.integer) or value < 1:
                raise GroupCastError(f"{name} must be a whole number from 1, not {value!r}.")
        self.num_envs = int(num_envs)
        self.autoreset_mode = _checked_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = checked_render_mode(render_mode)
        self._simulator = Simulator(scenario, self.num_envs, overrides)
        self.known = self._simulator.known
        self.observation_layout = self.known.layout
        self.single_observation_space = self.known.observation_space()
        self.single_action_space = gym.spaces.Discrete(self.known.actions)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        edges = np.linspace(0, num_envs, min(threads, num_envs) + 1).astype(int).tolist()
        self._shares: list[tuple[int, int]] = list(itertools.pairwise(edges))
        self._pool: ThreadPoolExecutor | None = None
        self._viewer: Viewer | None = None
        self._generators: dict[int, np.random.Generator] = {}
        self._keys = np.zeros(num_envs, np.int64)
        self._ended: list[int] = []
        self._everyone = np.ones(num_envs, np.bool_)

    @property
    def simulator(self) -> Simulator:
        """The known state with its network, for tools that may see the future."""
        return self._simulator

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode in every copy, or in those of `reset_mask`."""
        given = checked_options(options, "bandwidth", "episode", "episodes", "reset_mask")
        chosen = self._chosen(given.get("reset_mask"))
        seeds = self._seeds(seed)
        episodes = self._episodes(given)
        bandwidths = self._bandwidths(given.get("bandwidth"))
        indices = np.flatnonzero(chosen).tolist()
        for index in indices:
            if seeds[index] is not None or index not in self._generators:
                self._generators[index] = seeding.np_random(seeds[index])[0]
            self._keys[index] = episodes[index] if episodes else random_key(self._generators[index])
        report = self._run(np.where(chosen, START, KEEP).astype(np.int64))
        for index in indices if bandwidths else ():
            self._simulator.set_bandwidth(index, bandwidths[index])
        self._ended = [index for index in self._ended if not chosen[index]]
        return report.observation, partial_info(report, chosen)

    def step(self, actions: Any) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        """Step every copy, and start anew those that have ended."""
        checked = self._checked_actions(actions)
        if self.autoreset_mode is AutoresetMode.DISABLED:
            checked[self._ended] = KEEP
        else:
            self._prepare_starts(checked, self._ended)
        report = self._run(checked)
        self._ended = report.terminated.nonzero()[0].tolist()
        reward, terminated, ending = report.reward, report.terminated, {}
        if metrics := {at: self.known.metrics(at) for at in self._ended if checked[at] != KEEP}:
            ending = metrics_info(metrics, terminated & (checked != KEEP))
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                reward, terminated = reward.copy(), terminated.copy()
                ending = final_info(report, ending)
                self._restart_now(checked, report)
        truncated = np.zeros(self.num_envs, np.bool_)
        info = batch_info(report, self._everyone)
        info.update(ending)
        return report.observation, reward, terminated, truncated, info

    def action_masks(self) -> Flags:
        """Which actions are legal now, with a row for each copy."""
        return self.known.masks()

    def view(self, index: int) -> View:
        """What is known now of copy `index`, in physical units."""
        return self.known.view(index)

    def render(self) -> Any:
        """Draw each copy, as `render_mode` says."""
        if self.render_mode is None:
            return (None,) * self.num_envs
        if self._viewer is None:
            from groupcast_env.render import Viewer

            self._viewer = Viewer(self.render_mode)
        simulator = self._simulator
        return tuple(
            self._viewer.show(
                simulator.known.scenario_of(at), self.view(at), simulator.bandwidth(at)
            )
            for at in range(self.num_envs)
        )

    def close_extras(self, **_: Any) -> None:
        """End the threads, and close the window if there is one."""
        if self._pool is not None:
            self._pool.shutdown()
        if self._viewer is not None:
            self._viewer.close()
        self._pool = self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_pool": None, "_viewer": None}

    def _run(self, actions: Ints) -> Report:
        step, report = self._simulator.step, self._simulator.new_report()
        mine, *others = self._shares
        if others and self._pool is None:
            self._pool = ThreadPoolExecutor(len(others), "groupcast")
        pool = self._pool
        running = [
            pool.submit(step, actions, self._keys, report, *share) for share in others if pool
        ]
        step(actions, self._keys, report, *mine)
        for future in running:
            future.result()
        return report

    def _prepare_starts(self, actions: Ints, indices: list[int]) -> None:
        for index in indices:
            actions[index] = START
            self._keys[index] = random_key(self._generators[index])

    def _restart_now(self, actions: Ints, report: Report) -> None:
        ended, self._ended = self._ended, []
        self._prepare_starts(actions, ended)
        for index in ended:
            self._simulator.step(actions, self._keys, report, index, index + 1)

    def _checked_actions(self, actions: Any) -> Ints:
        if not self._generators:
            raise GroupCastError("No episode has started: call reset() before step().")
        given = np.asarray(actions)
        if given.shape == (self.num_envs,) and given.dtype.kind in "iu":
            checked = given.astype(np.int64)
            # Read as unsigned, a negative action is a huge one.
            unsigned = checked.view(np.uint64)
            if unsigned[unsigned.argmax()] < self.known.actions:
                return checked
        raise GroupCastError(
            f"Actions are outside the action space: give {self.num_envs} whole numbers from 0 to "
            f"{self.known.actions - 1}, not {given!r:.80}."
        )

    def _chosen(self, reset_mask: Any) -> Flags:
        if reset_mask is None:
            return self._everyone
        chosen = np.array(reset_mask)
        if chosen.shape != (self.num_envs,) or chosen.dtype != np.bool_:
            raise GroupCastError(f"reset_mask must be {self.num_envs} booleans.")
        if not self._generators and not chosen.all():
            raise GroupCastError("The first reset must start every copy: leave reset_mask out.")
        return chosen

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            return range(seed, seed + self.num_envs)
        return self._one_each("seed", seed)

    def _episodes(self, given: dict[str, Any]) -> list[int]:
        if "episodes" in given:
            if "episode" in given:
                raise GroupCastError("Give reset either episode or episodes, not both.")
            return [fixed_key(number) for number in self._one_each("episodes", given["episodes"])]
        return [fixed_key(given["episode"])] * self.num_envs if "episode" in given else []

    def _bandwidths(self, bandwidth: Any) -> list[Floats]:
        if bandwidth is None:
            return []
        try:
            one_each = np.ndim(bandwidth[0][0]) == 1
        except (TypeError, LookupError, ValueError):
            one_each = False
        check = self._simulator.checked_bandwidth
        if one_each:
            return [check(mbps) for mbps in self._one_each("bandwidth", bandwidth)]
        return [check(bandwidth)] * self.num_envs

    def _one_each(self, name: str, values: Any) -> Sequence[Any]:
        if not hasattr(values, "__len__") or len(values) != self.num_envs:
            raise GroupCastError(f"{name} must list one for each of the {self.num_envs} copies.")
        return list(values)


def _checked_mode(mode: AutoresetMode | str) -> AutoresetMode:
    name = mode.value if isinstance(mode, AutoresetMode) else str(mode)
    for known in AutoresetMode:
        if name.lower().replace("-", "").replace("_", "") == known.value.lower():
            return known
    raise GroupCastError(
        f"autoreset_mode must be 'NextStep', 'SameStep' or 'Disabled', not {name!r}."
    )
