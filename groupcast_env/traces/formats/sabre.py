"""Sabre's network files: a JSON list of durations and rates."""

from groupcast_env._io.json_text import field, json_start, locator, parse_json
from groupcast_env._io.text import WrongFileError
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.formats.log_file import LogFile
from groupcast_env.traces.spans import Spans, from_steps

_KEYS = ("duration_ms", "bandwidth_kbps")


def recognises(file: LogFile) -> bool:
    """Whether it is JSON; that of iperf3 has been tried before."""
    return bool(json_start(file.text))


def read(file: LogFile) -> list[Spans]:
    """Each entry lasts its own duration."""
    named = any(f'"{key}"' in file.text[:20_000].lower() for key in _KEYS)
    try:
        entries, *more = parse_json(file.text)
    except GroupCastError as error:
        raise (GroupCastError if named else WrongFileError)(*error.args) from None
    if more or not (named and isinstance(entries, list)):
        raise WrongFileError(
            "it is JSON, but not sabre or iperf3: Sabre's is a list of entries with duration_ms "
            'and bandwidth_kbps, and iperf3\'s has "intervals". Convert it to CSV.'
        )
    where = locator(file.text, r"\{", "entry")
    lengths_s = field(entries, "duration_ms", where) / 1000
    mbps = field(entries, "bandwidth_kbps", where) / 1000
    return [from_steps(lengths_s, mbps, where, "ms and kbit/s")]
