"""Ordinary DASH folders, on servers that know nothing of GroupCast."""

import functools
import json
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from aiohttp import web

from groupcast_agents.live.server.library import manifest_library
from groupcast_env import GroupCastError
from tests.env.videos.films import loudness_of, pictures_of, write_dash


def serve_plainly(rig, folder, path):
    """With Python's own server, which has no byte ranges."""
    handler = functools.partial(SimpleHTTPRequestHandler, directory=folder)
    server = rig.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), handler))
    threading.Thread(target=server.serve_forever, args=[0.01]).start()
    rig.callback(server.shutdown)
    rig.server = SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}/{path}")


def serve_with_ranges(rig, folder, path):
    app = web.Application()
    app.router.add_static("/", folder)
    rig.server = SimpleNamespace(url=f"{rig.listen(app).url}/{path}")


def serve_with_our_index(rig, folder, path):
    rig.library = manifest_library(folder / path)
    rig.serve()


@pytest.mark.parametrize(
    ("serve", "path", "options"),
    [
        (serve_plainly, "dash/film.mpd", {}),
        (serve_plainly, "dash", {"use_timeline": "0"}),
        (serve_with_ranges, "dash/film.mpd", {"single_file": "1"}),
        (serve_with_our_index, "dash/film.mpd", {}),
    ],
)
def test_a_dash_folder_streams_with_its_sound_and_gives_a_film(rig, tmp_path, serve, path, options):
    write_dash(tmp_path / "dash", **options)
    serve(rig, tmp_path, path)
    env, levels = rig.control(speed=20), [0, 1, 0]
    contributors = rig.contribute(), rig.contribute()
    _, info = env.reset(options={"out": rig.out})
    while "metrics" not in info:
        view = env.view()
        wanted = [
            at for at in view.window if view.top_layer[at] < 0 and not view.in_flight[at].any()
        ]
        info = env.step(view.action(wanted[0], levels[wanted[0]]) if wanted else 0)[4]
    assert info["metrics"]["layers"] == levels
    assert json.loads((rig.out / "session.json").read_text())["coding"] == "plain"
    pictures_bytes = sum(one.stat().st_size for one in rig.out.glob("chunk-*"))
    sound_bytes = sum(one.downloaded_bytes for one in contributors) - pictures_bytes
    assert sound_bytes == pytest.approx(6 * 32_000 / 8, rel=0.2)
    expected = [
        (
            pytest.approx(number / 12, abs=0.005),
            pytest.approx(number, abs=1),
            64 << levels[number // 24],
        )
        for number in range(72)
    ]
    assert pictures_of(rig.out / "played.mp4") == expected
    assert loudness_of(rig.out / "played.mp4") == pytest.approx([0.35] * 6, abs=0.04)


@pytest.mark.parametrize(
    ("path", "options", "spoil", "said"),
    [
        ("dash/film.mpd", {"single_file": "1"}, None, "can send byte ranges"),
        ("dash/other.mpd", {}, None, "answered 404"),
        ("", {}, None, "lists 0 manifests"),
        ("dash/film.mpd", {}, "chunk-stream1-00002.m4s", "chunk-stream1-00002.m4s"),
        ("dash/film.mpd", {}, "init-stream0.m4s", "the server has no 'init-stream0.m4s'"),
    ],
)
def test_a_folder_that_cannot_stream_is_refused_at_once(rig, tmp_path, path, options, spoil, said):
    write_dash(tmp_path / "dash", **options)
    if spoil:
        (tmp_path / "dash" / spoil).unlink()
    serve_plainly(rig, tmp_path, path)
    with pytest.raises(GroupCastError, match=said):
        rig.control()


def test_a_manifest_that_names_another_server_is_refused(rig, tmp_path):
    manifest = write_dash(tmp_path / "dash")
    base = f"<BaseURL>{rig.listen(web.Application()).url}/</BaseURL><Period"
    manifest.write_text(manifest.read_text().replace("<Period", base))
    serve_plainly(rig, tmp_path, "dash/film.mpd")
    with pytest.raises(GroupCastError, match="is on another server"):
        rig.control()
