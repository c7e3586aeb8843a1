"""Logs saved by NumPy."""

import io
import math
import warnings

import numpy as np

from groupcast_env._io import units
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats import guesses
from groupcast_env.traces.formats.hints import DoubtError
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.formats.samples import Samples
from groupcast_env.traces.spans import Spans, Values, from_steps

MAX_NUMBERS = 10_000_000


def recognises(file: LogFile) -> bool:
    """Whether it starts as NumPy's files do."""
    return file.raw.startswith(b"\x93NUMPY")


def read(file: LogFile) -> list[Spans]:
    """A vector of rates, or two columns of times and rates."""
    array, options = _array(file.raw), file.options
    if 1 in array.shape:
        array = array.ravel()
    if array.ndim != 1 and array.shape[1:] != (2,):
        raise GroupCastError(
            f"its shape is {array.shape}. Save one link to a file: a vector of rates, or two "
            "columns of times and rates."
        )
    if (bad := ~np.isfinite(array) | (array < 0)).any():
        at = tuple(np.argwhere(bad)[0])
        raise GroupCastError(f"{_where(at[0])} is {array[at]}, not a number from 0 up. Correct it.")
    if array.ndim == 2:
        if not (options.time and options.rate):
            time_unit = options.time_unit or guesses.time_guess(array[:, 0])
            rate_unit = options.rate_unit or guesses.rate_guess(array[:, 1], time_unit)
            reason = "its two columns may be times and rates, but have no units."
            raise DoubtError(reason, time_unit=time_unit, rate_unit=rate_unit)
        times_s, mbps = array[:, 0] * options.time.factor, array[:, 1] * options.rate.factor
        clock_s = 0.0 if guesses.unix_unit(times_s[0]) is units.SECOND else None
        said = f"{options.time.name} and {options.rate.name}"
        return Samples(times_s, mbps, _where, said, clock_s=clock_s).logs(file)
    if not options.rate and not guesses.could_be_mbps(array):
        reason = f"its rates reach {array.max():g}, so they may not be Mbit/s."
        raise DoubtError(reason, rate_unit=guesses.rate_guess(array))
    rate, step = options.rate or units.MBPS, options.time or units.SECOND
    said = f"{rate.name}, one value every {step.name}"
    return [from_steps(np.full(len(array), step.factor), array * rate.factor, _where, said)]


def _array(raw: bytes) -> Values:
    """Unlike `np.load`, this allocates only what the file holds, whatever its header claims."""
    file, npy = io.BytesIO(raw), np.lib.format
    try:
        old = npy.read_magic(file) == (1, 0)
        with warnings.catch_warnings(action="ignore"):
            header = npy.read_array_header_1_0(file) if old else npy.read_array_header_2_0(file)
    except Exception:  # The header is Python source, and its parser raises errors of many kinds.
        raise GroupCastError("it is not a readable .npy file. Save it with numpy.save.") from None
    shape, by_column, dtype = header
    if dtype.kind not in "fiu":
        raise GroupCastError(f"it holds {dtype.name} values. Save an array of plain numbers.")
    count = math.prod(shape)
    if not 0 < count <= MAX_NUMBERS or min(shape, default=0) < 1 or len(shape) > 2:
        raise GroupCastError(
            f"its shape is {shape!r:.60}. Save a vector of 1 to {MAX_NUMBERS:,} rates."
        )
    if count * dtype.itemsize > len(raw) - file.tell():
        raise GroupCastError("it is cut short. Save or copy it again.")
    values = np.frombuffer(raw, dtype, count, file.tell()).astype(np.float64)
    return values.reshape(tuple(map(int, shape)), order="F" if by_column else "C")


def _where(row: int) -> str:
    return f"index {row}"
