"""University College Cork's logs: general tables whose rates are known to be in kbit/s."""

from collections.abc import Iterator

from groupcast_env._io import units
from groupcast_env.traces.formats import general
from groupcast_env.traces.formats.hints import named
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.spans import Spans


def recognises(file: LogFile) -> bool:
    """Whether the header is theirs."""
    names = {"".join(units.words(name)) for name in file.table.header}
    return {"timestamp", "dlbitrate"} <= names and not names.isdisjoint({"ulbitrate", "state"})


def read(file: LogFile) -> Iterator[Spans]:
    """The downlink, or the column that is asked for."""
    name = str(file.options.column or "DL_bitrate")
    words = named(file.columns(), name, "column")[0].words
    known = not words or words in ({"dl", "bitrate"}, {"ul", "bitrate"})
    return general.read(file, name, units.KBPS if known else None)
