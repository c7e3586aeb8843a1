"""Playing one live episode from the command line."""

import os
import sys
import threading
import time
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live

from groupcast_agents.evaluation.spec import PolicySpec
from groupcast_agents.live.controller import terminal
from groupcast_agents.live.controller.recording import FILM_NAME, earlier_recording
from groupcast_agents.live.env import GroupCastLiveEnv
from groupcast_agents.policy import Policy
from groupcast_agents.registry import KNOW_THE_FUTURE, make_policy
from groupcast_env.errors import GroupCastError

_SCREEN_WAIT_S = 20.0


def online_policy(spec: PolicySpec | None, env: Any) -> Policy:
    """A policy that can play live. The default is the paper's, if the video has layers."""
    if spec is None:
        return make_policy("greedy" if env.scenario.video.is_plain else "groupcast", env)
    if spec.name in KNOW_THE_FUTURE:
        raise GroupCastError(
            f"{spec.name} needs the future's bandwidth, which real links do not tell. "
            "Choose an online policy, such as groupcast or ppo."
        )
    return make_policy(spec.name, env, **spec.params)


def show_addresses(env: GroupCastLiveEnv, console: Console, *, with_token: bool) -> None:
    """Print where the pages are. Without the token in their addresses, they ask for it."""
    for what, url in (("The screen is at", env.screen_url), ("A phone joins at", env.join_url)):
        console.print(what, url if with_token else url.partition("#")[0], soft_wrap=True)
    if others := env.urls[1:]:
        console.print(f"On its other networks this machine is {', '.join(others)}.", soft_wrap=True)


def open_screen(env: GroupCastLiveEnv, console: Console) -> None:
    """Open the screen in a browser, if there is a desktop, and give it a while to connect."""
    has_desktop = any(map(os.environ.get, ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY")))
    if has_desktop or sys.platform in ("darwin", "win32"):
        # Some browsers' commands return only when they are closed.
        threading.Thread(target=webbrowser.open, args=[env.screen_url], daemon=True).start()
    console.print(f"Waiting up to {_SCREEN_WAIT_S:g} s for the screen to open.")
    deadline = time.monotonic() + _SCREEN_WAIT_S
    while not env.screens and time.monotonic() < deadline:
        time.sleep(0.05)


def start_on_enter(env: GroupCastLiveEnv, console: Console) -> None:
    """Let a host at the terminal start with the contributors who are here."""

    def listen() -> None:
        with suppress(OSError):
            while os.read(0, 1024):
                env.start_now()

    # On Windows a thread that reads the console blocks others, and a background job would stop.
    if sys.platform != "win32" and os.isatty(0) and os.tcgetpgrp(0) == os.getpgrp():
        console.print("To start with fewer, press Enter, or Start on the screen.")
        threading.Thread(target=listen, daemon=True).start()
    else:
        console.print("To start with fewer, press Start on the screen.")


def play_and_show(
    env: GroupCastLiveEnv, policy: Policy, out: Path | None, console: Console, **options: Any
) -> None:
    """Play an episode, in view if the console is a terminal. It replaces a recording in `out`."""
    # A recording is kept until there is a group to make a new one.
    env.wait_for_group()
    for path in earlier_recording(out, overwrite=True) if out else ():
        path.unlink()
    observation, info = env.reset(options={"out": out, **options})
    video, noun = env.scenario.video, terminal.noun(env.scenario.video.coding)
    console.print(
        f"Playing {video.chunks} chunks of {video.chunk_s:g} s in {video.layers} {noun}s."
    )
    with Live(
        console=console,
        get_renderable=lambda: terminal.playing(env.status()),
        auto_refresh=console.is_terminal,
        refresh_per_second=4,
        transient=True,
    ):
        while "metrics" not in info:
            observation, _, _, _, info = env.step(policy(observation, info))
    console.print(terminal.summary(info))
    if out:
        console.print(f"The played {noun}s and the metrics are in {out}.", soft_wrap=True)
        if (out / FILM_NAME).exists():
            console.print(f"To watch it again, open {out / FILM_NAME}.", soft_wrap=True)
    if (env.view().delivered_by < 0).all():
        raise GroupCastError(
            f"No {noun} arrived, and {sum(info['failed_requests'])} requests failed. Check that "
            "each contributor's --server is the controller's, that it can reach it, and its cap."
        )
