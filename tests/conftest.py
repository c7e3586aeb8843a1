import os
import shlex
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from groupcast_agents.cli import main

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

ROOT = Path(__file__).parent.parent
COMMAND = str(Path(sys.executable).with_name("groupcast"))
DATA = Path(os.environ.get("GROUPCAST_DATA", ROOT.parent / "shared" / "traces")).resolve()


@pytest.fixture
def real_data(monkeypatch):
    """The folder of public data, set as GROUPCAST_DATA. Without it CI fails and others skip."""
    if not (DATA / "hsdpa").is_dir():
        reason = f"no public data at {DATA}; set GROUPCAST_DATA"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    monkeypatch.setenv("GROUPCAST_DATA", str(DATA))
    return DATA


class Ran(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a `groupcast` command line in `tmp_path`, with a cache folder of its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr("warnings.showwarning", None)  # so that main's own is taken away again

    def run(line, *words):
        monkeypatch.setattr(sys, "argv", ["groupcast", *shlex.split(line), *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        return Ran(ending.value.code, *capsys.readouterr())

    yield run
    for module in tmp_path.glob("*.py"):
        sys.modules.pop(module.stem, None)
