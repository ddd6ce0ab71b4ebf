import mpmath
import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix._bulks.parametric import median_and_sd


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
