"""Cells and absences, each worked out on paper, and the draws of a group's future.

Layers take 2, 2 and 4 Mbit and chunks are due at 4, 6 and 8 s, unless a test says otherwise.
"""

import gymnasium as gym
import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from groupcast_env import GroupCastEnv, GroupCastError, load_scenario
from tests.env.playing import SHORT, Hand, assert_same, play

HOME = {"cell": "home"}
COMES_AND_GOES = {"away": {"mean_here_s": 20, "mean_away_s": 5}}


class TestCells:
    def test_alone_a_link_gets_all_of_its_bandwidth(self):
        hand = Hand(4, 4, links=[HOME, HOME])
        hand.fetch(0, 0)
        assert hand.wait() == (0.5, 0)

    def test_two_busy_links_get_half_of_their_own_each(self):
        hand = Hand(8, 2, links=[HOME, HOME])
        hand.fetch(0, 0)
        assert hand.fetch(1, 0) == (0.5, 0)  # 2 Mbit at 4 Mbit/s
        assert hand.wait() == (1, 0)
        assert hand.wait() == (1.25, 1)  # 0.5 at half speed, then 1.5 at 2 Mbit/s

    def test_a_link_in_an_outage_still_takes_its_share(self):
        hand = Hand(8, 0, links=[HOME, HOME])
        hand.fetch(0, 0)
        assert hand.fetch(1, 0) == (0.5, 0)

    def test_a_request_loads_the_cell_from_the_end_of_its_latency(self):
        hand = Hand(4, 1, links=[HOME, HOME | {"latency_s": 0.25}])
        hand.fetch(0, 0)
        assert hand.fetch(1, 0) == (0.75, 0)  # 1 Mbit alone, then 1 at 2 Mbit/s

    def test_other_cells_and_links_without_one_take_nothing(self):
        hand = Hand(4, 1, 1, 1, links=[HOME, {"cell": "work"}, {}, {}])
        for place, layer in [(0, 0), (1, 0), (2, 0)]:
            hand.fetch(place, layer)
        assert [link.cell_load for link in hand.env.view().links] == [1, 1, 0, 0]
        assert hand.fetch(0, 1) == (0.5, 0)


class TestAbsences:
    def test_leaving_fails_the_request_and_what_it_moved_counts(self):
        hand = Hand(1, 0.1, links=[{"away": [[1.5, 9]]}, {}])
        hand.fetch(0, 0)
        hand.wait_until(2)
        gone = hand.env.view().links[0]
        assert (gone.present, gone.request, gone.used_mbit) == (False, None, 1.5)
        assert (0, 0) in hand.legal
        assert hand.finish()["wasted_mbit"] == [1.5, 0]

    def test_an_absent_link_has_no_turn_until_the_instant_that_it_returns(self):
        hand = Hand(1, 1, links=[{"away": [[0, 1.25]]}, {}])
        turns = [hand.turn, hand.wait(), hand.wait(), hand.wait()]
        assert turns == [(0, 1), (1, 1), (1.25, 0), (2, 0)]

    def test_the_observation_shows_it(self):
        hand = Hand(1, 1, links=[{}, {"away": [[0, 1]]}])
        assert (hand.features["link0.present"], hand.features["link1.present"]) == (1, 0)
        hand.wait()
        assert hand.features["link1.present"] == 1

    def test_an_arrival_comes_before_leaving(self):
        hand = Hand(2, links=[{"away": [[1, 99]]}])
        hand.fetch(0, 0)
        assert hand.info["metrics"]["layers"] == [0, -1, -1]

    def test_with_everyone_away_the_video_runs_on(self):
        hand = Hand(8, links=[{"away": [[0, 4]]}])
        assert (hand.turn, hand.env.view().window) == ((4, 0), range(1, 3))

    def test_an_episode_in_which_nobody_comes_ends_at_its_first_step(self):
        hand = Hand(8, links=[{"away": [[0, float("inf")]]}], objective="linear")
        hand.wait()
        assert hand.done
        assert hand.rewards == [hand.info["metrics"]["qoe"]] == [-3 * 8]

    def test_reset_takes_absences_in_place_of_the_scenarios(self):
        env = GroupCastEnv(links=[{"away": [[1, 2]]}, {}], video=SHORT)
        env.reset(options={"away": [[], [[3, 4.5]]]})
        assert env.future_away() == [(), ((3, 4.5),)]
        env.reset()
        assert env.future_away() == [((1, 2),), ()]

    def test_an_episode_repeats_from_its_bandwidth_and_absences(self):
        env = GroupCastEnv(links=[COMES_AND_GOES] * 2, video={"chunks": 30})
        drawn = play(env, seed=3)
        assert all(env.future_away())
        given = {"bandwidth": env.future_bandwidth(), "away": env.future_away()}
        assert_same(play(GroupCastEnv(links=[{}] * 2, video={"chunks": 30}), **given), drawn)

    def test_drawn_absences_have_the_means_that_were_asked_for(self):
        env = GroupCastEnv(links=[COMES_AND_GOES], video={"chunks": 20_000})
        env.reset(seed=0)
        moves_s = np.array(env.future_away()[0]).ravel()[:-1]
        here_s, away_s = np.diff(moves_s)[1::2], np.diff(moves_s)[::2]
        assert (here_s.mean(), away_s.mean()) == approx((20, 5), rel=0.08)
        assert min(here_s.min(), away_s.min()) >= 1

    @pytest.mark.parametrize(
        "away",
        [[[3, 2]], [[-1, 2]], [[1, 5], [4, 6]], [1, 2], "often", {"mean_here_s": 0.5}],
        ids=str,
    )
    def test_unsound_absences_are_refused_by_key(self, away):
        with pytest.raises(GroupCastError, match=r"links\[1\]\.away"):
            load_scenario(links=[{}, {"away": away}])


