"""The Anderson–Darling test of a fit's tail."""

import math

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix._inference.tail_test import _statistic, limiting_pvalue
from tests.catalogue import NAMED


def test_the_statistic_is_scipys():
    y = np.sort(stats.genpareto(0.3).rvs(200, random_state=0))
    known = {"loc": 0}
    found = stats.goodness_of_fit(
        stats.genpareto, y, known_params=known, n_mc_samples=1, random_state=0
    )
    assert _statistic(y)[0] == pytest.approx(found.statistic, rel=1e-3)


@pytest.mark.parametrize("xi", [-0.2, 0.0, 0.5])
def test_the_limit_is_the_distribution_of_simulated_statistics(xi):
    samples = np.sort(stats.genpareto(xi).rvs((600, 400), random_state=0))
    statistics = np.array([_statistic(y)[0] for y in samples])
    for share in 0.5, 0.2, 0.05:
        found = limiting_pvalue(np.quantile(statistics, 1 - share), xi)
        assert found == pytest.approx(share, abs=3 * math.sqrt(share * (1 - share) / 600))


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
@pytest.mark.parametrize(("n", "weighted"), [(45, False), (300, False), (300, True)])
def test_a_tail_that_is_no_gpd_is_rejected_the_same_every_time(n, weighted):
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(0, 0.3, n // 2), rng.uniform(3, 4, n // 2) ** 2)
    options = {"weights": rng.uniform(1, 2, x.size)} if weighted else {}
    one, other = (evtmix.fit(evtmix.gpd, x, fu=0, **options).check() for _ in range(2))
    assert one.tail_pvalue == other.tail_pvalue < 0.02


def test_two_tails_give_the_least_adjusted():
    x = NAMED["gng"].rvs(1000, random_state=0)
    each = [evtmix.fit(evtmix.gpd, y, fu=1).check().tail_pvalue for y in (x, -x)]
    both = evtmix.fit(evtmix.gng, x, ful=-1, fur=1).check().tail_pvalue
    assert both == pytest.approx(1 - (1 - min(each)) ** 2)


def test_there_is_none_without_a_gpd():
    check = evtmix.fit(evtmix.kden, stats.norm.rvs(size=200, random_state=0)).check()
    assert math.isnan(check.tail_pvalue) and "p-value" not in check.summary()
