"""Each file in `examples/` runs as it is. `make interop` runs those for other libraries."""

import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda one: one.name)
def test_an_example_runs_from_any_folder_and_prints_a_result(path, tmp_path):
    variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, path], cwd=tmp_path, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "%" in done.stdout
    assert "failed" not in done.stdout
