"""Discrete losses with long or far-off ranges, against their survival functions in closed form."""

import numpy as np
import pytest
from scipy import special, stats

from evtmix._numerics.arrays import quiet
from evtmix._periods.discrete import discrete_law, listed_values

LONG_TAILS = {
    "zipf": (stats.zipf(1.5), lambda k: special.zeta(1.5, k + 1) / special.zeta(1.5)),
    "light zipf": (stats.zipf(3.5), lambda k: special.zeta(3.5, k + 1) / special.zeta(3.5)),
    "yulesimon": (stats.yulesimon(1), lambda k: 1 / (k + 1)),
    "geom": (stats.geom(1e-5), lambda k: np.exp(k * np.log1p(-1e-5))),
    "randint": (stats.randint(1, 10**6 + 1), lambda k: np.maximum(1 - k / 1e6, 0)),
}


@pytest.mark.parametrize("name", LONG_TAILS)
@quiet
def test_values_past_the_listed_ones_keep_their_probability(name):
    dist, sf = LONG_TAILS[name]
    k = np.round(np.geomspace(1, 1e20, 200))
    k = k[sf(k) > 1e-60]
    # The smoothed values spread each atom over the unit around it.
    errors = np.abs(discrete_law(dist).sf(k + 0.5) / sf(k) - 1)
    assert errors[sf(k) > 1e-15].max() < 1e-5 and errors.max() < 1e-3


@pytest.mark.parametrize("dist", [stats.poisson(1e7), stats.binom(10**8, 0.3), stats.poisson(70)])
def test_a_list_starts_near_the_values_that_occur(dist):
    values, masses, rest = listed_values(dist, 1 << 18)
    assert rest == 0 and dist.cdf(values[0] - 1) < 1e-15 and dist.sf(values[-1]) < 1e-15
    np.testing.assert_allclose(masses, dist.pmf(values), rtol=1e-6)
