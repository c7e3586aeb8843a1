"""Each rule of the environment, on an episode small enough to work out on paper.

Layers take 2, 2 and 4 Mbit and chunks are due at 4, 6 and 8 s, unless a test says otherwise.
`fetch(place, layer)` and `wait()` return the next turn as (time, link).
"""

import pytest
from pytest import approx  # noqa: PT013

from groupcast_env import GroupCastError
from tests.env.playing import Hand


class TestTime:
    def test_a_request_spans_seconds_of_different_bandwidth(self):
        # 0.5 Mbit in the first second, none in the next, and 1.5 at 6 Mbit/s take 0.25 s.
        assert Hand([0.5, 0, 6, 1]).fetch(0, 0) == (2.25, 0)

    def test_a_request_that_starts_within_a_second_gets_only_the_rest_of_it(self):
        hand = Hand([2.5, 3, 0])
        assert hand.fetch(0, 0) == (0.8, 0)  # 2 / 2.5
        assert hand.fetch(0, 1) == (1.5, 0)  # 0.2 * 2.5 = 0.5, then 1.5 / 3

    def test_a_trace_that_ends_starts_over(self):
        # 1, 0.25, 1, 0.25, 1 move 3.5 Mbit in five seconds; the sixth makes 3.75; 0.25 / 1 more.
        assert Hand([1, 0.25]).fetch(2, 2) == (6.25, 0)

    def test_given_bandwidth_is_not_scaled(self):
        assert Hand(2, trace_scale=10).fetch(0, 0) == (1, 0)


class TestWindow:
    def test_the_window_moves_on_as_each_chunk_comes_due(self):
        hand = Hand(1, startup_s=1.5, lookahead=2, video={"chunk_s": 1.25})
        starts = {}
        while not hand.done:
            starts.setdefault(hand.env.view().window, hand.turn[0])
            hand.wait()
        # Due at 1.5, 2.75 and 4.
        assert starts == {range(0, 2): 0, range(1, 3): 1.5, range(2, 3): 2.75}
        assert hand.turn == (4, 0)

    def test_stalling_delays_every_later_chunk(self):
        hand = Hand(4, mode="stall")
        hand.wait_until(5)
        hand.fetch(0, 0)  # arrives at 5.5, so 1.5 s late
        hand.fetch(0, 0)
        hand.fetch(1, 0)
        assert hand.finish()["stall_s"] == 1.5
        assert hand.turn == (9.5, 0)  # 4 + 2 * 2 + 1.5


class TestActions:
    @pytest.mark.parametrize(("action", "chunk", "layer"), [(1, 0, 0), (3, 0, 2), (5, 1, 1)])
    def test_an_action_names_a_place_in_the_window_and_a_layer(self, action, chunk, layer):
        hand = Hand(1, 1, lookahead=2)
        assert hand.env.action_space.n == 1 + 2 * 3
        assert hand.step(action) == (0, 1)
        request = hand.env.view().links[0].request
        assert (request.chunk, request.layer) == (chunk, layer)

    def test_places_count_from_the_first_unplayed_chunk(self):
        hand = Hand(2)
        hand.wait_until(4)
        hand.step(1 + 1 * 3 + 0)  # chunk 0 has gone, so place 1 is chunk 2
        assert hand.finish()["layers"] == [-1, -1, 0]


