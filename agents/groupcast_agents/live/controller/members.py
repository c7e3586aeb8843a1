"""Who has joined, which link each has, and what each has spent."""

import asyncio
import math
from collections.abc import Sequence
from typing import NamedTuple

from groupcast_agents.live import protocol
from groupcast_agents.live.controller.transfer import Transfer
from groupcast_agents.live.protocol import End, Hello, Message


class Offer(NamedTuple):
    """What a link's contributor will still do. Each limit may be infinite."""

    room_bytes: float = math.inf  # the most video that it can fetch from now on
    left_bytes: float = math.inf  # of its owner's cap
    max_layer: float = math.inf


class RefusedError(Exception):
    """A contributor may not join. The message says why."""


class Member:
    """A contributor, remembered for as long as the controller runs."""

    def __init__(self, identity: str, hello: Hello, link: int) -> None:
        self.identity, self.hello = identity, hello
        self.link = link  # that it has, or last had
        self.spent_bytes = 0
        self.orders = asyncio.Queue[Message | None]()  # None asks for a sign of life
        self.open: dict[int, Transfer] = {}  # by request number
        self.heard_at = 0.0

    def cost_bytes(self, length: int) -> int:
        """What a request for `length` bytes counts as."""
        return protocol.wire_bytes(length) if self.hello.counts_wire else length


class Roster:
    """The members. Spending follows a member, and a scenario's cap stays with its link.

    The event loop changes it. Other threads may use `offers`, `names` and `left_bytes`.
    """

    def __init__(self, caps_bytes: Sequence[float]) -> None:
        self.seated: list[Member | None] = [None] * len(caps_bytes)
        self._caps_bytes = caps_bytes
        self._spent_bytes = [0] * len(caps_bytes)  # by each link in this episode
        self._last: list[Member | None] = [None] * len(caps_bytes)
        self._absent: list[Member] = []

    def offers(self) -> list[Offer | None]:
        """Each link's offer, or None where it has no contributor."""
        return [self._offer(member) if member else None for member in self.seated]

    def names(self) -> list[str | None]:
        """The name of each link's contributor, or of its last; None if it has had none."""
        return [member.hello.name if member else None for member in self._last]

    def left_bytes(self, link: int) -> float:
        """What is left of the stricter of a link's cap and its contributor's."""
        own_bytes = self._offer(member).left_bytes if (member := self.seated[link]) else math.inf
        return min(own_bytes, max(self._caps_bytes[link] - self._spent_bytes[link], 0))

    def seat(self, identity: str, hello: Hello) -> Member:
        """Give a link to a contributor, with what it has spent if it was here before."""
        last_link = hello.last_link if hello.link is None else hello.link
        earlier = [member for member in self._absent if member.identity == identity]
        earlier = [member for member in earlier if member.link == last_link] or earlier
        member = Member(identity, hello, self._free_link(hello, earlier))
        # Several that cannot be told apart all count as the one that has spent most.
        most_bytes = max((one.spent_bytes for one in earlier), default=0)
        for one in earlier:
            one.spent_bytes = most_bytes
        if earlier:
            self._absent.remove(min(earlier, key=lambda one: one.link != member.link))
        member.spent_bytes = max(most_bytes, hello.spent_bytes)
        self.seated[member.link] = self._last[member.link] = member
        return member

    def unseat(self, member: Member) -> None:
        """Free a member's link. Its open requests count in full, as nobody will report them."""
        self.seated[member.link] = None
        self._charge(member, _doubt_bytes(member))
        self._absent.append(member)

    def charge(self, member: Member, transfer: Transfer, end: End) -> None:
        """Count a request that has ended."""
        if end.spent_bytes is None:
            self._charge(member, min(end.downloaded_bytes, transfer.part.length))
        else:
            self._charge(member, max(end.spent_bytes - member.spent_bytes, 0))

    def renew_links(self) -> None:
        """Give each link the whole of the scenario's cap again."""
        self._spent_bytes = [0] * len(self.seated)

    def _charge(self, member: Member, spent_bytes: int) -> None:
        member.spent_bytes += spent_bytes
        self._spent_bytes[member.link] += spent_bytes

    def _free_link(self, hello: Hello, earlier: Sequence[Member]) -> int:
        links = len(self.seated)
        free = [link for link, member in enumerate(self.seated) if member is None]
        if not free:
            raise RefusedError(f"all {links} links are taken")
        if hello.link is None:
            # Its own link, or else one that nobody will come back for.
            own = {hello.last_link, *(member.link for member in earlier)}
            return min(free, key=lambda link: (link not in own, self._last[link] is not None))
        if hello.link not in free:
            state = "taken" if hello.link < links else f"beyond its {links} links"
            raise RefusedError(f"link {hello.link} is {state}")
        return hello.link

    def _offer(self, member: Member) -> Offer:
        # Read first: a request that ends meanwhile is then counted twice, and not missed.
        doubt_bytes, hello = _doubt_bytes(member), member.hello
        cap_bytes = math.inf if hello.cap_bytes is None else hello.cap_bytes
        left_bytes = max(cap_bytes - member.spent_bytes, 0)
        room_bytes = max(left_bytes - doubt_bytes, 0)
        if hello.counts_wire:
            doubt_bytes += protocol.REQUEST_BYTES  # for a second part, or a connection's end
            link_bytes = self._spent_bytes[member.link]
            room_bytes = min(
                protocol.room_bytes(cap_bytes, member.spent_bytes + doubt_bytes),
                protocol.room_bytes(self._caps_bytes[member.link], link_bytes + doubt_bytes),
            )
        max_layer = math.inf if hello.max_layer is None else hello.max_layer
        return Offer(room_bytes, left_bytes, max_layer)


def _doubt_bytes(member: Member) -> int:
    """The most that a member's open requests can cost."""
    return sum(member.cost_bytes(one.part.length) for one in list(member.open.values()))