def futures(episodes, **keys):
    """Episodes by links by seconds."""
    env = gym.make_vec("GroupCast-v0", episodes, **keys)
    env.reset(seed=0)
    return np.array(env.call("future_bandwidth"))


class TestSources:
    def test_a_links_scale_comes_on_top_of_the_scenarios(self):
        plain = futures(2, links=[{}, {}])
        scaled = futures(2, links=[{}, {"trace_scale": 3}], trace_scale=0.5)
        assert scaled == approx(plain * np.array([0.5, 1.5])[:, None])

    def test_a_link_with_its_own_source_leaves_the_others_as_they_were(self):
        mixed = futures(2, links=[{}, {"traces": [[7.0] * 400] * 4}, {}])
        assert (mixed[:, 1] == 7).all()
        assert np.array_equal(mixed[:, ::2], futures(2, links=[{}] * 3)[:, ::2])

    def test_correlation_makes_links_swing_and_fail_together(self):
        swings, outages = [], []
        for correlation in (0, 0.5, 1):
            mbps = futures(300, correlation=correlation, links=[{}, {}])
            swings.append(np.mean([np.corrcoef(one)[0, 1] for one in mbps]))
            out = mbps < 0.05
            outages.append(out.all(axis=1).mean() / out.mean())
        assert swings[0] == approx(0, abs=0.04)
        assert swings[0] + 0.15 < swings[1] < swings[2] - 0.15
        assert outages[0] < 0.1 < outages[1] < outages[2]

    @pytest.mark.parametrize("correlation", [0.5, 1])
    def test_correlation_keeps_each_links_own_statistics(self, correlation):
        def statistics(mbps):
            steps = np.abs(np.diff(mbps)).mean()
            return [mbps.mean(), *np.quantile(mbps, [0.25, 0.5, 0.9]), steps]

        apart, shared = futures(1500), futures(1500, correlation=correlation)
        assert statistics(shared) == approx(statistics(apart), rel=0.06)
        assert (shared < 0.05).mean() == approx((apart < 0.05).mean(), rel=0.15)

    def test_correlation_is_refused_where_it_would_do_nothing(self):
        with pytest.raises(GroupCastError, match="correlation is for synthetic links"):
            GroupCastEnv(traces=[[1.0] * 400] * 8, correlation=0.5)
