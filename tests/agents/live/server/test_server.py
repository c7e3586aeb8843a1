"""The video server: manifests, byte ranges, what it will not serve, and shaping."""

import asyncio
import hashlib
import http.client
import struct
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from yarl import URL

from groupcast_agents.live.protocol import Position
from groupcast_agents.live.server import shaper
from groupcast_agents.live.server.library import manifest_library
from groupcast_env import GroupCastError, Link
from tests.env.traces.samples import write
from tests.env.videos.test_dash import BYTES, TEMPLATE, manifest, ranges

CONTENT = {
    name: [np.random.default_rng([at, len(name)]).bytes(size) for at, size in enumerate(sizes)]
    for name, sizes in BYTES.items()
}
WITH_OPENING = TEMPLATE.replace("media=", 'initialization="init" media=')
INDEXED = manifest('<SegmentBase indexRange="10-77"/>', lambda n: f"<BaseURL>{n}.sidx</BaseURL>")


@pytest.fixture
def video(tmp_path):
    """A manifest's folder, with the layers as files, as ranges, and as ranges after an index."""
    folder = tmp_path / "video"
    write(folder / "media" / "init", b"opening")
    write(folder / "private.txt", "not named by the manifest")
    write(tmp_path / "secret", "outside")
    for name, chunks in CONTENT.items():
        for at, content in enumerate(chunks):
            write(folder / "media" / name / f"0{at + 1}", content)
        write(folder / "media" / f"{name}.mp4", b"".join(chunks))
        box = struct.pack(">I4sIIIIIHH", 68, b"sidx", 0, 1, 1000, 0, 5, 0, 3)  # a gap of 5 bytes
        box += b"".join(struct.pack(">III", len(content), 2000, 0) for content in chunks)
        write(folder / "media" / f"{name}.sidx", bytes(10) + box + bytes(5) + b"".join(chunks))
    return folder


def serve(rig, video, text=None):
    rig.library = manifest_library(write(video / "v.mpd", text or manifest(WITH_OPENING)))
    rig.serve()


def get(rig, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", URL(rig.server.url).port)) as connection:
        connection.request("GET", path, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read()


@pytest.mark.parametrize(
    "text", [manifest(), manifest("", ranges), INDEXED], ids=["files", "ranges", "index"]
)
def test_the_index_names_each_layers_own_bytes(rig, video, text):
    serve(rig, video, text)
    for chunk, segments in enumerate(rig.library.index.chunks):
        for segment, name in zip(segments, ("base", "top"), strict=True):
            first = segment.offset or 0
            asked = f"bytes={first}-{first + segment.length - 1}"
            assert get(rig, f"/{segment.path}", Range=asked) == (206, CONTENT[name][chunk])
            assert segment.sha256 == hashlib.sha256(CONTENT[name][chunk]).hexdigest()


def test_a_manifests_video_plays_and_is_written_in_order_for_a_decoder(rig, video):
    serve(rig, video)
    rig.control(links=1, speed=5)
    rig.contribute()
    layers = rig.play()["metrics"]["layers"]
    assert max(layers) == 1
    assert (rig.out / "init-0.svc").read_bytes() == b"opening"
    for chunk, top in enumerate(layers):
        expected = b"".join(CONTENT[name][chunk] for name in ("base", "top")[: top + 1])
        assert (rig.out / f"chunk-{chunk:05}.svc").read_bytes() == expected


@pytest.mark.parametrize(
    ("asked", "status", "part"),
    [
        ("bytes=2-", 206, b"ening"),
        ("bytes=-3", 206, b"ing"),
        ("bytes=5-99", 206, b"ng"),
        ("bytes=7-", 416, None),
        ("bytes=3-1", 416, None),
        ("lines=1-2", 416, None),
    ],
)
def test_byte_ranges_follow_http(rig, video, asked, status, part):
    serve(rig, video)
    found = get(rig, "/media/init", Range=asked)
    assert found == (status, part or found[1])


def test_nothing_is_served_but_the_manifest_and_what_it_names(rig, video):
    serve(rig, video)
    assert get(rig, "/v.mpd") == (200, (video / "v.mpd").read_bytes())
    outside = video.parent / "secret"
    for path in ("/private.txt", "/../secret", "/%2e%2e/secret", f"/{outside}", "/media", "/"):
        assert get(rig, path)[0] == 404
    (video / "media" / "init").unlink()
    (video / "media" / "init").symlink_to(outside)
    assert get(rig, "/media/init")[0] == 404


@pytest.mark.parametrize("name", ["../../secret", "link", "absent", "/secret"])
def test_a_manifest_that_names_a_file_outside_its_folder_is_refused(rig, video, name):
    (video / "media" / "link").symlink_to(video.parent / "secret")
    with pytest.raises(GroupCastError, match="not in the manifest's folder"):
        serve(rig, video, manifest(WITH_OPENING.replace('"init"', f'"{name}"')))


def test_a_file_shorter_than_its_ranges_is_refused(rig, video):
    write(video / "media" / "top.mp4", b"cut short")
    with pytest.raises(GroupCastError, match=r"top\.mp4.*shorter"):
        serve(rig, video, manifest("", ranges))


def test_a_shaped_reply_ends_when_its_links_trace_has_carried_it(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        async def sleep(self, seconds):
            self.now += max(seconds, 1e-6)

    async def sent():
        paced = shaper.LinkShaper(np.array([[9, 9, 9], [1, 0, 2]]), [Link(), Link(latency_s=0.25)])
        position = Position(link=1, time_s=0.25, speed=2)
        return sum([length async for length in paced.pace(position, 375_000)])

    monkeypatch.setattr(shaper, "time", clock := Clock())
    monkeypatch.setattr(shaper, "asyncio", clock)
    assert asyncio.run(sent()) == 375_000
    # 3 Mbit: 0.5 from 0.5 s, none in second 1, 2 in second 2, and the trace's first 0.5 s again.
    assert clock.now == pytest.approx((3.5 - 0.25) / 2, abs=1e-3)


def test_the_links_of_a_cell_share_it_while_both_are_served(monkeypatch):
    clock, links = SimpleNamespace(now=0.0), [Link(cell="a"), Link(cell="a"), Link()]

    async def sleep(seconds):
        clock.now += max(seconds, 1e-6)

    async def seconds_beside(other):
        paced = shaper.LinkShaper(np.full((3, 1), 2.0), links)
        rival = paced.pace(Position(link=other, time_s=0, speed=1), 10**9)
        await anext(rival)
        began = clock.now
        async for _ in paced.pace(Position(link=0, time_s=0, speed=1), 250_000):
            pass
        return clock.now - began

    monkeypatch.setattr(shaper, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(shaper, "asyncio", SimpleNamespace(sleep=sleep))
    # 2 Mbit at 2 Mbit/s, or at half of that.
    assert [asyncio.run(seconds_beside(link)) for link in (2, 1)] == pytest.approx([1, 2], abs=0.01)


def test_a_copy_of_a_video_whose_manifest_has_an_absolute_base_url_is_served(rig, video):
    text = manifest().replace("<BaseURL>", "<BaseURL>http://films.example/svc/", 1)
    assert "films.example" in text
    serve(rig, video, text)
    assert get(rig, f"/{rig.library.index.chunks[1][1].path}") == (200, CONTENT["top"][1])
