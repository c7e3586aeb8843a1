"""The native vector environment, against Gymnasium's `SyncVectorEnv` over single ones."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import vector as wrappers
from hypothesis import given, settings
from hypothesis import strategies as st

from groupcast_env import GroupCastEnv, GroupCastError, GroupCastVectorEnv
from tests.env.playing import assert_same, play
from tests.strategies import scenarios

COUNT = 5
MODES = [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP]
# Episodes of unequal lengths, links and priority sets, so that copies end at different steps.
MIXED = [
    {"video": {"chunks": 2}, "max_links": 3, "links": [{}], "mode": "stall", "max_stall_s": 2},
    {"video": {"chunks": 4}, "rescue": True, "links": [{}, {"cap_mbit": 9}, {"max_layer": 0}]},
]


def pair(scenario=MIXED, mode=AutoresetMode.NEXT_STEP, threads=1):
    native = gym.make_vec(
        "GroupCast-v0", COUNT, scenario=scenario, autoreset_mode=mode, threads=threads
    )
    sync = SyncVectorEnv([lambda: GroupCastEnv(scenario)] * COUNT, autoreset_mode=mode)
    return native, sync


def run(env, steps, seed=0):
    """The results of some random steps, most of them among the window's first chunks."""
    actions = np.random.default_rng(seed).geometric(0.15, (steps, env.num_envs))
    return [env.step(row) for row in actions % env.single_action_space.n]


def ends(results):
    return sum(terminated for _, _, terminated, _, _ in results)


@pytest.mark.parametrize("mode", MODES)
def test_make_vec_gives_the_native_environment_with_the_same_spaces(mode):
    native, sync = pair(mode=mode)
    assert type(native) is GroupCastVectorEnv
    assert native.metadata["autoreset_mode"] is mode
    for space in ("observation_space", "action_space"):
        assert getattr(native, space) == getattr(sync, space)
        assert getattr(native, f"single_{space}") == getattr(sync, f"single_{space}")
    assert gym.make_vec("GroupCast-v0", 2).metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP


@pytest.mark.parametrize("threads", [1, 2, 3, 8])
@pytest.mark.parametrize("mode", MODES)
def test_results_and_info_equal_sync_vector_envs(mode, threads):
    native, sync = pair(mode=mode, threads=threads)
    for seed in (7, None, [4, None, 4, 9, None]):
        assert_same(native.reset(seed=seed), sync.reset(seed=seed))
        results = run(native, 80)
        assert_same(results, run(sync, 80))
        assert ends(results).all()
        assert np.array_equal(native.action_masks(), sync.call("action_masks"))
    native.close()


@settings(max_examples=25)
@given(scenarios(max_chunks=3), st.sampled_from(MODES), st.integers(0, 1000))
def test_any_scenario_equals_sync_vector_env(scenario, mode, seed):
    native, sync = pair(scenario, mode)
    assert_same(native.reset(seed=seed), sync.reset(seed=seed))
    assert_same(run(native, 40, seed), run(sync, 40, seed))


@pytest.mark.parametrize("mode", MODES)
def test_reset_mask_restarts_only_the_chosen_copies(mode):
    native, sync = pair(mode=mode)
    native.reset(seed=0), sync.reset(seed=0)
    # Resets fall on every kind of step, among them those that have just ended an episode.
    ended = 0
    for turn in range(60):
        results = run(native, 3, turn)
        assert_same(results, run(sync, 3, turn))
        ended += results[-1][2].sum()
        chosen, seed = np.arange(COUNT) == turn % COUNT, turn if turn % 2 else None
        assert_same(*(e.reset(seed=seed, options={"reset_mask": chosen}) for e in (native, sync)))
    assert ended


@pytest.mark.parametrize("options", [{"episode": 3}, {"bandwidth": [[1, 0, 5], [2, 2, 0]]}])
def test_the_single_environments_options_apply_to_every_copy(options):
    native, sync = pair({"links": [{}, {}], "video": {"chunks": 3}})
    assert_same(native.reset(seed=0, options=options), sync.reset(seed=0, options=options))
    assert_same(run(native, 60), run(sync, 60))


@pytest.mark.parametrize(
    ("plural", "singular", "values"),
    [("episodes", "episode", [8, 0, 8]), ("bandwidth", "bandwidth", [[[1]], [[2, 0]], [[0.3]]])],
)
def test_each_copy_may_have_its_own_episode_or_bandwidth(plural, singular, values):
    scenario = {"links": [{}], "video": {"chunks": 5}}
    alone = [play(GroupCastEnv(scenario), **{singular: value}) for value in values]
    env = GroupCastVectorEnv(3, scenario)
    env.reset(options={plural: values})
    for number in range(1, max(map(len, alone))):
        going = {index: steps[number] for index, steps in enumerate(alone) if number < len(steps)}
        actions = [going[index].action if index in going else 0 for index in range(3)]
        observations, rewards, *_ = env.step(actions)
        for index, step in going.items():
            assert_same((observations[index], rewards[index].item()), step[1:3])


