"""The options that `run` and `leaderboard` share, so that both take the same spellings."""

import math
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from groupcast_env.errors import GroupCastError

_WHAT, _OWN = "What to play", "Your own policies"  # headings in --help


def _policy_names() -> list[str]:
    from groupcast_agents.registry import BUILT_IN

    return list(BUILT_IN)


def _scenario_names() -> list[str]:
    from groupcast_env._io.files import package_data

    return sorted(path.stem for path in package_data("configs", "scenarios").glob("*.toml"))


def policies_option(default: str) -> Any:
    """`--policies`, whose help gives this default."""
    return typer.Option(
        "--policies",
        "--policy",
        metavar="LIST",
        help="With commas: built-in names, runs' folders, .onnx or .zip files, or module:factory. "
        "Add a label and parameters as in 'fast=groupcast\\[alpha=1]'.",
        rich_help_panel=_WHAT,
        show_default=default,
        autocompletion=_policy_names,
    )


def scenarios_option(text: str, default: str) -> Any:
    """`--scenarios`, with this help and default."""
    return typer.Option(
        "--scenarios",
        "--scenario",
        metavar="LIST",
        help=text,
        rich_help_panel=_WHAT,
        show_default=default,
        autocompletion=_scenario_names,
    )


def suite_option(text: str) -> Any:
    """`--suite`, with this help. Its command must be a `SuiteCommand`."""
    return typer.Option(
        metavar="NAME",
        help=f"{text} The name is synthetic (if left out), real, or a TOML file.",
        rich_help_panel=_WHAT,
        show_default=False,
        autocompletion=lambda: ["synthetic", "real"],
    )


class SuiteCommand(TyperCommand):
    """Lets `--suite` stand without a value, which Typer has no way to say."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the words, with `synthetic` for a suite that is not named."""
        words = [
            "--suite=synthetic" if word == "--suite" and _names_no_suite(following) else word
            for word, following in zip(args, [*args[1:], "-"], strict=False)
        ]
        return super().parse_args(ctx, args if ctx.resilient_parsing else words)


def _names_no_suite(word: str) -> bool:
    return word.startswith("-") or word.lower().endswith(".json")


RescueOption = Annotated[
    bool | None,
    typer.Option(help="Let a second link request a base layer in flight.", show_default=False),
]
ObservationOption = Annotated[
    str | None,
    typer.Option(help="What a factory's policy sees: basic or extended.", rich_help_panel=_OWN),
]
MaxLinksOption = Annotated[
    int | None,
    typer.Option(help="Pad its observation to this many links.", rich_help_panel=_OWN),
]
TimeLimitOption = Annotated[
    float,
    typer.Option(
        min=0,
        metavar="SECONDS",
        help="A policy fails if one episode takes longer; 0 for no limit.",
        rich_help_panel=_OWN,
    ),
]
InProcessOption = Annotated[
    bool,
    typer.Option(
        "--in-process",
        help="Play them in this process, for a debugger: no time limit, and a crash ends all.",
        rich_help_panel=_OWN,
    ),
]
AllowImportsOption = Annotated[
    bool,
    typer.Option(
        "--allow-imports",
        help="Run the code that a file names: an .onnx agent's wrappers, saved results' traces.",
        rich_help_panel=_OWN,
    ),
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")]


def listed(flag: str, values: list[str] | None) -> list[str]:
    """The items of an option that may be repeated, and may hold several with commas."""
    from groupcast_agents.evaluation.spec import split_list

    items = [item for value in values or () for item in split_list(value)]
    if values and not items:
        raise GroupCastError(f"{flag} is empty. Name at least one, or leave the option out.")
    return items


def policy_texts(values: list[str] | None, allow_imports: bool) -> list[str]:
    """The policies named, with leave for `.onnx` files to import their wrappers if it is given."""
    from groupcast_agents.evaluation.spec import PolicySpec, parse_policy

    def allowed(text: str) -> str:
        spec = parse_policy(text)
        if not spec.name.lower().endswith(".onnx"):
            return text
        return f"{spec.label}={PolicySpec(spec.name, {**spec.params, 'allow_wrappers': True}).text}"

    return [allowed(text) if allow_imports else text for text in listed("--policies", values)]


def limits(time_limit: float, in_process: bool) -> dict[str, Any]:
    """The arguments that say where users' policies play, and for how long."""
    if math.isnan(time_limit):
        raise GroupCastError("--time-limit must be a number of seconds.")
    return {"time_limit_s": time_limit or None, "isolate": not in_process}
