"""A table's column of spelled-out times, as seconds."""

import re
from datetime import date

import numpy as np
from numpy.typing import NDArray

from groupcast_env._io import units
from groupcast_env._io.column import BLANKS, Column

_DAY_S = 86_400
_NEAR_DAYS = 14
_CLOCK = re.compile(
    r"(?:(?<![\d:])(?=\d\d?:)|(?<=[_T ])(?=\d\d\.\d\d\.\d\d(?!\d))|(?<=\dT))"
    r"(?P<hour>\d\d?)(?P<mark>[:.]|(?<=T\d\d))(?P<minute>[0-5]\d)(?P=mark)"
    r"(?P<second>[0-6]\d(?:[.,]\d{1,9})?)(?!\d) ?(?:(?P<half>[AP])\.?M\b\.?)? ?"
    r"(?:Z\b|UTC|GMT)? ?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_DIGITS_ONLY = re.compile(r"^(20\d\d[01]\d[0-3]\d)[-_ ]?([0-2]\d[0-5]\d[0-5]\d)\.?(\d*)$")
_PACKED = re.compile(r"^(\d{6})?([01]?\d|2[0-3])([0-5]\d)([0-5]\d(?:\.\d+)?)$", re.ASCII)
_DATED_MINUTE = re.compile(r"\d[ T]\d\d?:\d\d|^\d\d?:\d\d ?[AP]M|:\d+:")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CURE = "Write times like 2024-01-31 12:00:05."


def find_clock(cell: str) -> re.Match[str] | None:
    """The time of day in a cell, if it holds one to the second."""
    return _CLOCK.search(cell) or _CLOCK.search(_DIGITS_ONLY.sub(r"\1T\2.\g<3>0", cell))


def holds_clock(column: Column) -> bool:
    """Whether the column spells its times out, or writes 12:00:59 as 120059."""
    return bool(find_clock(column.first) or _DATED_MINUTE.search(column.first)) or _is_packed(
        column
    )


def timestamps_s(column: Column, dates: Column | None = None) -> NDArray[np.float64]:
    """Unix times, or with no dates the seconds since the first midnight. A blank gives NaN."""
    seconds = np.full(len(column.cells), np.nan)
    days: dict[str, list[int]] = {}
    packed = _is_packed(column)
    for row, cell in enumerate(column.cells):
        if (clock := find_clock(_PACKED.sub(r"\1 \2:\3:\4", cell) if packed else cell)) and int(
            clock["hour"]
        ) <= 24:
            seconds[row], text = _clock_s(clock), clock.string
            day = (
                f"{dates.cells[row] if dates else ''} {text[: clock.start()]} {text[clock.end() :]}"
            )
            days.setdefault(day.strip(" _T"), []).append(row)
        elif cell not in BLANKS:
            raise column.refusal(row, f"is not a time with seconds. {_CURE}")
    if list(days) == [""]:
        seconds[days[""]] = np.unwrap(seconds[days[""]], period=_DAY_S)
    # Of 01/02 and 02/02, only one reading makes them neighbours. Two spellings of one day differ
    # in something, such as a zone's name, that is not read.
    readings = [[_day_number(day, order) for day in days] for order in ("ymd", "dmy", "mdy")]
    readings = [found for found in readings if all(found) and len(set(found)) == len(found)]
    readings = [found for found in readings if np.ptp(found or 0) <= _NEAR_DAYS] or readings
    if len(days) > 1 and len({tuple(np.diff(found)) for found in readings}) != 1:
        raise column.refusal(list(days.values())[1][0], f"has a date that is unclear. {_CURE}")
    for rows, number in zip(days.values(), readings[0] if readings else (), strict=False):
        seconds[rows] += (number - date(1970, 1, 1).toordinal()) * _DAY_S
    return seconds


def _is_packed(column: Column) -> bool:
    """Only a jump from 59 to the next hundred tells such times from a count of seconds."""
    stated = units.time_unit(column.name) or units.mentions_amount(column.name)
    if stated or not _PACKED.match(column.first):
        return False
    cells = [cell for cell in column.cells[:5000] if cell not in BLANKS]
    if not all(map(_PACKED.match, cells)):
        return False
    steps = np.abs(np.diff(np.array(cells, float)))
    return bool((steps > 40).any() and np.median(steps[steps > 0]) <= 30)


def _clock_s(clock: re.Match[str]) -> float:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] in "Pp" else 0)
    ahead = int(clock["hours"] or 0) * 60 + int(clock["minutes"] or 0)
    minutes = hour * 60 + int(clock["minute"]) + (ahead if clock["sign"] == "-" else -ahead)
    return minutes * 60 + float(clock["second"].replace(",", "."))


def _day_number(day: str, order: str) -> int:
    """The day's number if its parts come in `order`, or else 0."""
    parts = re.findall(r"\d{1,4}", re.sub(r"^(\d{4}|\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", day))
    named = [at for at, month in enumerate(_MONTHS, 1) if month in day.lower()]
    try:
        values = dict(zip(order.replace("m", "") if named else order, map(int, parts), strict=True))
        year = values["y"] + (2000 if values["y"] < 100 else 0)
        return date(year, named[0] if named else values["m"], values["d"]).toordinal()
    except ValueError:
        return 0
