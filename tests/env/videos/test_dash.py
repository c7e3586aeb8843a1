import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groupcast_env import GroupCastError, load_scenario
from groupcast_env.video_import import import_video, scenario_toml
from tests.env.traces.samples import CASES, write

# Three chunks of 2 s; the layers average 0.004 and 0.008 Mbit/s.
BYTES = {"base": [500, 1000, 1500], "top": [1000, 3000, 2000]}
MBIT = np.array([[0.004, 0.008], [0.008, 0.024], [0.012, 0.016]])
TEMPLATE = '<SegmentTemplate media="$RepresentationID$/$Number%02d$" duration="20" timescale="10"/>'


def manifest(shared=TEMPLATE, own=lambda name: ""):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" mediaPresentationDuration="PT6S">
<BaseURL>media/</BaseURL><Period>
<AdaptationSet mimeType="audio/mp4"><Representation id="sound" bandwidth="9"/></AdaptationSet>
<AdaptationSet mimeType="video/mp4">{shared}
<Representation id="top" dependencyId="base" bandwidth="12000">{own("top")}</Representation>
<Representation id="base" bandwidth="4000">{own("base")}</Representation>
</AdaptationSet></Period></MPD>"""


def listing(name):
    urls = "".join(f'<SegmentURL media="{name}/0{number}"/>' for number in (1, 2, 3))
    return f'<SegmentList duration="2">{urls}</SegmentList>'


def ranges(name):
    ends = np.cumsum([0, *BYTES[name]])
    urls = "".join(f'<SegmentURL mediaRange="{ends[at]}-{ends[at + 1] - 1}"/>' for at in range(3))
    return f'<BaseURL>{name}.mp4</BaseURL><SegmentList duration="2">{urls}</SegmentList>'


def timeline(steps):
    return (
        '<SegmentTemplate media="$RepresentationID$/t$Time$" timescale="10">'
        f"<SegmentTimeline>{steps}</SegmentTimeline></SegmentTemplate>"
    )


@pytest.fixture
def load(tmp_path):
    return lambda text, **options: import_video(write(tmp_path / "v.mpd", text), **options)


@pytest.fixture
def _segments(tmp_path):
    for name, sizes in BYTES.items():
        for at, size in enumerate(sizes):
            write(tmp_path / "media" / name / f"0{at + 1}", bytes(size))
            write(tmp_path / "media" / name / f"t{at * 20}", bytes(size))
        # A version 0 segment index, as ISO/IEC 14496-12 lays it out.
        box = struct.pack(">I4sIIIIIHH", 68, b"sidx", 0, 1, 1000, 0, 0, 0, 3)
        box += b"".join(struct.pack(">III", size, 2000, 0) for size in sizes)
        write(tmp_path / "media" / f"{name}.sidx", bytes(10) + box)


@pytest.mark.usefixtures("_segments")
@pytest.mark.parametrize(
    "text",
    [
        manifest(),
        manifest().encode("utf-16"),
        manifest("", listing),
        manifest("", ranges),
        manifest(timeline('<S t="0" d="20"/><S d="20" r="1"/>')),
        manifest(timeline('<S d="20" r="-1"/>')),
        manifest('<SegmentBase indexRange="10-77"/>', lambda n: f"<BaseURL>{n}.sidx</BaseURL>"),
    ],
    ids=["template", "utf-16", "list", "ranges", "timeline", "open timeline", "index"],
)
def test_every_way_of_listing_segments_gives_the_real_sizes(text, load):
    imported = load(text)
    assert (imported.layer_ids, imported.notes) == (("base", "top"), ())
    assert (imported.video.chunk_s, imported.video.cumulative_mbps) == (2, (0.004, 0.012))
    assert imported.video.sizes_mbit() == pytest.approx(MBIT)


def test_without_segments_sizes_are_constant_and_it_says_so(load):
    imported = load(manifest())
    assert imported.video.sizes_mbit() == pytest.approx(np.array([[0.008, 0.016]] * 3))
    assert "media/base/01" in imported.notes[0]


@pytest.mark.usefixtures("_segments")
def test_some_segments_missing_is_refused(load, tmp_path):
    (tmp_path / "media" / "top" / "02").unlink()
    with pytest.raises(GroupCastError, match=r"1 of its 6 segments.*top/02"):
        load(manifest())


def test_real_sizes_overrule_bandwidths_that_do_not_match_them(load):
    imported = load(manifest("", ranges).replace("12000", "4000"))
    assert imported.video.cumulative_mbps == pytest.approx((0.004, 0.012))
    assert "do not match" in imported.notes[0]


def test_branching_layers_need_the_top_one_chosen(load):
    text = manifest(TEMPLATE + '<Representation id="hd" dependencyId="base" bandwidth="9000"/>')
    with pytest.raises(GroupCastError, match="--top"):
        load(text)
    assert load(text, top="hd").layer_ids == ("base", "hd")


@pytest.mark.parametrize("options", [{}, {"vbr": 0.3, "vbr_seed": 4}])
def test_the_written_scenario_loads_as_the_same_video(options, load, tmp_path):
    video = load(manifest() if options else manifest("", ranges), **options).video
    assert load_scenario(write(tmp_path / "s.toml", scenario_toml(video))).video == video


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('mimeType="video/mp4"', 'mimeType="text/vtt"', "no Representation of video"),
        ('dependencyId="base"', 'dependencyId="bass"', "'bass' names no Representation"),
        ('id="base"', 'id="base" dependencyId="top"', "circle"),
        ('bandwidth="12000"', 'bandwidth="3000"', "rates must increase"),
        ("<MPD ", '<MPD type="dynamic" ', "live"),
        ("</Period>", "</Period><Period/>", "one Period"),
        ("PT6S", "P999999D", "over 100,000 segments"),
        (TEMPLATE, timeline('<S d="20" r="9999999999"/>'), "over 100,000 segments"),
        (TEMPLATE, timeline('<S d="20"/><S d="40" r="1"/>'), "last from 2 to 4 s"),
        (TEMPLATE, "<a>" * 50 + "</a>" * 50, "over 32 deep"),
        ("<MPD ", '<!DOCTYPE MPD [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><MPD x="&b;" ', "entities"),
        ("</MPD>", "", "not valid XML"),
    ],
    ids=lambda value: value[:20],
)
def test_a_manifest_that_cannot_be_used_is_refused(old, new, message, load):
    with pytest.raises(GroupCastError, match=f"v.mpd: .*{message}"):
        load(manifest().replace(old, new))


@settings(max_examples=200)
@given(st.data())
def test_a_damaged_manifest_gives_a_video_or_our_own_error(tmp_path_factory, data):
    texts = [manifest(), manifest("", ranges), manifest(timeline('<S t="0" d="20" r="-1"/>'))]
    parts = data.draw(st.sampled_from(texts)).split('"')
    values = st.sampled_from(["", "0", "-1", "9" * 20, "1e9", "base", "$x$", "%00", "PT0S"])
    parts[2 * data.draw(st.integers(0, len(parts) // 2 - 1)) + 1] = data.draw(values | st.text())
    try:
        video = import_video(write(tmp_path_factory.getbasetemp() / "f.mpd", '"'.join(parts))).video
    except GroupCastError:
        return
    assert (video.sizes_mbit() > 0).all()


def test_the_real_manifest_agrees_with_its_real_sizes(real_data):
    folder = real_data / "samples" / "svc"
    imported = import_video(folder / "video.264.mpd", sizes=folder / "video.264.sizes.csv")
    assert (imported.layer_ids, imported.video.chunks) == (("0", "16", "32"), 10)
    base_mbps = imported.video.sizes_mbit()[:, 0].mean() / imported.video.chunk_s
    assert base_mbps == pytest.approx(imported.video.cumulative_mbps[0], rel=1e-4)


def test_layers_of_uneven_length_give_the_stated_chunks():
    imported = import_video(CASES / "uneven_layers.mpd")
    assert imported.video.sizes == ((2, 2),) * 3
    assert "[3, 4] segments" in imported.notes[0]


def test_segments_under_an_absolute_address_are_found_beside_the_manifest():
    video = import_video(CASES / "absolute_base" / "video.mpd").video
    assert video.sizes_mbit() * 125_000 == pytest.approx(np.array([[500, 1000], [1500, 2000]]))


def test_one_file_never_stands_for_two_addresses(load, tmp_path):
    for number in (1, 2, 3):
        write(tmp_path / f"0{number}", b"x")
    with pytest.raises(GroupCastError, match="Keep the folders that tell them apart"):
        load(manifest().replace("media/<", "http://example.org/media/<"))


@pytest.mark.usefixtures("_segments")
def test_without_dependencies_each_representation_is_a_whole_level(load):
    text = manifest().replace(' dependencyId="base"', "").replace("12000", "8000")
    imported = load(text)
    assert (imported.video.coding, imported.video.cumulative_mbps) == ("plain", (0.004, 0.008))
    assert imported.video.sizes_mbit() == pytest.approx(MBIT)
    assert load(text, top="base").video.layers == 1
    other = load(
        text.replace("<Repr", '<Representation id="h" codecs="hev1" bandwidth="7"/><Repr').replace(
            '<Representation id="h" codecs="hev1" bandwidth="7"/>', "", 2
        )
    )
    assert (other.layer_ids, "another codec" in other.notes[0]) == (("base", "top"), True)
