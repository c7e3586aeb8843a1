"""What each column of a general table is for. Where that is in doubt, the user is asked."""

import contextlib
import re
from collections import Counter

import numpy as np

from groupcast_env._io import units
from groupcast_env._io.column import BLANKS, Column
from groupcast_env._io.table import DATE
from groupcast_env._io.text import WrongFileError
from groupcast_env._io.timestamps import find_clock, timestamps_s
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.traces.formats.hints import NO_COLUMN, DoubtError
from groupcast_env.traces.spans import Values


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


RATE = _words("bandwidth bitrate bw capacity goodput throughput tput thrpt thpt")
DOWN = _words("down download downlink downstream dl rx in received recv receive")
UP = _words("up upload uplink upstream ul tx out sent send")
TIME = _words("time timestamp datetime date t ts elapsed epoch start")
LENGTH = _words("duration interval dt")
_VAGUE = _words("rate speed")
_TOTAL = _words("sum total all")
# A rate that is not the link's own, or one of several figures for it.
_ASIDE = UP | _words("video audio target limit link phy offered predicted estimated min max peak")
_FIGURE = _words("mean avg average median std p q low high raw smoothed measured actual rolling")
_OTHER = _words("rtt latency ping delay jitter lat lon latitude longitude kmh km mph loss")
_WHO = _words(
    "phone device ue imei client user node host carrier operator provider isp sim link interface "
    "iface direction dir stream flow socket connection session run drive trip trace test file"
)
_ID = _words("id name no nr num number label type index")


def is_name(label: str) -> bool:
    """Whether `label` reads like the name of a log's column."""
    known = RATE | _VAGUE | TIME | LENGTH | {"download", "downlink", "dl"}
    return states_unit(label) or not known.isdisjoint(units.words(label))


def states_unit(label: str) -> bool:
    """Whether `label` holds a unit of any kind."""
    return units.mentions_amount(label) or units.time_unit(label) is not None


def key(column: Column) -> str:
    """How an option names `column`: by its name if that is safe to paste, or else its number."""
    plain = re.fullmatch(r"\w[\w ./()\[\]-]{0,59}", column.name) and column.name != NO_COLUMN
    return (
        column.name
        if plain and column.table.header.count(column.name) == 1
        else f"{column.index + 1}"
    )


def named(columns: list[Column], names: str | int | None, option: str) -> list[Column]:
    """The columns that an option names: one, or several with commas between."""
    if names is None:
        return []
    name, plain = str(names).strip(), re.sub(r"[\W_]", "", str(names).casefold())
    found = [column for column in columns if name and column.name == name]
    found = found or [
        c for c in columns if plain and re.sub(r"[\W_]", "", c.name.casefold()) == plain
    ]
    found = found or [column for column in columns if str(column.index + 1) == name]
    if len(found) == 1 or (name == NO_COLUMN and option != "column"):
        return found
    if "," in name:
        return [named(columns, part, option)[0] for part in name.split(",") if part != NO_COLUMN]
    hint = suggest(name, columns[0].table.header) if columns[0].table.header and not found else ""
    raise GroupCastError(
        f"{option} {name!r} is not one of its columns. "
        f"Give a name, or a number from 1 to {len(columns)}. {hint}".strip()
    )


def find_rates(columns: list[Column]) -> list[Column]:
    """The one column that can be the bandwidth, or one for each phone."""
    numeric = [c for c in columns if c.quantity and not find_clock(c.first) and not is_who(c)]
    rated = [c for c in numeric if _has_rate(c) or (c.words & RATE and not _is_time(c))]
    numeric = [c for c in numeric if not (_is_time(c) or c.words & (_OTHER | LENGTH))]
    sized = [column for column in numeric if column.unit(units.size_unit)]
    down = [c for c in numeric if c.words & DOWN and c.words <= DOWN | _VAGUE]
    likely = rated + down + (sized if all(c.words & _ASIDE for c in rated) else [])
    if not rated:
        vague = [c for c in numeric if c.words & _VAGUE and not units.time_unit(c.name)]
        likely += vague if likely else [c for c in vague if "rate" in c.words]
    if not (likely := list(dict.fromkeys(likely))):
        timed = any(map(_is_time, columns)) or len(numeric) < 2 or not runs(numeric[0])
        likely = [c for c in numeric[not timed :] if not c.first.startswith("-")]
    if len(likely) == 1 or (likely and _are_phones(likely)):
        return likely
    if not likely:
        raise WrongFileError("no column looks like a rate. If one is, name it with column.")
    sound = [c for c in likely if not c.words & _ASIDE and c.words != {"speed"}] or likely
    best = [c for c in sound if c.words & DOWN] or [c for c in sound if c in rated] or sound
    best = best if _are_phones(best, by_name=True) else best[:1] if best[0].name else best[-1:]
    labels = ", ".join(column.label for column in likely[:12])
    raise DoubtError(f"the rate could be any of: {labels}.", column=",".join(map(key, best)))


