import mpmath
import pytest

import evtmix


def test_a_lognormal_whose_mean_has_run_off_keeps_its_lower_quantiles():
    dist = evtmix.lognormgpd(709, 116, 0.85, 1, 0.1, 0.4)
    x = 1e-60
    with mpmath.workdps(30):
        share = mpmath.ncdf(mpmath.log(x), 709, 116) / mpmath.ncdf(mpmath.log(0.85), 709, 116)
    assert dist.cdf(x) == pytest.approx(0.6 * float(share), rel=1e-12, abs=0)
    assert dist.ppf(dist.cdf(x)) == pytest.approx(x, rel=1e-9, abs=0)
