"""The sizes of plain videos as other simulators keep them: Sabre's JSON, Pensieve's folder."""

import re
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field

from groupcast_env._io.column import Column
from groupcast_env._io.json_text import json_start, parse_json
from groupcast_env._io.settings import Settings
from groupcast_env._io.table import parse_table
from groupcast_env._io.text import decode, exists, naming, read_bytes
from groupcast_env._io.units import BYTE
from groupcast_env.errors import GroupCastError

_LEVEL_FILE = re.compile(r"video_size_(\d{1,3})(?:\.txt|\.csv)?")

Positive = Annotated[float, Field(gt=0)]


class Ladder(NamedTuple):
    """Each level's whole size, chunks by levels with the lowest first, and what else is stated."""

    sizes_mbit: NDArray[np.float64]
    chunk_s: float | None = None
    rates_mbps: list[float] | None = None


class _SabreMovie(Settings):
    model_config = ConfigDict(extra="ignore")

    segment_duration_ms: Positive
    bitrates_kbps: tuple[Positive, ...] = Field(min_length=1)
    segment_sizes_bits: tuple[tuple[Positive, ...], ...] = Field(min_length=1)


def read_ladder(path: Path) -> Ladder | None:
    """The ladder at `path`, or None if that is neither a folder nor JSON."""
    if exists(path) and path.is_dir():
        return _pensieve(path)
    raw = read_bytes(path)
    with naming(path):
        return _sabre(text) if json_start(text := decode(raw)) else None


def _sabre(text: str) -> Ladder:
    document = parse_json(text)[0]
    if not isinstance(document, dict) or "segment_sizes_bits" not in document:
        raise GroupCastError(
            "it is JSON, but not Sabre's movie, which has segment_duration_ms, bitrates_kbps and "
            "segment_sizes_bits. Is it the right file?"
        )
    movie = _SabreMovie.parse(document, "Sabre's movie")
    for chunk, row in enumerate(movie.segment_sizes_bits):
        if len(row) != len(movie.bitrates_kbps):
            raise GroupCastError(
                f"segment_sizes_bits[{chunk}] has {len(row)} sizes, but there are "
                f"{len(movie.bitrates_kbps)} bitrates_kbps. Give one for each."
            )
    rates_mbps = np.array(movie.bitrates_kbps) / 1000
    order = rates_mbps.argsort()
    sizes_mbit = np.array(movie.segment_sizes_bits)[:, order] / 1e6
    return Ladder(sizes_mbit, movie.segment_duration_ms / 1000, rates_mbps[order].tolist())


def _pensieve(folder: Path) -> Ladder:
    named = ((_LEVEL_FILE.fullmatch(path.name), path) for path in folder.glob("video_size_*"))
    files = sorted((int(match[1]), path) for match, path in named if match)
    if not files:
        raise GroupCastError(
            f"{folder} is a folder with no files like video_size_0. Name a file in it."
        )
    if (np.diff([number for number, _ in files]) != 1).any() or files[0][0] > 1:
        raise GroupCastError(
            f"{folder} has the levels {[number for number, _ in files]}. Give one file for each."
        )
    levels = [_size_bytes(path) for _, path in files]
    if len(set(counts := list(map(len, levels)))) > 1:
        raise GroupCastError(f"{folder}: its files have {counts} sizes. Give one for each chunk.")
    return Ladder(np.column_stack(sorted(levels, key=np.mean)) * BYTE.factor)


def _size_bytes(path: Path) -> NDArray[np.float64]:
    raw = read_bytes(path)
    with naming(path):
        table = parse_table(decode(raw), lambda name: False)
        if table.width != 1:
            raise GroupCastError(f"it has {table.width} columns. Give one size in bytes a line.")
        column = Column(table, 0)
        sizes = column.numbers(BYTE)
        if (bad := (sizes < 1) | (sizes % 1 > 0)).any():
            raise column.refusal(int(bad.argmax()), "is not a whole number of bytes above 0.")
    return sizes
