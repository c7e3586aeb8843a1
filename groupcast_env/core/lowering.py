"""Two things that Numba does slowly, written out for its compiler: `put` and `Held`."""

from typing import Any

import numba
import numpy as np
from numba import extending, types
from numpy.typing import NDArray

from groupcast_env._jit import Direct, kernel

# mypy: disable-error-code="untyped-decorator, misc"

_ROOM_BYTES = 2048


def put(array: NDArray[Any], start: int, values: tuple[Any, ...]) -> None:
    """Write values into a contiguous array from `start` on, in compiled code too."""
    array[start : start + len(values)] = values


@extending.type_callable(put)
def _put_returns(_: Any) -> Any:
    return lambda array, start, values: numba.none


@extending.lower_builtin(put, types.Array, types.Integer, types.BaseTuple)
def _put_one_by_one(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Numba would make a loop over a tuple into an indirect jump for each value."""
    (array_type, _, value_types), (array, start, values) = signature.args, arguments
    first = builder.gep(context.make_array(array_type)(context, builder, array).data, [start])
    for at, value_type in enumerate(value_types):
        value = builder.extract_value(values, at)
        place = builder.gep(first, [context.get_constant(numba.intp, at)])
        builder.store(context.cast(builder, value, value_type, array_type.dtype), place)
    return context.get_dummy_value()


class Held:
    """A tuple of arrays, converted for compiled code once and not at every call.

    A kernel takes it as an argument, and gets the tuple back from `contents`. It keeps the arrays
    alive. It holds their addresses, so a copy or a pickle of it is None. As with `Direct`, every
    tuple must have the same types.
    """

    def __init__(self, value: tuple[Any, ...]) -> None:
        self.value, self._room = value, np.empty(_ROOM_BYTES // 8, np.int64)
        self.address = 0 if numba.config.DISABLE_JIT else _convert_now.call(value, self._room)

    @property
    def _numba_type_(self) -> Any:
        return _HeldType(numba.typeof(self.value))

    def __reduce__(self) -> Any:
        return _nothing, ()


def contents(held: Held) -> Any:
    """The tuple that is held, in compiled code too."""
    return held.value


def _nothing() -> None:
    return None


class _HeldType(types.Opaque):
    def __init__(self, inner: Any) -> None:
        self.inner = inner
        super().__init__(f"held({inner})")


extending.register_model(_HeldType)(extending.models.OpaqueModel)


@extending.unbox(_HeldType)
def _unbox(_: Any, held: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(held, "address")
    pointer = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return extending.NativeValue(pointer, is_error=call.pyapi.c_api_error())


@extending.type_callable(contents)
def _contents_returns(_: Any) -> Any:
    return lambda held: held.inner


@extending.lower_builtin(contents, _HeldType)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    layout = context.get_value_type(signature.return_type)
    return builder.load(builder.bitcast(arguments[0], layout.as_pointer()))


@extending.intrinsic
def _store(_: Any, value_type: Any, room_type: Any) -> Any:
    def write(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        value, room = arguments
        assert context.get_abi_sizeof(value.type) <= _ROOM_BYTES
        place = context.make_array(room_type)(context, builder, room).data
        builder.store(value, builder.bitcast(place, value.type.as_pointer()))
        return builder.ptrtoint(place, context.get_value_type(numba.intp))

    return numba.intp(value_type, room_type), write


@kernel
def _convert(value: tuple[Any, ...], room: NDArray[np.int64]) -> int:
    return int(_store(value, room))


_convert_now = Direct(_convert)