class TestLegality:
    def test_chunks_past_the_end_of_the_video_are_masked(self):
        hand = Hand(1, lookahead=5, video={"chunks": 2})
        assert {place for place, _ in hand.legal} == {0, 1}

    def test_layers_above_max_layer_are_masked(self):
        hand = Hand(1, lookahead=1, links=[{"max_layer": 1}])
        assert hand.legal == {(0, 0), (0, 1)}

    def test_layers_in_flight_or_delivered_are_masked(self):
        hand = Hand(2, 0.1, lookahead=1)
        hand.fetch(0, 0)
        assert hand.legal == {(0, 1), (0, 2)}
        assert hand.fetch(0, 2) == (1, 0)
        assert hand.legal == {(0, 1)}

    def test_all_of_a_layer_must_fit_in_what_is_left_of_the_cap(self):
        hand = Hand(2, lookahead=1, links=[{"cap_mbit": 5.5}])
        assert hand.legal == {(0, 0), (0, 1), (0, 2)}
        hand.fetch(0, 0)
        assert hand.legal == {(0, 1)}  # 3.5 Mbit are left, and the top layer takes 4

    @pytest.mark.parametrize(("short_mbit", "fits"), [(0, True), (5e-10, True), (1e-8, False)])
    def test_the_cap_allows_a_billionth(self, short_mbit, fits):
        hand = Hand(2, links=[{"cap_mbit": 4 - short_mbit}])
        assert ((0, 2) in hand.legal) == fits

    def test_a_masked_action_is_a_flagged_wait(self):
        hand = Hand(8)
        assert hand.fetch(0, 0) == (0.25, 0)
        assert hand.step(1) == (1, 0)
        assert hand.info["illegal_action"] is True
        assert hand.wait() == (2, 0)
        assert hand.info["illegal_action"] is False
        assert hand.finish()["used_mbit"] == [2]

    @pytest.mark.parametrize("action", [-1, 10, 1.0, "1", None, [1, 2]])
    def test_an_action_outside_the_space_raises_and_changes_nothing(self, action):
        hand = Hand(2)
        with pytest.raises(GroupCastError, match="whole number from 0 to 9"):
            hand.step(action)
        assert hand.fetch(0, 0) == (1, 0)
        assert hand.info["step"] == 1


class TestRequests:
    def test_a_busy_link_gets_no_turn(self):
        hand = Hand(0.8, 1)
        turns = [hand.fetch(0, 0), hand.wait(), hand.wait(), hand.wait()]
        assert turns == [(0, 1), (1, 1), (2, 1), (2.5, 0)]  # 2 / 0.8

    def test_latency_is_paid_for_each_request(self):
        hand = Hand(4, links=[{"latency_s": 0.3}])
        assert hand.fetch(0, 0) == (0.8, 0)  # 0.3 + 2 / 4
        assert hand.fetch(0, 2) == (2.1, 0)  # 0.8 + 0.3 + 4 / 4

    def test_bandwidth_during_the_latency_is_lost(self):
        hand = Hand([100, 2, 1, 1], links=[{"latency_s": 1.5}])
        assert hand.fetch(0, 0) == (3, 0)  # 0.5 s at 2 Mbit/s, then 1 s at 1

    def test_a_request_cancelled_within_its_latency_costs_nothing(self):
        hand = Hand(100, links=[{"latency_s": 4.5}])
        assert hand.fetch(0, 0) == (4, 0)
        assert hand.finish()["used_mbit"] == [0]


class TestSleep:
    def test_a_wait_lasts_to_the_next_whole_second_or_due_time(self):
        hand = Hand(8, startup_s=1.5)
        hand.fetch(0, 0)  # to 0.25
        assert [hand.wait()[0] for _ in range(5)] == [1, 1.5, 2, 3, 3.5]

    def test_another_links_arrival_wakes_nobody(self):
        hand = Hand(1, 8)
        assert [hand.wait(), hand.fetch(0, 0), hand.wait()] == [(0, 1), (0.25, 1), (1, 0)]

    def test_the_start_and_the_end_of_a_stall_wake_a_waiting_link(self):
        hand = Hand(1, 2.5, mode="stall", startup_s=0.5)
        hand.wait()
        assert hand.fetch(0, 0) == (0.5, 0)  # chunk 0 is due
        assert hand.wait() == (0.8, 0)  # and arrives: 2 / 2.5

    def test_a_link_with_no_legal_request_gets_no_step(self):
        hand = Hand(2, 2, lookahead=1, links=[{"cap_mbit": 1}, {"max_layer": 0}])
        assert hand.turn == (0, 1)  # link 0 can afford nothing
        assert hand.fetch(0, 0) == (4, 1)  # idle from 1 s, until the window moves
        assert hand.info["step"] == 1

    def test_due_times_that_round_near_whole_seconds_give_no_extra_turns(self):
        hand = Hand(1, startup_s=0.1, video={"chunks": 40, "chunk_s": 0.1})
        times = [hand.wait()[0] for _ in range(40)]
        assert times == [tenths / 10 for tenths in range(1, 41)]
        assert hand.done


