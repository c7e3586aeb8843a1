"""The environment's three render modes."""

import os
import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from groupcast_env._jit import Floats
from groupcast_env.core.arguments import RENDER_METADATA
from groupcast_env.link import Spells
from groupcast_env.render.frame import draw_frame
from groupcast_env.render.scene import Scene
from groupcast_env.render.text import draw_text
from groupcast_env.scenario import Scenario
from groupcast_env.view import View

_PAUSE_S = 1 / RENDER_METADATA["render_fps"]


class Viewer:
    """Draws instants of episodes in one `render_mode`."""

    def __init__(self, mode: str) -> None:
        self._mode = mode
        self._window = _open_window() if mode == "human" else None

    def show(
        self, scenario: Scenario, view: View, bandwidth: Floats, away: Sequence[Spells] = ()
    ) -> Any:
        """An RGB array, or text; in human mode nothing, once the frame has been shown."""
        scene, coloured = Scene(scenario, view, bandwidth, away), not os.environ.get("NO_COLOR")
        if self._mode == "rgb_array":
            return np.array(draw_frame(scene))
        if self._mode == "ansi":
            return draw_text(scene, coloured)
        if self._window is None:
            _print(draw_text(scene, coloured and sys.stdout.isatty()))
        elif self._window.is_open:
            self._window.show(np.array(draw_frame(scene)))
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            self._window.close()


def _print(frame: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(frame.encode(encoding, "replace").decode(encoding), flush=True)
    if sys.stdout.isatty():
        time.sleep(_PAUSE_S)


def _open_window() -> "_Window | None":
    """A window, or None if Matplotlib has no display to open one on."""
    window = _Window()
    if window.figure.canvas.required_interactive_framework is None:
        window.close()
        return None
    return window


class _Window:
    def __init__(self) -> None:
        from matplotlib import pyplot

        self._pyplot = pyplot
        with pyplot.rc_context({"toolbar": "none"}):
            self.figure = pyplot.figure()
        self._image: Any = None

    @property
    def is_open(self) -> bool:
        """False once the user has closed it; the episode then runs on unseen."""
        return self.figure.canvas.manager is not None and self._pyplot.fignum_exists(
            self.figure.canvas.manager.num
        )

    def show(self, frame: NDArray[np.uint8]) -> None:
        canvas = self.figure.canvas
        if self._image is None and canvas.manager is not None:
            self.figure.set_size_inches(frame.shape[1] / 100, frame.shape[0] / 100)
            axes = self.figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._image = axes.imshow(frame)
            canvas.manager.set_window_title("GroupCast")
            canvas.manager.show()
        self._image.set_data(frame)
        canvas.draw_idle()
        canvas.start_event_loop(_PAUSE_S)

    def close(self) -> None:
        self._pyplot.close(self.figure)
