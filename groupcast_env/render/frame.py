"""One frame. Time runs from left to right, and chunks slide towards the line that is now."""

import math

import numpy as np
from PIL import Image

from groupcast_env.core.state import NONE
from groupcast_env.render import palette
from groupcast_env.render.canvas import Canvas, shortened, text_width, tint
from groupcast_env.render.palette import (
    AWAY,
    EMPTY,
    GRID,
    INK,
    MUTED,
    PAPER,
    SKIP,
    STALL,
    link_colour,
)
from groupcast_env.render.scene import (
    Scene,
    cap_share,
    cap_text,
    cell_text,
    request_share,
)

WIDTH = 768
FAINT = 0.3  # the strength of the colour of what has not arrived, or arrived in vain
PLAYED = "#8C8C8C"

_MARGIN, _LEFT, _NOW, _RIGHT = 14, 88, 368, WIDTH - 14
_REQUEST_LEFT, _CAP_LEFT, _BAR_WIDTH = 468, 618, 136
_GRID_TOP, _CELL_HEIGHT, _ROW_HEIGHT, _STRIP_HEIGHT = 98, 26, 38, 40
_LABELLED_PX = 22  # a narrower cell has no room for a number
_SMALL_PX = 11


def draw_frame(scene: Scene, title: str = "GroupCast") -> Image.Image:
    """The frame of a scene. Scenarios with equal spaces have frames of one size."""
    return _Frame(scene).draw(title)


