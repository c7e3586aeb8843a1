"""Writing the DASH manifest of an encoded video."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple
from xml.etree import ElementTree

MANIFEST_NAME = "video.mpd"
VP9_CODEC = "vp09.00.41.08"  # profile 0, up to level 4.1, 8 bits


class Rung(NamedTuple):
    """One level of an encoded video. A layer's figures include the layers below it."""

    width: int
    height: int
    fps: float
    mbps: float
    psnr_db: float


def opening_name(level: int | str) -> str:
    """The file of a level's initialization segment."""
    return f"level{level}-init.mp4"


def segment_name(level: int | str, chunk: int | str) -> str:
    """The file of one level of one chunk."""
    return f"level{level}-{chunk:0>5}.m4s"


def manifest_xml(
    rungs: Sequence[Rung], *, layered: bool, has_sound: bool, chunk_s: Fraction, seconds: float
) -> str:
    """The manifest. Sound is in every level that plays by itself."""
    root = ElementTree.Element(
        "MPD",
        xmlns="urn:mpeg:dash:schema:mpd:2011",
        profiles="urn:mpeg:dash:profile:isoff-live:2011",
        type="static",
        mediaPresentationDuration=f"PT{seconds:.6f}S",
        minBufferTime=f"PT{float(chunk_s):g}S",
    )
    period = ElementTree.SubElement(root, "Period")
    levels = ElementTree.SubElement(
        period, "AdaptationSet", mimeType="video/mp4", segmentAlignment="true"
    )
    ElementTree.SubElement(
        levels,
        "SegmentTemplate",
        initialization=opening_name("$RepresentationID$"),
        media=segment_name("$RepresentationID$", "$Number%05d$"),
        startNumber="0",
        duration=str(chunk_s.numerator),
        timescale=str(chunk_s.denominator),
    )
    bits_per_s = 0
    for level, rung in enumerate(rungs):
        # Levels of a still picture can come out equal, but readers order them by rate.
        bits_per_s = max(round(rung.mbps * 1e6), bits_per_s + 1)
        depends = layered and level > 0
        element = ElementTree.SubElement(
            levels,
            "Representation",
            id=str(level),
            bandwidth=str(bits_per_s),
            codecs=VP9_CODEC + (",opus" if has_sound and not depends else ""),
            width=str(rung.width),
            height=str(rung.height),
        )
        if depends:
            element.set("dependencyId", " ".join(map(str, range(level))))
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode", xml_declaration=True) + "\n"
