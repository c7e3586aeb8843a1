"""`groupcast live demo`, as separate processes."""

import asyncio
import json
import signal
import subprocess

import av
import psutil
import pytest
from aiohttp import web

from tests.agents.live.rig import TOKEN, needs_signals, wait_for
from tests.conftest import COMMAND

SCENARIO = "mode = 'stall'\n[video]\nchunks = {}\n[[links]]\n[[links]]\ncap_mbit = 6\n"


def demo(folder, chunks):
    (folder / "short.toml").write_text(SCENARIO.format(chunks))
    return subprocess.Popen(
        [COMMAND, "live", "demo", "--scenario=short.toml", "--speed=5", "--out=played"],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def test_the_demo_encodes_the_sample_plays_it_and_leaves_a_film(cli, tmp_path):
    (tmp_path / "short.toml").write_text(SCENARIO.format(1).replace("= 6", "= 1.2"))
    ran = cli("live demo --scenario=short.toml --video=sample --seconds=4 --speed=5 --out=played")
    assert ran.status == 0, ran.err
    metrics = json.loads((tmp_path / "played" / "session.json").read_text())["metrics"]
    assert f"{metrics['rate_mbps']:.2f}" in ran.out
    assert metrics["used_mbit"][1] <= 1.2
    with av.open(tmp_path / "played" / "played.mp4") as film:
        frames = sum(1 for _ in film.decode(video=0))
    assert frames == sum(12 << top for top in metrics["layers"])


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--video=absent.mp4", "absent.mp4 is not a file"),
        ("--video=.", "has 0 manifests"),
        ("--coding=plain", "--coding is for encoding"),
        ("--video=sample --manifest=a.mpd", "Give one"),
        ("--manifest=absent.mpd", "`live server` ended. Cannot read absent.mpd"),
    ],
)
def test_the_demo_says_what_is_wrong_with_a_video(cli, flags, said):
    ran = cli(f"live demo {flags}")
    assert (ran.status, said in ran.err) == (1, True), ran.err


def test_a_session_in_which_every_request_fails_is_an_error_and_prints_no_token(cli, rig, tmp_path):
    async def refuse(request):
        return web.Response(status=500)

    async def join():
        while not (tmp_path / "address").exists():
            await asyncio.sleep(0.01)
        rig.contribute((tmp_path / "address").read_text().strip())

    rig.fault = refuse
    rig.spawn(join())
    flags = "--links=3 --start-with=1 --port=0 --speed=50 --timeout-s=20 --address-file=address"
    ran = cli(f"live controller {flags} --token-file=token --server", rig.serve())
    assert ran.status == 1
    assert "No layer arrived" in ran.err
    assert "/screen" in ran.out
    assert TOKEN not in ran.out + ran.err


@needs_signals
@pytest.mark.parametrize("blow", ["SIGINT", "SIGKILL"])
def test_no_process_is_left_behind(blow, tmp_path):
    def is_over(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    with demo(tmp_path, chunks=300) as process:
        try:
            wait_for(lambda: process.poll() or any(tmp_path.glob("played/chunk-*")), seconds=300)
            children = psutil.Process(process.pid).children(recursive=True)
            listening = [one for child in children for one in child.net_connections()]
        finally:
            process.send_signal(signal.Signals[blow])
        said = process.communicate(timeout=60)[0]
    assert len(children) == 3
    assert {one.laddr.ip for one in listening} == {"127.0.0.1"}
    assert "Traceback" not in said
    wait_for(lambda: all(map(is_over, children)))
