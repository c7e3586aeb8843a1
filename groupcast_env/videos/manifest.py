"""A DASH manifest's XML, and which of its Representations make up the video."""

import io
import re
import statistics
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from groupcast_env._io.text import decode
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.videos import MAX_LAYERS

MAX_DEPTH = 32
MAX_ELEMENTS = 500_000
MAX_REPRESENTATIONS = 1_000
_DURATION = re.compile(
    r"P(?:0+Y)?(?:0+M)?(?:(\d{1,9})D)?(?:T(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,9}(?:\.\d+)?)S)?)?"
)


@dataclass(frozen=True)
class Representation:
    """A layer or level. `scopes` are its element and those it inherits from, nearest first."""

    scopes: tuple[Element, ...]

    @property
    def id(self) -> str:
        """Its name in the manifest."""
        return self.scopes[0].get("id", "").strip()

    @property
    def depends_on(self) -> list[str]:
        """The ids of the layers that it builds on."""
        return self.scopes[0].get("dependencyId", "").replace(",", " ").split()

    @property
    def bits_per_s(self) -> int:
        """Its rate together with that of the layers below."""
        return whole_number(self.scopes[0].get("bandwidth"), f"the bandwidth of {self.id!r:.40}")

    @property
    def media_type(self) -> str:
        """Its MIME type, with its codecs if they are stated."""
        kind, codecs = self.stated("mimeType") or self.stated("contentType"), self.stated("codecs")
        return f'{kind}; codecs="{codecs}"' if codecs else kind

    @property
    def is_video(self) -> bool:
        """Whether it is neither sound, subtitles, thumbnails nor a track for fast forward."""
        marks = (mark for scope in self.scopes[:2] for mark in scope.iterfind("EssentialProperty"))
        kinds = ("audio", "text", "image", "application/ttml")
        return not (
            self.media_type.startswith(kinds)
            or self.stated("contentType").startswith(kinds)
            or self.stated("codecs").startswith(("mp4a", "stpp", "wvtt"))
            or any(mark.get("schemeIdUri", "").endswith("trickmode") for mark in marks)
        )

    def stated(self, key: str) -> str:
        """An attribute of its own, or else of its AdaptationSet."""
        return self.scopes[0].get(key) or self.scopes[1].get(key, "")

    @property
    def period_s(self) -> float | None:
        """The video's length, if the manifest states it."""
        period, root = self.scopes[-2:]
        if "duration" in period.attrib:
            return _duration_s(period.attrib["duration"])
        total = root.get("mediaPresentationDuration")
        return _duration_s(total) - _duration_s(period.get("start", "PT0S")) if total else None


@dataclass(frozen=True)
class Tracks:
    """The layers or levels of a video, lowest first, and its sound if that is kept apart."""

    video: list[Representation]
    plain: bool
    sound: Representation | None
    left_out: list[str]  # the ids of levels in another codec


def find_tracks(raw: bytes, top: str | None) -> Tracks:
    """The video that ends at representation `top`; by default, the whole of it."""
    everything = _representations(_parse(raw))
    sound = next((one for one in everything if one.media_type.startswith("audio")), None)
    found: dict[str, Representation] = {}
    for one in (one for one in everything if one.is_video):
        if found.setdefault(one.id, one) is not one:
            raise GroupCastError(f"two Representations have id {one.id!r:.40}. Rename one.")
    if not found:
        raise GroupCastError("it has no Representation of video. Give a video's manifest.")
    if top is not None and top not in found:
        raise GroupCastError(f"no Representation has id {top!r}. {suggest(top, found)}")
    if any(one.depends_on for one in found.values()):
        return Tracks(_layers(found, top), False, sound, [])
    # A player stays within one codec, so a ladder does too.
    codecs = {name: one.stated("codecs")[:3] for name, one in found.items()}
    codec = statistics.mode(codecs.values()) if top is None else codecs[top]
    levels = [one for one in found.values() if codecs[one.id] == codec]
    levels.sort(key=lambda one: one.bits_per_s)
    levels = levels if top is None else levels[: levels.index(found[top]) + 1]
    if len(levels) > MAX_LAYERS:
        raise GroupCastError(
            f"it has {len(levels)} levels, over the limit of {MAX_LAYERS}. "
            f"Keep the lower ones with --top {levels[MAX_LAYERS - 1].id!r:.40}."
        )
    return Tracks(levels, True, sound, [name for name in found if codecs[name] != codec])


