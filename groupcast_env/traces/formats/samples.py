"""From rows that each have a time and a value to logs: order, gaps, repeats and blanks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from groupcast_env._io.text import WrongFileError
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats.hints import DoubtError
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.spans import NO_TIME, Spans, Values, Where

_SMALL_STEP_S = 10  # a clock that steps back further has jumped; a longer gap is a pause

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Samples:
    """Values in Mbit/s or Mbit, as `kind` says. Blank times and values are NaN."""

    times_s: Values
    values: Values
    where: Where
    units: str
    kind: str = "rate"
    # The time up to the next row, or from the row before; with "since" the first covers none.
    # With "own", `times_s` holds each row's own length.
    covers: Literal["after", "before", "since", "own"] = "after"
    clock_s: float | None = None  # what a clock showed at time 0, if the times are a clock's

    def logs(
        self, file: LogFile, rows: Rows | None = None, link: str = "", run: str = ""
    ) -> list[Spans]:
        """The logs in `rows`, by default all, which are those of `link` in `run`."""
        rows = np.arange(len(self.times_s)) if rows is None else rows
        count, blank = len(rows), np.isnan(self.times_s[rows] + self.values[rows])
        file.mend("a blank cell", rows[blank], count, self.where)
        rows = rows[~(blank if self.kind == "counter" else np.isnan(self.times_s[rows]))]
        if self.covers == "own":
            return [self._spans(file, rows, link, run)]
        found, used = [], [rows[:0]]
        for again, ordered in enumerate(self._runs(file, rows)):
            steps_s = np.diff(self.times_s[ordered])
            for part in np.split(ordered, np.flatnonzero(steps_s > file.options.gap_s) + 1):
                if np.ptp(self.times_s[part]) and not np.isnan(self.values[part]).all():
                    found.append(
                        self._spans(file, part, link, f"{run}#{again + 1}" if again else run)
                    )
                    used.append(part)
        if not found and not (steps_s > file.options.gap_s).any():
            raise WrongFileError(NO_TIME)
        if not found:
            raise DoubtError("its rows are over max_gap_s apart.", max_gap_s=steps_s.max().item())
        lone = np.setdiff1d(rows, np.concatenate(used), assume_unique=True)
        file.mend("a time over max_gap_s from all others", lone, count, self.where)
        return found

    def forward(self, rows: Rows) -> Rows:
        """The rows, turned round if the latest comes first."""
        falling = np.sign(np.nan_to_num(np.diff(self.times_s[rows]))).sum() < 0
        return rows[::-1] if falling and self.covers != "own" else rows

    def _runs(self, file: LogFile, rows: Rows) -> Iterator[Rows]:
        """The rows in order of time, anew wherever the time starts over."""
        rows = self.forward(rows)
        times_s = self.times_s[rows]
        steps_s = np.diff(times_s)
        usual_s = _usual(steps_s[steps_s > 0])
        again = (steps_s < -1.5 * usual_s) & (np.abs(times_s[1:] - times_s[0]) < usual_s)
        again &= np.append(np.abs(steps_s[1:] - usual_s) <= usual_s, False) & (self.clock_s is None)
        file.notes += [f"the time starts over on {self.where(row)}." for row in rows[1:][again][:1]]
        back = rows[1:][(steps_s < 0) & ~again]
        file.mend("a time before the row above", back, len(rows), self.where)
        for run in np.split(rows, np.flatnonzero(again) + 1):
            jumps = np.abs(np.diff(self.times_s[run])) > (jump_s := max(_SMALL_STEP_S, 3 * usual_s))
            starts = np.append(0, np.flatnonzero(jumps) + 1)
            first_s = np.minimum.reduceat(self.times_s[run], starts)
            last_s = np.maximum.reduceat(self.times_s[run], starts)
            order = first_s.argsort(kind="stable")
            apart_s = first_s[order[1:]] - last_s[order[:-1]]
            # A file of many drives may have them in any order, if no two share a stretch of time.
            one_drive = not (apart_s > file.options.gap_s).any()
            strayed = one_drive & (np.diff(order) < 0) & (apart_s > jump_s)
            if (clash := strayed | (apart_s < -_SMALL_STEP_S)).any():
                row = run[starts[order[clash.argmax() :][:2].max()]]
                raise GroupCastError(
                    f"{self.where(row)} is out of time order. Sort the rows, or give each log a "
                    "file of its own, or a name in the column that the option by names."
                )
            yield run[self.times_s[run].argsort(kind="stable")]

    def _spans(self, file: LogFile, rows: Rows, link: str, run: str) -> Spans:
        """At one time, rates are averaged and bytes added. The odd row lasts the median step."""
        values, own = self.values[rows], self.covers == "own"
        times_s, first = np.unique(self.times_s[rows], return_index=True)
        lengths_s, start_s = np.diff(times_s), times_s[0]
        if own:
            skipped = self.kind == "counter"
            first, lengths_s, start_s = np.arange(len(rows)), self.times_s[rows][skipped:], 0
        usual_s = _usual(lengths_s)
        if self.kind == "counter":
            mbps, first = np.diff(values[first]) / lengths_s, first[1:]
            file.mend("a counter that fell", rows[first[mbps < 0]], len(rows), self.where)
        elif self.covers == "since":
            mbps, first = values[first[1:]], first[1:]
        else:
            if not own:
                ending = self.covers == "before"
                lengths_s = np.insert(lengths_s, 0 if ending else len(lengths_s), usual_s)
                start_s -= ending * usual_s
            counts = np.add.reduceat(~np.isnan(values), first, dtype=float)
            shares = counts if self.kind == "rate" else lengths_s * (counts > 0)
            mbps = np.add.reduceat(np.nan_to_num(values), first) / shares
        known = np.isfinite(mbps) & (mbps >= 0)  # An unknown rate is the last one that is known.
        mbps = mbps[np.maximum.accumulate(np.where(known, np.arange(len(mbps)), known.argmax()))]
        gaps = () if own else np.flatnonzero(lengths_s > max(_SMALL_STEP_S, 10 * usual_s))
        return Spans(
            np.cumsum(lengths_s),
            mbps * lengths_s,
            lambda span: self.where(rows[first[span]]),
            self.units,
            link,
            float(start_s + (self.clock_s or 0)),
            run if self.clock_s is None else None,
            tuple(gaps),
        )


def _usual(steps_s: Values) -> float:
    if not len(steps_s):
        raise WrongFileError(NO_TIME)
    return float(np.sort(steps_s)[(len(steps_s) - 1) // 2])
