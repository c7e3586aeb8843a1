"""The `groupcast` command."""

import importlib
import re
import sys
import warnings
from typing import Any

import typer

from groupcast_agents.cli.common import errors
from groupcast_env.errors import GroupCastError

# Each is a module here with a function, or a Typer group called `app`, of that name.
# They import torch, Matplotlib and aiohttp only inside a command, so that start-up stays quick.
_COMMANDS = ("leaderboard", "run", "train", "export", "reproduce", "traces", "video", "live")
_READING_FLAG = re.compile(r" \(--(?:format|time-unit|rate-unit|column) [^)]*\)")


def build_app(names: tuple[str, ...] = _COMMANDS) -> typer.Typer:
    """The command line, with the commands in `names`."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(help="Cooperative streaming of layered video, as an RL environment.")(lambda: None)
    for name in names:
        module = importlib.import_module(f"groupcast_agents.cli.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(getattr(module, name))
    return app


def main() -> None:
    """Run the command line. Bad input ends in one message and exit status 1."""
    warnings.showwarning = _show_warning
    asked = tuple(name for name in sys.argv[1:2] if name in _COMMANDS)
    try:
        build_app(asked or _COMMANDS)(prog_name="groupcast")
    except GroupCastError as error:
        errors.print(f"Error: {_for_command(str(error), asked)}", style="red", soft_wrap=True)
        sys.exit(1)


def _for_command(message: str, asked: tuple[str, ...]) -> str:
    """The message without flags for reading logs, if the command takes those from a scenario."""
    if asked in (("traces",), ("reproduce",)) or not _READING_FLAG.search(message):
        return message
    where = "Put it under [trace_options] in a scenario file, and give that as --scenario."
    return f"{_READING_FLAG.sub('', message)} {where}"


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    errors.print(f"Warning: {message}", style="yellow", soft_wrap=True)