def test_each_copy_has_its_own_traces():
    env = GroupCastVectorEnv(COUNT)
    env.reset(seed=0)
    for action in (1, 5, 9, 13):
        *_, info = env.step([action] * COUNT)
    assert len(set(info["time_s"])) == COUNT


@pytest.mark.parametrize("mode", MODES)
def test_returned_arrays_and_given_actions_are_never_changed(mode):
    env, actions = pair(mode=mode)[0], np.ones(COUNT, np.int64)
    kept = [env.reset(seed=0)]
    copies = copy.deepcopy(kept)
    for _ in range(60):
        kept.append(env.step(actions))
        copies.append(copy.deepcopy(kept[-1]))
    assert_same(kept, copies)
    assert ends(kept[1:]).all()
    assert (actions == 1).all()


def test_a_pickled_batch_goes_on_identically():
    env = pair(threads=2)[0]
    env.reset(seed=0)
    run(env, 9)
    twin = pickle.loads(pickle.dumps(env))
    assert_same(run(env, 60), run(twin, 60))
    env.close(), twin.close()


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeObservation,
        wrappers.NormalizeReward,
        wrappers.DictInfoToList,
        wrappers.FlattenObservation,
        lambda env: wrappers.ClipReward(env, -1, 0.5),
        lambda env: wrappers.RescaleObservation(env, 0.0, 1.0),
        lambda env: wrappers.TransformAction(env, lambda actions: actions // 2),
    ],
)
def test_gymnasiums_wrappers_give_what_they_give_on_sync_vector_env(wrap):
    native, sync = map(wrap, pair())
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    assert_same(run(native, 60), run(sync, 60))


def test_recorded_episode_statistics_equal_the_metrics():
    env = wrappers.RecordEpisodeStatistics(pair()[0])
    env.reset(seed=0)
    endings = [info for *_, info in run(env, 80) if "metrics" in info]
    assert len(endings) > COUNT
    for info in endings:
        ended = info["_metrics"]
        assert info["episode"]["r"][ended] == pytest.approx(info["metrics"]["qoe"][ended])
        assert np.array_equal(info["episode"]["l"][ended], info["step"][ended])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: GroupCastVectorEnv(0), "num_envs must be a whole number from 1"),
        (lambda _: GroupCastVectorEnv(2, threads=0), "threads must be"),
        (lambda _: GroupCastVectorEnv(2, autoreset_mode="Never"), "'SameStep' or 'Disabled'"),
        (lambda _: GroupCastVectorEnv(2).step([0, 0]), r"call reset\(\)"),
        (lambda env: env.step([0]), "give 2 whole numbers from 0 to 24"),
        (lambda env: env.step([0, 25]), "outside the action space"),
        (lambda env: env.step([0, -1]), "outside the action space"),
        (lambda env: env.step([0.0, 1.0]), "outside the action space"),
        (lambda env: env.reset(seed=[1]), "seed must list one for each of the 2"),
        (lambda env: env.reset(options={"episodes": [1]}), "episodes must list one for each"),
        (lambda env: env.reset(options={"episodes": [1, 2], "episode": 1}), "not both"),
        (lambda env: env.reset(options={"reset_mask": [1, 0]}), "must be 2 booleans"),
    ],
)
def test_bad_input_is_named(call, message):
    env = GroupCastVectorEnv(2)
    env.reset(seed=0)
    with pytest.raises(GroupCastError, match=message):
        call(env)


@pytest.mark.parametrize("mode", MODES)
def test_max_episode_steps_truncates_as_time_limit_does(mode):
    keys = {"scenario": MIXED, "max_episode_steps": 9}
    native = gym.make_vec("GroupCast-v0", COUNT, autoreset_mode=mode, **keys)
    sync = gym.make_vec("GroupCast-v0", COUNT, "sync", {"autoreset_mode": mode}, **keys)
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    results = run(native, 40)
    assert sum(truncated.sum() for *_, truncated, _ in results) > COUNT
    assert_same(results, run(sync, 40))


def test_with_autoreset_disabled_the_caller_starts_the_ended_copies():
    def results(env):
        yield env.reset(seed=0)
        for seed in range(60):
            yield (result := run(env, 1, seed)[0])
            if result[2].any():
                yield env.reset(options={"reset_mask": result[2].copy()})

    ours, theirs = (list(results(env)) for env in pair(mode=AutoresetMode.DISABLED))
    assert len(ours) > 61 + COUNT
    assert_same(ours, theirs)


@pytest.mark.parametrize(
    "name", ["action_masks", "scenario", "future_bandwidth", "future_away", "np_random_seed"]
)
def test_call_and_get_attr_ask_each_copy(name):
    native, sync = pair()
    for env in (native, sync):
        env.reset(seed=11)
        run(env, 3)
    assert_same(native.call(name), sync.call(name))
    assert_same(native.get_attr(name), sync.get_attr(name))
    assert native.np_random_seed == (11, 12, 13, 14, 15)
