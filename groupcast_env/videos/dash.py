"""The chunks, rates and sizes of the video in a DASH manifest, layered or ordinary."""

import contextlib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from groupcast_env._io.text import naming
from groupcast_env.errors import GroupCastError
from groupcast_env.videos.files import Files
from groupcast_env.videos.manifest import Tracks, find_tracks
from groupcast_env.videos.segments import Segment, initialization, segments
from groupcast_env.videos.sizes import Sizes, read_sizes, sizes_agree

_EVEN = 0.1  # how far a segment's length may be from the usual one
_SLIVER = 0.25  # of a chunk: so little at the end may be sound alone
_KEY_FRAMES = (
    "Encode it with a key frame at the start of each segment; for ffmpeg and 2 s, add "
    "-seg_duration 2 -force_key_frames 'expr:gte(t,n_forced*2)'."
)

Grid = list[list[Segment]]  # layer or level, chunk


@dataclass(frozen=True)
class Media:
    """The manifest's id for each layer or level, what the user should know, and the segments."""

    layer_ids: tuple[str, ...]
    notes: tuple[str, ...]
    segments: Grid
    openings: list[Segment | None]  # what a decoder needs first, for each layer or level
    codecs: list[str]  # MIME types, likewise
    sound: list[Segment]  # empty unless it is kept apart; its segments need not match the chunks
    sound_opening: Segment | None
    sound_codecs: str

    @property
    def initialization(self) -> list[Segment]:
        """The different openings, the base layer's first."""
        return [opening for opening in dict.fromkeys(self.openings) if opening]


def read_dash(
    raw: bytes, files: Files, top: str | None, sizes: Path | None
) -> tuple[dict[str, Any], Media]:
    """The keys of a manifest's video, and its segments, which are looked for in `files`."""
    tracks, grid, openings = find_tracks(raw, top), [], []
    for track in tracks.video:
        with naming(f"Representation {track.id!r:.40}"):
            grid.append(segments(track, files))
            openings.append(initialization(track, files))
    grid, notes = _stated_chunks(grid, tracks.video[0].period_s)
    chunk_s = _chunk_s(grid)
    sizes_mbit = _given_sizes(sizes, grid, tracks.plain) if sizes else _real_sizes(grid)
    notes += _length_notes(tracks, len(grid[0]), chunk_s)
    rates = [track.bits_per_s / 1e6 for track in tracks.video]
    nominal_mbit = chunk_s * (np.array(rates) if tracks.plain else np.diff(rates, prepend=0.0))
    keys: dict[str, Any] = {"chunks": len(grid[0]), "chunk_s": chunk_s, "sizes": sizes_mbit}
    keys["coding"], order = "plain" if tracks.plain else "layered", list(range(len(rates)))
    if sizes_mbit is None or (
        sizes_agree(sizes_mbit, nominal_mbit) and len(set(rates)) == len(rates)
    ):
        keys["cumulative_mbps"] = rates
    elif tracks.plain and len(set(sizes_mbit.mean(axis=0))) < len(rates):
        keys["cumulative_mbps"] = rates
        notes.append("Some levels are equal in size, so the manifest's bandwidths overstate them.")
    else:
        notes.append("The manifest's bandwidths do not match the sizes, so rates are their means.")
        order = sizes_mbit.mean(axis=0).argsort().tolist() if tracks.plain else order
        keys["sizes"] = sizes_mbit[:, order]
    if tracks.left_out:
        notes.append(
            f"The levels {tracks.left_out!r:.200} are in another codec, and are left out. "
            "To use them instead, name the highest with --top."
        )
    return keys, Media(
        tuple(tracks.video[at].id for at in order),
        tuple(notes),
        [grid[at] for at in order],
        [openings[at] for at in order],
        [tracks.video[at].media_type for at in order],
        *_sound(tracks, files),
    )


