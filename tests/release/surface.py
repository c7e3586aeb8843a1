"""The public names, their parameters and the commands' flags, as plain data.

`python -m tests.release.surface` prints them, to be stored when a release is made.
"""

import dataclasses
import inspect
import json
import pkgutil
import re
from pathlib import Path

import typer

from groupcast_agents.cli import build_app

REFERENCE = Path(__file__).parents[2] / "docs" / "api.md"
ENTRY_POINTS = [  # what registrations, scripts and stored checkpoints name
    "groupcast_env.env:GroupCastEnv",
    "groupcast_env.vector:GroupCastVectorEnv",
    "groupcast_env.observation:ObservationLayout",
    "groupcast_agents.cli:main",
    "groupcast_agents.live:make_env",
    "groupcast_agents.training.network:SharedPolicy",
]


def public_names():
    """Those of the API reference, and the entry points."""
    names = []
    for path in re.findall(r"^::: (\S+)", REFERENCE.read_text(), re.MULTILINE):
        listed = pkgutil.resolve_name(path)
        if inspect.ismodule(listed):
            names += [f"{path}:{name}" for name in listed.__all__]
        else:
            names.append(":".join(path.rsplit(".", 1)))
    return names + ENTRY_POINTS


def parameters(function):
    """Each parameter's name, how it may be passed, and whether it must be."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[one.name, one.kind.name, one.default is one.empty] for one in listed]


def members(cls):
    """A class's public methods, properties and fields; those of other libraries aside."""
    found = dict.fromkeys(getattr(cls, "model_fields", ()))
    if dataclasses.is_dataclass(cls):
        found |= dict.fromkeys(field.name for field in dataclasses.fields(cls))
    for base in cls.__mro__:
        for name in vars(base) if base.__module__.startswith("groupcast") else ():
            if not name.startswith(("_", "model_")):
                member = getattr(cls, name)
                found[name] = parameters(member) if inspect.isroutine(member) else None
    return found


def describe(thing):
    if inspect.isclass(thing):
        return {"parameters": parameters(thing), "members": members(thing)}
    return {"parameters": parameters(thing) if inspect.isroutine(thing) else None, "members": {}}


def commands(command=None, words=("groupcast",)):
    """Each command's flags, and its arguments in order."""
    command = command or typer.main.get_command(build_app())
    found = {
        " ".join(words): [flag for one in command.params for flag in one.opts + one.secondary_opts]
    }
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, (*words, name))
    return found


def surface():
    names = {name: describe(pkgutil.resolve_name(name)) for name in public_names()}
    return {"names": names, "commands": commands()}


if __name__ == "__main__":
    print(json.dumps(surface()))
