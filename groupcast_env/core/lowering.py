"""What Numba does slowly or not at all, written out for its compiler."""

import functools
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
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


def put_flags(array: NDArray[np.float32], start: int, bits: int, masks: tuple[int, ...]) -> None:
    """Like `put`, with 1 for each 32-bit mask that has a bit in common with `bits`, or else 0."""
    put(array, start, tuple((bits & mask) != 0 for mask in masks))


@extending.type_callable(put_flags)
def _put_flags_returns(_: Any) -> Any:
    return lambda array, start, bits, masks: numba.none


@extending.lower_builtin(put_flags, types.Array, types.Integer, types.Integer, types.BaseTuple)
def _put_all_at_once(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (array_type, _, bits_type, mask_types), (array, start, bits, masks) = signature.args, arguments
    count = len(mask_types)
    words, floats = ir.VectorType(cgutils.int32_t, count), ir.VectorType(ir.FloatType(), count)
    bits, copies, wanted = context.cast(builder, bits, bits_type, numba.int32), words(0), words(0)
    for at, mask_type in enumerate(mask_types):
        mask = context.cast(builder, builder.extract_value(masks, at), mask_type, numba.int32)
        copies = builder.insert_element(copies, bits, cgutils.int32_t(at))
        wanted = builder.insert_element(wanted, mask, cgutils.int32_t(at))
    flags = builder.icmp_unsigned("!=", builder.and_(copies, wanted), words(0))
    first = builder.gep(context.make_array(array_type)(context, builder, array).data, [start])
    place = builder.bitcast(first, floats.as_pointer())
    builder.store(builder.select(flags, floats(1.0), floats(0.0)), place, align=4)
    return context.get_dummy_value()


def prefetch(array: NDArray[Any], at: int) -> None:
    """Have the processor load element `at` of a contiguous array early. Beyond it, that is safe."""


@extending.type_callable(prefetch)
def _prefetch_returns(_: Any) -> Any:
    return lambda array, at: numba.none


@extending.lower_builtin(prefetch, types.Array, types.Integer)
def _hint(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    place = builder.bitcast(builder.gep(array.data, [arguments[1]]), cgutils.voidptr_t)
    hints = [cgutils.int32_t(hint) for hint in (0, 3, 1)]  # to read, to keep close, and data
    kind = ir.FunctionType(ir.VoidType(), [one.type for one in (place, *hints)])
    function = builder.module.declare_intrinsic("llvm.prefetch", [place.type], kind)
    builder.call(function, [place, *hints])
    return context.get_dummy_value()


class Held:
    """A tuple of arrays, converted for compiled code once and not at every call.

    A kernel takes it as an argument, and gets the tuple back from `contents`. It keeps the arrays
    alive. It holds their addresses, so a copy or a pickle of it is None. As with `Direct`, every
    tuple of one class must have the same types.
    """

    def __init__(self, value: tuple[Any, ...]) -> None:
        self.value, self._room = value, np.empty(_ROOM_BYTES // 8, np.int64)
        convert = _converter(type(value)).call
        self.address = 0 if numba.config.DISABLE_JIT else convert(value, self._room)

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


@functools.cache
def _converter(_: type) -> Direct[Any]:
    return Direct(_convert)
