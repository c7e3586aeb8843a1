"""Logs that are tables of text: telling the formats apart, and reading those with no header."""

from pathlib import PurePath

import numpy as np

from groupcast_env._io import units
from groupcast_env._io.layout import QUANTITY, SPACES
from groupcast_env._io.table import Table, parse_table
from groupcast_env._io.timestamps import is_timestamp
from groupcast_env._io.values import numbers
from groupcast_env.errors import GroupCastError
from groupcast_env.traces import columns
from groupcast_env.traces.options import TraceOptions, option
from groupcast_env.traces.spans import MBIT_PER_BYTE, Spans, Values, gap_notes, in_time_order

_PACKET_MBIT = 1500 * MBIT_PER_BYTE
_MAHIMAHI_SUFFIXES = (".down", ".up", ".mahi", ".mahimahi")
_WIDTHS = {"hsdpa": 6, "ghent": 6, "pensieve": 2, "mahimahi": 1}


def read_text(text: str, name: str, options: TraceOptions) -> Spans:
    """The log in the text of a file called `name`."""
    table = parse_table(text, columns.is_name)
    format = options.format or _recognise(table, name, options)
    if table.width != _WIDTHS.get(format, table.width):
        raise GroupCastError(
            f"the {format} format has {_WIDTHS[format]} columns, but {table.where(0)} has "
            f"{table.width}. Check the format option."
        )
    match format:
        case "hsdpa" | "ghent":
            return _read_hsdpa(table, format)
        case "pensieve":
            return _read_pensieve(table, options)
        case "mahimahi":
            return _read_mahimahi(table)
        case "ucc":
            return columns.read_ucc(table, options)
    return columns.read_csv(table, options)


def could_be_mbps(rates: Values) -> bool:
    """Whether bare numbers are of the size of Mbit/s, and not of kbit/s or bit/s."""
    moving = rates[rates > 0]
    return not len(moving) or bool(np.median(moving) <= 100 and moving.max() < 1000)


def _recognise(table: Table, name: str, options: TraceOptions) -> str:
    if columns.is_ucc(table):
        return "ucc"
    first = table.cells[: table.width]
    if any(map(units.mentions_rate, table.header + first)):
        return "csv"
    if table.width == 6 and options.column is None and (format := _six_column_format(first)):
        return format
    if any(map(columns.states_unit, table.header)) or not all(map(_is_bare, first)):
        return "csv"
    # A title of two words looks like a header; a real one names both columns.
    headed = bool(table.header) and all(map(columns.is_name, table.header))
    if table.width == 2 and table.separator in (SPACES, "\t") and not headed:
        return "pensieve" if options.column in (None, 2, "2") else "csv"
    if table.width == 1 and not headed and options.rate_unit is None:
        _require_mahimahi(table, PurePath(name.lower().removesuffix(".gz")).suffix)
        return "mahimahi"
    return "csv"


def _is_bare(cell: str) -> bool:
    quantity = QUANTITY.fullmatch(cell)
    return not is_timestamp(cell) and not (quantity and units.is_unit(quantity[2]))


def _six_column_format(first: list[str]) -> str | None:
    try:
        stamp, _, latitude, longitude = (
            0.0 if cell.upper() == "NOFIX" else float(cell.replace(",", ".")) for cell in first[:4]
        )
    except ValueError:
        return None
    if abs(latitude) > 90 or abs(longitude) > 180:
        return None
    return {units.SECOND: "hsdpa", units.MILLISECOND: "ghent"}.get(
        columns.unix_unit(stamp) or units.NANOSECOND
    )


def _require_mahimahi(table: Table, suffix: str) -> None:
    """One bare column is packet times only if it could hardly be rates."""
    if suffix in _MAHIMAHI_SUFFIXES:
        return
    values = numbers(table, 0)
    steps = np.diff(values)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    if suffix in (".csv", ".tsv") or rises < 20 or falls * 100 > rises or values.max() < 999:
        raise GroupCastError(
            f"its one column has no unit. For rates, set {option('rate_unit', 'Mbit/s')} "
            f"or the like; for packet times, set {option('format', 'mahimahi')}."
        )


def _read_hsdpa(table: Table, format: str) -> Spans:
    """Bytes, and the milliseconds that they took. The logs' own clocks are not reliable."""
    stamps, moved_bytes = numbers(table, 0), numbers(table, 4, units.BYTE)
    lengths_ms = numbers(table, 5, units.MILLISECOND)
    rows = np.arange(len(stamps))[:: -1 if stamps[0] > stamps[-1] else 1]
    return Spans(
        np.cumsum(lengths_ms[rows]) / 1000,
        moved_bytes[rows] * MBIT_PER_BYTE,
        lambda span: table.where(rows[span]),
        format,
        "bytes in ms",
    )


def _read_pensieve(table: Table, options: TraceOptions) -> Spans:
    """As in Pensieve's simulator, a rate covers the time since the row before."""
    times, rates = numbers(table, 0, options.time), numbers(table, 1, options.rate)
    rows = in_time_order(times, table.where)
    steps = np.diff(times[rows])
    if not steps.any():
        raise GroupCastError("it covers no time. A log needs rows at two different times.")
    usual = float(np.median(steps[steps > 0]))
    time, rate = options.time or units.SECOND, options.rate or units.MBPS
    if not options.format and not (options.time and options.rate):
        remarks = (units.rate_unit(table.preamble), units.time_unit(table.preamble))
        usual_units = {time, rate, *remarks} <= {units.SECOND, units.MBPS, None}
        seconds = options.time or (0.01 <= usual < 10 and times.max() < 1e10)
        if not (usual_units and seconds and (options.rate or could_be_mbps(rates))):
            raise GroupCastError(
                f"its two columns may not be Pensieve's seconds and Mbit/s: times step by {usual:g}"
                f" and rates reach {rates.max():g}. Set both units, as in "
                f"{option('time_unit', 'ms')} and {option('rate_unit', 'kbit/s')}."
            )

    def where(span: int) -> str:
        return table.where(rows[span + 1])

    lengths_s = steps * time.factor
    return Spans(
        np.cumsum(lengths_s),
        rates[rows[1:]] * rate.factor * lengths_s,
        where,
        "pensieve",
        f"{time.name} and {rate.name}",
        gap_notes(lengths_s, usual * time.factor, where),
    )


def _read_mahimahi(table: Table) -> Spans:
    """Each line lets one packet pass, in the millisecond that it names."""
    times_ms = numbers(table, 0)
    for bad, problem in (
        (times_ms % 1 > 0, "is not a whole number of milliseconds"),
        (np.diff(times_ms, prepend=0) < 0, "is before the line above"),
    ):
        if bad.any():
            raise table.refusal(int(bad.argmax()), 0, f"{problem}. Correct or remove that line.")
    # The trace starts over at its last time, so packets at that time close the last second.
    period_s = times_ms[-1] / 1000
    seconds = np.minimum(times_ms // 1000, max(np.ceil(period_s) - 1, 0))
    starts_s, rows, packets = np.unique(seconds, return_index=True, return_counts=True)
    return Spans(  # a silence, perhaps of no length, before each second that has packets
        np.column_stack([starts_s, np.minimum(starts_s + 1, period_s)]).ravel(),
        np.column_stack([np.zeros(len(rows)), packets * _PACKET_MBIT]).ravel(),
        lambda span: table.where(rows[span // 2]),
        "mahimahi",
        "one 1500-byte packet at each ms listed",
    )
