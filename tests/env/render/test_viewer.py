"""The three render modes."""

import copy
import io
import re
import sys

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

from groupcast_env import GroupCastEnv
from groupcast_env.render.palette import AWAY, SKIP, STALL, link_colour
from tests.env.playing import Hand, first_legal, play
from tests.strategies import cases


def area(frame, colour):
    return int((frame == list(bytes.fromhex(colour[1:]))).all(axis=-1).sum())


def after_a_skip(render_mode):
    """At 5 s: chunk 0 was skipped, link 1 has delivered a base layer and link 0 half a layer."""
    hand = Hand(1, 2, links=[{}, {"cap_mbit": 8}], render_mode=render_mode)
    hand.wait_until(4)
    hand.fetch(1, 1)
    assert hand.fetch(0, 0) == (5, 1)
    return hand


def test_text_shows_what_played_the_window_and_each_link(monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    lines = [" ".join(line.split()) for line in after_a_skip("ansi").env.render().splitlines()]
    assert lines[:11] == [
        "5.0 s: 1 of 1 chunks skipped, mean rate 0.00 Mbit/s",
        "played x",
        "",
        "layer 2 . .",
        "layer 1 . (0)",
        "base 1 .",
        "chunk 1 2",
        "due in s 1.0 3.0",
        "",
        "link 0 ▃▃▃▃▃ 1.0 Mbit/s chunk 2, layer 1 50% 1 Mbit, no cap",
        "link 1 ▅▅▅▅▅ 2.0 Mbit/s idle 2 of 8 Mbit",
    ]


def test_colour_adds_nothing_but_escape_codes(monkeypatch):
    env = after_a_skip("ansi").env
    monkeypatch.delenv("NO_COLOR", raising=False)
    plain, codes = re.subn(r"\x1b\[[\d;]*m", "", env.render())
    monkeypatch.setenv("NO_COLOR", "1")
    assert codes > 0
    assert plain.split() == env.render().split()


def test_text_marks_a_stall_and_a_viewer_who_left():
    hand = Hand(1, mode="stall", max_stall_s=2, render_mode="ansi")
    hand.wait_until(5)
    assert hand.env.render().startswith("5.0 s (stalled): stalled for 1.0 s")
    assert "played   |\n" in hand.env.render()
    hand.finish()
    assert "viewer left" in hand.env.render()


@pytest.mark.parametrize(("mode", "mark"), [("skip", SKIP), ("stall", STALL)])
def test_a_frame_marks_a_missed_chunk_only_once_it_is_due(mode, mark):
    hand = Hand(1, mode=mode, render_mode="rgb_array")
    hand.wait_until(3)
    assert area(hand.env.render(), mark) == 0
    hand.wait_until(5)
    assert area(hand.env.render(), mark) > 1000


def test_a_delivered_layer_takes_the_colour_of_its_link():
    def areas(fetcher):
        hand = Hand(8, 8, render_mode="rgb_array")
        for link in range(2):
            hand.step(1 if link == fetcher else 0)
        hand.wait_until(1)
        return np.array([area(hand.env.render(), link_colour(link)) for link in range(2)])

    gained, lost = areas(0) - areas(1)
    assert gained > 1000
    assert lost < -1000


@pytest.mark.parametrize("render_mode", ["rgb_array", "ansi"])
def test_a_frame_shows_past_bandwidth_and_none_to_come(render_mode):
    def frame(trace):
        hand = Hand(trace, render_mode=render_mode)
        hand.wait_until(2)
        return hand.env.render()

    assert np.array_equal(frame([1, 2, 0, 0]), frame([1, 2, 90, 9]))
    assert not np.array_equal(frame([1, 2, 0, 0]), frame([3, 2, 0, 0]))


@settings(max_examples=15)
@given(cases(max_chunks=4))
def test_any_episode_renders_at_one_size_and_goes_on_unchanged(case):
    def actions_and_frames(render_mode):
        env, choose, frames = GroupCastEnv(case.scenario, render_mode), case.chooser(), []

        def policy(_, info):
            frames.append(env.render())
            return choose(info["action_mask"])

        metrics = play(env, policy, bandwidth=case.bandwidth)[-1].info["metrics"]
        return metrics, [*frames, env.render()]

    (plain, _), (drawn, arrays), (written, texts) = map(
        actions_and_frames, [None, "rgb_array", "ansi"]
    )
    assert plain == drawn == written
    assert len({(frame.shape, frame.dtype) for frame in arrays}) == 1
    assert all(isinstance(text, str) for text in texts)


def test_a_vector_environment_draws_each_copy_at_one_size():
    groups = [{"links": [{}], "max_links": 3}, {"links": [{}] * 3}]
    env = gym.make_vec("GroupCast-v0", 6, scenario=groups, render_mode="rgb_array")
    env.reset(seed=0)
    frames = env.render()
    assert len({frame.shape for frame in frames}) == 1
    assert len({frame.tobytes() for frame in frames}) == 2


def test_an_environment_that_has_rendered_can_be_copied():
    env = after_a_skip("rgb_array").env
    frame = env.render()
    assert np.array_equal(copy.deepcopy(env).render(), frame)


@pytest.mark.usefixtures("no_display")
def test_human_mode_with_no_display_prints_each_step_even_in_ascii(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", terminal)
    hand = Hand(2, render_mode="human")
    hand.fetch(0, 0)
    hand.env.close()
    assert re.findall(rb"^[\d.]+ s", terminal.buffer.getvalue(), re.M) == [b"0.0 s", b"1.0 s"]


def test_record_video_writes_a_frame_for_each_step(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gym.make("GroupCast-v0", render_mode="rgb_array", video={"chunks": 2})
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    steps = play(env, first_legal, seed=0)
    height, width, _ = env.unwrapped.render().shape
    env.close()
    with moviepy.VideoFileClip(tmp_path / "videos" / "rl-video-episode-0.mp4") as clip:
        assert tuple(clip.size) == (width, height)
        assert round(clip.duration * clip.fps) == len(steps)


def plain_in_a_cell(render_mode):
    """At 5 s: chunk 0 played at level 2, over a level 0. Link 1 left at 2 s, for good."""
    links = [{"cell": "home\x1b[2J"}, {"away": [[2, 99]]}]
    hand = Hand(8, 1, links=links, video={"coding": "plain"}, render_mode=render_mode)
    hand.fetch(0, 0)
    hand.wait()
    hand.fetch(0, 2)
    hand.wait()
    hand.fetch(1, 1)
    hand.wait_until(5)
    return hand


def test_text_shows_levels_cells_and_absence(monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    lines = [" ".join(line.split()) for line in plain_in_a_cell("ansi").env.render().splitlines()]
    assert lines[0] == "5.0 s: 0 of 1 chunks skipped, mean rate 4.00 Mbit/s"
    assert lines[3:6] == ["level 2 . .", "level 1 0 .", "level 0 ^ ."]
    assert lines[9].endswith("idle 14 Mbit, no cap, cell home\\x1b[2J")
    assert lines[10].endswith("away 0 Mbit, no cap")


def test_a_frame_shows_past_absences_and_no_later_one():
    def frame(away):
        hand = Hand(1, 1, links=[{}, {"away": away}], render_mode="rgb_array")
        hand.wait_until(3)
        return hand.env.render()

    assert area(frame([[1, 2]]), AWAY) > area(frame([]), AWAY) + 300
    assert np.array_equal(frame([[1, 4]]), frame([[1, 5], [6, 7]]))