class TestOneInstant:
    def test_turns_go_to_the_lowest_link_first(self):
        hand = Hand(2, 2, 2)
        turns = [hand.fetch(0, 0), hand.wait(), hand.fetch(1, 0), hand.wait(), hand.wait()]
        assert turns == [(0, 1), (0, 2), (1, 0), (1, 1), (1, 2)]

    def test_a_layer_that_arrives_exactly_when_due_plays_before_the_next_turn(self):
        hand = Hand(0.5)
        assert hand.fetch(0, 0) == (4, 0)
        assert hand.env.view().window.start == 1
        assert hand.finish()["layers"] == [0, -1, -1]

    @pytest.mark.parametrize(("late_s", "top"), [(5e-10, 0), (1e-7, -1)])
    def test_a_due_time_allows_a_billionth(self, late_s, top):
        hand = Hand(2 / (4 + late_s))
        hand.fetch(0, 0)
        assert hand.finish()["layers"][0] == top

    def test_rounding_does_not_strand_a_request_before_an_outage(self):
        # Ten times 0.2 is 1.9999999999999998 in floats.
        assert Hand([0.2] * 10 + [0] * 10, startup_s=15).fetch(0, 0) == (10, 0)

    def test_a_base_layer_that_arrives_exactly_when_due_causes_no_stall(self):
        hand = Hand(0.5, mode="stall", video={"chunks": 1})
        hand.fetch(0, 0)
        assert (hand.finish()["stall_s"], hand.turn) == (0, (4, 0))


class TestPlaying:
    def test_a_chunk_plays_up_to_its_first_missing_layer(self):
        hand = Hand(8)
        for place, layer in [(0, 2), (0, 0), (1, 1), (1, 2), (2, 2), (2, 1), (2, 0)]:
            hand.fetch(place, layer)
        metrics = hand.finish()
        assert metrics["layers"] == [0, -1, 2]
        assert metrics["wasted_mbit"] == [4 + 2 + 4]

    def test_an_unfinished_request_is_cancelled_and_counts_against_the_cap(self):
        hand = Hand(0.75, links=[{"cap_mbit": 6}])
        assert hand.fetch(0, 2) == (4, 0)  # 3 of its 4 Mbit have moved
        assert {layer for _, layer in hand.legal} == {0, 1}  # 3 Mbit are left
        metrics = hand.finish()
        assert (metrics["used_mbit"], metrics["wasted_mbit"]) == ([3], [3])

    def test_requests_for_later_chunks_outlive_a_due_time(self):
        assert Hand(0.4).fetch(1, 0) == (5, 0)

    def test_the_last_step_reports_link_0_and_allows_only_waiting(self):
        hand = Hand(1, 1, links=[{"cap_mbit": 0}, {}])
        hand.finish()
        assert hand.turn == (8, 0)
        assert hand.info["action_mask"].tolist() == [1] + [0] * 9
        assert hand.env.action_masks().tolist() == [True] + [False] * 9

    def test_an_episode_that_has_fetched_everything_lasts_to_the_last_due_time(self):
        hand = Hand(2, video={"chunks": 1, "cumulative_mbps": [1]})
        assert hand.fetch(0, 0) == (4, 0)
        assert hand.done


class TestStalling:
    def test_skip_mode_skips_a_chunk_with_no_base_layer(self):
        hand = Hand(0.4)
        hand.fetch(0, 0)  # would take 5 s
        metrics = hand.finish()
        assert (metrics["layers"], metrics["stall_s"], metrics["left"]) == ([-1] * 3, 0, False)

    def test_a_stalled_chunk_stays_in_the_window_and_its_requests_go_on(self):
        hand = Hand(0.25, 0.4, mode="stall", max_stall_s=10, video={"chunks": 1})
        hand.fetch(0, 0)  # arrives at 8
        assert hand.fetch(0, 1) == (5, 1)
        assert hand.legal == {(0, 2)}
        assert hand.fetch(0, 2) == (8, 0)  # 3 s * 0.4 = 1.2 Mbit, then cancelled
        metrics = hand.finish()
        assert (metrics["layers"], metrics["stall_s"]) == ([1], 4)
        assert metrics["wasted_mbit"] == approx([0, 1.2])

    def test_the_viewer_leaves_and_unplayed_layers_are_taken_back(self):
        objective = {"values": [[10], [3], [1]], "mu": 2}
        hand = Hand(2, mode="stall", max_stall_s=2.5, objective=objective)
        for place, layer in [(0, 0), (2, 0), (2, 1)]:
            hand.fetch(place, layer)
        metrics = hand.finish()
        assert hand.turn == (8.5, 0)  # chunk 1 was due at 6
        assert hand.rewards == [10, 10, 3, 0, 0, 0, -2, -2, -2 * 0.5 - 10 - 3]
        assert (metrics["left"], metrics["stall_s"], metrics["qoe"]) == (True, 2.5, 10 - 2 * 2.5)
        assert (metrics["layers"], metrics["wasted_mbit"]) == ([0, -1, -1], [4])
        assert metrics["skip_pct"] == approx(200 / 3)

    def test_stalls_add_up_towards_the_limit(self):
        hand = Hand(0.4, mode="stall", max_stall_s=3)
        assert hand.fetch(0, 0) == (5, 0)  # 1 s of stalling; chunk 1 is now due at 7
        assert hand.fetch(0, 0) == (9, 0)  # it would arrive at 10
        assert hand.finish()["left"]

    def test_the_limit_defaults_to_the_length_of_the_video(self):
        hand = Hand(0, mode="stall")
        assert hand.fetch(0, 0) == (4 + 3 * 2, 0)
        assert hand.finish()["stall_s"] == 6


