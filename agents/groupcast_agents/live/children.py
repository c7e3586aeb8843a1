"""`groupcast live` commands in processes of their own."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from groupcast_env.errors import GroupCastError

_CHILD = "groupcast_agents.cli.child"
_LISTENERS = ("server", "controller")
_START_UP_S = 600.0  # generous, because a first start compiles


class Child(NamedTuple):
    """A running command, and the folder in which it leaves its address, error and output."""

    command: str
    process: subprocess.Popen[bytes]
    folder: Path

    def left(self, name: str) -> str:
        """The text of one of its files; empty if there is none."""
        path = self.folder / name
        return path.read_text("utf-8", errors="replace").strip() if path.exists() else ""


class Children(ExitStack):
    """Processes that end with the `with` block, or with this one."""

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="groupcast-")))
        self._started: list[Child] = []

    def start(self, command: str, options: Mapping[str, Any], under: Sequence[str] = ()) -> Child:
        """Start a command with each option that is not None. `under` is a program to run it."""
        folder = self.folder / f"{len(self._started)}-{command}"
        folder.mkdir()
        if command in _LISTENERS:
            options = {**options, "address_file": folder / "address"}
        python = [sys.executable, "-P", "-m", _CHILD, str(os.getpid()), str(folder / "error")]
        flags = [_flag(name, value) for name, value in options.items() if value is not None]
        with (folder / "output").open("wb") as output:
            process = subprocess.Popen(
                [*under, *python, command, *flags],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # Ctrl-C is for the parent, which stops things in order.
            )
        self.enter_context(process)
        self.callback(process.kill)
        self._started.append(Child(command, process, folder))
        return self._started[-1]

    def address_of(self, child: Child) -> str:
        """The address of a server or controller, once it listens."""
        self.wait_for(lambda: child.left("address"))
        return child.left("address")

    def wait_for(self, condition: Callable[[], object]) -> None:
        """Wait until `condition` holds. If a child ends first, its error becomes ours."""
        deadline = time.monotonic() + _START_UP_S
        while not condition():
            for child in self._started:
                if child.process.poll() is not None:
                    reason = child.left("error") or child.left("output")
                    raise GroupCastError(f"`live {child.command}` ended. {reason}")
            if time.monotonic() > deadline:
                raise GroupCastError(f"The processes did not start within {_START_UP_S:g} s.")
            time.sleep(0.05)


def _flag(name: str, value: Any) -> str:
    name = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name}={value}"
