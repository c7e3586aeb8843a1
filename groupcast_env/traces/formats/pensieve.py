"""Pensieve's logs: two bare columns, of seconds and Mbit/s."""

import numpy as np

from groupcast_env._io import units
from groupcast_env._io.table import SPACES
from groupcast_env.traces.formats import guesses
from groupcast_env.traces.formats.hints import DoubtError
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.formats.samples import Samples
from groupcast_env.traces.spans import Spans


def recognises(file: LogFile) -> bool:
    """Whether it is two bare columns, and no option asks for a general table."""
    options, spaced = file.options, file.table.separator in (SPACES, "\t")
    general = options.time_column or options.by or options.kind not in (None, "rate")
    return spaced and options.column in (None, 2, "2") and not general and file.is_bare(2)


def read(file: LogFile) -> list[Spans]:
    """As in Pensieve's simulator, a rate covers the time since the row before."""
    options, (first, second) = file.options, file.columns(2)
    times, rates = first.numbers(options.time, True), second.numbers(options.rate, True)
    time, rate = options.time or units.SECOND, options.rate or units.MBPS
    steps, stated = np.abs(np.diff(times)), options.format or options.kind
    if not stated and guesses.could_be_counter(rates, np.diff(rates), options.rate):
        raise DoubtError("column 2 keeps rising: kind may be counter or rate.", kind="counter")
    if (steps > 0).any() and not options.format and not (options.time and options.rate):
        usual, top = np.median(steps[steps > 0]), np.nanmax(rates, initial=0)
        said = units.time_unit(file.table.preamble), units.rate_unit(file.table.preamble)
        seconds = options.time or (0.01 <= usual < 10 and np.nanmax(times) < 1e10)
        own_units = {time, rate, *said} <= {units.SECOND, units.MBPS, None}
        if not (own_units and seconds and (options.rate or guesses.could_be_mbps(rates))):
            time_unit = options.time_unit or (
                said[0].name if said[0] else guesses.time_guess(times)
            )
            guess = said[1].name if said[1] else guesses.rate_guess(rates, time_unit)
            raise DoubtError(
                f"its two columns may not be Pensieve's seconds and Mbit/s: times step by {usual:g}"
                f" and rates reach {top:g}.",
                time_unit=time_unit,
                rate_unit=options.rate_unit or guess,
            )
    start = float(np.nanmin(times, initial=np.inf))
    start = start if guesses.unix_unit(start * time.factor) is units.SECOND else 0
    times_s, said_as = (times - start) * time.factor, f"{time.name} and {rate.name}"
    samples = Samples(
        times_s,
        rates * rate.factor,
        file.table.where,
        said_as,
        "rate",
        "since",
        start * time.factor or None,
    )
    return samples.logs(file)
