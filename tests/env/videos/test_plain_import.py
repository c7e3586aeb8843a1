"""Ordinary videos, as ffmpeg, Sabre and Pensieve write them."""

import json
import shutil
import subprocess

import numpy as np
import pytest

from groupcast_env import GroupCastError, load_scenario
from groupcast_env.video_import import import_any, import_video, scenario_toml
from tests.env.traces.samples import write

SOURCE = "-f lavfi -i testsrc2=s=64x36:r=10:d=6 -f lavfi -i sine=d=6:r=8000"
LADDER = "-map 0 -map 0 -map 1 -c:v mpeg4 -q:v:0 2 -q:v:1 20 -g 20 -f dash -seg_duration 2"


@pytest.fixture
def ffmpeg(tmp_path):
    if not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    return lambda line: subprocess.run(
        ["ffmpeg", "-v", "error", *line.split()], cwd=tmp_path, check=True
    )


@pytest.mark.parametrize("form", ["", "-use_timeline 0", "-use_template 0"])
def test_ffmpegs_segment_files_give_their_sizes(form, ffmpeg, tmp_path):
    ffmpeg(f"{SOURCE} {LADDER} {form} v.mpd")
    imported = import_video(tmp_path / "v.mpd")
    files = [sorted(tmp_path.glob(f"chunk-stream{stream}-*")) for stream in (1, 0)]
    size_bytes = np.array([[path.stat().st_size for path in level] for level in files]).T
    assert (imported.video.coding, imported.video.chunk_s) == ("plain", 2)
    assert imported.video.sizes_mbit() == pytest.approx(size_bytes * 8e-6)
    assert [opening.name for opening in imported.openings] == [
        "init-stream1.m4s",
        "init-stream0.m4s",
    ]
    assert imported.sound[0].name == "chunk-stream2-00001.m4s"
    assert load_scenario(write(tmp_path / "s.toml", scenario_toml(imported.video))).video.is_plain


def test_ffmpegs_byte_ranges_cover_the_file(ffmpeg, tmp_path):
    ffmpeg(f"{SOURCE} {LADDER} -single_file 1 v.mpd")
    imported = import_video(tmp_path / "v.mpd")
    covered = imported.openings[1].size_bytes + imported.video.sizes_mbit()[:, 1].sum() / 8e-6
    assert covered == pytest.approx((tmp_path / "v-stream0.mp4").stat().st_size)


def test_webms_cues_point_at_its_clusters(ffmpeg, tmp_path):
    ffmpeg(f"{SOURCE} -an -c:v libvpx -g 20 -keyint_min 20 -f webm -dash 1 a.webm")
    ffmpeg(
        "-f webm_dash_manifest -i a.webm -c copy -map 0 "
        "-f webm_dash_manifest -adaptation_sets id=0,streams=0 v.mpd"
    )
    (found,), raw = import_video(tmp_path / "v.mpd").segments, (tmp_path / "a.webm").read_bytes()
    assert [raw[one.offset :][:4].hex() for one in found] == ["1f43b675"] * 3
    assert [one.seconds for one in found] == pytest.approx([2] * 3)


def test_segments_longer_than_the_manifest_says_are_refused(ffmpeg, tmp_path):
    ffmpeg(f"{SOURCE} {LADDER.replace('-g 20', '-g 30')} -single_file 1 v.mpd")
    with pytest.raises(GroupCastError, match="force_key_frames"):
        import_video(tmp_path / "v.mpd")


def sabre(**changed):
    keys = {"segment_duration_ms": 3000, "bitrates_kbps": [1000, 2000]}
    return json.dumps(keys | {"segment_sizes_bits": [[2e6, 5e6], [4e6, 7e6]]} | changed)


def test_sabres_movie_keeps_its_rates_and_sizes(tmp_path):
    video = import_any(write(tmp_path / "m.json", sabre())).video
    assert (video.is_plain, video.chunk_s, video.cumulative_mbps) == (True, 3, (1, 2))
    assert video.sizes == ((2, 5), (4, 7))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (sabre(segment_sizes_bits=[[1, 2], [3]]), r"segment_sizes_bits\[1\] has 1 sizes"),
        (sabre(segment_sizes_bits=[[1, -2]]), r"segment_sizes_bits\[0\]\[1\]: must be above 0"),
        ('[{"duration_ms": 1}]', "not Sabre's movie"),
    ],
)
def test_a_faulty_movie_is_refused_by_its_key(text, message, tmp_path):
    with pytest.raises(GroupCastError, match=message):
        import_any(write(tmp_path / "m.json", text))


def test_pensieves_folder_gives_a_level_for_each_file(tmp_path):
    write(tmp_path / "video_size_0", "125000\n375000\n")
    write(tmp_path / "video_size_1", "500000\n500000\n")
    video, _, notes = import_any(tmp_path)
    assert video.sizes_mbit() == pytest.approx(np.array([[1, 4], [3, 4]]))
    assert (video.cumulative_mbps, "--chunk-s" in notes[0]) == (pytest.approx((0.5, 1)), True)
    assert import_any(tmp_path, chunk_s=2).video.cumulative_mbps == pytest.approx((1, 2))
    write(tmp_path / "video_size_3", "1\n1\n")
    with pytest.raises(GroupCastError, match=r"levels \[0, 1, 3\]"):
        import_any(tmp_path)


def test_the_real_samples_agree_with_each_other(real_data):
    sizes, plain = real_data / "pensieve" / "envivio", real_data / "samples" / "plain"
    stated, folder = import_any(plain / "envivio.mpd", sizes=sizes).video, import_any(sizes).video
    assert (stated.cumulative_mbps, stated.sizes) == (folder.cumulative_mbps, folder.sizes)
    assert import_any(plain / "bbb.json").video.sizes_mbit().shape == (199, 10)
