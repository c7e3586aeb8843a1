"""Giving an agent the observation that it was trained on, or saying why that cannot be done."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import NormalizeObservation, OrderEnforcing, PassiveEnvChecker

from groupcast_agents.learned.card import AgentCard
from groupcast_agents.policy import UnplayableError, known_state
from groupcast_env._io.factories import import_factory
from groupcast_env.core.known import KnownState
from groupcast_env.errors import GroupCastError
from groupcast_env.observation import ExtendedLayout, ObservationLayout

Env = gym.Env[Any, Any]


def observer(card: AgentCard, takes: Sequence[Any], env: Any, origin: str) -> Callable[[Any], Any]:
    """A function from `env`'s observations to a batch of rows of shape `takes`."""
    check_scenario(card, env, origin)
    if card.wrappers:
        _check_wrapped(card, tuple(takes), env, origin)
        return lambda observation: np.asarray(observation, np.float32).reshape(-1, *takes)
    given = layout_of(env)
    own = card.layout_in(given)
    if not card.is_general and tuple(takes) != (own.size,):
        raise GroupCastError(
            f"{origin} takes observations of shape {tuple(takes)}, but its card describes one of "
            f"{own.size} numbers. Mend the card, or write the file with groupcast export."
        )
    if (own.kind, given.kind) == ("extended", "basic"):
        return _extender(env, own, origin)
    if space_of(env).shape != (given.size,):
        raise _changed(origin)

    def observe(observation: Any) -> Any:
        rows = np.atleast_2d(np.asarray(observation, np.float32))
        if rows.shape[1:] != (given.size,) or rows.max() > 1 or rows.min() < -1:
            raise _changed(origin)
        return _refit(rows, given, own)

    return observe


def _extender(env: Any, own: ObservationLayout, origin: str) -> Callable[[Any], Any]:
    """Extended observations from the state of `env`, which itself gives basic ones."""
    given = layout_of(env)
    extended, unchanged = ExtendedLayout(*astuple(given)), space_of(env) == own_space(env)

    def observe(observation: Any) -> Any:
        states = states_of(env)
        basics = [known.observe() for known in states]
        if unchanged and not np.array_equal(_stacked(basics), np.atleast_2d(observation)):
            raise GroupCastError(
                f"{origin} reads the state of the environment that it was made for, but this is "
                "not that one's latest observation. Make a policy for each environment or copy, "
                "or make the environments with observation='extended'."
            )
        rows = [known.extended(basic) for known, basic in zip(states, basics, strict=True)]
        return _refit(_stacked(rows), extended, own)

    return observe


def check_scenario(card: AgentCard, env: Any, origin: str) -> None:
    """Raise unless the agent can play the scenarios of `env`."""
    layout = layout_of(env)
    own = card.layout_in(layout)
    if card.observation_version != own.version:
        raise UnplayableError(
            f"{origin} expects observation version {card.observation_version}, but this "
            f"environment gives version {own.version}. Use the environment it was made for."
        )
    if (own.lookahead, own.layers) != (layout.lookahead, layout.layers):
        raise UnplayableError(
            f"{origin} needs {card.layers} layers and a lookahead of {card.lookahead}, but "
            f"this scenario has {layout.layers} layers and a lookahead of {layout.lookahead}. "
            "Train an agent for it."
        )
    links = layout.link_slots
    if _is_native(env):
        links = max(len(scenario.links) for scenario in known_state(env).scenarios)
    if links > own.link_slots:
        raise UnplayableError(
            f"{origin} plays up to {card.link_slots} links, but this scenario has {links}. "
            f"Train one with max_links = {links}."
        )