def _sound(tracks: Tracks, files: Files) -> tuple[list[Segment], Segment | None, str]:
    """The simulator has no use for sound, so a fault in it does not stop an import."""
    with contextlib.suppress(GroupCastError):
        if sound := tracks.sound:
            found = segments(sound, files)
            found = found if not found or found[-1].size_bytes else found[:-1]
            return found, initialization(sound, files), sound.media_type
    return [], None, ""


def _stated_chunks(grid: Grid, period_s: float | None) -> tuple[Grid, list[str]]:
    """As many segments for each layer as the video has chunks, and a note if some are dropped."""
    counts = [len(row) for row in grid]
    stated = period_s / grid[0][0].seconds if period_s and min(counts) and grid[0][0].seconds else 0
    if min(counts) == max(counts) > 0:
        absent = all(row[0].size_bytes and row[-1].size_bytes is None for row in grid)
        sliver = absent and 0 < stated - (counts[0] - 1) < _SLIVER
        return [row[:-1] for row in grid] if sliver else grid, []
    found = f"Representations have {counts} segments"
    if not 0 < (chunks := math.ceil(stated - 1e-3)) <= min(counts):
        raise GroupCastError(f"its {found}. Each needs one for every chunk.")
    note = f"The {found}. The first {chunks} are used, which fill the stated {period_s:g} s."
    return [row[:chunks] for row in grid], [note]


def _length_notes(tracks: Tracks, chunks: int, chunk_s: float) -> list[str]:
    """An encoder that finds no key frame writes longer segments than its manifest says."""
    period_s = tracks.video[0].period_s
    if period_s is None or period_s <= (chunks + _SLIVER) * chunk_s * (1 + _EVEN / 2):
        return []
    short = f"{chunks} segments of {chunk_s:g} s do not fill the stated {period_s:g} s."
    if tracks.plain:
        raise GroupCastError(
            f"its {short} If segments were left out, correct mediaPresentationDuration. "
            f"Otherwise they are longer than it says. {_KEY_FRAMES}"
        )
    return [f"The manifest's {short} The video ends with them."]


def _given_sizes(path: Path, grid: Grid, plain: bool) -> Sizes:
    sizes_mbit = read_sizes(path, plain=plain)
    if sizes_mbit.shape != (len(grid[0]), len(grid)):
        raise GroupCastError(
            f"{path} has {len(sizes_mbit)} chunks of {sizes_mbit.shape[1]} sizes, but the "
            f"manifest has {len(grid[0])} of {len(grid)}. Give the sizes of this video."
        )
    return sizes_mbit


def _chunk_s(grid: Grid) -> float:
    # The last segment is often shorter. It counts as a whole chunk.
    lengths_s = np.array([[segment.seconds for segment in layer[:-1] or layer] for layer in grid])
    longest_s = max(lengths_s.max(), *(layer[-1].seconds for layer in grid))
    chunk_s = float(lengths_s.mean())
    if lengths_s.min() < (1 - _EVEN) * chunk_s or longest_s > (1 + _EVEN) * chunk_s:
        raise GroupCastError(
            f"its segments last from {lengths_s.min():g} to {longest_s:g} s, but chunks have one "
            f"length. {_KEY_FRAMES}"
        )
    return round(chunk_s, 9)


def _real_sizes(grid: Grid) -> Sizes | None:
    everything = [segment for layer in grid for segment in layer]
    if all(segment.size_bytes is None for segment in everything):
        return None
    if missing := [segment.name for segment in everything if not segment.size_bytes]:
        raise GroupCastError(
            f"{len(missing)} of its {len(everything)} segments are missing or empty, such as "
            f"{missing[0]!r}. Add them; or to import the video alone, give --sizes. "
            "If the encoder never wrote them, its key frames were further apart than its segments."
        )
    size_bytes = np.array([[segment.size_bytes for segment in layer] for layer in grid], float)
    return np.asarray(size_bytes.T * 8 / 1e6)
