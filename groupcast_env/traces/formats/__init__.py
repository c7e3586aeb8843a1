"""The formats of logs. To add one, write its reader in a file here and list it in `FORMATS`."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from groupcast_env._io.units import MILLISECOND, SECOND
from groupcast_env.traces.formats import (
    general,
    hsdpa,
    iperf3,
    iperf_text,
    mahimahi,
    npy,
    pensieve,
    sabre,
    tshark,
    ucc,
)
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.spans import Spans


class Reader(NamedTuple):
    """How to know a format, and how to read it."""

    recognises: Callable[[LogFile], bool]
    read: Callable[[LogFile], Iterable[Spans]]
    fixed_units: bool  # whether `time_unit` and `rate_unit` have no say


# A file is in the first format that recognises it.
FORMATS = {
    "npy": Reader(npy.recognises, npy.read, False),
    "iperf3": Reader(iperf3.recognises, iperf3.read, True),
    "iperf": Reader(iperf_text.recognises, iperf_text.read, True),
    "sabre": Reader(sabre.recognises, sabre.read, True),
    "tshark": Reader(tshark.recognises, tshark.read, True),
    "ucc": Reader(ucc.recognises, ucc.read, False),
    "hsdpa": Reader(partial(hsdpa.recognises, clock=SECOND), hsdpa.read, True),
    "ghent": Reader(partial(hsdpa.recognises, clock=MILLISECOND), hsdpa.read, True),
    "pensieve": Reader(pensieve.recognises, pensieve.read, False),
    "mahimahi": Reader(mahimahi.recognises, mahimahi.read, True),
    "csv": Reader(lambda file: True, general.read, False),
}
