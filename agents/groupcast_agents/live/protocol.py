"""What a controller and a contributor say to each other over their WebSocket, and the limits.

Text frames hold the messages below as JSON. A binary frame is a piece of a layer, after the
number of its request. The contributor opens with `Hello`, and answers every `FetchOrder` with
pieces and then one `End`, cancelled or not. `web/contributor.js` speaks it too.
"""

import math
import struct
from typing import Annotated, Literal

from aiohttp import WSMessage, WSMsgType
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

JOIN_PATH = "v1/join"  # a change that old peers cannot follow takes a new path
POSITION_HEADER = "GroupCast-Position"
BYTES_PER_MBIT = 125_000

MAX_CONTRIBUTORS = 64
MAX_PIECE_BYTES = 64 * 2**10
MAX_MESSAGE_BYTES = MAX_PIECE_BYTES + 2**10
MAX_SEGMENT_BYTES = 256 * 2**20
MAX_REASON_LENGTH = 200
MAX_NAME_LENGTH = 40
MAX_SPEED = 100.0
MAX_TIMEOUT_S = 60.0

# What a data plan counts beside the video. Packets' headers add 4.6% to a download, and the
# acknowledgements up to as much again.
WIRE_FACTOR = 1.1
REQUEST_BYTES = 1500  # HTTP's headers both ways, and opening and closing a connection
TLS_HANDSHAKE_BYTES = 8192
CAP_SHARE = 0.99  # of a cap is planned for; the rest is for packets that are sent twice

PIECE_HEADER = struct.Struct("!Q")

Count = Annotated[int, Field(ge=0, lt=2**63)]
LinkNumber = Annotated[int, Field(ge=0, lt=MAX_CONTRIBUTORS)]
# Printable ASCII only, because a peer's words reach the terminal.
Reason = Annotated[str, Field(max_length=MAX_REASON_LENGTH, pattern=r"^[ -~]*$")]


class Message(BaseModel):
    """Something sent by a peer. Unknown keys are passed over, so that later versions may add."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Extent(Message):
    """A file on the video server, or with `offset` a byte range of one."""

    path: str = Field(max_length=2048)
    offset: Count | None = None
    length: int = Field(gt=0, le=MAX_SEGMENT_BYTES)
    sha256: str | None = Field(None, pattern=r"^[0-9a-f]{64}$")


class Position(Message):
    """Whose request this is and when in playback it was made: all that a shaper needs."""

    link: LinkNumber
    time_s: float = Field(ge=0, le=1e9)
    speed: float = Field(gt=0, le=MAX_SPEED)


class Hello(Message):
    """A contributor's terms, and what it knows that it has spent."""

    kind: Literal["hello"] = "hello"
    link: LinkNumber | None = None
    cap_bytes: Count | None = None
    spent_bytes: Count = 0
    max_layer: Count | None = None
    identity: str | None = Field(None, max_length=128)  # the same after a restart
    name: str = Field("", max_length=MAX_NAME_LENGTH)
    last_link: LinkNumber | None = None  # where it was before it lost the connection
    counts_wire: bool = False  # its cap and spending include what `wire_bytes` adds
    wants_beats: bool = False  # a page cannot see pings, and its browser answers them for it


class Welcome(Message):
    """The contributor's link, and what it has spent for this controller, restarts included."""

    kind: Literal["welcome"] = "welcome"
    link: LinkNumber
    spent_bytes: Count
    timeout_s: float = Field(gt=0, le=MAX_TIMEOUT_S)


class Beat(Message):
    """A sign of life, for a contributor that asked for them. It answers with one."""

    kind: Literal["beat"]


class Refusal(Message):
    """Why a contributor may not join."""

    kind: Literal["refusal"] = "refusal"
    reason: Reason


class FetchOrder(Message):
    """Download a layer and relay it, in place of any request under way."""

    kind: Literal["fetch"] = "fetch"
    request: Count
    layer: Count
    segment: Extent
    position: Position


class CancelOrder(Message):
    """Stop the request under way."""

    kind: Literal["cancel"] = "cancel"


class Goodbye(Message):
    """The controller has finished, so there is nothing to rejoin."""

    kind: Literal["goodbye"] = "goodbye"


class End(Message):
    """No more pieces of a request will come. Relayed or not, `downloaded_bytes` of it came."""

    kind: Literal["end"] = "end"
    request: Count
    downloaded_bytes: Count
    error: Reason | None = None
    spent_bytes: Count | None = None  # on the wire, by all requests so far


ANSWER: TypeAdapter[Welcome | Refusal] = TypeAdapter(
    Annotated[Welcome | Refusal, Field(discriminator="kind")]
)
ORDER: TypeAdapter[FetchOrder | CancelOrder | Goodbye] = TypeAdapter(
    Annotated[FetchOrder | CancelOrder | Goodbye, Field(discriminator="kind")]
)
REPORT: TypeAdapter[End | Beat] = TypeAdapter(End | Beat)


def wire_bytes(length: int) -> int:
    """What a request for `length` bytes is taken to cost a data plan."""
    return math.ceil(length * WIRE_FACTOR) + REQUEST_BYTES


def room_bytes(cap_bytes: float, spent_bytes: float) -> float:
    """The longest download that keeps within a cap on the wire."""
    left_bytes = cap_bytes * CAP_SHARE - spent_bytes - TLS_HANDSHAKE_BYTES - REQUEST_BYTES
    return max(left_bytes / WIRE_FACTOR, 0.0)


def whole_bytes(mbit: float) -> int:
    """The whole bytes within `mbit`, allowing for its rounding."""
    return math.floor(mbit * BYTES_PER_MBIT + 1e-4)


def as_reason(text: str) -> str:
    """Any text as a `Reason`."""
    return "".join(char if " " <= char <= "~" else "?" for char in text[:MAX_REASON_LENGTH])


def text_of(message: WSMessage) -> str:
    """A text frame's content. Any other frame gives text that no message accepts."""
    return str(message.data) if message.type is WSMsgType.TEXT else ""
