"""The files that a leaderboard writes, checked before anything runs."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.evaluation.results import Results
from groupcast_agents.report import documents, figures
from groupcast_env._io.files import write_atomically
from groupcast_env.errors import GroupCastError


@dataclass(frozen=True)
class Outputs:
    """Where each form of the results goes, if it is wanted. `figures` is a folder."""

    json: Path | None
    csv: Path | None
    markdown: Path | None
    latex: Path | None
    figures: Path | None
    html: Path | None

    def check(self, scenarios: Sequence[str], overwrite: bool) -> None:
        """Raise if a file could not be written, or would replace one unasked."""
        paths = [path for kind, path in vars(self).items() if path and kind != "figures"]
        if self.figures:
            groups = figures.figure_paths(self.figures, scenarios).values()
            paths += [path for group in groups for path in group]
        places = [os.path.realpath(path) for path in paths]
        for path, place in zip(paths, places, strict=True):
            if places.count(place) > 1:
                raise GroupCastError(f"Two outputs would both be {path}. Give each its own path.")
            check_writable(path, overwrite)

    def write(self, results: Results, rankings: Sequence[Ranking]) -> list[str]:
        """Write the files, and return a line for each that says where it is."""
        if self.json:
            results.save(self.json)
        if self.csv:
            write_atomically(self.csv, documents.csv_text(results))
        if self.markdown:
            write_atomically(self.markdown, documents.markdown(rankings))
        if self.latex:
            write_atomically(self.latex, documents.latex(rankings))
        if self.figures:
            figures.write_figures(rankings, self.figures)
        lines = [f"Wrote {path}" for kind, path in vars(self).items() if path and kind != "html"]
        if self.html:
            from groupcast_agents.report.page import page

            write_atomically(self.html, page(rankings))
            lines.append(f"The page is at {self.html.absolute()}")
        return lines


def check_writable(path: Path, overwrite: bool) -> None:
    """Raise if a file could not be written, or would replace one unasked."""
    try:
        if path.exists() and not path.is_file():
            raise GroupCastError(f"{path} is not a file. Give the name of a file.")
        if path.exists() and not overwrite:
            raise GroupCastError(f"{path} exists. Choose another path, or add --overwrite.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
    except OSError as error:
        raise GroupCastError(
            f"Cannot write {path}: {error.strerror}. Choose another path."
        ) from None
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise GroupCastError(
            f"Cannot write {path}: {folder} is not a writable folder. Choose another path."
        )
