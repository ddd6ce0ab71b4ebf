import mpmath
import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix._bulks.parametric import median_and_sd
from evtmix._bulks.scipy_bulk import ScipyBulk
from evtmix._numerics.arrays import quiet


def test_a_lognormal_whose_mean_has_run_off_keeps_its_lower_quantiles():
    dist = evtmix.lognormgpd(709, 116, 0.85, 1, 0.1, 0.4)
    x = 1e-60
    with mpmath.workdps(30):
        share = mpmath.ncdf(mpmath.log(x), 709, 116) / mpmath.ncdf(mpmath.log(0.85), 709, 116)
    assert dist.cdf(x) == pytest.approx(0.6 * float(share), rel=1e-12, abs=0)
    assert dist.ppf(dist.cdf(x)) == pytest.approx(x, rel=1e-9, abs=0)


def test_a_starting_normal_has_the_quartiles_of_the_data():
    x = np.sort(np.random.default_rng(0).lognormal(size=101))
    assert median_and_sd(x) == pytest.approx((np.median(x), stats.iqr(x, scale="normal")), rel=1e-3)
    heaped = np.array([0, *[2.0] * 8, 7])
    assert median_and_sd(heaped) == pytest.approx((2, heaped.std()))
    assert median_and_sd(np.full(5, 3.0)) == (3, 1)


@pytest.mark.parametrize("held", [{}, {"bloc": 5.0}])
@pytest.mark.parametrize(
    "truth", [stats.gamma(7, 5, 2), stats.weibull_min(2.5, 5, 30), stats.burr12(4, 1.5, 5, 0.1)]
)
@quiet
def test_the_first_start_of_a_scipy_bulk_is_near_the_truth(truth, held):
    x = truth.ppf((np.arange(1000) + 0.5) / 1000)
    first = ScipyBulk(truth.dist).starts(x, held)[0]
    assert first.items() >= held.items()
    # A bulk serves below a threshold, so the top tenth counts only by its probability.
    best, found = (
        d.logpdf(x[:900]).sum() + 100 * d.logsf(x[899])
        for d in (truth, truth.dist(*first.values()))
    )
    assert (best - found) / x.size < 0.1
