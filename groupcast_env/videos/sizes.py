"""Reading the size of each layer or level of each chunk."""

import re
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from groupcast_env._io import units
from groupcast_env._io.column import Column
from groupcast_env._io.sheets import sheets_as_csv
from groupcast_env._io.table import QUANTITY, Table, parse_table
from groupcast_env._io.text import decode, naming, read_bytes
from groupcast_env.errors import GroupCastError
from groupcast_env.videos.ladders import read_ladder

_CHUNK_WORDS = {"chunk", "segment", "seg", "index"}
_COARSENESS_WORDS = {"qp", "crf", "cq", "quantizer", "quantiser"}  # lower is better
_LAYER_WORDS = {"layer", "level", "representation", "rep"}
_RISING_WORDS = _LAYER_WORDS | {"l", "el", "enh", "enhancement", "p", "k", "kbps", "fps"}
_CHUNK_IN_NAME = re.compile(r"(?<![a-z])(?:segment|seg|chunk|s)[-_ ]?(\d{1,9})", re.IGNORECASE)
_LAYER_IN_NAME = re.compile(r"(?<![a-z])(?:layer|level|stream|rep|l)[-_ ]?(\d{1,9})", re.IGNORECASE)
_QUANTISER = re.compile(r"(?:qp|crf|cq|quanti[sz]er|q(?=[1-5]\d(?!\d)))[-_ =(]*(\d{1,9})", re.I)
_RANKS = {"base": -1, "bl": -1, "low": -1, "high": 1}  # of layers that are named, not numbered
_AGREEMENT = 2.0  # bits and bytes differ by more than twice this
_NAME_THE_UNIT = "Name the unit in the header, as in bytes, kbit, kB or layer0_mbit."
_LONG_FORM = "one chunk column and one of sizes, as in the header chunk,layer,bytes."

Sizes = NDArray[np.float64]


def read_sizes(path: Path, nominal_mbit: Sizes | None = None, plain: bool = False) -> Sizes:
    """Mbit, chunks by layers. `nominal_mbit` is what each layer should average, if known.

    The levels of `plain` video are put in order of their mean size.
    """
    ladder = read_ladder(path)
    if ladder and not plain:
        raise GroupCastError(f'{path} holds whole levels, not layers. Set coding = "plain".')
    sizes, unclear = (ladder.sizes_mbit, None) if ladder else _read_table(path, plain)
    agree = nominal_mbit is not None and sizes_agree(sizes, nominal_mbit)
    if unclear and not agree:
        raise GroupCastError(f"{path}: {unclear.label} has no clear unit. {_NAME_THE_UNIT}")
    if nominal_mbit is not None and len(nominal_mbit) == sizes.shape[1] and not agree:
        warnings.warn(
            f"{path}: the sizes average {sizes.mean(axis=0).round(3).tolist()} Mbit, but "
            f"cumulative_mbps implies {nominal_mbit.round(3).tolist()}. Check the unit, and that "
            f"""each size is {"a whole level's" if plain else "one layer's own"}.""",
            stacklevel=2,
        )
    return sizes


def sizes_agree(sizes_mbit: Sizes, nominal_mbit: Sizes) -> bool:
    """Whether each layer's mean size is near its nominal one."""
    if sizes_mbit.shape[1] != len(nominal_mbit):
        return False
    means = sizes_mbit.mean(axis=0)
    return bool(((means < _AGREEMENT * nominal_mbit) & (nominal_mbit < _AGREEMENT * means)).all())


def _read_table(path: Path, plain: bool) -> tuple[Sizes, Column | None]:
    """The sizes, and their first column if it names no unit and was taken for Mbit."""
    raw = read_bytes(path)
    with naming(path), np.errstate(over="ignore"):
        raw, *other_sheets = (sheets_as_csv(raw) or {"": raw}).values()
        if other_sheets:
            raise GroupCastError("it has several sheets. Save the one with the sizes as CSV.")
        table = parse_table(decode(raw), _is_name)
        columns = [Column(table, index) for index in range(table.width)]
        if not plain and any("cumulative" in column.words for column in columns):
            raise GroupCastError("the sizes are cumulative. Give each layer's own size.")
        chunk = _id_column(columns, _CHUNK_WORDS)
        layer = _id_column(columns, _LAYER_WORDS) or _id_column(columns, _COARSENESS_WORDS)
        others = [c for c in columns if c not in (chunk, layer) and (c.name or not table.header)]
        sized = _size_columns(others, long=layer is not None)
        sized = sized if plain else _base_first(sized)
        chunks, layers = _places(chunk, layer, sized, others)
        sizes = _by_chunk(table, np.column_stack([_mbit(one) for one in sized]), chunks, layers)
    if plain:
        sizes = sizes[:, sizes.mean(axis=0).argsort()]
    elif layer and layer.words & _COARSENESS_WORDS:
        sizes = sizes[:, ::-1]
    return sizes, None if sized[0].unit(units.size_unit) else sized[0]


