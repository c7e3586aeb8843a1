import pytest

from groupcast_agents.live.controller.link import LiveLink
from groupcast_agents.live.controller.members import Offer
from groupcast_agents.live.controller.transfer import Transfer
from groupcast_agents.live.protocol import End, Extent, Position
from groupcast_env._jit import new_records
from groupcast_env.core.state import LinkState

BEGAN = Position(link=0, time_s=0, speed=1)


def cancelled_halfway(cap_mbit):
    """A link whose request for 4 Mbit was given up when 2 had been relayed."""
    record = new_records(LinkState, 1)[0]
    record.cap_mbit = cap_mbit
    link, transfer = (
        LiveLink(record, cap_mbit, 4.0),
        Transfer(0, 0, [Extent(path="a", length=500_000)], BEGAN),
    )
    link.carry(transfer)
    transfer.receive(bytes(250_000))
    record.used_mbit = link.progress_mbit()
    link.transfer = None
    return link, transfer


def test_bytes_downloaded_before_a_cancellation_took_hold_are_used_and_wasted():
    link, transfer = cancelled_halfway(100)
    transfer.finish_part(End(request=0, downloaded_bytes=375_000, error="cancelled"))
    link.charge_late_bytes()
    link.charge_late_bytes()
    assert (link.record.used_mbit, link.record.wasted_mbit) == (3, 1)


@pytest.mark.parametrize(("cap_mbit", "usable_mbit"), [(7, 5), (100, 100)])
def test_near_its_cap_a_link_sets_aside_what_a_lost_request_may_have_cost(cap_mbit, usable_mbit):
    link, transfer = cancelled_halfway(cap_mbit)
    transfer.lose()
    link.charge_late_bytes()
    link.apply(Offer())
    assert link.record.cap_mbit == usable_mbit


def test_what_was_set_aside_comes_back_when_the_contributor_reports():
    link, transfer = cancelled_halfway(7)
    transfer.finish_part(End(request=0, downloaded_bytes=250_000, error="cancelled"))
    link.charge_late_bytes()
    link.apply(Offer())
    assert link.record.cap_mbit == 7


def test_a_layer_with_no_known_hash_is_still_checked_for_length():
    errors = []
    for content in (b"abc", b"abcd"):
        transfer = Transfer(0, 0, [Extent(path="a", length=4)], BEGAN)
        transfer.receive(content)
        transfer.finish_part(End(request=0, downloaded_bytes=4))
        errors.append(transfer.error)
    assert errors == ["only 3 of its 4 bytes came", None]


@pytest.mark.parametrize(("cancelled", "content"), [(False, [b"abc", b"de"]), (True, [])])
def test_sound_follows_its_picture_unless_the_request_was_cancelled(cancelled, content):
    transfer = Transfer(0, 0, [Extent(path="a", length=3), Extent(path="b", length=2)], BEGAN)
    transfer.cancelled, parts = cancelled, [b"abc", b"de"]
    while transfer.under_way:
        transfer.receive(part := parts.pop(0))
        transfer.finish_part(End(request=0, downloaded_bytes=len(part)))
    assert transfer.take_content() == content
    assert transfer.moved_bytes == (3 if cancelled else 5)
