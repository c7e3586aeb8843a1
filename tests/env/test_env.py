"""One conformance suite over every scenario and mode, then lists of scenarios and errors."""

import copy
import itertools
import pickle
import random
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from groupcast_env import GroupCastEnv, GroupCastError, load_scenario
from tests.env.playing import SHORT, assert_same, first_legal, play, play_on

SCENARIOS = {
    "unlimited": "unlimited",
    "capped": "capped",
    "preference": "preference",
    "smallest": {"lookahead": 1, "video": {"chunks": 1, "cumulative_mbps": [1]}, "links": [{}]},
    "everything": {
        "rescue": True,
        "objective": "graded",
        "max_links": 4,
        "video": {"chunks": 9, "cumulative_mbps": [1, 3], "sizes": [[1, 5], [3, 2], [2, 4]] * 3},
        "links": [{"latency_s": 0.1}, {"cap_mbit": 9}, {"max_layer": 0}],
    },
    "list": ["unlimited", "preference"],
}


@pytest.fixture(params=itertools.product(SCENARIOS, ["skip", "stall"]), ids="-".join)
def make(request):
    name, mode = request.param
    return lambda: gym.make("GroupCast-v0", scenario=SCENARIOS[name], mode=mode)


def two_episodes(env, seed):
    return play(env, seed=seed), play(env)


@pytest.mark.usefixtures("no_display")
def test_gymnasiums_checker_passes_without_a_warning(make):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make().unwrapped)


def test_sb3s_checker_passes_without_a_warning(make):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(make())


def test_info_holds_plain_values_and_a_mask_that_discrete_can_sample(make):
    env = make()
    env.action_space.seed(0)

    def sample(_, info):
        assert np.array_equal(env.unwrapped.action_masks(), info["action_mask"])
        return env.action_space.sample(info["action_mask"])

    steps = play(env, sample, seed=0)
    types = {"action_mask": np.ndarray, "link": int, "time_s": float, "step": int}
    types["illegal_action"] = bool
    for number, step in enumerate(steps):
        last = {"metrics": dict} if step is steps[-1] else {}
        assert {key: type(value) for key, value in step.info.items()} == types | last
        assert (step.info["step"], step.info["illegal_action"]) == (number, False)
        assert (step.info["action_mask"].dtype, type(step.reward)) == (np.int8, float)
        assert step.observation in env.observation_space


def test_one_seed_repeats_a_run_of_episodes(make):
    used = make()
    used.reset(seed=99)
    used.step(1)
    assert_same(two_episodes(make(), 5), two_episodes(used, 5))


def test_the_global_random_state_is_untouched(make):
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    two_episodes(make(), None)
    assert_same((random.getstate(), np.random.get_state()), before)  # noqa: NPY002


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"]
)
def test_a_mid_episode_copy_goes_on_identically_and_independently(make, clone):
    env = make()
    observation, info = env.reset(seed=2)
    for _ in range(min(30, env.unwrapped.scenario.video.chunks - 1)):
        observation, *_, info = env.step(first_legal(observation, info))
    twin = clone(env)
    # The original runs on into its next episode before the twin moves at all.
    expected = play_on(env, first_legal, observation, info), play(env)
    assert_same((play_on(twin, first_legal, observation, info), play(twin)), expected)


def test_returned_arrays_are_never_changed_later(make):
    env, kept, copies = make(), [], []

    def keep(observation, info):
        kept.append((observation, info["action_mask"], env.unwrapped.action_masks()))
        copies.append(copy.deepcopy(kept[-1]))
        return first_legal(observation, info)

    play(env, keep, seed=0)
    env.reset()
    assert_same(kept, copies)


def test_changing_given_or_returned_arrays_does_not_change_the_episode():
    env, bandwidth = GroupCastEnv(video=SHORT), np.ones((4, 5))
    expected = play(env, bandwidth=bandwidth)[-1].info["metrics"]

    def scribble(observation, info):
        action = first_legal(observation, info)
        observation[:] = info["action_mask"][:] = bandwidth[:] = 0
        env.action_masks()[:] = env.future_bandwidth()[:] = 0
        return action

    assert play(env, scribble, bandwidth=bandwidth)[-1].info["metrics"] == expected


def bandwidth_after(env, seed=None, **options):
    env.reset(seed=seed, options=options)
    return env.future_bandwidth().tobytes()


def test_seeds_and_successive_episodes_differ():
    env = GroupCastEnv()
    assert len({bandwidth_after(env, seed) for seed in (0, None, None, 1, None)}) == 5


