import math

import numpy as np
import pytest
from scipy import stats

from hedgebid_marketplace.offline.experiments import estimates


def paired(rng, runs):
    """Means of 2.2 and 2: a gain of 10%."""
    baseline = rng.normal(2, 0.5, runs)
    return baseline + rng.normal(0.2, 0.3, runs), baseline


def test_the_interval_and_the_test_agree_with_scipy():
    samples, baseline = paired(np.random.default_rng(0), 12)
    low, high = stats.ttest_1samp(samples, 0).confidence_interval()
    assert estimates.mean(samples).error == pytest.approx((high - low) / 2)
    assert estimates.p_value(samples, baseline) == pytest.approx(
        stats.ttest_rel(samples, baseline).pvalue
    )


def test_the_interval_of_a_gain_holds_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    gains = [estimates.gain(*paired(rng, 50)) for _ in range(2000)]
    covered = np.mean([abs(gain.value - 10) <= gain.error for gain in gains])
    assert covered == pytest.approx(0.95, abs=0.015)


def test_rounding_is_not_a_significant_difference():
    assert estimates.p_value(np.ones(5) + 1e-13, np.ones(5)) == 1


def test_a_gain_over_nothing_is_undefined():
    gain = estimates.gain(np.ones(3), np.zeros(3))
    assert math.isnan(gain.value)
    assert f"{gain:.1f}" == "undefined"
