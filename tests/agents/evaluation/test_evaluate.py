"""`evaluate`, and the ranking of its results."""

import gymnasium as gym
import numpy as np
import pytest

from groupcast_agents import make_policy
from groupcast_agents.evaluation import (
    Checkpoints,
    evaluate,
    load_results,
    mean_interval,
    paired_difference,
)
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_env import GroupCastError, load_scenario
from tests.env.playing import play

SCENARIO = load_scenario("preference", split="test", trace_scale=0.5, video={"chunks": 20})
POLICIES = ["random", "bb", "greedy", "groupcast-offline"]


@pytest.fixture(scope="module")
def results():
    return evaluate({"short": SCENARIO}, POLICIES, 130)


def episodes_of(results):
    return [entry.seeds for board in results.boards for entry in board.entries]


@pytest.mark.parametrize("episode", [0, 129])
def test_an_entry_holds_what_gym_make_gives_on_the_fixed_episode(results, episode):
    env = gym.make("GroupCast-v0", scenario=SCENARIO)
    expected = play(env, make_policy("bb", env), episode=episode)[-1].info["metrics"]
    saved = results.board("short").entry("bb").seeds[0][episode]
    assert saved.model_dump(include=set(expected)) == expected


@pytest.mark.parametrize(
    ("rank_by", "key", "sign"), [(None, "skip_pct", 1), ("rate", "rate_mbps", -1)]
)
def test_the_ranking_is_in_order_and_leaves_out_who_knows_the_future(results, rank_by, key, sign):
    ranking = Ranking(results.board("short"), rank_by)
    assert (np.diff([sign * entry.values(key).mean() for entry in ranking.ranked]) > 0).all()
    assert [entry.label for entry in ranking.foreseeing] == ["groupcast-offline"]


def test_equal_skips_are_ranked_by_the_smallest_weights_of_the_objective():
    # Both fetch every base layer. They differ in layer 8, worth 101**-8: under a float's last bit.
    video = {"chunks": 100, "cumulative_mbps": list(range(1, 10))}
    scenario = load_scenario(video=video, links=[{}], traces="synthetic")
    board = evaluate({"deep": scenario}, ["a=bb", "b=bb"], 1, bounds=False).board("deep")
    entries = []
    for entry, top in zip(board.entries, (98, 99), strict=True):
        episode = entry.seeds[0][0].model_copy(update={"counts": [[100]] * 8 + [[top]]})
        entries.append(entry.model_copy(update={"seeds": [[episode]]}))
    ranking = Ranking(board.model_copy(update={"entries": entries}))
    assert [(ranking.rank(one), one.label) for one in ranking.ranked] == [(1, "b"), (2, "a")]


def test_a_head_to_head_counts_episodes_and_calls_no_difference_a_tie(results):
    board = results.board("short")
    ours, theirs = (board.entry(label).values("skip_pct")[0] for label in ("greedy", "random"))
    difference = paired_difference(board, "greedy", "random", "skips")
    assert difference.mean == pytest.approx((ours - theirs).mean())
    assert difference.wins_pct == pytest.approx(100 * (ours < theirs).mean())
    assert difference.verdict == "better"
    assert paired_difference(board, "random", "greedy", "skips").verdict == "worse"
    assert paired_difference(board, "bb", "bb", "rate").verdict == "tie"
    assert mean_interval(board, "greedy", "skips").mean == pytest.approx(ours.mean())


def test_no_entry_beats_the_bound_on_any_episode(results):
    board = results.board("short")
    for entry in board.entries:
        for episode, bound in zip(entry.seeds[0], board.bounds, strict=True):
            assert episode.qoe <= bound.qoe
            assert episode.skip_pct >= bound.skip_pct


def test_saved_results_open_whole(results, tmp_path):
    results.save(tmp_path / "results.json")
    assert load_results(tmp_path / "results.json") == results


def test_other_processes_give_the_same_results(results):
    assert episodes_of(evaluate({"short": SCENARIO}, POLICIES, 130, processes=2)) == episodes_of(
        results
    )


def test_an_interrupted_evaluation_goes_on_from_its_finished_jobs(results, tmp_path):
    def interrupt(finished, total):
        if finished == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), Checkpoints(tmp_path) as kept:
        evaluate({"short": SCENARIO}, POLICIES, 130, checkpoints=kept, progress=interrupt)
    assert len(list(tmp_path.iterdir())) == 3
    counts = []
    with Checkpoints(tmp_path) as kept:
        resumed = evaluate(
            {"short": SCENARIO},
            POLICIES,
            130,
            checkpoints=kept,
            progress=lambda finished, total: counts.append(finished),
        )
    assert counts == [3, 4, 5, 6, 7, 8]
    assert episodes_of(resumed) == episodes_of(results)
    assert not list(tmp_path.iterdir())


def test_two_policies_of_one_name_are_refused():
    with pytest.raises(GroupCastError, match="Two policies are called 'bb'"):
        evaluate({"short": SCENARIO}, ["bb", "bb=pb"], 1)
