"""The native vector environment: a whole batch steps in compiled code."""

import itertools
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from groupcast_env._jit import BOOL, INT64, Direct, Floats, Ints, OwnsArrays
from groupcast_env.core.arguments import (
    RENDER_METADATA,
    PlainSpec,
    checked_options,
    checked_render_mode,
    fixed_key,
    random_key,
)
from groupcast_env.core.info import batch_info, final_info, metrics_info, partial_info
from groupcast_env.core.kernels import KEEP, START, Report, are_actions
from groupcast_env.core.known import KnownState
from groupcast_env.core.simulator import Future, Simulator
from groupcast_env.errors import GroupCastError
from groupcast_env.observation import Observation
from groupcast_env.scenario import ScenarioLike
from groupcast_env.view import View

if TYPE_CHECKING:
    from groupcast_env.render import Viewer

Flags = NDArray[np.bool_]
_are_actions = Direct(are_actions)


class GroupCastVectorEnv(OwnsArrays, PlainSpec, VectorEnv[Observation, Any, Any]):
    """`num_envs` copies of `GroupCastEnv`, with the results of Gymnasium's `SyncVectorEnv`.

    `threads` shares each step among that many threads; it pays from about a thousand copies.
    `autoreset_mode` is next-step, same-step or disabled, in which a copy that has ended stays as
    it is. `max_episode_steps` truncates. `reset` takes the single environment's options,
    `reset_mask`, and `episodes`, a number for each copy; `bandwidth` and `away` too may hold one
    for each.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | Sequence[ScenarioLike] = "unlimited",
        threads: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **overrides: Any,
    ) -> None:
        counts = {"num_envs": num_envs, "threads": threads}
        if max_episode_steps is not None:
            counts["max_episode_steps"] = max_episode_steps
        for name, value in counts.items():
            if not isinstance(value, int | np.integer) or value < 1:
                raise GroupCastError(f"{name} must be a whole number from 1, not {value!r}.")
        self.num_envs = int(num_envs)
        self.autoreset_mode = _checked_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = checked_render_mode(render_mode)
        self.known = KnownState(scenario, self.num_envs, overrides)
        self._simulator, self._max_steps = Simulator(self.known), max_episode_steps
        self.observation_layout = self.known.layout
        self.single_observation_space = self.known.observation_space()
        self.single_action_space = gym.spaces.Discrete(self.known.actions)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        edges = np.linspace(0, num_envs, min(threads, num_envs) + 1).astype(int).tolist()
        self._shares: list[tuple[int, int]] = list(itertools.pairwise(edges))
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process: a fork inherits no thread
        self._viewer: Viewer | None = None
        self._generators: dict[int, tuple[np.random.Generator, int]] = {}  # each with its seed
        self._started = False
        self._keys = np.zeros(num_envs, np.int64)
        self._ended: list[int] = []
        self._everyone, self._nobody = np.ones(num_envs, BOOL), np.zeros(num_envs, BOOL)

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
        given = checked_options(options, "bandwidth", "away", "episode", "episodes", "reset_mask")
        chosen = self._chosen(given.get("reset_mask"))
        seeds = self._seeds(seed)
        episodes = self._episodes(given)
        futures = self._futures(given.get("bandwidth"), given.get("away"))
        indices = np.flatnonzero(chosen).tolist()
        for index in indices:
            if seeds[index] is not None:
                self._generators[index] = seeding.np_random(seeds[index])
            self._keys[index] = episodes[index] if episodes else random_key(self._random(index)[0])
        report = self._run(np.where(chosen, START, KEEP).astype(np.int64))
        for index in indices:
            self._simulator.finish_start(index, self._keys, report, futures[index])
        self._started = True
        self._ended = [index for index in self._ended if not chosen[index]]
        return self.known.shown(report.observation), partial_info(report, chosen)

    def step(self, actions: Any) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        """Step every copy, and start anew those that have ended."""
        checked, before = self._checked_actions(actions), self._ended
        if not before:
            report = self._run(checked)
        elif self.autoreset_mode is AutoresetMode.DISABLED:
            checked[before] = KEEP
            report = self._run(checked)
        else:
            self._prepare_starts(checked, before)
            report = self._run(checked)
            self._finish_starts(report, before)
        reward, terminated, ending = report.reward, report.terminated, {}
        if self._max_steps is None:
            ended, truncated = terminated, self._nobody.copy()
        else:
            truncated = report.step >= self._max_steps
            ended = terminated | truncated
        self._ended = ended.nonzero()[0].tolist()
        if self._ended:
            fresh = [at for at in self._ended if terminated[at] and checked[at] != KEEP]
            ending = metrics_info({at: self.known.metrics(at) for at in fresh}, self.num_envs)
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                reward, terminated = reward.copy(), terminated.copy()
                ending = final_info(report, self.known.shown(report.observation), ended, ending)
                self._restart_now(checked, report)
        info = batch_info(report, self._everyone)
        info.update(ending)
        return self.known.shown(report.observation), reward, terminated, truncated, info

    @property
    def np_random(self) -> Any:
        """Each copy's generator, as in `SyncVectorEnv`."""
        return self.get_attr("np_random")

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._generators = dict.fromkeys(range(self.num_envs), (generator, -1))

    @property
    def np_random_seed(self) -> Any:
        """Each copy's seed, as in `SyncVectorEnv`."""
        return self.get_attr("np_random_seed")

    def call(self, name: str, *arguments: Any) -> tuple[Any, ...]:
        """What each copy gives for an attribute or a method of `GroupCastEnv`, such as `view`."""
        known, copies = self.known, range(self.num_envs)
        if name in ("action_masks", "render"):
            return tuple(getattr(self, name)(*arguments))
        of_copy: dict[str, Any] = {
            "view": known.view,
            "hold": known.hold,
            "scenario": known.scenario_of,
            "future_bandwidth": lambda index: self.simulator.bandwidth(index),
            "future_away": lambda index: self.simulator.away(index),
            "np_random": lambda index: self._random(index)[0],
            "np_random_seed": lambda index: self._random(index)[1],
            "observation_space": lambda _: self.single_observation_space,
            "action_space": lambda _: self.single_action_space,
        }
        if name in of_copy:
            return tuple(of_copy[name](index, *arguments) for index in copies)
        alike = ("observation_layout", "render_mode", "metadata", "spec")
        if name not in alike:
            names = ", ".join(sorted([*of_copy, *alike, "action_masks", "render"]))
            raise AttributeError(f"A copy in the batch has no {name!r}. It has: {names}.")
        return (getattr(self, name),) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """`call` with no arguments, as in `SyncVectorEnv`."""
        return self.call(name)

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
        return tuple(
            self._viewer.show(
                self.known.scenario_of(at), self.view(at), *self._simulator.future(at)
            )
            for at in range(self.num_envs)
        )

    def close_extras(self, **_: Any) -> None:
        """End the threads, and close the window if there is one."""
        if pool := self._pools.get(os.getpid()):
            pool.shutdown()
        if self._viewer is not None:
            self._viewer.close()
        self._pools, self._viewer = {}, None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_pools": {}, "_viewer": None}

    def _run(self, actions: Ints) -> Report:
        step, report = self._simulator.step, self._simulator.new_report()
        if len(self._shares) == 1:
            step(actions, self._keys, report, 0, self.num_envs)
            return report
        mine, *others = self._shares
        running = [self._pool().submit(step, actions, self._keys, report, *one) for one in others]
        step(actions, self._keys, report, *mine)
        for future in running:
            future.result()
        return report

    def _pool(self) -> ThreadPoolExecutor:
        if (process := os.getpid()) not in self._pools:
            self._pools[process] = ThreadPoolExecutor(len(self._shares) - 1, "groupcast")
        return self._pools[process]

    def _random(self, index: int) -> tuple[np.random.Generator, int]:
        if index not in self._generators:
            self._generators[index] = seeding.np_random()
        return self._generators[index]

    def _finish_starts(self, report: Report, indices: list[int]) -> None:
        for index in indices if self._simulator.has_generators else ():
            self._simulator.finish_start(index, self._keys, report, Future())

    def _prepare_starts(self, actions: Ints, indices: list[int]) -> None:
        for index in indices:
            actions[index] = START
            self._keys[index] = random_key(self._random(index)[0])

    def _restart_now(self, actions: Ints, report: Report) -> None:
        ended, self._ended = self._ended, []
        self._prepare_starts(actions, ended)
        for index in ended:
            self._simulator.step(actions, self._keys, report, index, index + 1)
        self._finish_starts(report, ended)

    def _checked_actions(self, actions: Any) -> Ints:
        if not self._started:
            raise GroupCastError("No episode has started: call reset() before step().")
        given = np.asarray(actions)
        if given.shape == (self.num_envs,) and given.dtype.kind in "iu":
            checked = given.astype(INT64)
            if _are_actions.call(checked, self.known.actions):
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
        if not self._started and not chosen.all():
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

    def _futures(self, bandwidth: Any, away: Any) -> list[Future]:
        """Each copy's options, which are given for each if they are nested one list deeper."""
        options = (("bandwidth", bandwidth, 2), ("away", away, 3))
        check, count = self._simulator.checked_future, self.num_envs
        if all(_depth(value) <= own for _, value, own in options):
            return [check(bandwidth, away)] * count
        columns = [
            self._one_each(name, value) if _depth(value) > own else [value] * count
            for name, value, own in options
        ]
        return [check(*pair) for pair in zip(*columns, strict=True)]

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


def _depth(value: Any) -> float:
    """How many lists deep the numbers lie. Where there are none, a half more than the lists."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.ndim
    if not isinstance(value, list | tuple | np.ndarray):
        return 0
    if len(value) == 0:
        return 1.5
    return 1 if np.isscalar(value[0]) else 1 + max(map(_depth, value))
