"""Reading the size of each layer of each chunk from a CSV file."""

import re
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from groupcast_env._io import units
from groupcast_env._io.layout import QUANTITY
from groupcast_env._io.table import Table, parse_table
from groupcast_env._io.text import decode, naming, read_bytes
from groupcast_env._io.values import cell_unit, numbers, quantities
from groupcast_env.errors import GroupCastError

_CHUNK_WORDS = {"chunk", "segment", "seg", "index"}
_LAYER_WORDS = {"layer", "level", "representation", "rep"}
_AGREEMENT = 2.0  # bits and bytes differ by more than twice this
_NAME_THE_UNIT = "Name the unit in the header, as in bytes, kbit, kB or layer0_mbit."

Sizes = NDArray[np.float64]


def read_sizes(path: Path, nominal_mbit: Sizes | None = None) -> Sizes:
    """Mbit, chunks by layers. `nominal_mbit` is what each layer should average, if known."""
    raw = read_bytes(path)
    with naming(path), np.errstate(over="ignore"):
        table = parse_table(decode(raw), _is_name)
        if any("cumulative" in _words(table, index) for index in range(table.width)):
            raise GroupCastError("the sizes are cumulative. Give each layer's own size.")
        chunk, layer = _id_column(table, _CHUNK_WORDS), _id_column(table, _LAYER_WORDS)
        columns = _size_columns(table, chunk, layer)
        values = np.column_stack([_mbit(table, index) for index in columns])
        sizes = _by_chunk(table, values, chunk, layer)
        agree = nominal_mbit is not None and sizes_agree(sizes, nominal_mbit)
        if not _unit(table, columns[0]) and not agree:
            raise GroupCastError(f"{table.label(columns[0])} has no clear unit. {_NAME_THE_UNIT}")
    if nominal_mbit is not None and len(nominal_mbit) == sizes.shape[1] and not agree:
        warnings.warn(
            f"{path}: layers average {sizes.mean(axis=0).round(3).tolist()} Mbit, but "
            f"cumulative_mbps implies {nominal_mbit.round(3).tolist()}. Check the unit, and that "
            "each size is one layer's own.",
            stacklevel=2,
        )
    return sizes


def sizes_agree(sizes_mbit: Sizes, nominal_mbit: Sizes) -> bool:
    """Whether each layer's mean size is near its nominal one."""
    if sizes_mbit.shape[1] != len(nominal_mbit):
        return False
    means = sizes_mbit.mean(axis=0)
    return bool(((means < _AGREEMENT * nominal_mbit) & (nominal_mbit < _AGREEMENT * means)).all())


def _is_name(label: str) -> bool:
    known = _CHUNK_WORDS | _LAYER_WORDS | {"size"}
    return bool(units.size_unit(label)) or not known.isdisjoint(units.words(label))


def _id_column(table: Table, names: set[str]) -> int | None:
    """The column that numbers the chunks, or the layers. `layer_0` is a column of sizes."""
    for index, label in enumerate(table.header):
        words = _words(table, index)
        plain = words <= names | {"id", "no", "number", "index"} and not re.search(r"\d", label)
        if plain and words & names:
            return index
    return None


def _size_columns(table: Table, chunk: int | None, layer: int | None) -> list[int]:
    others = [
        index
        for index in range(table.width)
        if index not in (chunk, layer) and (not table.header or table.header[index])
    ]
    columns = [index for index in others if _unit(table, index)]
    if layer is not None:
        columns = columns or [index for index in others if "size" in _words(table, index)] or others
        if chunk is None or len(columns) != 1:
            raise GroupCastError(
                "with a layer column it needs one chunk column and one of sizes, as in the "
                "header chunk,layer,bytes."
            )
        return columns
    others = [i for i in others if i in columns or any(map(QUANTITY.match, table.column(i)))]
    if not others or (columns and columns != others):
        bare = [table.label(index) for index in others if index not in columns]
        raise GroupCastError(f"{bare[0] if bare else 'it'} has no size unit. {_NAME_THE_UNIT}")
    marks = [
        re.findall(r"\d{1,9}", table.header[index]) if table.header else [] for index in others
    ]
    if all(marks):  # numbered layers may come in any order
        return [index for _, index in sorted(zip((int(m[0]) for m in marks), others, strict=True))]
    return others


def _mbit(table: Table, index: int) -> Sizes:
    if cell_unit(table, index, units.size_unit):
        sizes = quantities(table, index, units.size_unit)
    else:
        unit = _unit(table, index) or units.MBIT
        sizes = numbers(table, index, unit) * unit.factor
    if not sizes.all():
        raise table.refusal(int(sizes.argmin()), index, "is no size. Every layer needs some data.")
    return sizes


def _by_chunk(table: Table, values: Sizes, chunk: int | None, layer: int | None) -> Sizes:
    """The rows put in order of chunk and layer, each of which must be there exactly once."""
    if chunk is None:
        return values
    chunks, chunk_of = np.unique(numbers(table, chunk), return_inverse=True)
    layer_ids = np.zeros(len(values)) if layer is None else numbers(table, layer)
    layers, layer_of = np.unique(layer_ids, return_inverse=True)
    places = chunk_of * len(layers) + layer_of
    taken, first = np.unique(places, return_index=True)
    if len(taken) < len(places):
        row = int(np.setdiff1d(np.arange(len(places)), first)[0])
        raise GroupCastError(f"{table.where(row)} repeats an earlier row's size. Remove one.")
    if (jumps := np.diff(chunks) != 1).any():
        raise GroupCastError(f"chunk {chunks[jumps.argmax()] + 1:g} is missing. Add its sizes.")
    if len(taken) < len(chunks) * len(layers):
        gap = int((np.append(taken, -1) != np.arange(len(taken) + 1)).argmax())
        raise GroupCastError(
            f"chunk {chunks[gap // len(layers)]:g} has no layer {layers[gap % len(layers)]:g}. "
            "Add its size."
        )
    return values[first].reshape(len(chunks), -1)


def _unit(table: Table, index: int) -> units.Unit | None:
    in_header = units.size_unit(table.header[index]) if table.header else None
    return cell_unit(table, index, units.size_unit) or in_header


def _words(table: Table, index: int) -> set[str]:
    return set(units.words(table.header[index])) if table.header else set()
