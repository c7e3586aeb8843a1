"""The whole system on one machine: a process for the server and one for each contributor."""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from groupcast_agents.live.env import GroupCastLiveEnv
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario

Found = TypeVar("Found")

_CHILD = "groupcast_agents.live.child"
_LISTENING = re.compile(r"^(?:Serving|Waiting) .* at (\S+)\n", re.MULTILINE)
_START_UP_S = 600.0  # generous, because a first start compiles


class Child(NamedTuple):
    """A running `groupcast live` command, and the file that holds what it prints."""

    command: str
    process: subprocess.Popen[bytes]
    log: Path

    def said(self) -> str:
        """Its output so far."""
        return self.log.read_text(errors="replace")


class Children(ExitStack):
    """`groupcast live` commands in processes that end with the `with` block, or with this one."""

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="groupcast-")))
        self._started: list[Child] = []

    def start(self, command: str, options: Mapping[str, Any]) -> Child:
        """Start a command with each option that is not None."""
        flags = [
            f"--{name.replace('_', '-')}={value}"
            for name, value in options.items()
            if value is not None
        ]
        log = self.folder / f"{len(self._started)}-{command}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", _CHILD, "live", command, *flags],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # Ctrl-C is for the parent, which stops things in order.
            )
        self.enter_context(process)
        self.callback(process.kill)
        self._started.append(Child(command, process, log))
        return self._started[-1]

    def address_of(self, child: Child) -> str:
        """The address that a server or controller prints once it listens."""
        return self.wait_for(lambda: _LISTENING.search(child.said()))[1]

    def wait_for(self, look: Callable[[], Found | None]) -> Found:
        """What `look` finds. If a child ends first, its error becomes ours."""
        deadline = time.monotonic() + _START_UP_S
        while not (found := look()):
            for child in self._started:
                if child.process.poll() is not None:
                    reason = child.said().rpartition("\nError: ")[2].removeprefix("Error: ").strip()
                    raise GroupCastError(f"`live {child.command}` ended. {reason}")
            if time.monotonic() > deadline:
                raise GroupCastError(f"The processes did not start within {_START_UP_S:g} s.")
            time.sleep(0.05)
        return found


@contextmanager
def local_group(
    scenario: Scenario, server_options: Mapping[str, Any], speed: float
) -> Iterator[GroupCastLiveEnv]:
    """An environment for one episode, whose server and contributors are separate processes."""
    with Children() as children:
        server = children.start("server", {**server_options, "port": 0})
        shared = {"server": children.address_of(server), "token_file": children.folder / "token"}
        sys.stderr.write(server.said())
        with closing(GroupCastLiveEnv(scenario, speed=speed, **shared)) as env:
            for number, link in enumerate(scenario.links):
                terms = {"link": number, "cap_mbit": link.cap_mbit, "max_layer": link.max_layer}
                children.start("contribute", {"controller": env.url, **shared, **terms})
            children.wait_for(lambda: all(env._hub.offers()))
            yield env
