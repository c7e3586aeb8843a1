"""The first release, taken from git history, to be measured beside this one in the same run."""

import contextlib
import functools
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

COMMIT = "b7b7981"
TODAY = Path(__file__).resolve().parent.parent
CLI = sys.executable, "-P", "-c", "from groupcast_agents.cli import main; main()"
SERVE = """
import runpy, sys
run = eval(sys.argv[2], runpy.run_path(sys.argv[1]))
print("ready", flush=True)
for _ in sys.stdin:
    print(run(), flush=True)
"""


@functools.cache
def first_release():
    """A folder with its files. It is kept, and its compiled code with it."""
    folder = TODAY / "build" / f"release-{COMMIT}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=TODAY)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder.with_suffix(".part"), filter="data")
        folder.with_suffix(".part").rename(folder)
    return folder


def importing(tree):
    """The variables under which `python -P`, as in `CLI`, imports GroupCast from this folder."""
    paths = [tree, tree / "agents", os.environ.get("PYTHONPATH", "")]
    return {"PYTHONPATH": os.pathsep.join(filter(None, map(str, paths)))}


@contextlib.contextmanager
def served(tree, expression):
    """The function that an expression over `timing.py` makes, run in a process on that folder."""
    words = [sys.executable, "-P", "-c", SERVE, TODAY / "benchmarks" / "timing.py", expression]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, env=os.environ | importing(tree), **pipes) as process:
        assert process.stdout.readline() == "ready\n"

        def run():
            print(file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield run
