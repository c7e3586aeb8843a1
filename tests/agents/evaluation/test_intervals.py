"""The intervals' coverage, on simulated data whose true mean is known."""

import numpy as np
import pytest
from scipy import stats

from groupcast_agents.evaluation.intervals import Design

TRIALS, EPISODES, LOGS = 600, 250, 20
INDEPENDENT = Design([[None]] * EPISODES)


def trials(log_sd, seed_sd, seeds):
    """Values of mean 0: an effect of each of four logs, one of the training seed, and noise."""
    generator = np.random.default_rng(0)
    for _ in range(TRIALS):
        # As with real logs, some give many more windows than others.
        drawn = generator.choice(LOGS, (EPISODES, 4), p=generator.dirichlet([2] * LOGS))
        values = generator.normal(0, log_sd, LOGS)[drawn].sum(axis=1)
        values = values + generator.normal(0, seed_sd, (seeds, 1))
        yield Design(drawn.astype(str).tolist()), values + generator.normal(size=(seeds, EPISODES))


def coverage(intervals, truth=0):
    return np.mean([one.low <= truth <= one.high for one in intervals])


@pytest.mark.parametrize(
    ("log_sd", "seed_sd", "seeds"), [(0.5, 0, 1), (0, 0.5, 3), (0.5, 0.5, 3), (0.2, 1, 5)]
)
def test_intervals_cover_where_taking_episodes_as_independent_does_not(log_sd, seed_sd, seeds):
    data = list(trials(log_sd, seed_sd, seeds))
    assert 0.92 <= coverage(design.interval(values) for design, values in data) <= 0.995
    pooled = (INDEPENDENT.interval(values.mean(axis=0)[None]) for _, values in data)
    assert coverage(pooled) < 0.6


def test_intervals_are_not_much_too_wide_where_logs_do_not_matter():
    assert 0.93 <= coverage(design.interval(values) for design, values in trials(0, 0, 1)) <= 0.99


def test_a_paired_difference_covers_and_cancels_what_both_sides_share():
    shared = np.random.default_rng(1).normal(0, 100, EPISODES)
    intervals = [
        design.difference(shared + values + 2, shared[None])
        for design, values in trials(0.5, 0.5, 3)
    ]
    assert 0.92 <= coverage(intervals, truth=2) <= 0.995
    assert np.mean([one.high - one.low for one in intervals]) < 4


def test_skewed_values_such_as_skips_are_covered_by_an_interval_above_zero():
    # The exponential of a normal of variance 4 * 0.3**2 + 1, but for logs drawn twice.
    data = [(design, np.exp(values)) for design, values in trials(0.3, 0, 1)]
    truth = np.mean([values for _, values in data])
    intervals = [design.interval(values, positive=True) for design, values in data]
    assert coverage(intervals, truth) >= 0.9
    assert min(one.low for one in intervals) > 0


def test_independent_episodes_get_students_interval():
    values = np.random.default_rng(2).normal(3, 2, EPISODES)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert INDEPENDENT.interval(values[None])[1:] == pytest.approx(tuple(expected))


def test_one_episode_gives_no_interval():
    assert Design([["a", "b"]]).interval(np.array([[3.0]])) == (3, -np.inf, np.inf)
