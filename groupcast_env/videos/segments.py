"""A layer's segments: how long each plays, and how large it is where that can be found."""

import math
import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

from groupcast_env.errors import GroupCastError
from groupcast_env.videos import MAX_CHUNKS
from groupcast_env.videos.files import Files
from groupcast_env.videos.indexes import CUES, cue_entries, sidx_entries
from groupcast_env.videos.manifest import Representation, whole_number

_FIELD = re.compile(r"\$(\w*)(?:%0(\d\d?)d)?\$")
_MAX_NAME_CHARS = 1_000
_MAX_INDEX_BYTES = 2**20
_HEAD_BYTES = 4096


class Segment(NamedTuple):
    """One layer or level of one chunk."""

    name: str
    seconds: float
    size_bytes: int | None
    offset: int | None = None  # where it starts, if it is a byte range of the file


def segments(layer: Representation, files: Files) -> list[Segment]:
    """The segments of `layer`."""
    for scope in layer.scopes:
        if scope.find("SegmentList") is not None:
            return _listed(layer, files)
        if scope.find("SegmentTemplate") is not None:
            return _templated(layer, files)
    return _indexed(layer, files)


def initialization(layer: Representation, files: Files) -> Segment | None:
    """The segment that a decoder needs before any other of `layer`, if it has one."""
    base = _base(layer)
    for scope in layer.scopes:
        template = scope.find("SegmentTemplate[@initialization]")
        if template is not None:
            name = _joined(base, _filled(template.attrib["initialization"], _fields(layer)))
            return Segment(name, 0.0, files.size(name))
        element = scope.find("*/Initialization")
        if element is not None:
            name = _joined(base, element.get("sourceURL", ""))
            return _file_or_range(files, name, 0.0, element.get("range"))
    return None


def _listed(layer: Representation, files: Files) -> list[Segment]:
    keys, entries = _inherited(layer, "SegmentList", "SegmentURL")
    base, found = _base(layer), []
    times = _times(layer, "SegmentList", keys, len(entries))
    if len(times) != len(entries):
        raise GroupCastError("its SegmentTimeline and SegmentURLs differ in number. Correct one.")
    for entry, (_, seconds) in zip(entries, times, strict=True):
        name = _joined(base, entry.get("media", ""))
        found.append(_file_or_range(files, name, seconds, entry.get("mediaRange")))
    return found


def _file_or_range(files: Files, name: str, seconds: float, byte_range: str | None) -> Segment:
    if byte_range is None:
        return Segment(name, seconds, files.size(name))
    place = _byte_range(byte_range)
    return Segment(name, seconds, len(place), place.start)


def _templated(layer: Representation, files: Files) -> list[Segment]:
    keys, _ = _inherited(layer, "SegmentTemplate", "SegmentTimeline")
    first = whole_number(keys.get("startNumber", "1"), "startNumber")
    count = None
    if "endNumber" in keys:
        count = whole_number(keys["endNumber"], "endNumber") - first + 1
    base, fields, found = _base(layer), _fields(layer), []
    for number, (time, seconds) in enumerate(_times(layer, "SegmentTemplate", keys, count), first):
        fields |= {"Number": str(number), "Time": str(time)}
        name = _joined(base, _filled(keys.get("media", ""), fields))
        found.append(Segment(name, seconds, files.size(name)))
    if len({segment.name for segment in found}) < len(found):
        raise GroupCastError("the template's media needs $Number$ or $Time$. Correct it.")
    return found


def _fields(layer: Representation) -> dict[str, str]:
    return {"": "$", "RepresentationID": layer.id, "Bandwidth": str(layer.bits_per_s)}


def _filled(template: str, fields: dict[str, str]) -> str:
    def value(field: re.Match[str]) -> str:
        if field[1] not in fields:
            raise GroupCastError(f"the template has an unknown {field[0]!r:.40}. Correct it.")
        return fields[field[1]][:_MAX_NAME_CHARS].zfill(int(field[2] or 0))

    return _FIELD.sub(value, _joined("", template))