def _is_name(label: str) -> bool:
    known = _CHUNK_WORDS | _LAYER_WORDS | {"size"}
    return bool(units.size_unit(label)) or not known.isdisjoint(units.words(label))


def _id_column(columns: list[Column], names: set[str]) -> Column | None:
    """The column that numbers the chunks, or the layers. `layer_0` is a column of sizes."""
    for column in columns:
        bare = column.words <= names | {"id", "no", "number", "index"}
        if bare and column.words & names and not re.search(r"\d", column.name):
            return column
    return None


def _size_columns(columns: list[Column], long: bool) -> list[Column]:
    stated = [column for column in columns if column.unit(units.size_unit)]
    if long:
        found = stated or [column for column in columns if "size" in column.words] or columns
        if len(found) != 1:
            raise GroupCastError(f"with a layer column it needs {_LONG_FORM}")
        return found
    found = [c for c in columns if c in stated or any(map(QUANTITY.match, c.cells))]
    if not found or (stated and stated != found):
        bare = [column.label for column in found if column not in stated]
        raise GroupCastError(f"{bare[0] if bare else 'it'} has no size unit. {_NAME_THE_UNIT}")
    parts = [column for column in found if column.words.isdisjoint({"total", "sum"})]
    return parts if len(parts) > 1 else found


def _base_first(columns: list[Column]) -> list[Column]:
    """The columns as they stand, unless the numbers in their names give another order."""
    marks = {column: _marks(column.name) for column in columns}
    if not all(marks.values()):
        return sorted(columns, key=lambda column: sum(_RANKS.get(w, 0) for w in column.words))
    words = set.intersection(*(column.words for column in columns))
    ordered = sorted(columns, key=marks.__getitem__)
    if words & _RISING_WORDS or all(_QUANTISER.search(column.name) for column in columns):
        return ordered
    if words & _COARSENESS_WORDS:
        return ordered[::-1]
    lasts = [marks[column][-1] for column in ordered]
    if ordered != columns and not (lasts[0] <= 1 and (np.diff(lasts) == 1).all()):
        raise GroupCastError(
            f"the base layer could be {columns[0].label} or {ordered[0].label}. "
            "Name the columns by layer, as in layer0_bytes,layer1_bytes."
        )
    return ordered


def _marks(name: str) -> tuple[int, ...]:
    """The numbers in a layer's name, such that a finer layer has the higher ones."""
    others = re.findall(r"\d{1,9}", _QUANTISER.sub(" ", name))
    return (*map(int, others), *(-int(qp) for qp in _QUANTISER.findall(name)))


def _places(
    chunk: Column | None, layer: Column | None, sized: list[Column], others: list[Column]
) -> tuple[Sizes, Sizes]:
    """Each row's chunk and layer. In a listing of files, their names say which they are."""
    rows = len(sized[0].cells)
    if chunk:
        numbered = [_LAYER_IN_NAME.sub(r"\1", cell) for cell in layer.cells] if layer else []
        return chunk.numbers(), layer.numbers(cells=numbered) if layer else np.zeros(rows)
    if layer:
        raise GroupCastError(f"with a layer column it needs {_LONG_FORM}")
    for names in (
        c for c in others if len(sized) == 1 and c not in sized and len(set(c.cells)) > 1
    ):
        found = [
            [mark.findall(cell) for cell in names.cells]
            for mark in (_CHUNK_IN_NAME, _LAYER_IN_NAME)
        ]
        if all(len(set(numbers)) == 1 for marks in found for numbers in marks):
            chunks, layers = (np.array([one[0] for one in marks], float) for marks in found)
            return chunks, layers
        parts = [re.split(r"(\d{1,9})", cell) for cell in names.cells]
        varied = [part for part in zip(*parts, strict=False) if len(set(part)) > 1]
        layered = len({tuple(numbers) for numbers in found[1]}) > 1
        one_count = len(set(map(len, parts))) == len(varied) == 1 and varied[0][0].isdecimal()
        if layered or not one_count:
            raise GroupCastError(
                f"{names.label} may tell layers apart. Remove it if the video has one layer; "
                f"or else give a layer column, {_LONG_FORM}"
            )
        return np.array(varied[0], float), np.zeros(rows)
    return np.arange(rows, dtype=float), np.zeros(rows)


def _mbit(column: Column) -> Sizes:
    if column.cell_unit(units.size_unit):
        sizes = column.quantities(units.size_unit)
    else:
        unit = column.unit(units.size_unit) or units.MBIT
        sizes = column.numbers(unit) * unit.factor
    if not sizes.all():
        raise column.refusal(int(sizes.argmin()), "is no size. Every layer needs some data.")
    return sizes


def _by_chunk(table: Table, values: Sizes, chunk_ids: Sizes, layer_ids: Sizes) -> Sizes:
    """The rows put in order of chunk and layer, each of which must be there exactly once."""
    chunks, chunk_of = np.unique(chunk_ids, return_inverse=True)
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
