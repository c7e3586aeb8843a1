"""Jobs on a real `dask scheduler` and two `dask worker` processes, on loopback."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest
from distributed import Client

from groupcast_agents.evaluation import evaluate
from groupcast_agents.jobs import cluster
from groupcast_env import load_scenario

# One worker marks that it is in the middle of a job and stays there; the other waits for that.
OWN_POLICY = """
import os, pathlib, time

def make(env):
    if (mark := os.environ.get("STUCK_MARK")):
        pathlib.Path(mark).touch()
        time.sleep(600)
    while (mark := os.environ.get("AWAITED_MARK")) and not os.path.exists(mark):
        time.sleep(0.05)
    return lambda obs, info: int(info["action_mask"].nonzero()[0][-1])
"""


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def dask(tmp_path):
    """Starts a Dask command in a folder of its own, with no way to the tests' files."""
    (folder := tmp_path / "elsewhere").mkdir()
    with ExitStack() as stack:

        def start(*words, **variables):
            command = [sys.executable, "-m", "dask", *words, "--host=127.0.0.1", "--no-dashboard"]
            process = subprocess.Popen(
                [*command, "--dashboard-address=127.0.0.1:0"],
                cwd=folder,
                env=os.environ | variables,
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def test_results_are_the_same_though_a_worker_is_killed_in_mid_job(dask, tmp_path, monkeypatch):
    logs, source, mark = tmp_path / "log.csv", tmp_path / "cluster_policy.py", tmp_path / "mark"
    logs.write_text("Mbit/s\n" + "".join(f"{second % 7 / 2}\n" for second in range(900)))
    source.write_text(OWN_POLICY)
    monkeypatch.syspath_prepend(tmp_path)
    scenarios = {"own": load_scenario(traces=logs, split="all", video={"chunks": 10})}
    policies = ["greedy", "random", "cluster_policy:make"]
    expected = evaluate(scenarios, policies, 150, bounds=False)

    dask("scheduler", "--port=0", f"--scheduler-file={(file := tmp_path / 'scheduler.json')}")
    wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    address = json.loads(file.read_text())["address"]
    worker = "worker", address, "--nthreads=1", "--no-nanny"
    doomed = dask(*worker, STUCK_MARK=str(mark))
    dask(*worker, AWAITED_MARK=str(mark))
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=240)

    def meddle(finished, total):
        if finished == 0:  # The jobs are made, and must now do without the disk.
            logs.unlink()
            source.unlink()

    def kill():
        wait_until(mark.exists)
        doomed.kill()

    threading.Thread(target=kill, daemon=True).start()
    found = evaluate(scenarios, policies, 150, bounds=False, scheduler=address, progress=meddle)
    assert doomed.wait(10) != 0
    for ours, theirs in zip(found.boards[0].entries, expected.boards[0].entries, strict=True):
        assert (ours.status, ours.seeds) == ("ok", theirs.seeds)


def test_an_unreachable_scheduler_is_named(cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.5)
    with socket.socket() as ours:  # It holds the port, and does not listen.
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        ran = cli("leaderboard --episodes 1 --policies bb --scheduler", address)
    assert ran.status == 1
    assert f"Cannot reach a Dask scheduler at '{address}'" in ran.err