def under_wrappers(env: Env, names: Sequence[str]) -> Env:
    """`env` under each `module:factory` in turn, so that the first is the innermost."""
    if names and not isinstance(env, gym.Env):
        raise GroupCastError(
            f"The wrapper {names[0]} needs a single environment. Make it with gym.make."
        )
    for name in names:
        try:
            wrapped = import_factory(name, "wrapper")(env)
        except GroupCastError:
            raise
        except Exception as error:
            raise GroupCastError(
                f"The wrapper {name} raised {type(error).__name__}: {error}. It must take an "
                "environment and return it wrapped."
            ) from error
        if not isinstance(wrapped, gym.Env) or wrapped.unwrapped is not env.unwrapped:
            raise GroupCastError(
                f"The wrapper {name} must return the environment that it is given, wrapped."
            )
        if any(
            isinstance(layer, NormalizeObservation) and layer.update_running_mean
            for layer in _wrappers(wrapped)
        ):
            raise GroupCastError(
                f"The wrapper {name} uses NormalizeObservation, whose statistics would start "
                "afresh in play. Have it set obs_rms and update_running_mean = False, or scale "
                "by fixed numbers with TransformObservation."
            )
        env = wrapped
    return env


def require_wrapped(env: Any, names: Sequence[str], origin: str) -> None:
    """Raise if an agent that was trained under the wrappers `names` is given a bare `env`."""
    if names and _is_native(env) and not any(_wrappers(env)):
        raise GroupCastError(
            f"{origin} was trained under the wrappers {', '.join(names)}, and must be played under "
            "them. First call groupcast_agents.learned.wrap_for with the same arguments as "
            "make_policy, and play the environment that it returns."
        )


def as_trained(env: Env, card: AgentCard, origin: str) -> Env:
    """`env` giving the observation of the card's layout, which the agent's wrappers expect."""
    given = layout_of(env)
    if given == (own := card.layout_in(given)):
        return env
    observe = observer(card.model_copy(update={"wrappers": ()}), (own.size,), env, origin)
    space = gym.spaces.Box(-1.0, 1.0, (own.size,), np.float32)
    return gym.wrappers.TransformObservation(env, lambda row: observe(row)[0], space)


def own_space(env: Any) -> gym.spaces.Box:
    """The space of one copy's observations, under no wrapper."""
    return gym.spaces.Box(-1.0, 1.0, (layout_of(env).size,), np.float32)


def states_of(env: Any) -> Sequence[KnownState]:
    """The known state of a native environment, or those of the copies in one of Gymnasium's."""
    return [known_state(env)] if _is_native(env) else list(env.unwrapped.call("known"))


def layout_of(env: Any) -> ObservationLayout:
    """The observation of a single or vector environment, native or not."""
    if _is_native(env):
        return known_state(env).layout
    layout: ObservationLayout = env.unwrapped.call("observation_layout")[0]
    return layout


def space_of(env: Any) -> gym.Space[Any]:
    """The space of one copy's observations, as the outermost wrapper gives them."""
    vector = isinstance(env, gym.vector.VectorEnv)
    space: gym.Space[Any] = env.single_observation_space if vector else env.observation_space
    return space


def _is_native(env: Any) -> bool:
    inner = getattr(env, "unwrapped", env)
    return not isinstance(inner, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv)


def _wrappers(env: Any) -> Iterator[Any]:
    """The wrappers around an environment, but for those that `gym.make` adds."""
    while env is not env.unwrapped:
        if not isinstance(env, OrderEnforcing | PassiveEnvChecker):
            yield env
        env = env.env


def _check_wrapped(card: AgentCard, takes: tuple[Any, ...], env: Any, origin: str) -> None:
    require_wrapped(env, card.wrappers, origin)
    names = ", ".join(card.wrappers)
    if (shape := space_of(env).shape) != takes:
        raise UnplayableError(
            f"{origin} takes observations of shape {takes}, but here {names} gives {shape}. "
            "Use the wrappers and the scenario that it was trained with."
        )


def _changed(origin: str) -> GroupCastError:
    return GroupCastError(
        f"{origin} was trained on the environment's own observations, but a wrapper such as "
        "NormalizeObservation has changed them. Play it without that wrapper."
    )


def _stacked(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _refit(rows: Any, given: ObservationLayout, own: ObservationLayout) -> Any:
    """The rows with more or fewer empty slots for links, or without the extended features."""
    if given == own:
        return rows
    fitted = np.zeros((len(rows), own.size), np.float32)
    for source, target in zip(given.split(rows), own.split(fitted), strict=True):
        common = tuple(map(slice, np.minimum(source.shape, target.shape)))
        target[common] = source[common]
    return fitted
