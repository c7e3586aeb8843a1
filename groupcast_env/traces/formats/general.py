"""General tables: one or more columns of rates or bytes, and perhaps one of times or durations."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from groupcast_env._io import units
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats import names
from groupcast_env.traces.formats.hints import NO_COLUMN, key, named
from groupcast_env.traces.formats.links import ask_whose, find_links, rows_by_link
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.formats.rates import amounts, find_kind, find_rates, gives_unit
from groupcast_env.traces.formats.samples import Rows
from groupcast_env.traces.formats.times import find_times, timed, transfer_s
from groupcast_env.traces.spans import Spans, Values


def read(
    file: LogFile, column: str | None = None, known: units.Unit | None = None
) -> Iterator[Spans]:
    """A log for each link and run. A format may know the rate's `column`, and its unit."""
    columns, options = file.columns(), file.options
    by, _, kept = str(options.by or NO_COLUMN).partition("=")
    times, whose = named(columns, options.time_column, "time_column"), named(columns, by, "by")
    others = [one for one in columns if one.first and one not in times + whose]
    rates = named(columns, column or options.column, "column") or find_rates(others)
    if not (column or options.column):
        file.found["column"] = ",".join(map(key, rates))
        if rates[0].words & names.UP and not rates[0].words & names.DOWN:
            file.notes.append(f"{rates[0].label} is read as the link, but may be its uplink.")
    others = [one for one in others if one not in rates]
    times = find_times(others) if options.time_column is None else times
    others = [one for one in others if one not in times]
    length = next((one for one in others if one.words & names.LENGTH and one.quantity), None)
    bare = timed(times, length, columns, options)
    links = find_links(whose, kept, len(bare.times_s))
    unused = [one for one in others if not any(gives_unit(one, rate) for rate in rates)]
    ask_whose(unused, links, bare.times_s if times else None, options.by)
    rows_of = rows_by_link(links)
    if lone := [rows[0] for rows in rows_of.values() if len(rows) == 1 and times and whose]:
        file.mend("a name that no other row has", np.array(lone), len(links), bare.where)
        rows_of = {link: rows for link, rows in rows_of.items() if len(rows) > 1}
    if not rows_of:
        raise GroupCastError(f"with by set to {options.by!r:.60}, no link has two rows. Check it.")
    stated_kind = options.kind or ("rate" if known else None)
    forward = [bare.forward(np.array(rows)) for rows in rows_of.values()]
    if kept:  # The other rows may hold other measures, with other signs and units.
        rates, others = ([one.only(links) for one in some] for some in (rates, others))
    for rate in rates:
        kind = stated_kind or find_kind(rate, forward, options)
        values, said = amounts(rate, kind, others, options, known)
        took_s = transfer_s(times[0], others, options) if kind == "bytes" and times else None
        if took_s is not None:
            values, kind = values / np.where(took_s > 0, took_s, np.nan), "rate"
        samples = replace(bare, values=values, kind=kind, units=f"{said}, {bare.units}")
        for link, listed in rows_of.items():
            rows = np.array(listed)
            rows = _while_logging(rows, values) if len(rates) > 1 else rows
            name = f"{link * bool(whose)} {(rate.name or rate.label) * (len(rates) > 1)}"
            run = " ".join(one.cells[rows[0]] for one in whose if one.words & names.RUN)
            yield from samples.logs(file, rows, name.strip(), run)


def _while_logging(rows: Rows, values: Values) -> Rows:
    """A phone may start late or stop early. A blank or two at either end is damage instead."""
    filled = np.flatnonzero(values[rows] >= 0)
    start, end = (filled[0], filled[-1] + 1) if len(filled) else (0, len(rows))
    return rows[start if start > 2 else 0 : end if len(rows) - end > 2 else None]