def _layers(found: dict[str, Representation], top: str | None) -> list[Representation]:
    needed = {name for layer in found.values() for name in layer.depends_on}
    if unknown := sorted(needed - found.keys()):
        raise GroupCastError(f"dependencyId {unknown[0]!r:.40} names no Representation. Add it.")
    tops = [name for name, layer in found.items() if layer.depends_on and name not in needed]
    if top is None and len(tops) > 1:
        raise GroupCastError(
            f"its layers branch, and end at {tops!r:.200}. Choose the top layer with --top ID."
        )
    return _chain(found, top if top is not None else (tops or sorted(needed))[0])


def whole_number(text: str | None, what: str) -> int:
    """An attribute that must be a whole number."""
    if text is None or not re.fullmatch(r"\s*-?[0-9]{1,20}\s*", text):
        raise GroupCastError(f"{what} is {text!r:.40}, not a whole number. Correct it.")
    return int(text)


def _parse(raw: bytes) -> Element:
    """The root, with namespaces taken off the tags: manifests differ in how they spell them."""
    events = iterparse(io.StringIO(decode(raw).lstrip()), ("start", "end"), forbid_dtd=True)
    depth = 0
    try:
        for count, (event, element) in enumerate(events):
            depth += 1 if event == "start" else -1
            element.tag = element.tag.rpartition("}")[2]
            if depth > MAX_DEPTH or count > 2 * MAX_ELEMENTS:
                raise GroupCastError(
                    f"its XML is over {MAX_DEPTH} deep or has over {MAX_ELEMENTS:,} elements. "
                    "Is it the right file?"
                )
    except DefusedXmlException:
        raise GroupCastError(
            "it has a DOCTYPE or entities, which are not read. Remove them."
        ) from None
    except ParseError as error:
        raise GroupCastError(f"it is not valid XML: {error}. Give a DASH manifest.") from None
    root: Element = element
    if root.tag != "MPD":
        raise GroupCastError(f"its root is <{root.tag:.40}>, not <MPD>. Give a DASH manifest.")
    return root


def _representations(root: Element) -> list[Representation]:
    periods = root.findall("Period")
    if root.get("type") == "dynamic" or len(periods) != 1:
        raise GroupCastError(
            "it is live, or has not exactly one Period. Give a static one that has."
        )
    found = [
        Representation((element, group, periods[0], root))
        for group in periods[0].iterfind("AdaptationSet")
        for element in group.iterfind("Representation")
    ]
    if len(found) > MAX_REPRESENTATIONS:
        raise GroupCastError(f"it has over {MAX_REPRESENTATIONS:,} Representations.")
    return found


def _chain(found: dict[str, Representation], top: str) -> list[Representation]:
    names = [top]
    for name in names:
        names += [lower for lower in dict.fromkeys(found[name].depends_on) if lower not in names]
        if len(names) > MAX_LAYERS:
            raise GroupCastError(f"it has over {MAX_LAYERS} layers. Choose a lower --top ID.")
    chain: dict[str, Representation] = {}
    while waiting := [found[name] for name in names if name not in chain]:
        ready = [layer for layer in waiting if chain.keys() >= set(layer.depends_on)]
        if not ready:
            raise GroupCastError("its dependencyIds form a circle. Give the base layer none.")
        lowest = min(ready, key=lambda layer: layer.bits_per_s)
        chain[lowest.id] = lowest
    return list(chain.values())


def _duration_s(text: str) -> float:
    parts = _DURATION.fullmatch(text.strip())
    if parts is None:
        raise GroupCastError(f"the duration {text!r:.40} is not like PT5M50S. Correct it.")
    pairs = zip(parts.groups("0"), (86_400, 3600, 60, 1), strict=True)
    return sum(float(count) * unit_s for count, unit_s in pairs)