def _indexed(layer: Representation, files: Files) -> list[Segment]:
    """One file for the whole layer, whose index lists the byte ranges."""
    keys, _ = _inherited(layer, "SegmentBase", "Initialization")
    if "indexRange" not in keys:
        raise GroupCastError("it has no SegmentList, SegmentTemplate or indexRange. Add one.")
    name, place = _base(layer), _byte_range(keys["indexRange"])
    if (file_bytes := files.size(name)) is None:
        raise GroupCastError(f"its segments are listed in {name!r}. Put that beside the manifest.")
    try:
        index = files.read(name, place.start, min(len(place), _MAX_INDEX_BYTES))
        if index.startswith(CUES):
            head = files.read(name, 0, min(file_bytes, _HEAD_BYTES))
            entries = cue_entries(head, index, place.start, file_bytes, layer.period_s or 0)
        else:
            entries = sidx_entries(index, place.start)
        return [Segment(name, *entry) for entry in entries]
    except (OSError, ValueError):
        raise GroupCastError(
            f"{name!r} has no flat segment index at its indexRange. Use a SegmentList."
        ) from None


def _times(
    layer: Representation, tag: str, keys: dict[str, str], count: int | None
) -> list[tuple[int, float]]:
    """Each segment's start in ticks, and its length in seconds."""
    timescale = _positive(keys.get("timescale", "1"), "timescale")
    period_s = layer.period_s
    if steps := _inherited(layer, tag, "SegmentTimeline/S")[1]:
        offset = whole_number(keys.get("presentationTimeOffset", "0"), "presentationTimeOffset")
        end = None if period_s is None else offset + round(period_s * timescale)
        return [(time, ticks / timescale) for time, ticks in _timeline(steps, end)]
    ticks = _positive(keys.get("duration"), "the segments' duration")
    if count is None:
        if period_s is None:
            raise GroupCastError("the video has no length. Add mediaPresentationDuration.")
        count = math.ceil(period_s * timescale / ticks - 1e-3)
    return [(number * ticks, ticks / timescale) for number in range(_within_limit(count))]


def _timeline(steps: list[Element], end: int | None) -> list[tuple[int, int]]:
    found: list[tuple[int, int]] = []
    time = 0
    for step, following in zip(steps, [*steps[1:], Element("S")], strict=True):
        time = whole_number(step.get("t", str(time)), "a timeline's t")
        ticks = _positive(step.get("d"), "a timeline's d")
        count = whole_number(step.get("r", "0"), "a timeline's r") + 1
        if count < 1:  # repeat until the next step, or the end
            until = following.get("t", None if end is None else str(end))
            count = math.ceil((whole_number(until, "the end of an open repeat") - time) / ticks)
        _within_limit(len(found) + count)
        found += [(time + number * ticks, ticks) for number in range(count)]
        time += count * ticks
    return found


def _inherited(layer: Representation, tag: str, child: str) -> tuple[dict[str, str], list[Element]]:
    """The attributes of `tag`, nearer scopes winning, and the nearest one's `child` elements."""
    elements = [found for scope in layer.scopes if (found := scope.find(tag)) is not None]
    keys = {key: value for element in reversed(elements) for key, value in element.items()}
    return keys, next(filter(None, (element.findall(child) for element in elements)), [])


def _base(layer: Representation) -> str:
    base = ""
    for scope in reversed(layer.scopes):
        base = _joined(base, scope.findtext("BaseURL", "").strip())
    return base


def _joined(base: str, name: str) -> str:
    """Like `urljoin`, but a leading `..` is kept, since the base is a folder on disk."""
    if len(name) > _MAX_NAME_CHARS:
        raise GroupCastError(f"a segment's name has over {_MAX_NAME_CHARS:,} characters.")
    if name.startswith("/") or "://" in name:
        return name
    return base[: base.rfind("/") + 1] + name if name else base


def _byte_range(text: str) -> range:
    ends = re.fullmatch(r"\s*([0-9]{1,15})-([0-9]{1,15})\s*", text)
    if ends is None or int(ends[2]) < int(ends[1]):
        raise GroupCastError(f"the byte range {text!r:.40} is not like 100-199. Correct it.")
    return range(int(ends[1]), int(ends[2]) + 1)


def _positive(text: str | None, what: str) -> int:
    if (number := whole_number(text, what)) < 1:
        raise GroupCastError(f"{what} is {number}, but must be above 0. Correct it.")
    return number


def _within_limit(count: int) -> int:
    if count > MAX_CHUNKS:
        raise GroupCastError(f"it has over {MAX_CHUNKS:,} segments. Use a shorter video.")
    return count
