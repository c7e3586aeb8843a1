"""The units that bare numbers are likely in. A guess is only ever shown, never acted on."""

import numpy as np

from groupcast_env._io import units
from groupcast_env.traces.spans import Values

_TIMES = (units.SECOND, units.MILLISECOND, units.MICROSECOND, units.NANOSECOND)


def unix_unit(stamp: float) -> units.Unit | None:
    """The unit in which `stamp` is a Unix time between 2001 and 2096, if any."""
    return next((unit for unit in _TIMES if 1e9 <= stamp * unit.factor < 4e9), None)


def could_be_mbps(rates: Values) -> bool:
    """Whether bare numbers are of the size of Mbit/s, and not of kbit/s or bit/s."""
    moving = rates[rates > 0]
    return not len(moving) or bool(np.median(moving) <= 100 and moving.max() < 1000)


def could_be_counter(values: Values, steps: Values, given: units.Unit | None) -> bool:
    """Whether bare numbers that take these `steps` rise as a count of bytes does.

    If they were `given` a unit of bits, a short rise is taken for the rate's.
    """
    fewest = 20 if given and "bit" in given.name else 2
    rising = (steps > 0).sum() > max(fewest, 10 * (steps < 0).sum())
    return bool(rising and np.nanmax(values) > 1e5)


def time_guess(times: Values) -> str:
    """The unit in which these times come at least once a minute; or a spreadsheet's days."""
    steps = np.abs(np.diff(times))
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 1
    if usual < 1e-3 and 36_526 < np.nanmax(times) < 73_000:
        return "86400s"
    return next((unit.name for unit in _TIMES if usual * unit.factor <= 60), "ns")


def rate_guess(rates: Values, time_unit: str | None = None, like: units.Unit | None = None) -> str:
    """The unit that the rates are `like`, if it suits their size; or else one that does.

    Logs that count milliseconds tend to count kbit/s, and 5G reaches 2,000 Mbit/s.
    """
    if like and 0.1 < rates.max() * like.factor < 10_000:
        return like.name
    if could_be_mbps(rates) or (time_unit != "ms" and np.nanmax(rates) < 2400):
        return "Mbit/s"
    return "kbit/s" if np.median(rates[rates > 0]) < 1e5 and np.nanmax(rates) < 3e6 else "bit/s"
