"""What `traces` may be: a name or a path, the user's own arrays, or the user's own function."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from groupcast_env._io.factories import import_factory, is_factory
from groupcast_env._jit import Floats
from groupcast_env.errors import GroupCastError

MAX_MBPS = 1e9

TraceFunction: TypeAlias = Callable[[np.random.Generator, int, int], Any]


class TraceArrays:
    """Logs given as arrays of Mbit/s for each second. Equal values make equal objects."""

    def __init__(self, logs: Iterable[Any]) -> None:
        self.logs = tuple(checked_mbps(log, f"traces[{at}]") for at, log in enumerate(logs))
        if not self.logs:
            raise GroupCastError("the list of traces is empty. Give an array for each log.")
        digest = hashlib.sha256()
        for log in self.logs:
            digest.update(f"{len(log)}:".encode() + log.astype("<f8").tobytes())
        self._text = f"<{len(self.logs)} arrays, {digest.hexdigest()[:16]}>"

    def __repr__(self) -> str:
        return self._text

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TraceArrays) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)


def checked_mbps(given: Any, name: str, links: int | None = None) -> Floats:
    """A read-only copy of one trace, or of a row for each of `links`, if it is sound."""
    rows = "a list" if links is None else f"{links} rows (links)"
    wanted = f"{name} must be {rows} of one or more seconds, in Mbit/s"
    try:
        mbps = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise GroupCastError(f"{wanted}, with rows of numbers of equal length.") from None
    if mbps.size == 0 or mbps.ndim == 0 or mbps.shape[:-1] != (() if links is None else (links,)):
        raise GroupCastError(f"{wanted}, but its shape is {mbps.shape}.")
    if not (sound := (mbps >= 0) & (mbps <= MAX_MBPS)).all():
        place = tuple(np.argwhere(~sound)[0].tolist())
        where = "".join(f"[{index}]" for index in place)
        raise GroupCastError(f"{name}{where} is {mbps[place]}. Give Mbit/s from 0 to {MAX_MBPS:g}.")
    mbps.flags.writeable = False
    return mbps


def traces_text(traces: Any) -> str:
    """What files and reports call a source. A function that can be imported keeps its name."""
    if not callable(traces):
        return str(traces)
    name = getattr(traces, "__qualname__", type(traces).__name__)
    module = getattr(traces, "__module__", "__main__")
    importable = module != "__main__" and getattr(sys.modules.get(module), name, None) is traces
    return f"{module}:{name}" if importable else f"<function {name}>"


def names_code(traces: Any) -> bool:
    """Whether drawing from a source imports a module that the source names."""
    return isinstance(traces, str) and is_factory(traces)


def function_of(traces: Any) -> TraceFunction | None:
    """The function that a source is or names, if any."""
    if isinstance(traces, str) and traces.startswith("<") and traces.endswith(">"):
        raise GroupCastError(
            f"The traces {traces} were given in Python, and only their description was saved. "
            "Give them again as traces=..."
        )
    if names_code(traces):
        return import_factory(traces, "trace function")
    return traces if callable(traces) else None


def _parse(traces: Any) -> Any:
    if isinstance(traces, os.PathLike):
        traces = os.fspath(traces)
    if isinstance(traces, str | TraceArrays) or callable(traces):
        if traces != "":
            return traces
    elif isinstance(traces, Iterable) and not isinstance(traces, Mapping | bytes):
        return TraceArrays(traces)
    raise ValueError(
        "give a name, a path, a list of arrays or a function (rng, links, seconds), "
        f"not {traces!r:.60}."
    )


Traces: TypeAlias = Annotated[
    str | TraceArrays | TraceFunction,
    PlainValidator(_parse),
    PlainSerializer(lambda one, info: traces_text(one) if info.mode == "json" else one),
]