class TestHold:
    def test_a_hold_delays_the_start_and_is_charged_on_the_first_step(self):
        hand = Hand(0.4, mode="stall", video={"chunks": 1}, max_stall_s=9)
        hand.env.hold(1.5)
        assert hand.fetch(0, 0) == (5, 0)
        assert hand.rewards == [1 - 2 * 1.5]  # mu = chunks + 1
        assert (hand.finish()["stall_s"], hand.turn) == (1.5, (5.5, 0))

    def test_a_hold_counts_towards_the_limit(self):
        hand = Hand(0, mode="stall", max_stall_s=3)
        hand.env.hold(2)
        assert hand.fetch(0, 0) == (7, 0)  # due at 6, and 1 s more

    def test_a_reset_forgets_a_hold(self):
        hand = Hand(2, mode="stall")
        hand.env.hold(2)
        hand.env.reset(options={"bandwidth": [[2]]})
        assert hand.env.step(0)[1] == 0
        assert hand.env.view().due_s.tolist() == [4, 6, 8]

    @pytest.mark.parametrize("seconds", [-1, 3, 4, float("nan")])
    def test_a_hold_must_be_below_the_limit(self, seconds):
        with pytest.raises(GroupCastError, match=r"less than max_stall_s \(3 s\)"):
            Hand(1, mode="stall", max_stall_s=3).env.hold(seconds)

    def test_a_hold_needs_stall_mode_and_an_episode_with_no_steps(self):
        with pytest.raises(GroupCastError, match="needs mode = 'stall'"):
            Hand(1).env.hold(1)
        hand = Hand(1, 1, mode="stall")
        hand.wait()
        with pytest.raises(GroupCastError, match="before the first step"):
            hand.env.hold(1)


class TestRescue:
    def test_only_a_base_layer_may_be_requested_twice_and_only_twice(self):
        hand = Hand(1, 1, 1, 1, rescue=True, lookahead=1)
        hand.fetch(0, 0)
        hand.fetch(0, 1)
        assert hand.legal == {(0, 0), (0, 2)}
        hand.fetch(0, 0)
        assert hand.legal == {(0, 2)}

    def test_the_first_to_finish_delivers_and_both_pay(self):
        hand = Hand(0.5, 4, rescue=True)
        hand.fetch(0, 0)
        assert hand.fetch(0, 0) == (0.5, 0)  # link 0 is free again, having moved 0.25 Mbit
        assert (0, 0) not in hand.legal
        metrics = hand.finish()
        assert (metrics["used_mbit"], metrics["wasted_mbit"]) == ([0.25, 2], [0.25, 0])
        assert sum(hand.rewards) == 1

    @pytest.mark.parametrize(
        ("tops", "wasted_mbit"), [((2, 2), [0, 2]), ((0, 2), [2, 0]), ((2, 0), [0, 2])]
    )
    def test_a_tie_goes_to_the_higher_set_and_then_the_lower_link(self, tops, wasted_mbit):
        hand = Hand(2, 2, rescue=True, links=[{"max_layer": top} for top in tops])
        hand.fetch(0, 0)
        hand.fetch(0, 0)
        metrics = hand.finish()
        assert (metrics["used_mbit"], metrics["wasted_mbit"]) == ([2, 2], wasted_mbit)
        assert metrics["counts"][0][0] == 1

    def test_a_due_time_cancels_both_requests(self):
        hand = Hand(0.25, 0.125, rescue=True)
        hand.fetch(0, 0)
        assert hand.fetch(0, 0) == (4, 0)
        assert hand.finish()["wasted_mbit"] == [1, 0.5]
