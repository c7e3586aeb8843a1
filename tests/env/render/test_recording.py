"""Recordings at an even pace, and the GIFs and plots made from them."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageSequence

from groupcast_env import GroupCastEnv, GroupCastError
from groupcast_env.render import record, save_gif, save_plot
from groupcast_env.render.frame import draw_frame
from groupcast_env.render.palette import SKIP, STALL
from groupcast_env.render.recording import scene_of
from tests.env.playing import VIDEO, first_legal, play_case
from tests.strategies import cases


def one_link(mbps=0.8, mode="skip", **options):
    env = GroupCastEnv(video=VIDEO, startup_s=4, links=[{}], mode=mode)
    return record(env, first_legal, options={"bandwidth": [[mbps]]}, **options)


def test_views_between_turns_show_requests_part_way():
    # The base layer takes until 2.5 s. The next is cancelled at 4 s, and chunk 1's base begins.
    requests = [view.links[0].request for view in one_link().views[:6]]
    assert [(one.chunk, one.layer) for one in requests] == [(0, 0)] * 3 + [(0, 1)] + [(1, 0)] * 2
    assert [one.moved_mbit for one in requests] == pytest.approx([0, 0.8, 1.6, 0.4, 0, 0.8])


@given(cases(), st.sampled_from([0.25, 0.7, 3]))
def test_views_are_evenly_spaced_and_leave_the_episode_as_it_was(case, every_s):
    choose, last = case.chooser(), play_case(case)[-1].info
    recording = record(
        GroupCastEnv(case.scenario),
        lambda _, info: choose(info["action_mask"]),
        options={"bandwidth": case.bandwidth},
        every_s=every_s,
    )
    assert recording.metrics == last["metrics"]
    *times, end_s = (view.time_s for view in recording.views)
    assert times == pytest.approx(np.arange(len(times)) * every_s)
    assert end_s == last["time_s"] <= times[-1] + every_s + 1e-9
    assert scene_of(recording, recording.end).played_mbps.mean() == pytest.approx(
        last["metrics"]["rate_mbps"]
    )
    assert scene_of(recording, recording.end).left == last["metrics"]["left"]


def test_a_clip_limits_the_views_but_not_the_episode():
    recording = one_link(every_s=0.5, clip_s=(2, 3))
    assert [view.time_s for view in recording.views] == [2, 2.5, 3]
    assert recording.end.time_s == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every_s": 0}, "must be above 0"),
        ({"every_s": 1e-6}, "over 1,000 frames"),
        ({"clip_s": (3, 2)}, "from 3 to 2 s"),
        ({"clip_s": (20, 30)}, "ends at 8 s"),
    ],
)
def test_a_bad_pace_or_clip_is_refused(options, message):
    with pytest.raises(GroupCastError, match=message):
        one_link(**options)


def test_a_vector_environment_or_a_time_limit_is_refused():
    with pytest.raises(GroupCastError, match="single environment"):
        record(gym.make_vec("GroupCast-v0", 2), first_legal)
    with pytest.raises(GroupCastError, match="no time limit"):
        record(gym.make("GroupCast-v0", max_episode_steps=3), first_legal)


def test_a_gif_shows_recordings_side_by_side_until_the_longer_one_ends(tmp_path):
    recordings = {"quick": one_link(4, "stall"), "slow": one_link(0.4, "stall")}
    save_gif(tmp_path / "both.gif", recordings)
    with Image.open(tmp_path / "both.gif") as gif:
        frames = [frame.convert("RGB") for frame in ImageSequence.Iterator(gif)]
    # The slow link's base layers arrive at 5, 10 and 15 s, but its viewer leaves at 14 s.
    assert [frame.info["duration"] for frame in frames] == [100] * 14 + [1500]
    panels = [draw_frame(scene_of(one, one.end), title) for title, one in recordings.items()]
    assert np.abs(np.hstack(panels).astype(int) - frames[-1]).mean() < 1


@pytest.mark.parametrize(("mode", "mark"), [("skip", SKIP), ("stall", STALL)])
def test_a_plot_marks_misses_in_proportion(tmp_path, mode, mark):
    def marked(mbps):
        save_plot(tmp_path / "plot.png", {"x": one_link(mbps, mode, every_s=None)})
        with Image.open(tmp_path / "plot.png") as image:
            pixels = np.array(image.convert("RGB"))
        return (pixels == list(bytes.fromhex(mark[1:]))).all(axis=-1).sum()

    assert marked(0.2) > marked(4) + 3000


@pytest.mark.parametrize(("suffix", "start"), [(".pdf", b"%PDF"), (".svg", b"<?xml")])
def test_a_plot_takes_its_format_from_its_name_and_its_title_as_text(tmp_path, suffix, start):
    save_plot(tmp_path / f"plot{suffix}", {r"$\nonsense$": one_link(every_s=None)})
    assert (tmp_path / f"plot{suffix}").read_bytes().startswith(start)


def test_pictures_that_cannot_be_made_leave_no_file(tmp_path):
    with pytest.raises(GroupCastError, match=r"must end in \.png"):
        save_plot(tmp_path / "plot.txt", {"x": one_link()})
    with pytest.raises(GroupCastError, match="made with every_s"):
        save_gif(tmp_path / "x.gif", {"x": one_link(every_s=None)})
    assert not list(tmp_path.iterdir())
