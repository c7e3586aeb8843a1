"""Compiling with Numba: a cache that is never stale, and calls that cost little."""

import contextlib
import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event
from numpy.typing import NDArray

Records = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
# For the arrays of every step: NumPy makes one in two thirds of the time if given a ready dtype.
BOOL, INT8, INT64 = np.dtype(np.bool_), np.dtype(np.int8), np.dtype(np.int64)
FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so it can do without reference counts. With them, each call
# that passes the state's arrays would cost more than the rule that it runs.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_IMPORT = re.compile(r"^from (groupcast[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def new_records(fields: type, *shape: int) -> Records:
    """Zeroed records with the fields of a class, which read as attributes, compiled or not."""
    dtype = np.dtype(list(fields.__annotations__.items()), align=True)
    return np.zeros(shape, np.dtype((np.record, dtype)))


def compiled(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return cast(
        Function, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    )


def shared(function: Function) -> Function:
    """Like `compiled`, for a long function that runs seldom: callers get no copy of their own."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def inlined(function: Function) -> Function:
    """Like `compiled`, for a function that returns a record in a tuple: a call cannot."""
    return cast(Function, numba.njit(function, inline="always"))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    if numba.config.DISABLE_JIT:
        # The random number generator wraps around on purpose.
        return np.errstate(over="ignore")(function)
    # Numba names a cache file after the function and checks that function's own file alone.
    function.__qualname__ += f"_{_fingerprint(function.__module__)}"
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    with contextlib.suppress(RuntimeError):  # There is no writable cache folder.
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache, in which a damaged file or a full disk costs a compilation and no more."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)


class OwnsArrays:
    """The base of a class whose arrays go to kernels, which check nothing and write in place.

    Unpickled arrays may be read-only, or share their memory with another copy, so it copies them.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: owned(value) for name, value in state.items()})


def owned(value: Any) -> Any:
    """An array in memory of its own, or a named tuple of such. Anything else stays as it is."""
    if isinstance(value, np.ndarray):
        if value.dtype.names is None:
            return np.array(value, order="C")
        # NumPy copies records field by field, which takes ten times as long.
        return np.ndarray(
            value.shape, value.dtype, bytearray(np.ascontiguousarray(value).view("B"))
        )
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*map(owned, value))
    return value


class Direct(Generic[Function]):
    """Calls a kernel's machine code without Numba's dispatch, which takes longer than a step.

    Nothing checks the arguments of `call`, so they must have the same types every time.
    """

    def __init__(self, function: Function) -> None:
        self._function: Any = function
        self.call = function if numba.config.DISABLE_JIT else cast(Function, self._first_call)

    def _first_call(self, *arguments: Any) -> Any:
        self.call = self._function.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)


@functools.cache
def _fingerprint(module: str) -> str:
    """A hash of a module's source and of all the project's modules that it imports."""
    seen, waiting = set[str](), [module]
    while waiting:
        name = waiting.pop()
        if name not in seen:
            seen.add(name)
            waiting += _imports(name)
    sources = "".join(_source(name) for name in sorted(seen))
    return hashlib.sha256(sources.encode()).hexdigest()[:16]


def _imports(module: str) -> list[str]:
    found = []
    for origin, names in _IMPORT.findall(_source(module)):
        members = [f"{origin}.{name}" for name in re.findall(r"\w+", names)]
        found += [member if member in sys.modules else origin for member in members]
    return found


@functools.cache
def _source(module: str) -> str:
    path = getattr(sys.modules.get(module), "__file__", None)
    return Path(path).read_text("utf-8") if path and path.endswith(".py") else ""


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Tells the user, once, why the first start is slow."""

    told = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("groupcast") and not self.told:
            self.told = True
            print("GroupCast is compiling; later starts will use the cache.", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        """Nothing more needs saying."""


event.register("numba:compile", _CompileNotice())
