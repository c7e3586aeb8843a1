"""What the terminal shows of a live episode: a view while it plays, and its metrics."""

import math
from typing import Any

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from groupcast_agents.live.controller.status import Status
from groupcast_env._io.text import printable
from groupcast_env.view import LinkView, View

_RECENT_CHUNKS = 60
_SHOWN_CHUNKS = 10  # of the window


def playing(status: Status) -> Group:
    """The present state of an episode."""
    view = status.view
    assert view is not None
    links = _table("Link", "Doing", "Mbit/s", "Used Mbit", "Left Mbit", "Failed")
    for number, (link, seen) in enumerate(zip(status.links, view.links, strict=True)):
        works = link.state in ("waiting", "fetching")
        links.add_row(
            Text(f"{printable(link.name)} {number}"),
            _doing(seen, view.coding)
            if works
            else Text(link.state, "dim" if link.state == "free" else "red"),
            f"{link.mbps:.2f}" if works else "-",
            f"{link.used_mbit:.1f}",
            "-" if link.left_mbit == math.inf else f"{link.left_mbit:.1f}",
            str(link.failures),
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


def noun(coding: str) -> str:
    """What the pieces of a chunk are called."""
    return "level" if coding == "plain" else "layer"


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
    text = Text("Level played  " if view.coding == "plain" else "Top layer played  ")
    for top in view.top_layer[: view.window.start][-_RECENT_CHUNKS:].tolist():
        text.append(*(("x", "bold red") if top < 0 else (f"{top:x}", "cyan")))
    return text


def _window(view: View) -> Table:
    chunks = view.window[:_SHOWN_CHUNKS]
    table = _table("Chunk", *map(str, chunks))
    table.caption = "n: from link n   >: in flight"
    for layer in reversed(range(view.sizes_mbit.shape[1])):
        table.add_row(
            f"{noun(view.coding)} {layer}", *(_cell(view, chunk, layer) for chunk in chunks)
        )
    return table


def _cell(view: View, chunk: int, layer: int) -> Text:
    if (link := view.delivered_by[chunk, layer]) >= 0:
        return Text(f"{link:>3}", "cyan")
    return Text("  >", "yellow") if view.in_flight[chunk, layer] else Text("  .", "dim")


def _doing(link: LinkView, coding: str) -> Text:
    if (request := link.request) is None:
        return Text("waiting", "dim")
    share = request.moved_mbit / request.size_mbit
    return Text(f"chunk {request.chunk}, {noun(coding)} {request.layer}: {share:.0%}")
