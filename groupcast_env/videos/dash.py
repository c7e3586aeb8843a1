"""Making a scenario's video from a layered DASH manifest."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from groupcast_env._io.text import naming, read_bytes
from groupcast_env.errors import GroupCastError
from groupcast_env.video import Video
from groupcast_env.videos.manifest import find_layers
from groupcast_env.videos.segments import Segment, initialization, segments
from groupcast_env.videos.sizes import Sizes, read_sizes, sizes_agree

MAX_MANIFEST_BYTES = 32 * 2**20
_EVEN = 0.1  # how far a segment's length may be from the usual one


@dataclass(frozen=True)
class Imported:
    """A video, the manifest's id for each layer, what the user should know, and its segments."""

    video: Video
    layer_ids: tuple[str, ...]
    notes: tuple[str, ...]
    segments: list[list[Segment]]  # layer, chunk
    initialization: list[Segment]  # the different ones, the base layer's first


def import_video(
    manifest: Path, top: str | None = None, sizes: Path | None = None, **keys: Any
) -> Imported:
    """The video of `manifest`, with real sizes if its segments, ranges or `sizes` give them."""
    raw = read_bytes(manifest, MAX_MANIFEST_BYTES)
    with naming(manifest):
        layers = find_layers(raw, top)
        table, openings = [], []
        for layer in layers:
            with naming(f"Representation {layer.id!r:.40}"):
                table.append(segments(layer, manifest.parent))
                openings.append(initialization(layer, manifest.parent))
        chunk_s = _chunk_s(table)
        rates = [layer.bits_per_s / 1e6 for layer in layers]
        sizes_mbit = None if sizes else _real_sizes(table)
    nominal_mbit = np.diff(rates, prepend=0.0) * chunk_s
    if sizes:
        sizes_mbit = read_sizes(sizes)
        if sizes_mbit.shape != (len(table[0]), len(layers)):
            raise GroupCastError(
                f"{sizes} has {len(sizes_mbit)} chunks of {sizes_mbit.shape[1]} layers, but the "
                f"manifest has {len(table[0])} of {len(layers)}. Give the sizes of this video."
            )
    keys |= {"chunks": len(table[0]), "chunk_s": chunk_s, "sizes": sizes_mbit}
    notes = []
    if sizes_mbit is None or sizes_agree(sizes_mbit, nominal_mbit):
        keys["cumulative_mbps"] = rates
    else:
        notes.append("The manifest's bandwidths do not match the sizes, so rates are their means.")
    if sizes_mbit is None and not keys.get("vbr"):
        notes.append(
            f"No segments such as {table[0][0].name!r} are beside the manifest, so all chunks have "
            "one size. For real sizes put them there or give --sizes; --vbr draws some."
        )
    video = Video.parse(keys, str(manifest))
    distinct = [opening for opening in dict.fromkeys(openings) if opening]
    return Imported(video, tuple(layer.id for layer in layers), tuple(notes), table, distinct)


def scenario_toml(video: Video) -> str:
    """A scenario file that holds `video` and leaves every other key at its default."""
    keys = video.model_dump(exclude={"sizes"} if video.vbr else {"sizes", "vbr", "vbr_seed"})
    text = tomli_w.dumps({"format": 1, "video": keys})
    if video.sizes is None:
        return text
    rows = "".join(f"    [{', '.join(f'{size:.15g}' for size in row)}],\n" for row in video.sizes)
    return f"{text}# Mbit: a row for each chunk, the base layer first\nsizes = [\n{rows}]\n"


def _chunk_s(table: list[list[Segment]]) -> float:
    counts = [len(layer) for layer in table]
    if min(counts) != max(counts) or not counts[0]:
        raise GroupCastError(f"its layers have {counts} segments. Each needs one for every chunk.")
    # The last segment is often shorter. It counts as a whole chunk.
    lengths_s = np.array([[segment.seconds for segment in layer[:-1] or layer] for layer in table])
    longest_s = max(lengths_s.max(), *(layer[-1].seconds for layer in table))
    chunk_s = float(lengths_s.mean())
    if lengths_s.min() < (1 - _EVEN) * chunk_s or longest_s > (1 + _EVEN) * chunk_s:
        raise GroupCastError(
            f"its segments last from {lengths_s.min():g} to {longest_s:g} s, but chunks have one "
            "length. Segment the video evenly."
        )
    return round(chunk_s, 9)


def _real_sizes(table: list[list[Segment]]) -> Sizes | None:
    everything = [segment for layer in table for segment in layer]
    if all(segment.size_bytes is None for segment in everything):
        return None
    if missing := [segment.name for segment in everything if not segment.size_bytes]:
        raise GroupCastError(
            f"{len(missing)} of its {len(everything)} segments are missing or empty, such as "
            f"{missing[0]!r}. Add them; or to import the video alone, give --sizes."
        )
    size_bytes = np.array([[segment.size_bytes for segment in layer] for layer in table], float)
    return np.asarray(size_bytes.T * 8 / 1e6)
