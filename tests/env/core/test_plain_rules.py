"""The rules of plain video and of the linear objective, each worked out on paper.

Levels take 2, 4 and 8 Mbit and chunks are due at 4, 6 and 8 s, unless a test says otherwise.
"""

import pytest
from pytest import approx  # noqa: PT013

from groupcast_env import GroupCastError, load_scenario
from tests.env.playing import VIDEO, Hand

PLAIN = {"coding": "plain"}
WORTH = [[100], [10], [1]]  # so the levels are worth 100, 110 and 111


def plain(*bandwidth, **keys):
    return Hand(*bandwidth, video=PLAIN, **keys)


def levels(hand, place):
    return sorted(level for at, level in hand.legal if at == place)


class TestLegality:
    def test_a_level_is_whole_and_needs_no_other(self):
        hand = plain(4)
        assert hand.fetch(0, 2) == (2, 0)  # 8 Mbit at 4 Mbit/s
        metrics = hand.finish()
        assert metrics["layers"] == [2, -1, -1]
        assert metrics["rate_mbps"] == approx(8 / 6)

    def test_only_levels_above_the_one_in_flight_or_delivered_are_open(self):
        hand = plain(4, 1)
        hand.fetch(0, 1)
        assert levels(hand, 0) == [2]
        assert hand.wait() == (1, 0)  # it has arrived
        assert (levels(hand, 0), levels(hand, 1)) == ([2], [0, 1, 2])

    def test_without_upgrades_a_chunk_is_requested_once(self):
        hand = plain(4, 1, upgrades=False)
        hand.fetch(0, 0)
        assert levels(hand, 0) == []
        hand.wait()
        assert levels(hand, 0) == []

    def test_all_of_a_level_must_fit_in_the_cap(self):
        hand = plain(4, links=[{"cap_mbit": 9}])
        hand.fetch(0, 0)
        assert (levels(hand, 0), levels(hand, 1)) == ([1], [0, 1])  # 7 left; level 2 takes 8

    def test_max_layer_limits_the_level(self):
        hand = plain(1, 1, links=[{"max_layer": 1}, {}])
        assert levels(hand, 0) == [0, 1]

    @pytest.mark.parametrize("upgrades", [True, False])
    def test_rescue_opens_level_0_beside_one_request(self, upgrades):
        hand = plain(1, 1, 1, rescue=True, upgrades=upgrades)
        hand.fetch(0, 2)
        assert levels(hand, 0) == [0]
        hand.fetch(0, 0)
        assert levels(hand, 0) == []

    def test_rescue_is_closed_once_the_chunk_can_play(self):
        hand = plain(4, 1, rescue=True)
        hand.fetch(0, 0)
        hand.wait()
        hand.fetch(0, 2)
        assert hand.wait_until(1) == (1, 1)
        assert levels(hand, 0) == []


class TestArrivals:
    def test_a_higher_level_cancels_a_lower_one_in_flight(self):
        hand = plain(1, 8, objective=WORTH)
        hand.fetch(0, 0)
        assert hand.fetch(0, 2) == (1, 0)  # link 0 has moved 1 of its 2 Mbit, and is free
        assert hand.rewards == [0, 111]
        assert hand.finish()["wasted_mbit"] == [1, 0]

    def test_an_upgrade_earns_the_difference_and_wastes_what_it_replaces(self):
        hand = plain(4, objective=WORTH)
        hand.fetch(0, 0)
        hand.fetch(0, 2)
        assert hand.rewards == [100, 11]
        metrics = hand.finish()
        assert (metrics["used_mbit"], metrics["wasted_mbit"]) == ([10], [2])
        assert (metrics["counts"], metrics["qoe"]) == ([[1], [1], [1]], 111)

    def test_a_lower_level_leaves_a_higher_one_in_flight(self):
        hand = plain(4, 1)
        hand.fetch(0, 0)
        assert hand.fetch(0, 2) == (0.5, 0)
        metrics = hand.finish()  # 4 of 8 Mbit have come when the chunk is due
        assert (metrics["layers"][0], metrics["wasted_mbit"]) == (0, [0, 4])

    def test_a_level_counts_for_its_own_links_set_all_the_way_down(self):
        worth = [[100, 50], [10, 5], [1, 0]]
        hand = plain(4, 4, links=[{}, {"max_layer": 1}], objective=worth)
        hand.fetch(0, 0)
        hand.fetch(0, 1)
        metrics = hand.finish()
        assert [reward for reward in hand.rewards if reward] == [100, 55 - 100]
        assert metrics["counts"] == [[0, 1], [0, 1], [0, 0]]

    def test_of_two_levels_that_arrive_at_once_the_higher_plays(self):
        hand = plain(2, 4, objective=WORTH)
        hand.fetch(0, 0)
        hand.fetch(0, 1)
        assert hand.rewards == [0, 110]
        assert hand.finish()["wasted_mbit"] == [2, 0]


