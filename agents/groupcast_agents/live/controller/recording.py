"""Writing what was played, for a decoder that is not part of this project."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from groupcast_env._io.files import write_atomically
from groupcast_env.errors import GroupCastError

RECORDING_FORMAT = 1

_OURS = re.compile(r"session\.json|init-\d+\.svc|chunk-\d+\.svc")


class Recorder:
    """A folder with a file for each played chunk: its layers in order, the base layer first."""

    def __init__(self, folder: Path, initialization: Sequence[bytes]) -> None:
        self._folder = folder
        self._layer_bytes: list[list[int]] = []
        for number, content in enumerate(initialization):
            write_atomically(folder / f"init-{number}.svc", content)

    def play(self, chunk: int, layers: Sequence[bytes]) -> None:
        """Write the next chunk. A skipped one, with no layers, gets no file."""
        self._layer_bytes.append([len(layer) for layer in layers])
        if layers:
            write_atomically(self._folder / f"chunk-{chunk:05}.svc", b"".join(layers))

    def finish(self, summary: dict[str, Any]) -> None:
        """Write `session.json`, which also says where each chunk's layers begin."""
        content = {"format": RECORDING_FORMAT, **summary, "layer_bytes": self._layer_bytes}
        write_atomically(self._folder / "session.json", json.dumps(content) + "\n")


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
