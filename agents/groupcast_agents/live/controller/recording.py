"""Writing what was played: as a video file, and as the segments for a decoder of one's own."""

import json
import logging
import re
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from groupcast_agents.live.controller.episode import PlayedChunk
from groupcast_agents.live.controller.pictures import Pictures
from groupcast_agents.live.controller.source import Source
from groupcast_env._io.files import replacing, write_atomically
from groupcast_env.errors import GroupCastError

if TYPE_CHECKING:
    from groupcast_env.videos.encoding.joining import FilmFile

log = logging.getLogger(__name__)

RECORDING_FORMAT = 1
FILM_NAME = "played.mp4"

_OURS = re.compile(r"session\.json|played\.mp4|init-\d+\.svc|chunk-\d+\.svc")


class Recorder:
    """A folder with a file for each played chunk, and one of them all if they have a picture."""

    def __init__(self, folder: Path, source: Source, pictures: Pictures) -> None:
        self._folder, self._index = folder, source.index
        self._pictures: Pictures | None = pictures
        self._layer_bytes: list[list[int]] = []
        self._film: FilmFile | None = None
        self._scratch = ExitStack()  # gives the film its name
        self._held_chunks = 0
        for number, content in enumerate(source.initialization):
            write_atomically(folder / f"init-{number}.svc", content)

    def play(self, played: PlayedChunk) -> None:
        """Write the next chunk: its layers in order, or its level. A skipped one gets no file."""
        self._layer_bytes.append([len(layer) for layer in played.pictures.values()])
        if played.pictures:
            path = self._folder / f"chunk-{played.number:05}.svc"
            write_atomically(path, b"".join(played.pictures.values()))
        try:
            self._extend_film(played)
        except GroupCastError as error:
            log.warning("%s ends before chunk %d: %s.", FILM_NAME, played.number, error)
            self.close()

    def finish(self, summary: dict[str, Any]) -> None:
        """Write `session.json`, which also says where each chunk's layers begin."""
        content = {"format": RECORDING_FORMAT, **summary, "layer_bytes": self._layer_bytes}
        if self._index.coding == "plain":
            content |= {"coding": "plain", "initialization_of": self._index.initialization_of}
        write_atomically(self._folder / "session.json", json.dumps(content) + "\n")
        self.close()

    def close(self) -> None:
        """Finish the video file with what has played so far."""
        film, self._film, self._pictures = self._film, None, None
        try:
            with self._scratch:
                if film:
                    film.close(self._held_chunks * self._index.chunk_s)
        except GroupCastError as error:
            log.warning("%s could not be written: %s.", FILM_NAME, error)

    def _extend_film(self, played: PlayedChunk) -> None:
        if not (clip := self._pictures and self._pictures.clip(played)):
            self._held_chunks += 1
            return
        if self._film is None:
            from groupcast_env.videos.encoding.joining import FilmFile

            with ExitStack() as scratch:
                path = scratch.enter_context(replacing(self._folder / FILM_NAME))
                self._film, self._scratch = FilmFile(path, clip), scratch.pop_all()
        self._film.add(clip)
        self._held_chunks = 0


def earlier_recording(folder: Path, *, overwrite: bool) -> list[Path]:
    """Make `folder`, and list the recording in it. Without `overwrite` there must be none."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        found = [path for path in folder.iterdir() if _OURS.fullmatch(path.name)]
    except OSError as error:
        raise GroupCastError(
            f"Cannot record in {folder}: {error.strerror}. Choose another folder."
        ) from None
    if found and not overwrite:
        raise GroupCastError(
            f"{folder} holds a recording. Choose another folder, or on the command line add "
            "--overwrite."
        )
    return found
