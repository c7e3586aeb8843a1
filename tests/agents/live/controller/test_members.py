"""Whose spending is whose."""

import math

import pytest

from groupcast_agents.live.controller.members import Roster
from groupcast_agents.live.controller.transfer import Transfer
from groupcast_agents.live.protocol import End, Extent, Hello, Position


def request(member, length):
    began = Position(link=member.link, time_s=0, speed=1)
    member.open[0] = Transfer(0, 0, [Extent(path="a", length=length)], began)


def spend(roster, member, length, spent_bytes=None):
    request(member, length)
    end = End(request=0, downloaded_bytes=length, spent_bytes=spent_bytes)
    roster.charge(member, member.open.pop(0), end)


def test_spending_follows_the_contributor_and_not_the_link():
    roster = Roster([math.inf] * 2)
    ann, bob = roster.seat("ann", Hello(cap_bytes=50)), roster.seat("bob", Hello(cap_bytes=90))
    spend(roster, ann, 40), spend(roster, bob, 5)
    roster.unseat(ann), roster.unseat(bob)
    roster.seat("ann", Hello(cap_bytes=50, link=1))
    roster.seat("cy", Hello(cap_bytes=70))
    assert [offer.room_bytes for offer in roster.offers()] == [70, 10]


def test_one_who_returns_gets_the_old_link_and_a_newcomer_one_that_nobody_had():
    roster = Roster([math.inf] * 3)
    for member in [roster.seat(name, Hello()) for name in ("ann", "bob")]:
        roster.unseat(member)
    assert [roster.seat(name, Hello()).link for name in ("cy", "bob", "di")] == [2, 1, 0]


def test_a_request_that_is_lost_with_its_contributor_counts_in_full():
    roster = Roster([math.inf])
    request(ann := roster.seat("ann", Hello(counts_wire=True)), 10_000)
    roster.unseat(ann)
    assert roster.seat("ann", Hello()).spent_bytes == 11_000 + 1500


@pytest.mark.parametrize(("last_links", "spent"), [((None, None), [40, 40]), ((1, 0), [5, 40])])
def test_two_that_cannot_be_told_apart_both_count_as_the_greater_spender(last_links, spent):
    roster = Roster([math.inf] * 2)
    twins = [roster.seat("twin", Hello()) for _ in range(2)]
    for twin, length in zip(twins, (40, 5), strict=True):
        spend(roster, twin, length)
        roster.unseat(twin)
    back = [roster.seat("twin", Hello(last_link=link)) for link in last_links]
    assert [member.spent_bytes for member in back] == spent


def test_a_scenarios_cap_holds_on_the_wire_whoever_has_the_link_and_is_renewed():
    roster = Roster([1_000_000])
    spend(roster, ann := roster.seat("ann", Hello(counts_wire=True)), 400_000, 450_000)
    roster.unseat(ann)
    roster.seat("bob", Hello(counts_wire=True))
    # 99% of the cap, less a handshake and two requests' headers, at 1.1 bytes for each of video.
    assert roster.offers()[0].room_bytes == pytest.approx((990_000 - 450_000 - 11_192) / 1.1)
    roster.renew_links()
    assert roster.offers()[0].room_bytes == pytest.approx((990_000 - 11_192) / 1.1)
