"""A scenario's video from whatever a user has: a manifest, Sabre's JSON or Pensieve's folder."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from groupcast_env._io.text import exists, naming, read_bytes
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.video import PENSIEVE_CHUNK_S, Video
from groupcast_env.videos.dash import Media, read_dash
from groupcast_env.videos.files import Files, Folder
from groupcast_env.videos.ladders import Ladder, read_ladder
from groupcast_env.videos.sizes import sizes_agree

MAX_MANIFEST_BYTES = 32 * 2**20
_PENSIEVE_MBPS = [0.3, 0.75, 1.2, 1.85, 2.85, 4.3]
_SAME_LADDER = 0.05


@dataclass(frozen=True)
class Imported(Media):
    """A manifest's video, with its segments."""

    video: Video


class NamedVideo(NamedTuple):
    """A video, its source's name for each layer or level, and what the user should know."""

    video: Video
    ids: tuple[str, ...]
    notes: tuple[str, ...]


def import_any(
    path: Path,
    top: str | None = None,
    sizes: Path | None = None,
    chunk_s: float | None = None,
    **keys: Any,
) -> NamedVideo:
    """The video at `path`. A folder that holds one manifest stands for it."""
    if exists(path) and len(inside := list(path.glob("*.mpd"))) == 1:
        path = path if any(path.glob("video_size_*")) else inside[0]
    ladder = read_ladder(path)
    if chunk_s is not None and (ladder is None or ladder.chunk_s):
        raise GroupCastError(f"{path} states its chunks' length. Leave --chunk-s out.")
    if ladder is None:
        imported = import_video(path, top, sizes, **keys)
        return NamedVideo(imported.video, imported.layer_ids, imported.notes)
    if sizes or keys.get("vbr"):
        raise GroupCastError(f"{path} holds real sizes. Leave --sizes and --vbr out.")
    return _from_ladder(ladder, top, chunk_s, str(path))


def import_video(
    manifest: Path, top: str | None = None, sizes: Path | None = None, **keys: Any
) -> Imported:
    """The video of `manifest`, with real sizes if its segments, ranges or `sizes` give them."""
    raw = read_bytes(manifest, MAX_MANIFEST_BYTES)
    with naming(manifest):
        return read_manifest(raw, Folder(manifest.parent), top, sizes, **keys)


def read_manifest(
    raw: bytes, files: Files, top: str | None = None, sizes: Path | None = None, **keys: Any
) -> Imported:
    """As `import_video`, for a manifest whose segments are in `files`."""
    stated, media = read_dash(raw, files, top, sizes)
    video, notes = Video.parse(keys | stated, "its video"), media.notes
    if video.sizes is None and not video.vbr:
        notes += (
            f"No segments such as {media.segments[0][0].name!r} are beside the manifest, so all "
            "chunks have one size. For real sizes put them there or give --sizes; "
            "--vbr draws some.",
        )
    return Imported(**vars(replace(media, notes=notes)), video=video)


def scenario_toml(video: Video) -> str:
    """A scenario file that holds `video` and leaves every other key at its default."""
    unused = {"sizes", *(() if video.vbr else ("vbr", "vbr_seed"))}
    keys = video.model_dump(exclude=unused if video.is_plain else unused | {"coding"})
    text = tomli_w.dumps({"format": 1, "video": keys})
    if video.sizes is None:
        return text
    rows = "".join(f"    [{', '.join(f'{size:.15g}' for size in row)}],\n" for row in video.sizes)
    first = "lowest level" if video.is_plain else "base layer"
    return f"{text}# Mbit: a row for each chunk, the {first} first\nsizes = [\n{rows}]\n"


def _from_ladder(ladder: Ladder, top: str | None, chunk_s: float | None, origin: str) -> NamedVideo:
    sizes_mbit, stated_s, rates = ladder
    ids, notes = [str(level) for level in range(sizes_mbit.shape[1])], []
    if top is not None and top not in ids:
        raise GroupCastError(f"{origin} has no level {top!r}. {suggest(top, ids)}")
    if chunk_s is None:
        chunk_s = stated_s or PENSIEVE_CHUNK_S
        if not stated_s:
            notes.append(
                f"Chunks are taken to last {chunk_s:g} s, as Pensieve's. If not, give --chunk-s."
            )
    if rates is None and len(ids) == len(_PENSIEVE_MBPS):
        nominal_mbit = chunk_s * np.array(_PENSIEVE_MBPS)
        same = np.allclose(sizes_mbit.mean(axis=0), nominal_mbit, rtol=_SAME_LADDER, atol=0)
        rates = _PENSIEVE_MBPS if same else None
    elif rates and not sizes_agree(sizes_mbit, chunk_s * np.array(rates)):
        rates = None
        notes.append("The stated bit rates do not match the sizes, so rates are their means.")
    levels = len(ids) if top is None else int(top) + 1
    keys = {"coding": "plain", "chunk_s": chunk_s, "sizes": sizes_mbit[:, :levels]}
    video = Video.parse(keys | ({"cumulative_mbps": rates[:levels]} if rates else {}), origin)
    return NamedVideo(video, tuple(ids[:levels]), tuple(notes))
