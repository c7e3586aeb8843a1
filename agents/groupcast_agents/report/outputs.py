"""The files that a leaderboard writes, checked before anything runs."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.evaluation.results import Results
from groupcast_agents.report import documents, figures
from groupcast_agents.report.page import page
from groupcast_agents.report.scoreboard import Scoreboard
from groupcast_env._io.files import write_atomically
from groupcast_env.errors import GroupCastError

STDOUT = Path("-")  # as the path of the JSON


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
        if paths.count(STDOUT) > (self.json == STDOUT):
            raise GroupCastError("Only --json can be printed, with -. Give the others a path.")
        paths = [path for path in paths if path != STDOUT]
        if self.figures:
            groups = figures.figure_paths(self.figures, scenarios).values()
            paths += [path for group in groups for path in group]
        places = [os.path.realpath(path) for path in paths]
        for path, place in zip(paths, places, strict=True):
            if places.count(place) > 1:
                raise GroupCastError(f"Two outputs would both be {path}. Give each its own path.")
            check_writable(path, overwrite)

    def write(
        self,
        results: Results,
        rankings: Sequence[Ranking],
        scoreboard: Scoreboard | None,
        may_import: bool,
        say: Callable[[str], None],
    ) -> None:
        """Write the files, and `say` where each is. `may_import` is as for `page`."""

        def text(make: Callable[[], str]) -> Callable[[Path], None]:
            return lambda path: write_atomically(path, make())

        def wrote(path: Path) -> None:
            say(f"The page is at {path.absolute()}" if path == self.html else f"Wrote {path}")

        writers: list[tuple[Path | None, Callable[[Path], None]]] = [
            (self.json, results.save),
            (self.csv, text(lambda: documents.csv_text(results))),
            (
                self.markdown,
                text(lambda: documents.markdown(documents.captioned(rankings, scoreboard))),
            ),
            (self.latex, text(lambda: documents.latex(documents.captioned(rankings, scoreboard)))),
            (self.figures, lambda folder: figures.write_figures(rankings, folder)),
            (self.html, text(lambda: page(rankings, scoreboard, may_import))),
        ]
        write_each(writers, wrote)


def write_each(
    writers: Iterable[tuple[Path | None, Callable[[Path], None]]], wrote: Callable[[Path], None]
) -> None:
    """Call each writer that has a path. One that fails is reported once the others are done."""
    problems = []
    for path, write in writers:
        if path is not None and path != STDOUT:
            try:
                write(path)
            except GroupCastError as error:
                problems.append(str(error))
            except Exception as error:
                problems.append(f"Cannot write {path}: {type(error).__name__}: {error}")
            else:
                wrote(path)
    if problems:
        raise GroupCastError("\n".join(problems))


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
