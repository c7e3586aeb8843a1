"""What the terminal shows of a live episode: a view while it plays, and its metrics."""

import math
from typing import Any

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from groupcast_agents.live.env import GroupCastLiveEnv
from groupcast_env.view import LinkView, View

_RECENT_CHUNKS = 60
_SHOWN_CHUNKS = 10  # of the window


def playing(env: GroupCastLiveEnv) -> Group:
    """The present state. It only reads, so another thread may ask for it."""
    view, episode = env.view(), env._episode
    assert episode is not None
    links = _table("Link", "Doing", "Mbit/s", "Used Mbit", "Cap Mbit", "Failed")
    for number, link in enumerate(view.links):
        working, cap_mbit = episode.links[number].working, env.scenario.caps_mbit[number]
        resting = episode.health.is_resting(number, view.time_s)
        links.add_row(
            str(number),
            _doing(link) if working else Text("resting" if resting else "absent", "red"),
            f"{link.recent_mbps:.2f}" if working else "-",
            f"{link.used_mbit:.1f}",
            "-" if cap_mbit == math.inf else f"{cap_mbit:g}",
            str(episode.health.failures[number]),
        )
    return Group(_headline(view), _played(view), _window(view), links)


def summary(info: dict[str, Any]) -> Group:
    """The metrics in an episode's last `info`."""
    metrics = info["metrics"]
    totals = _table("Skipped %", "Stall s", "Rate Mbit/s", "Switching Mbit/s", "QoE")
    keys = ("skip_pct", "stall_s", "rate_mbps", "switching_mbps", "qoe")
    totals.add_row(*(f"{metrics[key]:.2f}" for key in keys))
    links = _table("Link", "Used Mbit", "Wasted Mbit", "Failed requests")
    rows = zip(metrics["used_mbit"], metrics["wasted_mbit"], info["failed_requests"], strict=True)
    for number, (used_mbit, wasted_mbit, failures) in enumerate(rows):
        links.add_row(str(number), f"{used_mbit:.1f}", f"{wasted_mbit:.1f}", str(failures))
    left = [Text("The viewer left: stalling reached its limit.", "red")] if metrics["left"] else []
    return Group(*left, totals, links)


def _table(*headers: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for header in headers:
        if header == "Doing":
            table.add_column(header, min_width=25)
        else:
            table.add_column(header, justify="right")
    return table


def _headline(view: View) -> Text:
    past = view.top_layer[: view.window.start]
    text = Text(
        f"{view.time_s:.1f} s   chunk {len(past)} of {len(view.top_layer)}   "
        f"buffer {view.buffer_s:.1f} s   skipped {(past < 0).sum()}   stalled {view.stall_s:.1f} s",
        "bold",
    )
    return text.append("   STALLING", "red") if view.stalled else text


def _played(view: View) -> Text:
    text = Text("Top layer played  ")
    for top in view.top_layer[: view.window.start][-_RECENT_CHUNKS:].tolist():
        text.append(*(("x", "bold red") if top < 0 else (f"{top:x}", "cyan")))
    return text


def _window(view: View) -> Table:
    chunks = view.window[:_SHOWN_CHUNKS]
    table = _table("Chunk", *map(str, chunks))
    table.caption = "n: from link n   >: in flight"
    for layer in reversed(range(view.sizes_mbit.shape[1])):
        table.add_row(f"layer {layer}", *(_cell(view, chunk, layer) for chunk in chunks))
    return table


def _cell(view: View, chunk: int, layer: int) -> Text:
    if (link := view.delivered_by[chunk, layer]) >= 0:
        return Text(f"{link:>3}", "cyan")
    return Text("  >", "yellow") if view.in_flight[chunk, layer] else Text("  .", "dim")


def _doing(link: LinkView) -> Text:
    if (request := link.request) is None:
        return Text("waiting", "dim")
    share = request.moved_mbit / request.size_mbit
    return Text(f"chunk {request.chunk}, layer {request.layer}: {share:.0%}")
