"""Turning played chunks into clips, for the videos that have a picture."""

import logging
from typing import TYPE_CHECKING

from groupcast_agents.live.controller.episode import PlayedChunk
from groupcast_agents.live.controller.source import Source
from groupcast_env._io.extras import require_extra
from groupcast_env.errors import GroupCastError

if TYPE_CHECKING:
    from groupcast_env.videos.encoding.clips import Clip

log = logging.getLogger(__name__)


class Pictures:
    """Reads the chunks of one video. `obstacle` says why it has no picture to show, if so."""

    def __init__(self, source: Source) -> None:
        self._openings = [source.initialization[at] for at in source.index.initialization_of]
        self._sound_opening = source.sound_initialization
        self.obstacle = self._find_obstacle(layered=source.index.coding == "layered")

    def clip(self, played: PlayedChunk) -> "Clip | None":
        """A chunk's picture and sound; None if it was skipped, or cannot be read."""
        if self.obstacle or not played.pictures:
            return None
        from groupcast_env.videos.encoding.clips import read_clip

        pictures = [self._openings[layer] + content for layer, content in played.pictures.items()]
        try:
            return read_clip(pictures, self._sound_opening + played.sound)
        except GroupCastError as error:
            log.warning("Chunk %d cannot be shown: %s.", played.number, error)
            return None

    def _find_obstacle(self, *, layered: bool) -> str | None:
        cure = "For one, stream what `groupcast video encode` writes, or try --video sample."
        reason: str | None = "it is not in MP4 or WebM segments"
        if self._openings:
            try:
                require_extra("video", "A picture")
            except GroupCastError as error:
                return str(error)
            from groupcast_env.videos.encoding.clips import obstacle

            reason = obstacle(self._openings, layered=layered)
        return reason and f"This video has no picture to show: {reason}. {cure}"
