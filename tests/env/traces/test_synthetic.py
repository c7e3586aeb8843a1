"""The synthetic source against the real training split that it imitates."""

import gymnasium as gym
import numpy as np
import pytest

from groupcast_agents import make_policy
from groupcast_agents.episodes import draw_episodes, play_batch
from groupcast_env import GroupCastError, load_scenario
from groupcast_env._io.files import package_data
from groupcast_env.scenario import BUILT_IN
from groupcast_env.traces.fit import fit_profile
from groupcast_env.traces.logs import Window, load_windows
from groupcast_env.traces.profile import Kind, Profile


def links(count=500, **options):
    bandwidth = draw_episodes(load_scenario(**options), range(count)).bandwidth
    return bandwidth.reshape(-1, bandwidth.shape[-1])


def statistics(traces):
    lagged = [
        np.mean([np.corrcoef(row[lag:], row[:-lag])[0, 1] for row in traces]) for lag in (1, 10, 30)
    ]
    means = np.percentile(traces.mean(axis=1), [10, 50, 90])
    return [*means, traces.std(axis=1).mean(), (traces < 0.1).mean(), *lagged]


def outage_lengths_s(traces):
    edges = np.flatnonzero(np.diff(np.pad(traces < 0.1, ((0, 0), (1, 1))).ravel()))
    return edges[1::2] - edges[::2]


def real_links():
    return 1.6 * np.array([window.mbps for window in load_windows("hsdpa", "train")])


def test_its_statistics_are_those_of_the_real_training_split():
    # Means at three percentiles, standard deviation, share under 0.1 Mbit/s, autocorrelations.
    real = [1.21, 1.69, 2.84, 1.14, 0.09, 0.87, 0.52, 0.24]
    assert statistics(links()) == pytest.approx(real, rel=0.15)


def test_its_outages_are_as_long_as_real_ones(real_data):
    def summary(traces):
        lengths_s = outage_lengths_s(traces)
        return [lengths_s.mean(), *np.percentile(lengths_s, [90, 99])]

    assert summary(links()) == pytest.approx(summary(real_links()), rel=0.3)


@pytest.mark.parametrize("scenario", BUILT_IN)
@pytest.mark.parametrize("name", ["groupcast", "bb", "pb"])
def test_the_papers_policies_fare_as_on_real_links(scenario, name, real_data):
    def means(**options):
        env = gym.make_vec("GroupCast-v0", 400, scenario=scenario, **options)
        results = play_batch(env, make_policy(name, env), episodes=range(400))
        return [np.mean([one[key] for one in results]) for key in ("rate_mbps", "skip_pct")]

    (rate, skips), (real_rate, real_skips) = means(), means(traces="hsdpa", trace_scale=1.6)
    assert rate == pytest.approx(real_rate, rel=0.07)
    assert skips == pytest.approx(real_skips, rel=1 / 3)


def test_the_shipped_profile_is_the_fit_to_the_logs_outside_the_test_split(real_data):
    shipped = Profile.load(package_data("traces", "synthetic.toml"))
    tested = {window.log for window in load_windows("hsdpa", "test")}
    fitted = fit_profile([w for w in load_windows("hsdpa", "all") if w.log not in tested], 1.6)
    for ours, theirs in zip(shipped.kinds, fitted.kinds, strict=True):
        assert ours.mean_mbps + ours.levels == pytest.approx(theirs.mean_mbps + theirs.levels, 1e-3)


def test_splits_share_no_trace_whatever_the_seed_or_episode():
    def seen(split):
        env = gym.make("GroupCast-v0", split=split).unwrapped
        seeded = [env.reset(seed=seed) and env.future_bandwidth() for seed in range(50)]
        return {row.tobytes() for row in [*links(50, split=split), *np.concatenate(seeded)]}

    train, test = seen("train"), seen("test")
    assert len(train) == len(test) == 400
    assert not train & test


def test_a_link_keeps_its_trace_in_a_larger_group_and_scale_only_multiplies():
    small, large = links(1, links=[{}] * 2), links(1, links=[{}] * 5, trace_scale=3)
    assert large[:2] == pytest.approx(3 * small)


def test_a_written_profile_gives_the_links_that_it_describes(tmp_path):
    Profile(kinds=[Kind(mean_mbps=[2.5], levels=[1])]).save(tmp_path / "steady.toml")
    assert links(2, traces=tmp_path / "steady.toml") == pytest.approx(2.5)


def test_a_fit_recovers_the_mean_and_outages_of_on_off_links(tmp_path):
    period = np.r_[np.full(32, 5.0), np.zeros(8)]  # a mean of 4 Mbit/s, down a fifth of the time
    windows = [Window(str(shift), np.roll(np.tile(period, 9), shift)) for shift in range(-4, 0)]
    fit_profile(windows).save(tmp_path / "fitted.toml")
    traces = links(50, traces=tmp_path / "fitted.toml")
    assert traces.mean() == pytest.approx(4, rel=0.02)
    assert (traces < 0.1).mean() == pytest.approx(0.2, rel=0.15)
    assert np.median(outage_lengths_s(traces)) == 8


def test_a_profile_from_a_newer_release_is_refused(tmp_path):
    (tmp_path / "new.toml").write_text("format = 2\n[[kinds]]\nmean_mbps = [1]\nlevels = [1]\n")
    with pytest.raises(GroupCastError, match=r"new\.toml.*upgrade"):
        links(1, traces=tmp_path / "new.toml")
