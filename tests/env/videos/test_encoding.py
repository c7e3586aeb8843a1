"""Encoding films, and putting what was streamed together again."""

import io
import math
from fractions import Fraction

import av
import numpy as np
import pytest

from groupcast_env import load_scenario
from groupcast_env.videos.encoding.clips import obstacle, playable, read_clip
from groupcast_env.videos.encoding.encoder import Recipe, encode_film
from groupcast_env.videos.encoding.joining import FilmFile
from tests.env.videos.films import loudness_of, pictures_of, write_film

TONE = pytest.approx(0.5 / math.sqrt(2), abs=0.04)


@pytest.fixture(scope="module")
def layered(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layered")
    return folder, encode_film(str(write_film(folder / "film.mp4", 8)), folder, Recipe())


def clip(folder, chunk, levels):
    names = [(f"level{level}-init.mp4", f"level{level}-{chunk:05}.m4s") for level in levels]
    return read_clip([b"".join((folder / one).read_bytes() for one in pair) for pair in names], b"")


@pytest.mark.parametrize(("layers", "step"), [(1, 4), (2, 2), (3, 1)])
def test_every_prefix_of_the_layers_decodes_to_the_very_frames_that_all_give(layered, layers, step):
    def frames(count):
        content = playable(clip(layered[0], 1, range(count))).content
        with av.open(io.BytesIO(content)) as container:
            return [frame.to_ndarray() for frame in container.decode(video=0)]

    np.testing.assert_equal(frames(layers), frames(3)[::step])
    about = playable(clip(layered[0], 1, range(layers)))
    numbers = [row[1] for row in pictures_of(io.BytesIO(about.content))]
    assert numbers == pytest.approx(list(range(24, 48, step)), abs=1)
    assert about.end_s - about.start_s == pytest.approx(2, abs=0.02)


def test_the_psnr_of_held_frames_is_what_their_brightness_implies(layered):
    # Brightness rises by 2 a frame. With every fourth frame the errors are 0, 2, 4 and 6, and a
    # held frame's noise (variance 4) differs from that of the three that it stands for.
    base, middle, top = (rung.psnr_db for rung in layered[1].rungs)
    assert base == pytest.approx(10 * math.log10(255**2 / (14 + 0.75 * 8)), abs=0.5)
    assert base < middle < top
    assert layered[1].cost.layered_mbps > 0


def test_a_film_of_what_was_played_holds_the_picture_and_is_silent_through_skips(layered, tmp_path):
    first = clip(layered[0], 0, [0])
    film = FilmFile(path := tmp_path / "played.mp4", first)
    film.add(first)
    film.add(clip(layered[0], 2, [0, 1]))
    film.close(hold_s=2)
    shown = [*range(0, 24, 4), *range(48, 72, 2)]
    assert pictures_of(path) == [
        (pytest.approx(number / 12), pytest.approx(number, abs=1), 96) for number in shown
    ]
    assert loudness_of(path) == [TONE, TONE, *[pytest.approx(0, abs=0.06)] * 2] * 2
    with av.open(path) as container:
        stream = container.streams.video[0]
        assert stream.duration * stream.time_base == 8


def test_the_command_writes_a_ladder_and_a_scenario_with_the_files_sizes(cli, tmp_path):
    write_film(tmp_path / "a film.mkv", 4.25, fps=Fraction(24000, 1001), sound=False)
    line = "video encode 'a film.mkv' --out video --coding plain --rates 0.02,0.1"
    ran = cli(line)
    assert (ran.status, "PSNR" in ran.out, "without sound" in ran.out) == (0, True, True), ran.err
    video = load_scenario("video/scenario.toml").video
    assert (video.coding, video.chunks, video.layers) == ("plain", 3, 2)
    sizes = [(tmp_path / f"video/level{level}-00001.m4s").stat().st_size for level in (0, 1)]
    assert video.sizes_mbit()[1] * 125_000 == pytest.approx(sizes)
    assert "--overwrite" in cli(line).err
    assert cli(line.replace("a film", "absent"), "--overwrite").status == 1
    assert len(list((tmp_path / "video").iterdir())) == 10  # The failure lost nothing.
    assert cli(line, "--overwrite", "--seconds=2").status == 0
    assert len(list((tmp_path / "video").iterdir())) == 6


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("notes.txt", "Cannot read notes.txt as a video"),
        ("sample --rates 1,2", "layered video has 3 layers"),
        ("sample --rates 3,2,1", "rates must increase"),
        ("sample --rates fast", "such as 0.5,1,2"),
        ("sample --coding svc", "coding"),
    ],
)
def test_bad_input_is_refused_with_a_cure(cli, tmp_path, flags, said):
    (tmp_path / "notes.txt").write_text("no film")
    ran = cli(f"video encode {flags} --out video")
    assert (ran.status, said in ran.err) == (1, True), ran.err


def test_segments_of_another_kind_have_no_picture():
    assert "not in MP4 or WebM" in obstacle([b"\0\0\0\1 raw SVC"], layered=True)
