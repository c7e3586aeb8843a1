"""Runs `groupcast live` for another process, which it cannot outlive however that ends.

Usage: python -m groupcast_agents.cli.child PARENT_ID ERROR_FILE COMMAND [FLAG ...]
"""

import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from groupcast_agents.cli import build_app
from groupcast_env._io.files import write_atomically
from groupcast_env.errors import GroupCastError

_WATCH_S = 0.25


def _exit_with(parent_id: int) -> None:
    # Waiting for the end of standard input would be simpler, but on Windows a thread that reads
    # it blocks the loading of libraries.
    with suppress(psutil.Error):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_S)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with, args=[int(sys.argv[1])], daemon=True).start()
    try:
        build_app(("live",))(["live", *sys.argv[3:]], prog_name="groupcast")
    except GroupCastError as error:
        write_atomically(Path(sys.argv[2]), str(error))
        sys.exit(1)
