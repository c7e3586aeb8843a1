import matplotlib
import pytest


@pytest.fixture
def no_display():
    """Keeps human mode from opening windows on a developer's desktop."""
    matplotlib.use("agg")
