"""`compound` over severities, counts and layers."""

import numpy as np
from scipy import stats

import evtmix
from benchmarks.sweeping.answers import assert_distribution, in_order, pickled
from benchmarks.sweeping.draws import COUNTS

SEVERITIES = {
    "lognormal": stats.lognorm(2),
    "tiny": stats.lognorm(1, scale=1e-12),
    "huge": stats.gamma(2, scale=1e15),
    "pole": stats.gamma(0.05),
    "narrow": stats.uniform(10, 1),
    "offset": stats.expon(1e6),
    "two-poles": stats.beta(0.5, 0.5),
    "no-mean": stats.levy(),
    "pareto": stats.pareto(1.05),
    "very-heavy": evtmix.gpd(0, 1, 3),
    "bounded": evtmix.gpd(2, 1, -0.9),
    "lower": evtmix.gpd_l(5, 1, -0.3),
    "spliced": evtmix.lognormgpd(0, 0.8, 3, 2, 0.3),
    "poisson": stats.poisson(3),
    "bernoulli": stats.bernoulli(0.01),
    "zipf": stats.zipf(2.5),
    "signed": stats.norm(1),
}


def run(draw):
    severity, count = draw.value(SEVERITIES), draw.value(COUNTS)
    cover = draw.cover(severity.ppf([0.01, 0.5, 0.9, 0.999]))
    assert_distribution(total := evtmix.compound(severity, count, **cover))
    mean, level = total.mean(), evtmix.value_at_risk(total, 0.99)
    shortfall = evtmix.expected_shortfall(total, 0.99)
    assert mean >= 0 and shortfall >= 0 and total.var() >= 0, (mean, shortfall, total.var())
    assert in_order(max(mean, level), shortfall * (1 + 1e-4)), (mean, level, shortfall)
    if not cover and (n := count.mean() if hasattr(count, "mean") else count):
        np.testing.assert_allclose(mean, n * severity.mean(), 1e-6)
    assert np.all(total.rvs(5, random_state=0) >= 0)
    if draw.chance("pickle", 0.2):
        assert evtmix.value_at_risk(pickled(total), 0.99) == level
    return "passed"
