"""Runs a `groupcast` command that cannot outlive its parent, however the parent ends."""

import os
import threading

from groupcast_agents.cli import main


def _exit_with_parent() -> None:
    # The parent holds the other end of standard input, and the system closes it when it dies.
    while os.read(0, 1):
        pass
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    main()
