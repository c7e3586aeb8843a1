import math

import pytest

from groupcast_agents.live.controller.hub import Offer
from groupcast_agents.live.controller.link import LiveLink
from groupcast_agents.live.controller.transfer import Transfer
from groupcast_agents.live.protocol import End, Extent
from groupcast_env._jit import new_records
from groupcast_env.core.state import LinkState

OFFER = Offer(math.inf, math.inf)


def cancelled_halfway(cap_mbit):
    """A link whose request for 4 Mbit was given up when 2 had been relayed."""
    record = new_records(LinkState, 1)[0]
    record.cap_mbit = cap_mbit
    link, transfer = LiveLink(record, 4.0), Transfer(0, 0, 0, Extent(path="a", length=500_000))
    link.carry(transfer)
    transfer.receive(bytes(250_000))
    record.used_mbit = link.progress_mbit()
    link.transfer = None
    return link, transfer


def test_bytes_downloaded_before_a_cancellation_took_hold_are_used_and_wasted():
    link, transfer = cancelled_halfway(100)
    transfer.finish(End(request=0, downloaded_bytes=375_000, error="cancelled"))
    link.charge_late_bytes()
    link.charge_late_bytes()
    assert (link.record.used_mbit, link.record.wasted_mbit) == (3, 1)


@pytest.mark.parametrize(("cap_mbit", "usable_mbit"), [(7, 5), (100, 100)])
def test_near_its_cap_a_link_sets_aside_what_a_lost_request_may_have_cost(cap_mbit, usable_mbit):
    link, transfer = cancelled_halfway(cap_mbit)
    transfer.lose()
    link.charge_late_bytes()
    link.apply(OFFER, 1.0)
    assert link.record.cap_mbit == usable_mbit


def test_what_was_set_aside_comes_back_when_the_contributor_reports():
    link, transfer = cancelled_halfway(7)
    transfer.finish(End(request=0, downloaded_bytes=250_000, error="cancelled"))
    link.charge_late_bytes()
    link.apply(OFFER, 1.0)
    assert link.record.cap_mbit == 7


def test_a_layer_with_no_known_hash_is_still_checked_for_length():
    errors = []
    for content in (b"abc", b"abcd"):
        transfer = Transfer(0, 0, 0, Extent(path="a", length=4))
        transfer.receive(content)
        transfer.finish(End(request=0, downloaded_bytes=4))
        errors.append(transfer.error)
    assert errors == ["only 3 of its 4 bytes came", None]