class _Frame:
    def __init__(self, scene: Scene) -> None:
        self.scene, self.view, self.video = scene, scene.view, scene.video
        self.grid_bottom = _GRID_TOP + self.video.layers * _CELL_HEIGHT
        self.links_top = self.grid_bottom + 52
        self.links_bottom = self.links_top + scene.scenario.link_slots * _ROW_HEIGHT
        self.strip_top = self.links_bottom + 38
        # Video encoders want even sides, and some want multiples of 16.
        self.canvas = Canvas(WIDTH, 16 * math.ceil((self.strip_top + _STRIP_HEIGHT + 8) / 16))
        chunk_s, chunks = self.video.chunk_s, min(scene.scenario.lookahead, self.video.chunks)
        ahead_s = max(scene.scenario.startup_s, chunk_s) + chunks * chunk_s
        self.px_per_s = (_RIGHT - _NOW) / ahead_s
        self.earliest_s = self.view.time_s - (_NOW - _LEFT) / self.px_per_s

    def draw(self, title: str) -> Image.Image:
        self.heading(title)
        self.grid()
        self.link_headings()
        for number in range(len(self.view.links)):
            self.link(number)
        self.canvas.box(_NOW - 1, _GRID_TOP - 8, _NOW + 1, self.links_bottom, INK)
        self.whole_video()
        return self.canvas.image

    def x_of(self, time_s: float) -> float:
        return _NOW + (time_s - self.view.time_s) * self.px_per_s

    def heading(self, title: str) -> None:
        text, links = self.canvas.text, len(self.view.links)
        text(_MARGIN, 22, shortened(title, WIDTH - 150, 18, True), size_px=18, bold=True)
        text(_RIGHT, 22, f"{self.view.time_s:.1f} s", align=1, size_px=18)
        who = f"{links} phones' links fetch" if links > 1 else "One link fetches"
        miss = "it is skipped" if self.scene.scenario.mode == "skip" else "the video stalls"
        need, more = "its base layer", "More layers"
        if self.video.is_plain:
            need, more = "one level", "Higher levels"
        words = f"{who} one video. A chunk needs {need} in time, or {miss}. {more} look better."
        text(_MARGIN, 48, words, MUTED)

    def grid(self) -> None:
        canvas, view = self.canvas, self.view
        y: float = _GRID_TOP - 17
        now = "viewer left" if self.scene.left else "stalled" if view.stalled else "now"
        canvas.text(_LEFT, y, "Played", bold=True)
        canvas.text(_NOW, y, now, align=0.5, bold=True)
        canvas.text(_RIGHT, y, "Coming up, coloured by link", align=1, bold=True)
        for layer in range(self.video.layers):
            y = self.grid_bottom - (layer + 0.5) * _CELL_HEIGHT
            canvas.text(_MARGIN, y, self.scene.layer_name(layer))
        canvas.text(_MARGIN, self.grid_bottom + 9, "chunk", MUTED, size_px=_SMALL_PX)
        canvas.clip = (_LEFT, _RIGHT)
        first = int(np.searchsorted(view.due_s, self.earliest_s - self.video.chunk_s))
        for chunk in range(first, view.window.stop):
            self.chunk(chunk)
        canvas.clip = (0, WIDTH)

    def chunk(self, chunk: int) -> None:
        view, width = self.view, self.video.chunk_s * self.px_per_s
        left = self.x_of(view.due_s[chunk])
        right = left + width - (2 if width > 8 else 0)
        if stalled_s := view.stalled_s[chunk]:
            self.column(min(left - stalled_s * self.px_per_s, left - 4), left - 2, STALL, "stall")
        if chunk >= view.window.start or view.top_layer[chunk] >= 0:
            for layer in range(self.video.layers):
                self.piece(chunk, layer, left, right)
        elif self.scene.left:
            return
        else:
            self.column(left, right, SKIP, "skip")
        # Narrow chunks are numbered in fives, tens and so on.
        if chunk % (1 if width >= 30 else 5 * math.ceil(8 / width)) == 0:
            middle = (left + right) / 2
            self.label(middle - 20, middle + 20, self.grid_bottom + 9, str(chunk), PAPER)

    def column(self, left: float, right: float, colour: str, word: str) -> None:
        self.canvas.box(left, _GRID_TOP, right, self.grid_bottom - 2, colour)
        self.label(left, right, (_GRID_TOP + self.grid_bottom) / 2, word, colour)

    def piece(self, chunk: int, layer: int, left: float, right: float) -> None:
        view, box = self.view, self.canvas.box
        top = self.grid_bottom - (layer + 1) * _CELL_HEIGHT
        bottom, source = top + _CELL_HEIGHT - 2, int(view.delivered_by[chunk, layer])
        covered = self.scene.is_covered(chunk, layer)
        if source != NONE:
            wasted = covered or (chunk < view.window.start and layer > view.top_layer[chunk])
            colour = tint(link_colour(source), FAINT) if wasted else link_colour(source)
            box(left, top, right, bottom, colour)
            self.label(left, right, (top + bottom) / 2, "wasted" if wasted else str(source), colour)
        elif covered:
            box(left, top - 2, right, bottom, link_colour(self.scene.source(chunk, layer)))
        elif view.in_flight[chunk, layer]:
            self.requests(chunk, layer, left, top, right)
        elif chunk >= view.window.start:
            box(left, top, right, bottom, EMPTY)

    def requests(self, chunk: int, layer: int, left: float, top: float, right: float) -> None:
        """A layer in flight fills up. With a rescue, two links share its height."""
        carriers = self.scene.carriers(chunk, layer)
        height = (_CELL_HEIGHT - 2) / len(carriers)
        for place, number in enumerate(carriers):
            y, share = top + place * height, request_share(self.view.links[number])
            self.meter(left, y, right, y + height, share, link_colour(number))

    def meter(
        self, left: float, top: float, right: float, bottom: float, share: float, colour: str
    ) -> None:
        self.canvas.box(left, top, right, bottom, tint(colour, FAINT))
        self.canvas.box(left, top, left + (right - left) * share, bottom, colour)

    def label(self, left: float, right: float, y: float, words: str, background: str) -> None:
        """Write in the middle of what is in sight of a span, if there is room."""
        left, right = max(left, _LEFT), min(right, _RIGHT)
        if right - left >= max(text_width(words, _SMALL_PX), _LABELLED_PX):
            colour = palette.text_on(background)
            self.canvas.text((left + right) / 2, y, words, colour, align=0.5, size_px=_SMALL_PX)

    def link_headings(self) -> None:
        text, y = self.canvas.text, self.links_top - 12
        text(_LEFT, y, "Bandwidth", bold=True)
        scale = f"0 to {self.scene.peak_mbps:,.0f} Mbit/s"
        text(_NOW - 8, y, scale, MUTED, align=1, size_px=_SMALL_PX)
        text(_REQUEST_LEFT, y, "Fetching", bold=True)
        text(_CAP_LEFT, y, "Data used", bold=True)

    def link(self, number: int) -> None:
        canvas, link, colour = self.canvas, self.view.links[number], link_colour(number)
        top = self.links_top + number * _ROW_HEIGHT
        limit = self.scene.limit_text(link)
        y = top + (12 if limit else 19)
        canvas.box(_MARGIN, y - 6, _MARGIN + 12, y + 6, colour)
        canvas.text(_MARGIN + 17, y, f"link {number}")
        canvas.text(_MARGIN, top + 28, limit, MUTED, size_px=_SMALL_PX)
        self.bandwidth(number, top + _ROW_HEIGHT - 4)
        cell = shortened(cell_text(link), _REQUEST_LEFT - _NOW - 16, _SMALL_PX, False)
        canvas.text(_NOW + 10, top + (12 if cell else 19), self.scene.bandwidth_text(number))
        canvas.text(_NOW + 10, top + 28, cell, MUTED, size_px=_SMALL_PX)
        bars = (
            (_REQUEST_LEFT, self.scene.request_text(link), request_share(link), bool(link.request)),
            (_CAP_LEFT, cap_text(link), cap_share(link), math.isfinite(link.cap_mbit)),
        )
        for left, words, share, shown in bars:
            canvas.text(left, top + (12 if shown else 19), words, INK if shown else MUTED)
            if shown:
                self.meter(left, top + 23, left + _BAR_WIDTH, top + 31, share, colour)

    def bandwidth(self, number: int, bottom: int) -> None:
        canvas, past_mbps = self.canvas, self.scene.past_mbps[number]
        px_per_mbps = (_ROW_HEIGHT - 6) / self.scene.peak_mbps
        canvas.clip = (_LEFT, _NOW)
        for second in range(max(math.floor(self.earliest_s), 0), len(past_mbps)):
            top = bottom - past_mbps[second] * px_per_mbps
            canvas.box(self.x_of(second), top, self.x_of(second + 1), bottom, link_colour(number))
        for spell in self.scene.past_away[number]:
            left, right = map(self.x_of, spell)
            canvas.box(left, bottom - _ROW_HEIGHT + 6, right, bottom, AWAY)
            self.label(left, right, bottom - _ROW_HEIGHT / 2 + 3, "away", AWAY)
        canvas.box(_LEFT, bottom, _NOW, bottom + 1, GRID)
        canvas.clip = (0, WIDTH)

    def whole_video(self) -> None:
        canvas, top, bottom = self.canvas, self.strip_top, self.strip_top + _STRIP_HEIGHT
        canvas.text(_LEFT, top - 14, "Whole video", bold=True)
        canvas.text(_RIGHT, top - 14, self.scene.score(), align=1)
        canvas.text(_MARGIN, (top + bottom) / 2, "quality")
        canvas.box(_LEFT, top, _RIGHT, bottom, EMPTY)
        width, played = (_RIGHT - _LEFT) / self.video.chunks, self.scene.played
        for chunk, layer in enumerate(played.tolist()):
            left, height = _LEFT + chunk * width, _STRIP_HEIGHT * (layer + 1) / self.video.layers
            canvas.box(left, bottom - height, left + width, bottom, PLAYED)
        # Marks go on last and are never too thin to see, however long the video is.
        for left in _LEFT + np.flatnonzero(played < 0) * width:
            canvas.box(left, top, left + max(width, 2), bottom, SKIP)
        for left in _LEFT + np.flatnonzero(self.view.stalled_s) * width:
            canvas.box(left - 1, top - 3, left + 2, bottom + 3, STALL)