def test_a_fixed_episode_depends_on_its_number_and_split_but_not_on_the_seed():
    test, train = GroupCastEnv(split="test"), GroupCastEnv(split="train")
    third = bandwidth_after(test, 0, episode=3)
    assert third == bandwidth_after(test, 1, episode=np.int32(3))
    assert third != bandwidth_after(test, 0, episode=4)
    assert third != bandwidth_after(train, 0, episode=3)


def test_given_bandwidth_lasts_for_one_episode():
    env = GroupCastEnv()
    bandwidth_after(env, bandwidth=np.ones((4, 1000)))
    assert bandwidth_after(env, 3) == bandwidth_after(GroupCastEnv(), 3)


def test_trace_scale_multiplies_bandwidth():
    plain, scaled = (
        np.frombuffer(bandwidth_after(GroupCastEnv(trace_scale=scale), 0)) for scale in (1, 3)
    )
    assert scaled == pytest.approx(3 * plain)


def test_a_scenario_may_be_a_name_a_file_a_dict_or_an_object(tmp_path):
    caps = [672, 504, 336, 168]
    path = tmp_path / "mine.toml"
    path.write_text("".join(f"[[links]]\ncap_mbit = {cap}\n" for cap in caps))
    forms = [path, str(path), {"links": [{"cap_mbit": cap} for cap in caps]}]
    expected = play(GroupCastEnv("capped", video=SHORT), seed=0)
    for form in [*forms, load_scenario("capped")]:
        assert_same(play(gym.make("GroupCast-v0", scenario=form, video=SHORT), seed=0), expected)


def test_each_episode_of_a_list_plays_as_its_scenario_alone_would():
    listed = [
        {"max_links": 3, "links": [{}], "mode": "stall", "video": {"chunks": 4}},
        {"links": [{}, {"cap_mbit": 9}, {"max_layer": 0}], "video": {"chunks": 9, "chunk_s": 1}},
        {"max_links": 3, "links": [{}, {}], "objective": "graded", "video": SHORT},
    ]
    env, drawn = GroupCastEnv(listed), set()
    for episode in range(20):
        steps = play(env, episode=episode)
        assert_same(steps, play(GroupCastEnv(env.scenario), episode=episode))
        drawn.add(env.scenario)
    assert drawn == set(map(load_scenario, listed))


def test_the_id_with_its_module_needs_no_import_and_loads_nothing_heavy():
    program = (
        "import sys, gymnasium\n"
        "env = gymnasium.make('groupcast_env:GroupCast-v0', render_mode='ansi')\n"
        "env.reset(); env.step(1); env.render()\n"
        "print(sorted({'matplotlib', 'torch', 'groupcast_agents', 'pettingzoo'} & {*sys.modules}))"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout == "[]\n", result.stderr


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scenario": "caped"}, "Did you mean 'capped'"),
        ({"lookahed": 3}, "unknown key 'lookahed'. Did you mean 'lookahead'"),
        ({"startup_s": 0}, "startup_s"),
        ({"render_mode": "rgb"}, "render_mode 'rgb' is unknown"),
        ({"scenario": []}, "Give at least one"),
        ({"scenario": ["capped", {"links": [{}]}]}, "equal spaces.*max_links"),
        ({"objective": {"values": [[1]]}}, "needs 4 rows"),
    ],
)
def test_a_bad_argument_is_named(keys, message):
    with pytest.raises(GroupCastError, match=message):
        GroupCastEnv(**keys)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"episod": 1}, "Did you mean 'episode'"),
        ({"episode": -1}, "whole number from 0"),
        ({"episode": 1.5}, "whole number from 0"),
        ({"bandwidth": [[1, 2]]}, r"4 rows \(links\).*shape is \(1, 2\)"),
        ({"bandwidth": [1, 2, 3, 4]}, r"shape is \(4,\)"),
        ({"bandwidth": [[]] * 4}, "one or more seconds"),
        ({"bandwidth": [[1], [1], [1], [1, 2]]}, "equal length"),
        ({"bandwidth": [[1], [1], [-1], [1]]}, r"bandwidth\[2\]\[0\] is -1"),
        ({"bandwidth": [[1, np.nan]] * 4}, r"bandwidth\[0\]\[1\] is nan"),
        ({"bandwidth": [[np.inf]] * 4}, "is inf"),
    ],
)
def test_a_bad_reset_option_is_named(options, message):
    with pytest.raises(GroupCastError, match=message):
        GroupCastEnv().reset(options=options)


def test_stepping_outside_an_episode_says_to_reset():
    env = GroupCastEnv(video=SHORT)
    for call in (lambda: env.step(0), env.view, env.future_bandwidth, lambda: env.hold(1)):
        with pytest.raises(GroupCastError, match=r"call reset\(\)"):
            call()
    play(env)
    with pytest.raises(GroupCastError, match=r"call reset\(\)"):
        env.step(0)
