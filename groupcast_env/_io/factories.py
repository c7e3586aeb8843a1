"""Importing what a `module:factory` names: a user's policy, wrapper or trace generator."""

import functools
import importlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from groupcast_env.errors import GroupCastError, suggest

_FACTORY = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_][\w.]*")


def is_factory(name: str) -> bool:
    """Whether a name has the form `module:factory`."""
    return bool(_FACTORY.fullmatch(name)) and not Path(name).exists()


def import_factory(name: str, what: str = "policy") -> Callable[..., Any]:
    """The function called `module:factory`. Errors call it a `what`, such as a policy."""
    if not _FACTORY.fullmatch(name):
        raise GroupCastError(
            f"The {what} {name!r} must be written module:factory, such as my_{what}:make."
        )
    module, _, attribute = name.partition(":")
    if module.endswith(".py") and Path(module).is_file():
        raise GroupCastError(f"A module is named without .py: write {module[:-3]}:{attribute}.")
    # An installed command does not look in the current folder, where users keep their code.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        imported = importlib.import_module(module)
    except ImportError as error:
        raise GroupCastError(
            f"Cannot import {what} {name!r}: {error}. Put the module in the current folder or "
            "on PYTHONPATH, and install what it needs."
        ) from error
    try:
        factory: Any = functools.reduce(getattr, attribute.split("."), imported)
    except AttributeError:
        public = [known for known in vars(imported) if not known.startswith("_")]
        raise GroupCastError(
            f"{module} has no {attribute!r}. {suggest(attribute, public)}"
        ) from None
    if not callable(factory):
        raise GroupCastError(f"{name} must be a function.")
    return factory  # type: ignore[no-any-return]
