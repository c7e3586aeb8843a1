"""The `groupcast` command."""

import importlib
import sys
import warnings
from typing import Annotated, Any

import typer

import groupcast_env
from groupcast_agents.cli.common import console, errors
from groupcast_env.errors import GroupCastError

# Each is a module here with a function, or a Typer group called `app`, of that name.
# Its class `Command`, if it has one, parses the function's arguments.
# They import torch, Matplotlib and aiohttp only inside a command, so that start-up stays quick.
_COMMANDS = ("leaderboard", "run", "train", "export", "reproduce", "traces", "video", "live")


def build_app(names: tuple[str, ...] = _COMMANDS) -> typer.Typer:
    """The command line, with the commands in `names`."""
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_groupcast)
    for name in names:
        module = importlib.import_module(f"groupcast_agents.cli.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name, cls=getattr(module, "Command", None))(getattr(module, name))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        console.print(f"groupcast {groupcast_env.__version__}")
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_show_version, is_eager=True, help="Show the version."
)


def _groupcast(version: Annotated[bool, _VERSION] = False) -> None:
    """Cooperative video streaming, as an RL environment."""


def main() -> None:
    """Run the command line. Bad input ends in one message and exit status 1."""
    warnings.showwarning = _show_warning
    asked = tuple(name for name in sys.argv[1:2] if name in _COMMANDS)
    try:
        build_app(asked or _COMMANDS)(prog_name="groupcast")
    except GroupCastError as error:
        errors.print(f"Error: {error}", style="red", soft_wrap=True)
        sys.exit(1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    errors.print(f"Warning: {message}", style="yellow", soft_wrap=True)
