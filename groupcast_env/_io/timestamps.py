"""A table's column of spelled-out times, as seconds."""

import re
from collections.abc import Iterable
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from groupcast_env._io.table import Table

_DAY_S = 86_400
_MAX_DAYS = 14
_CLOCK = re.compile(
    r"(?:(?<![\d:])(?=\d\d?:)|(?<=[_T ])(?=\d\d\.\d\d\.\d\d(?!\d))|(?<=\dT))"
    r"(?P<hour>\d\d?)(?P<mark>[:.]|(?<=T\d\d))(?P<minute>[0-5]\d)(?P=mark)"
    r"(?P<second>[0-6]\d(?:[.,]\d{1,9})?)(?!\d) ?(?:(?P<half>[AP])\.?M\b\.?)? ?"
    r"(?:Z\b|UTC|GMT)? ?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ORDERS = ("ymd", "dmy", "mdy")
_CURE = "Write times like 2024-01-31 12:00:05."


def is_timestamp(cell: str) -> bool:
    """Whether a cell holds a time of day, to the second."""
    return _CLOCK.search(cell) is not None


def timestamps_s(table: Table, index: int, dates: int | None = None) -> NDArray[np.float64]:
    """Seconds from some midnight. `dates` is the column of dates, if they have their own."""
    cells = table.column(index)
    if dates is not None:
        cells = [f"{date} {cell}" for date, cell in zip(table.column(dates), cells, strict=True)]
    seconds, days = np.empty(len(cells)), []
    first_rows: dict[str, int] = {}
    for row, cell in enumerate(cells):
        clock = _CLOCK.search(cell)
        if clock is None or int(clock["hour"]) > 24:
            raise table.refusal(row, index, f"is not a time with seconds. {_CURE}")
        seconds[row] = _clock_s(clock)
        days.append(f"{cell[: clock.start()]} {cell[clock.end() :]}".strip(" _T"))
        if first_rows.setdefault(days[-1], row) == row and len(first_rows) > _MAX_DAYS:
            raise table.refusal(row, index, f"makes the log over {_MAX_DAYS} days long. Split it.")
    if not any(first_rows):
        midnights = np.round(np.diff(seconds, prepend=seconds[0]) / _DAY_S)
        return seconds - np.cumsum(midnights) * _DAY_S
    if len(first_rows) == 1:
        return seconds
    offsets = _day_offsets(table, index, first_rows)
    return np.asarray(seconds + np.array([offsets[day] for day in days]) * _DAY_S)


def _clock_s(clock: re.Match[str]) -> float:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] in "Pp" else 0)
    minutes = hour * 60 + int(clock["minute"])
    if clock["sign"]:
        ahead = int(clock["hours"]) * 60 + int(clock["minutes"] or 0)
        minutes -= ahead if clock["sign"] == "+" else -ahead
    return minutes * 60 + float(clock["second"].replace(",", "."))


def _day_offsets(table: Table, index: int, first_rows: dict[str, int]) -> dict[str, int]:
    """Days since the first date. Of 01/02 and 02/02, only one reading makes them neighbours."""
    readings = set()
    for order in _ORDERS:
        ordinals = [_ordinal(day, order) for day in first_rows]
        # Two spellings of one day differ in something, such as a zone's name, that is not read.
        if all(ordinals) and len(set(ordinals)) == len(ordinals):
            readings.add(tuple(ordinal - ordinals[0] for ordinal in ordinals))
    near = [reading for reading in readings if _spread(reading) <= _MAX_DAYS]
    if len(near) != 1:
        row = list(first_rows.values())[1]
        raise table.refusal(row, index, f"has a date that is unclear, or far off. {_CURE}")
    return dict(zip(first_rows, near[0], strict=True))


def _spread(days: Iterable[int]) -> int:
    return max(map(abs, days))


def _ordinal(day: str, order: str) -> int:
    """The day's number if its parts come in `order`, or else 0."""
    parts = re.findall(r"\d{1,4}", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", day))
    named = [at for at, month in enumerate(_MONTHS, 1) if month in day.lower()]
    try:
        values = dict(zip(order.replace("m", "") if named else order, map(int, parts), strict=True))
        year = values["y"] + (2000 if values["y"] < 100 else 0)
        return datetime(year, named[0] if named else values["m"], values["d"]).toordinal()
    except ValueError:
        return 0
