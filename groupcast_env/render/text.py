"""A frame for the terminal. Its characters say everything; colour only repeats it."""

from rich.color import ColorSystem
from rich.style import Style

from groupcast_env.core.state import NONE
from groupcast_env.render.palette import SKIP, link_colour
from groupcast_env.render.scene import Scene, cap_text, cell_text, request_share

_LEVELS = "▁▂▃▄▅▆▇█"
_MOST_SECONDS, _MOST_CHUNKS, _MOST_PLAYED = 12, 10, 70  # what fits in 80 columns


def draw_text(scene: Scene, coloured: bool) -> str:
    """The frame of a scene as lines of text."""
    view, painter = scene.view, _Painter(scene, coloured)
    lines = [
        f"{view.time_s:.1f} s{' (stalled)' * view.stalled}: {scene.score()}",
        painter.played(),
        "",
        *painter.window(),
        "",
        *map(painter.link, range(len(view.links))),
        "",
        "2 delivered by link 2   (2) in flight   . missing   x skipped   | stall",
        *["^ below the level that the chunk has"] * scene.video.is_plain,
    ]
    return "".join(f"{line.rstrip()}\n" for line in lines)


def _level(share: float) -> str:
    return _LEVELS[round(share * (len(_LEVELS) - 1))] if share else "_"


class _Painter:
    def __init__(self, scene: Scene, coloured: bool) -> None:
        self.scene, self.view, self.coloured = scene, scene.view, coloured

    def paint(self, text: str, colour: str) -> str:
        system = ColorSystem.EIGHT_BIT if self.coloured else None
        return Style(color=colour).render(text, color_system=system)

    def played(self) -> str:
        marks = []
        for chunk in range(max(len(self.scene.played) - _MOST_PLAYED, 0), len(self.scene.played)):
            layer = self.scene.played[chunk]
            marks += ["|"] if self.view.stalled_s[chunk] else []
            level = _level((layer + 1) / self.scene.video.layers)
            marks.append(level if layer >= 0 else self.paint("x", SKIP))
        marks += ["|"] if self.view.stalled else []
        return "played   " + "".join(marks[-_MOST_PLAYED:])

    def window(self) -> list[str]:
        view = self.view
        chunks, more = view.window[:_MOST_CHUNKS], len(view.window) - _MOST_CHUNKS
        due_in_s = [max(view.due_s[chunk] - view.time_s, 0) for chunk in chunks]
        return [
            *(
                f"{self.scene.layer_name(layer):9}"
                + "".join(self.piece(chunk, layer) for chunk in chunks)
                for layer in reversed(range(self.scene.video.layers))
            ),
            "chunk    " + "".join(f"{chunk:^6}" for chunk in chunks) + f"+{more} more" * (more > 0),
            "due in s " + "".join(f"{seconds:^6.1f}" for seconds in due_in_s),
        ]

    def piece(self, chunk: int, layer: int) -> str:
        if (source := int(self.view.delivered_by[chunk, layer])) != NONE:
            return self.paint(f"{source:^6}", link_colour(source))
        if not (carriers := self.scene.carriers(chunk, layer)):
            return ("^" if self.scene.is_covered(chunk, layer) else ".").center(6)
        return self.paint(f"({','.join(map(str, carriers))})".center(6), link_colour(carriers[0]))

    def link(self, number: int) -> str:
        link, scene = self.view.links[number], self.scene
        chart = "".join(map(_level, scene.past_mbps[number, -_MOST_SECONDS:] / scene.peak_mbps))
        doing = scene.request_text(link) + (f" {request_share(link):.0%}" if link.request else "")
        start = self.paint(f"link {number:<3} {chart:>{_MOST_SECONDS}}", link_colour(number))
        notes = ", ".join(filter(None, [cap_text(link), cell_text(link)[:40]]))
        return f"{start} {scene.bandwidth_text(number):>11}  {doing:23} {notes}"
