import numpy as np
import pytest
from scipy import stats

from testbed.studies.statistics import mean_power, median, share


@pytest.mark.parametrize(("count", "total"), [(0, 10), (3, 200), (7, 7)])
def test_shares_have_wilsons_interval(count, total):
    expected = stats.binomtest(count, total).proportion_ci(method="wilson")
    assert share(count, total) == pytest.approx((count / total, *expected), abs=1e-6)


@pytest.mark.parametrize("count", [6, 10, 25, 100, 1000])
def test_the_interval_of_a_median_covers_at_least_95_percent(count):
    _, low, high = median(np.arange(count))
    assert 0.95 <= stats.binom.cdf(high, count, 0.5) - stats.binom.cdf(low, count, 0.5) < 0.99


def test_means_are_of_powers_and_not_of_decibels():
    assert mean_power(np.array([0.0, -200])).value == pytest.approx(-3.0103, abs=1e-4)


def test_the_interval_of_a_mean_is_that_of_its_standard_error():
    powers = np.random.default_rng(0).exponential(size=2000)
    _, low, high = 10 ** (np.array(mean_power(10 * np.log10(powers))) / 10)
    assert high - low == pytest.approx(2 * 1.96 * stats.sem(powers), rel=0.1)
