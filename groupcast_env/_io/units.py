"""Units of rate, size and time, as headers, cells and options spell them."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit, and how many Mbit/s, Mbit or seconds it is."""

    name: str
    factor: float


MBPS = Unit("Mbit/s", 1.0)
KBPS = Unit("kbit/s", 1e-3)
MBIT = Unit("Mbit", 1.0)
BYTE = Unit("B", 8e-6)
SECOND = Unit("s", 1.0)
MILLISECOND = Unit("ms", 1e-3)
MICROSECOND = Unit("us", 1e-6)
NANOSECOND = Unit("ns", 1e-9)

_PREFIXES = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9, "Ki": 2**10, "Mi": 2**20, "Gi": 2**30}
_AMOUNT = (
    r"(?:(?P<prefix>kilo|mega|giga|[kmg]ibi|[kmg]ebi|[kmg]i?) ?)?(?P<base>bits?|bytes?|octets?|b)"
)
_PER_SECOND = r"(?P<per>ps|(?: ?/ ?| per | )(?:seconds?|secs?|s))"
_RATE = re.compile(rf"(?<![^\W\d]){_AMOUNT}{_PER_SECOND}(?!\w)", re.IGNORECASE | re.ASCII)
_SIZE = re.compile(rf"(?<![^\W\d]){_AMOUNT}(?![\w/])", re.IGNORECASE | re.ASCII)
_FACTOR_BEFORE = re.compile(r"(?:^|[ x\u00d7*])(?:10+s?|10\^\d+|1e\d+)(?: of)? ?$", re.IGNORECASE)
_FACTOR_AFTER = re.compile(r" ?[x\u00d7*/] ?\d", re.IGNORECASE)
_GLUED = re.compile(r"(?i)\b(dl|ul|rx|tx)(?=thr|tput|bit|byte|rate|speed|b[aw]|[kmg]i?b)")
# The k of ratekB/s is the unit's; that of linkB/s is not.
_GLUED_KILO = re.compile(r"(?<=[a-z]{2})(?<!lin|pea|wor)(?=kB(?:/|ps))")
_TIMES = {
    spelling: unit
    for unit, spellings in {
        SECOND: "s sec secs second seconds",
        MILLISECOND: "ms msec msecs milli millis millisec millisecond milliseconds",
        MICROSECOND: "us \u03bcs usec usecs micros microsecond microseconds",
        NANOSECOND: "ns nsec nanos nanosecond nanoseconds",
        Unit("min", 60.0): "min mins minute minutes",
        Unit("h", 3600.0): "h hr hour hours",
    }.items()
    for spelling in spellings.split()
}


def words(label: str) -> list[str]:
    """The lower-case words of a column's name, in snake case, camel case or prose."""
    return re.findall(r"[^\W\d]+", _spaced(label).lower())


def mentions_rate(label: str) -> bool:
    """Whether `label` holds a unit of rate, even one that could be bits or bytes."""
    return _RATE.search(_spaced(label)) is not None


def mentions_amount(label: str) -> bool:
    """Whether `label` holds a unit of rate or of size."""
    return mentions_rate(label) or size_unit(label) is not None


def rate_unit(label: str, whole: bool = False) -> Unit | None:
    """The rate unit in `label`, or that is the `whole` of it. None if absent or in doubt."""
    match = (_RATE.fullmatch if whole else _RATE.search)(_spaced(label))
    amount = _amount(match, match["per"]) if match else None
    return Unit(f"{amount.name}/s", amount.factor) if amount else None


def size_unit(label: str, whole: bool = False) -> Unit | None:
    """The size unit in `label`, or that is the `whole` of it. None if absent or in doubt."""
    longest = max(_SIZE.finditer(_spaced(label)), key=lambda found: len(found[0]), default=None)
    match = _SIZE.fullmatch(_spaced(label)) if whole else longest  # of b_bytes, the bytes
    return _amount(match, "") if match and not mentions_rate(label) else None


def time_unit(label: str, whole: bool = False) -> Unit | None:
    """The time unit in `label`, or that is the `whole` of it. None if absent or in doubt."""
    if whole:
        return _TIMES.get(_spaced(label).lower())
    found = {_TIMES[word] for word in words(label) if word in _TIMES}
    return found.pop() if len(found) == 1 and not mentions_rate(label) else None


def is_unit(label: str) -> bool:
    """Whether `label` is a unit and nothing more."""
    spaced = _spaced(label)
    return bool(spaced.lower() in _TIMES or _RATE.fullmatch(spaced) or _SIZE.fullmatch(spaced))


def _spaced(label: str) -> str:
    text = _GLUED.sub(r"\1 ", unicodedata.normalize("NFKC", label[:200]))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _GLUED_KILO.sub(" ", text))
    text = re.sub(r"(?i)\b(kilo|mega|giga) (?=b)", r"\1", text)
    return re.sub(r"[\s_\-()\[\]]+", " ", text).strip()


def _amount(match: re.Match[str], per: str) -> Unit | None:
    prefix, base = match["prefix"] or "", match["base"]
    before, after = match.string[: match.start()], match.string[match.end() :]
    if _FACTOR_BEFORE.search(before) or _FACTOR_AFTER.match(after):
        return None  # x100 kbps may mean hundreds, or hundredths
    if len(base) > 1:
        in_bytes = base.lower().startswith(("byte", "octet"))
    elif per.lower() == "ps":
        in_bytes = base == "B" and per == "ps"  # MBps; but MBPS is Mbps in capitals
    elif per.isupper() or prefix.startswith(("m", "g")) or (not prefix and "/" not in per):
        return None  # mb/s and MB/S have lost the case that tells bits from bytes
    elif prefix == "k" and base == "b" and "/" not in per:
        return None  # size_kb is as often kilobytes
    else:
        in_bytes = base == "B"
    binary = prefix.lower().endswith("i")
    symbol = prefix[:1].upper() + "i" if binary else prefix[:1].upper().replace("K", "k")
    bits = _PREFIXES[symbol] * (8 if in_bytes else 1)
    return Unit(symbol + ("B" if in_bytes else "bit"), bits / 1e6)
