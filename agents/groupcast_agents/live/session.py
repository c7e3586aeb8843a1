"""Playing one live episode from the command line."""

from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live

from groupcast_agents.evaluation.spec import PolicySpec
from groupcast_agents.live.controller import terminal
from groupcast_agents.live.controller.recording import earlier_recording
from groupcast_agents.live.env import GroupCastLiveEnv
from groupcast_agents.policy import Policy
from groupcast_agents.registry import KNOW_THE_FUTURE, make_policy
from groupcast_env.errors import GroupCastError


def online_policy(spec: PolicySpec, env: Any) -> Policy:
    """A policy that can play live."""
    if spec.name in KNOW_THE_FUTURE:
        raise GroupCastError(
            f"{spec.name} needs the future's bandwidth, which real links do not tell. "
            "Choose an online policy, such as groupcast or ppo."
        )
    return make_policy(spec.name, env, **spec.params)


def play_and_show(
    env: GroupCastLiveEnv, policy: Policy, out: Path | None, console: Console
) -> None:
    """Play an episode, in view if the console is a terminal. It replaces a recording in `out`."""
    # A recording is kept until there is a group to make a new one.
    env._wait_for_contributors()
    for path in earlier_recording(out, overwrite=True) if out else ():
        path.unlink()
    observation, info = env.reset(options={"out": out})
    video = env.scenario.video
    console.print(f"Playing {video.chunks} chunks of {video.chunk_s:g} s in {video.layers} layers.")
    with Live(
        console=console,
        get_renderable=lambda: terminal.playing(env),
        auto_refresh=console.is_terminal,
        refresh_per_second=4,
        transient=True,
    ):
        while "metrics" not in info:
            observation, _, _, _, info = env.step(policy(observation, info))
    console.print(terminal.summary(info))
    if out:
        console.print(f"The played layers and the metrics are in {out}.", soft_wrap=True)
