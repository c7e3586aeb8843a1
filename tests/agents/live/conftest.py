import logging
import signal

import pytest

from tests.agents.live.rig import Rig


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as made:
        yield made


@pytest.fixture(autouse=True)
def _undo_the_commands_set_up():
    """A `live` command that runs in this process takes over a signal and the log."""
    log, on_term = logging.getLogger("groupcast_agents.live"), signal.getsignal(signal.SIGTERM)
    yield
    log.handlers = []
    signal.signal(signal.SIGTERM, on_term)
