"""Pictures of an episode: the render modes, GIFs and timelines. See `docs/rendering.md`."""

from groupcast_env.render.gif import save_gif
from groupcast_env.render.plot import save_plot
from groupcast_env.render.recording import Recording, record
from groupcast_env.render.viewer import Viewer

__all__ = ["Recording", "Viewer", "record", "save_gif", "save_plot"]
