"""Our families where statsmodels fits them or wraps them. test_ecosystem.py has its other uses."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.graphics.gofplots import ProbPlot
from statsmodels.stats.diagnostic import anderson_statistic

import evtmix
from tests.datasets import load

X = load("surge")


@pytest.mark.parametrize(
    "family", [evtmix.gng, evtmix.gtgcon, evtmix.kdengpd], ids=lambda f: f.name
)
def test_a_probability_plot(family):
    fitted = family(*family.fit(X))
    # It holds the parameters in an array, so a family with an object is frozen first.
    plot = ProbPlot(X, fitted) if hasattr(family, "bind") else ProbPlot(X, family, fit=True)
    levels = np.arange(1, X.size + 1) / (X.size + 1)
    np.testing.assert_allclose(plot.theoretical_quantiles, fitted.ppf(levels))
    np.testing.assert_allclose(plot.sample_percentiles, fitted.cdf(np.sort(X)))


def test_the_anderson_darling_statistic():
    excesses = X[X > 0.2]
    ours = anderson_statistic(excesses, evtmix.gpd, fit=False, params=(0.2, 0.1, -0.05))
    theirs = anderson_statistic(excesses, stats.genpareto, fit=False, params=(-0.05, 0.2, 0.1))
    assert ours == pytest.approx(theirs)