def find_times(columns: list[Column]) -> list[Column]:
    """The columns that can be the time, the start of a row before its end."""
    columns = [c for c in columns if not (c.words & _OTHER or _has_rate(c) or is_who(c))]
    for column in columns:
        if column.words & LENGTH and not any(_is_time(c) for c in columns if c is not column):
            rises, falls = trend(column)
            if rises >= max(2, len(column.cells) // 4) and not falls:
                raise DoubtError(f"{column.label} rises as times do.", time_column=key(column))
    columns = [column for column in columns if not column.words & LENGTH]
    said = [column for column in columns if _is_time(column)]
    found = [c for c in said if runs(c)] or sorted(said, key=lambda c: not find_clock(c.first))[:1]
    found = found or [c for c in columns if not c.unit(units.size_unit) and runs(c)][:1]
    return [column for column in found if "end" not in column.words] or found


def find_links(chosen: list[Column], kept: str, rows: int) -> list[str]:
    """For each row, whose it is. With `kept`, rows with another value in the last column get ""."""
    if kept and not (chosen and kept in chosen[-1].cells):
        raise GroupCastError(f"no row has the {kept!r:.40} that by asks for. Check the spelling.")
    cells = zip(*(column.cells for column in chosen), strict=True)
    return [(" ".join(of) or "-") * (kept in ("", of[-1])) for of in cells] or ["-"] * rows


def ask_whose(others: list[Column], links: list[str], times_s: Values | None, by: object) -> None:
    """Ask if an unused column could tell one link's rows from another's."""
    varied = [column for column in others if len(set(column.cells) - BLANKS) > 1]
    found = [c for c in varied if by is None and (is_who(c) or _kept_value(c, UP))]
    if not found and times_s is not None and by != NO_COLUMN:
        places = list(zip(links, times_s.tolist(), strict=True))
        counts = Counter(place for place in places if place[0])
        repeats, most = counts.total() - len(counts), max(counts.values())
        filled = [c for c in varied if 3 * sum(map(BLANKS.__contains__, c.cells)) < 2 * len(links)]
        for column in filled if 20 * repeats >= counts.total() else ():
            pairs = {pair for pair in zip(places, column.cells, strict=True) if pair[0][0]}
            if len(set(column.cells)) <= 2 * most and len(pairs) - len(counts) >= 0.9 * repeats:
                found.append(column)
        found = sorted(found, key=lambda column: column.quantity is not None)[:1]
    if found:
        found.sort(key=lambda column: bool(_kept_value(column, DOWN | _TOTAL)))
        names = ",".join(map(key, found)) + _kept_value(found[-1], DOWN | _TOTAL)
        names = names if by is None else f"{names},{by}" if "=" not in names else f"{by},{names}"
        labels = " and ".join(column.label for column in found)
        reason = f"{labels} may tell several links' rows apart; if not, set by to {NO_COLUMN}."
        raise DoubtError(reason, by=names)


def clock_s(column: Column, columns: list[Column]) -> Values | None:
    """The column's times, if it spells them out. Their dates may be in another column."""
    if not (find_clock(column.first) or ":" in column.first):
        return None
    dated = (c for c in columns if c.words == {"date"} or DATE.fullmatch(c.first))
    dates = next((c for c in dated if not find_clock(c.first)), None)
    return timestamps_s(column, dates if re.match(r"\d\d?:", column.first) else None)


def trend(column: Column) -> tuple[int, int]:
    """How often the column rises from one row to the next, and how often it falls."""
    with contextlib.suppress(GroupCastError):
        if (values := clock_s(column, [])) is None:
            values = column.numbers(blanks=True, cells=leading_numbers(column))
        steps = np.diff(values[~np.isnan(values)])
        return int((steps > 0).sum()), int((steps < 0).sum())
    return 0, 0


def runs(column: Column) -> bool:
    """Whether the column runs one way, but for a few steps."""
    fewer, more = sorted(trend(column))
    return more >= max(4 * fewer, len(column.cells) / 300) and more > 0


def leading_numbers(column: Column) -> list[str]:
    """The cells less their units, and of a span such as `0.0-1.0` the start."""
    if not (column.quantity and re.match(r"[-\u2013] ?\d|[^\W\d]+$", column.quantity[2])):
        return column.cells
    return [re.sub(r"(?<=\d) ?([-\u2013] ?[\d.]+)? ?[^\W\d]*$", "", cell) for cell in column.cells]


def is_who(column: Column) -> bool:
    """Whether the column's name says that it tells links, directions or runs apart."""
    return (
        bool(column.words & _WHO)
        and column.words <= _WHO | _ID
        and not re.search(r"\d", column.name)
    )


def _kept_value(column: Column, words: frozenset[str]) -> str:
    values = set(column.cells)
    found = sorted(
        cell for cell in values if len(values) < 70 and cell.lower().strip("[]") in words
    )
    return f"={found[0]}" if found else ""


def _are_phones(columns: list[Column], by_name: bool = False) -> bool:
    """Whether the columns are one measure, their names differing only in whose it is."""
    words = [column.words for column in columns]
    own = set.union(*words) - set.intersection(*words)
    telling = RATE | DOWN | _VAGUE | _TOTAL | _ASIDE | _FIGURE
    if own & telling or any(units.is_unit(word) for word in own) or not all(words):
        return False
    numbered = not own and len({column.name for column in columns}) == len(columns)
    stated = all(_has_rate(c) or c.words & RATE or c.unit(units.size_unit) for c in columns)
    return numbered or (bool(own) and (stated or by_name))


def _is_time(column: Column) -> bool:
    stated = column.words & TIME or (column.unit(units.time_unit) and not column.words & _VAGUE)
    return bool(stated or find_clock(column.first)) and not _has_rate(column)


def _has_rate(column: Column) -> bool:
    return units.mentions_rate(column.name) or column.cell_unit(units.rate_unit) is not None
