"""`groupcast live demo`, as separate processes."""

import json
import signal
import subprocess

import psutil
import pytest

from tests.agents.live.rig import wait_for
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


def test_the_demo_plays_to_the_end_and_shows_the_metrics(tmp_path):
    with demo(tmp_path, chunks=5) as process:
        said = process.communicate(timeout=300)[0]
    assert process.returncode == 0, said
    metrics = json.loads((tmp_path / "played" / "session.json").read_text())["metrics"]
    assert f"{metrics['rate_mbps']:.2f}" in said
    assert 0 < metrics["used_mbit"][1] <= 6


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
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
            process.send_signal(blow)
        said = process.communicate(timeout=60)[0]
    assert len(children) == 3
    assert {one.laddr.ip for one in listening} == {"127.0.0.1"}
    assert "Traceback" not in said
    wait_for(lambda: all(map(is_over, children)))
