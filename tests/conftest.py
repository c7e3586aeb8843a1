import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
