"""Calls on one value take a path of their own, which must give what an array's does."""

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import Centres, gpd, kden
from tests.catalogue import EVERY

POINTS = np.random.default_rng(0).standard_t(3, 300)
AWKWARD = {
    "gaps": kden([0, 0.1, 50, 100, 1e4], 0.5),
    "steps": kden(Centres([0, 0.1, 50, 100], kernel="uniform"), 0.5),
    "kinks": kden(Centres(POINTS, kernel="epanechnikov"), 0.3),
    "far from 0": kden(1e9 + POINTS, 0.3),
    "spike at 0": evtmix.mgamma(evtmix.GammaMixture([0.5, 0.5], [0.03, 50], [1, 1])),
    "a step for a weight": evtmix.dwm(1.5, 1, 2, 0, 1, -0.3),
    "atom": evtmix.with_atom(evtmix.gammagpd)(0.3, 2, 1, 3.5, 1, 0.2, loc=1, scale=2),
}
CASES = {name: dist for name, dist in EVERY.items() if not name.endswith("con")} | AWKWARD
LEVELS = [1e-9, 0.2501, 0.31, 0.399, 0.5, 0.61, 0.75, 0.97]


@pytest.mark.parametrize("name", CASES)
def test_one_value_is_as_one_of_an_array(name):
    dist = CASES[name]
    x = dist.ppf(LEVELS)
    single = np.array([dist.ppf(p) for p in LEVELS])
    # In probability, as a gap leaves its quantile open, and allowing for the rounding of x.
    rounding = 4 * dist.pdf(x) * np.abs(np.spacing(x))
    assert np.all(np.abs(dist.cdf(single) - dist.cdf(x)) <= 1e-12 * np.array(LEVELS) + rounding)
    assert dist.isf(1 - 0.61) == pytest.approx(single[5], rel=1e-12)
    x = [-1e3, 0.0, *x[::2].tolist(), 1e3]
    for method in (dist.pdf, dist.logpdf, dist.cdf, dist.logcdf, dist.sf, dist.logsf):
        found = [method(value) for value in x]
        assert all(type(value) is np.float64 for value in found)
        np.testing.assert_allclose(found, method(x), rtol=1e-11)
    assert dist.rvs(random_state=3) == pytest.approx(dist.rvs(1, random_state=3)[0], rel=1e-12)


def test_no_quantile_depends_on_the_calls_before_it():
    used, fresh = (evtmix.dwm(*EVERY["dwm"].args) for _ in range(2))
    assert [used.ppf(p) for p in (0.3, 0.4, 0.41)][-1] == fresh.ppf(0.41)


def test_a_law_is_built_again_when_its_arguments_change():
    dist, scale = gpd(0, 1, 0), np.array(1.0)
    changing = gpd(0, scale, 0)
    assert dist.sf(1) == changing.sf(1) == pytest.approx(np.exp(-1))
    dist.args, scale[...] = (0, 2, 0), 2  # as OpenTURNS sets parameters
    assert dist.sf(1) == changing.sf(1) == pytest.approx(np.exp(-0.5))
    dist.kwds["loc"] = 1
    assert dist.sf(1) == 1
    assert gpd.sf(1, 0, 1, np.float32(0.1)) != gpd.sf(1, 0, 1, 0.1)


def test_a_borrowed_family_that_replaces_a_public_method_is_called_by_it():
    class Shifted(type(stats.norm)):
        def cdf(self, x, *args, **kwds):
            return super().cdf(x - 1, *args, **kwds)

    dist = evtmix.transformed(Shifted(name="shifted"))(0, 1, 2, 1)
    assert dist.cdf(1.0) == 0.5


@pytest.mark.parametrize("kernel", ["uniform", "epanechnikov"])
def test_one_value_at_the_very_edge_of_a_kernel(kernel):
    centres = np.round(POINTS[:40], 1)
    dist = kden(Centres(centres, kernel=kernel), 0.3)
    x = np.concatenate([centres - 0.3, centres + 0.3])
    for method in (dist.pdf, dist.cdf):
        np.testing.assert_allclose([method(value) for value in x], method(x), rtol=1e-13)
