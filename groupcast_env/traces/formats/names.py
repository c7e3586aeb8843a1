"""What the words in a column's name say about it."""

import re

from groupcast_env._io import units
from groupcast_env._io.column import Column
from groupcast_env._io.timestamps import find_clock


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


RATE = _words("bandwidth bitrate bw capacity goodput throughput tput thrpt thpt")
VAGUE = _words("rate speed")
DOWN = _words(
    "down download downlink downstream dl rx in inbound incoming ingress received recv receive "
    "empfangen eingehend descendant reçu bajada descarga recibido recebido ricevuti 下行 下载"
)
UP = _words(
    "up upload uplink upstream ul tx out outbound outgoing egress sent send transmitted transmit "
    "gesendet ausgehend montant envoyé subida enviado inviati 上行 上传"
)
TOTAL = _words("sum total all aggregate combined")
# A rate that is not the link's own, and one of several figures for a rate.
ASIDE = UP | _words(
    "video audio media encoder encoding target limit cap link phy offered sending pacing nominal "
    "requested predicted estimated min max peak"
)
FIGURE = _words(
    "mean avg average median std low high raw smoothed measured actual rolling "
    "app application tcp udp ip pdcp rlc mac"
)
TIME = _words("time timestamp datetime date t ts elapsed epoch start")
LENGTH = _words("duration interval dt")
PLACE = _words("lat lon lng latitude longitude")
FREQUENCY = _words("hz khz mhz ghz")
PLAYER = _words("chunk segment rebuffer stall")
_MEASURES = _words(
    "rtt latency ping delay jitter loss packets frames retransmits cwnd rsrp rsrq rssi sinr snr "
    "cqi altitude heading bearing distance velocity kmh km mph buffer queue wnd rwnd temperature "
    "signal bars mcs"
)
OTHER = _MEASURES | PLACE | FREQUENCY
RUN = _words("session run drive trip trace test experiment file filename")
_WHO = RUN | _words(
    "phone handset smartphone modem device ue imei imsi client user node host carrier operator "
    "provider isp sim link interface iface direction dir stream flow socket connection unit "
    "reverse who member participant peer terminal"
)
_ID = _words("id name no nr num number label type index slot serial model key uuid mac address")
_NETWORKS = _words("wifi wlan lte nr cell cellular mobile satellite starlink att verizon tmobile")


def is_name(label: str) -> bool:
    """Whether `label` reads like the name of a log's column."""
    known = RATE | VAGUE | TIME | LENGTH | {"download", "downlink", "dl"}
    return states_unit(label) or not known.isdisjoint(units.words(label))


def states_unit(label: str) -> bool:
    """Whether `label` holds a unit of any kind."""
    return units.mentions_amount(label) or units.time_unit(label) is not None


def has_rate(column: Column) -> bool:
    """Whether its name or its cells hold a unit of rate."""
    return units.mentions_rate(column.name) or column.cell_unit(units.rate_unit) is not None


def tells_of_traffic(column: Column) -> bool:
    """Whether anything in it suggests bandwidth or bytes."""
    named = column.words & (RATE | DOWN) or column.words == {"rate"}
    return bool(named) or units.mentions_amount(column.name) or has_rate(column)


def is_time(column: Column) -> bool:
    """Whether its name or its cells say that it holds times."""
    stated = column.words & TIME or (column.unit(units.time_unit) and not column.words & VAGUE)
    return bool(stated or find_clock(column.first)) and not has_rate(column)


def is_who(column: Column) -> bool:
    """Whether its name says that it tells links, directions or runs apart."""
    numbered = re.search(r"\d", column.name)
    who = _WHO | (DOWN | UP if "is" in column.words else set())  # as in is_uplink
    return bool(column.words & who) and column.words <= who | _ID | {"is"} and not numbered


def own_words(columns: list[Column]) -> set[str]:
    """The words by which their names differ, less the letters that merely count them."""
    words = [column.words for column in columns]
    return {word for word in set.union(*words) - set.intersection(*words) if len(word) > 1}


def could_be_two_ways(columns: list[Column]) -> bool:
    """Whether they can be the two directions of one link, in words that are not known here."""
    own = own_words(columns)
    return len(columns) == 2 and bool(own) and own.isdisjoint(_NETWORKS | _WHO)


def are_phones(columns: list[Column]) -> bool:
    """Whether they can be one measure, their names differing only in whose it is."""
    own, telling = own_words(columns), RATE | DOWN | VAGUE | TOTAL | ASIDE | FIGURE
    percentiles = all(re.search(r"(?<![a-z])[pq]\d\d", column.name.lower()) for column in columns)
    distinct = len({column.name for column in columns}) == len(columns)
    shared = set.intersection(*(column.words for column in columns))
    # A rate_mbps beside a rate_ewma_mbps is nobody's in particular.
    unowned = own and any(c.words == shared and not re.search(r"\d", c.name) for c in columns)
    named = distinct and all(column.words for column in columns) and not unowned
    return named and not (own & telling or percentiles or any(map(units.is_unit, own)))
