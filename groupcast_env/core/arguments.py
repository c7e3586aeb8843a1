"""The arguments that every interface takes: checking them, and keeping them as plain data."""

import dataclasses
import enum
import operator
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from groupcast_env._io.settings import Settings
from groupcast_env.core.draw import KEY_BITS
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.traces.given import TraceArrays, traces_text

RENDER_METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 8}
# Minari passes its own option on, and PettingZoo's API test makes one up.
_OTHERS_OPTIONS = ("minari_autoseed", "options")


def random_key(generator: np.random.Generator) -> int:
    """The key of the next episode of a seeded run."""
    return int(generator.bit_generator.random_raw()) >> (64 - KEY_BITS)


def fixed_key(episode: Any) -> int:
    """The key of a split's fixed episode number `episode`."""
    try:
        if 0 <= (key := operator.index(episode)) < 1 << KEY_BITS:
            return key
    except TypeError:
        pass
    raise GroupCastError(f"An episode's number must be a whole number from 0, not {episode!r}.")


def checked_options(options: Mapping[str, Any] | None, *known: str) -> dict[str, Any]:
    """The options of `reset` that were given, if all are `known`."""
    for name in options or {}:
        if name not in known + _OTHERS_OPTIONS:
            raise GroupCastError(f"reset has no option {name!r}. {suggest(str(name), known)}")
    return {name: value for name, value in (options or {}).items() if value is not None}


def checked_render_mode(render_mode: str | None) -> str | None:
    """`render_mode`, if it is one of ours."""
    modes = RENDER_METADATA["render_modes"]
    if render_mode is not None and render_mode not in modes:
        raise GroupCastError(
            f"render_mode {render_mode!r} is unknown. {suggest(render_mode, modes)}"
        )
    return render_mode


class PlainSpec:
    """The base of an environment whose `spec` turns to JSON, though made with our own objects."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> Any:
        """How Gymnasium made the environment."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=_plain(spec.kwargs))


def _plain(value: Any) -> Any:
    if isinstance(value, Settings):
        return _plain(dict(value))
    if isinstance(value, Mapping):
        return {key: _plain(one) for key, one in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, TraceArrays | list | tuple):
        return list(map(_plain, value.logs if isinstance(value, TraceArrays) else value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if callable(value) and not (name := traces_text(value)).startswith("<"):
        return name
    return value.value if isinstance(value, enum.Enum) else value
