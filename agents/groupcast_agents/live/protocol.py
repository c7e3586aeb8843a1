"""What a controller and a contributor say to each other over their WebSocket, and the limits.

Text frames hold the messages below as JSON. A binary frame is a piece of a layer, after the
number of its request. The contributor opens with `Hello`, and answers every `FetchOrder` with
pieces and then one `End`, cancelled or not.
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
MAX_SPEED = 100.0
MAX_TIMEOUT_S = 60.0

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
    """A contributor's terms, and what it has downloaded since it started."""

    kind: Literal["hello"] = "hello"
    link: LinkNumber | None = None
    cap_bytes: Count | None = None
    spent_bytes: Count = 0
    max_layer: Count | None = None


class Welcome(Message):
    """The contributor's link, and what that link may already have spent in this episode."""

    kind: Literal["welcome"] = "welcome"
    link: LinkNumber
    spent_bytes: Count
    timeout_s: float = Field(gt=0, le=MAX_TIMEOUT_S)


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
    """No more pieces of a request will come. It cost `downloaded_bytes`, relayed or not."""

    kind: Literal["end"] = "end"
    request: Count
    downloaded_bytes: Count
    error: Reason | None = None


ANSWER: TypeAdapter[Welcome | Refusal] = TypeAdapter(
    Annotated[Welcome | Refusal, Field(discriminator="kind")]
)
ORDER: TypeAdapter[FetchOrder | CancelOrder | Goodbye] = TypeAdapter(
    Annotated[FetchOrder | CancelOrder | Goodbye, Field(discriminator="kind")]
)


def whole_bytes(mbit: float) -> int:
    """The whole bytes within `mbit`, allowing for its rounding."""
    return math.floor(mbit * BYTES_PER_MBIT + 1e-4)


def as_reason(text: str) -> str:
    """Any text as a `Reason`."""
    return "".join(char if " " <= char <= "~" else "?" for char in text[:MAX_REASON_LENGTH])


def text_of(message: WSMessage) -> str:
    """A text frame's content. Any other frame gives text that no message accepts."""
    return str(message.data) if message.type is WSMsgType.TEXT else ""
