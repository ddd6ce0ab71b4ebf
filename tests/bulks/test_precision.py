"""The probe of how far out a borrowed cdf can be trusted."""

import warnings

import numpy as np
import pytest
from scipy import special, stats

from evtmix._bulks.scipy_bulk import ScipyBulk
from evtmix._numerics.arrays import quiet


class Coarse(stats.rv_continuous):
    """A logistic whose cdf has 12 decimals, and which warns once those have run out."""

    def _pdf(self, x):
        return special.expit(x) * special.expit(-x)

    def _ppf(self, p):
        return special.logit(p)

    def _cdf(self, x):
        self.filters_seen = list(warnings.filters)
        if np.any(np.abs(x) > 28):
            warnings.warn("No digits are left.", RuntimeWarning, stacklevel=1)
        return special.expit(x).round(12)


@quiet
def least_mass(family):
    return ScipyBulk(family).least_mass


def test_the_probe_stops_short_of_a_familys_warnings_and_leaves_the_filters_alone():
    family = Coarse(name="coarse")
    # An error of up to 1e-12 is 1e-7 of a mass of 1e-5.
    assert 1e-7 < least_mass(family) <= 1e-5
    assert family.filters_seen == warnings.filters


@pytest.mark.parametrize("family", [stats.genhalflogistic, stats.kappa4])
def test_a_median_that_rounds_to_the_end_of_the_support(family):
    assert 0 < least_mass(family) < 1e-3