class TestFirstChunk:
    def opened(self, *bandwidth, **keys):
        return plain(*bandwidth, mode="stall", first_chunk_level=1, **keys)

    def test_playback_starts_when_it_arrives_and_the_others_idle_until_then(self):
        hand = self.opened([1, 2, 4], 9, links=[{"latency_s": 0.5}, {}])
        assert hand.turn == (2.375, 0)  # 0.5 + 2, then 1.5 Mbit at 4 Mbit/s
        view = hand.env.view()
        assert (view.window, view.stall_s) == (range(1, 3), 0)
        assert view.due_s.tolist() == [2.375, 4.375, 6.375]
        assert [link.used_mbit for link in view.links] == [4, 0]

    def test_it_earns_nothing_and_the_next_chunk_pays_for_switching_from_it(self):
        hand = self.opened(8, objective="linear")
        hand.fetch(0, 2)
        hand.fetch(1, 2)
        metrics = hand.finish()
        assert metrics["layers"] == [1, 2, 2]
        assert metrics["qoe"] == sum(hand.rewards) == 4 + 4 - (4 - 2)

    def test_the_viewer_leaves_if_it_takes_max_stall_s(self):
        hand = self.opened(0.1, max_stall_s=5)
        hand.wait()
        assert hand.done
        assert hand.turn == (5, 0)
        metrics = hand.info["metrics"]
        assert (metrics["left"], metrics["layers"]) == (True, [-1, -1, -1])

    @pytest.mark.parametrize(
        ("keys", "cure"),
        [
            ({"mode": "skip"}, 'needs mode = "stall"'),
            ({"links": [{"max_layer": 0}, {}]}, "may fetch up to level 0"),
            ({"links": [{"cap_mbit": 3}, {}]}, "more than the cap of link 0"),
            ({"links": [{"away": [[5, 6]]}, {}]}, "cannot be away"),
            ({"video": VIDEO}, "is for plain video"),
        ],
    )
    def test_what_link_0_cannot_do_is_refused(self, keys, cure):
        given = {"mode": "stall", "first_chunk_level": 1, "video": VIDEO | PLAIN} | keys
        with pytest.raises(GroupCastError, match=cure):
            load_scenario(given)


class TestLinear:
    """The nominal rates are 1, 2 and 4 Mbit/s, so a second of stalling costs 4 and a skip 8."""

    def test_a_chunk_earns_its_rate_on_arrival_and_pays_for_the_change_when_due(self):
        hand = plain(8, objective="linear")
        for place, level in enumerate([2, 0, 1]):
            hand.fetch(place, level)
        assert hand.rewards[:2] == [4, 1]
        hand.wait_until(5)
        assert sum(hand.rewards) == 7
        hand.wait_until(6)
        assert sum(hand.rewards) == 7 - 3
        assert hand.finish()["qoe"] == sum(hand.rewards) == 7 - 3 - 1

    def test_a_skipped_chunk_is_at_rate_0_and_costs_its_length_in_stalling(self):
        hand = plain(8, objective="linear")
        hand.fetch(0, 1)
        hand.fetch(2, 2)
        assert hand.finish()["qoe"] == sum(hand.rewards) == 2 + 4 - 8 - 2 - 4

    def test_a_second_of_stalling_costs_the_top_rate(self):
        hand = plain([0, 0, 0, 0, 0, 4, 4, 4, 4], objective="linear", mode="stall")
        assert hand.fetch(0, 0) == (5.5, 0)
        hand.fetch(0, 0)
        hand.fetch(1, 0)
        assert hand.finish()["qoe"] == sum(hand.rewards) == 3 - 4 * 1.5

    def test_layers_earn_their_share_of_the_rate_from_any_set(self):
        hand = Hand(8, 8, links=[{"max_layer": 0}, {}], objective="linear", video={"chunks": 1})
        hand.fetch(0, 0)
        hand.fetch(0, 1)
        assert hand.finish()["qoe"] == sum(hand.rewards) == 2

    def test_the_nominal_rate_counts_whatever_the_true_size(self):
        video = PLAIN | {"chunks": 1, "sizes": [[1, 7, 9]]}
        hand = Hand(8, objective="linear", video=video)
        hand.fetch(0, 1)
        metrics = hand.finish()
        assert (metrics["qoe"], metrics["rate_mbps"]) == (2, 3.5)

    def test_a_table_of_ones_own_may_price_switching(self):
        hand = plain(8, objective={"values": WORTH, "switch": 0.5})
        for place, level in enumerate([2, 0, 0]):
            hand.fetch(place, level)
        assert hand.finish()["qoe"] == sum(hand.rewards) == 111 + 100 + 100 - 0.5 * 3
