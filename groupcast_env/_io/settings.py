"""What all settings share: frozen models, TOML files, and errors that name the key."""

import functools
import re
import tomllib
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from groupcast_env._io.text import decode, naming, read_bytes
from groupcast_env.errors import GroupCastError, suggest

MAX_SETTINGS_BYTES = 32 * 2**20
MAX_KEY_PARTS = 32

# tomllib's time and memory grow with the square of a dotted key's length.
_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_KEY_PARTS}}}"""
)
_BOUNDS = {
    "greater_than": "above",
    "greater_than_equal": "at least",
    "less_than": "below",
    "less_than_equal": "at most",
}
_SHAPES = {"tuple_type": "a list", "model_type": "a table of keys"}


class Settings(BaseModel):
    """A frozen model that refuses unknown keys. Bad values raise `GroupCastError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    if not TYPE_CHECKING:  # Type checkers keep the signature that they derive from the fields.

        def __init__(self, /, **data: Any) -> None:
            try:
                super().__init__(**data)
            except ValidationError as error:
                problem = _describe(type(self), error.errors()[0])
                raise GroupCastError(f"{type(self).__name__}: {problem}") from None

        # Or else pydantic would call it for nested tables, whose errors would lose their place.
        __init__.__pydantic_base_init__ = True

    @classmethod
    def parse(cls, data: Mapping[str, Any], origin: str) -> Self:
        """Validate `data`. Errors start with `origin` and name the key."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise GroupCastError(f"{origin}: {_describe(cls, error.errors()[0])}") from None

    @classmethod
    def unknown_key(cls, key: str) -> str:
        """What to say of a key that the model lacks."""
        return _describe(cls, {"loc": (key,), "type": "extra_forbidden"})

    @field_validator("*", mode="before")
    @classmethod
    def _no_misreading(cls, value: Any, info: ValidationInfo) -> Any:
        field = cls.model_fields[str(info.field_name)]
        if _wants_numbers(cls, str(info.field_name)) and _holds_boolean(value, depth=2):
            raise ValueError("true and false are not numbers. Give a number.")
        versions = (value, field.default) if info.field_name == "format" else ()
        if versions and all(isinstance(v, int) for v in versions) and value > field.default:
            raise ValueError(
                f"{value} is newer than this release, which reads format {field.default}. "
                "To read it, upgrade groupcast-env."
            )
        return value


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file."""
    raw = read_bytes(path, MAX_SETTINGS_BYTES)
    with naming(path):
        text = decode(raw, fallback=None)
        if _LONG_KEY.search(text):
            raise GroupCastError(f"a key has over {MAX_KEY_PARTS} parts. Is it the right file?")
        try:
            return tomllib.loads(text)
        except RecursionError:
            raise GroupCastError("its values are nested too deep. Is it the right file?") from None
        except ValueError as error:
            raise GroupCastError(f"not valid TOML: {error}.{_toml_hint(text, error)}") from None


def _toml_hint(text: str, error: ValueError) -> str:
    """The line at fault, in which a no-break space or a curly quote shows as its code."""
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    return f" The line is {line!a:.100}." if line else ""


@functools.cache
def _wants_numbers(model: type[BaseModel], key: str) -> bool:
    leaves = _leaves(model.model_fields[key].annotation)
    return bool(leaves & {int, float}) and not leaves & {bool, Any}


def _leaves(annotation: Any) -> set[Any]:
    if typing.get_origin(annotation) is typing.Annotated:
        return _leaves(typing.get_args(annotation)[0])
    if typing.get_origin(annotation) is Callable:
        return {Callable}
    if typing.get_origin(annotation) is typing.Literal:
        return set(map(type, typing.get_args(annotation)))
    return set().union(*map(_leaves, typing.get_args(annotation))) or {annotation}


def _holds_boolean(value: Any, depth: int) -> bool:
    if isinstance(value, list | tuple):
        return depth > 0 and any(_holds_boolean(item, depth - 1) for item in value)
    return isinstance(value, bool | np.bool_) or getattr(value, "dtype", None) == np.dtype(bool)


def _describe(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    location = problem["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
    if problem["type"] == "extra_forbidden":
        return f"unknown key {key!r:.80}. {_key_hint(model, location)}"
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] == "missing":
        message = "this key is required."
    elif problem["type"] in _BOUNDS:
        (bound,) = problem["ctx"].values()
        message = f"must be {_BOUNDS[problem['type']]} {bound:.12g}, not {problem['input']!r:.60}."
    elif problem["type"] in _SHAPES:
        message = f"must be {_SHAPES[problem['type']]}, not {problem['input']!r:.60}."
    elif known := re.findall(r"'(.*?)'", str(problem.get("ctx", {}).get("expected", ""))):
        given = problem["input"]
        message = f"{given!r:.60} is unknown. {suggest(str(given)[:80], known)}"
    elif problem["type"] in ("too_long", "too_short"):
        sizes = problem["ctx"]
        bound, size = (
            ("most", sizes["max_length"])
            if "max_length" in sizes
            else ("least", sizes["min_length"])
        )
        found = "more" if sizes["actual_length"] is None else sizes["actual_length"]
        message = f"must have at {bound} {size} item{'s' * (size != 1)}, not {found}."
    else:
        message = f"{problem['msg']}, not {problem['input']!r:.60}."
    return f"{key}: {message}" if key else message


def _key_hint(model: type[BaseModel], location: tuple[int | str, ...]) -> str:
    """The nearest key, unless this very one belongs in another table."""
    name = str(location[-1])
    if name in model.model_fields:
        return "It is a top-level key: in TOML, put it above the first [table]."
    for table, field in model.model_fields.items():
        if (inner := _model_in(field.annotation)) and name in inner.model_fields:
            return f"It belongs in {table!r}."
    return suggest(name[:80], _keys_beside(model, location))


def _keys_beside(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    """The keys allowed in the table that holds `location`."""
    for part in location[:-1]:
        if isinstance(part, str) and part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation) or model
    return list(model.model_fields)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)
