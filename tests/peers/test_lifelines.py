"""Against lifelines, which only the `peers` extra installs."""

import numpy as np
import pytest
from lifelines import KaplanMeierFitter, LogNormalFitter, WeibullFitter
from scipy import stats

import evtmix
from evtmix._data.reading import read_observations
from evtmix._data.turnbull import empirical_distribution
from tests.rows import book

DATA, DEDUCTIBLES, (PAID, HIGH, *_) = book(stats.lognorm(0.9), 3000, 0, limits=(3.0, 6.0))


@pytest.mark.parametrize(
    ("peer", "family", "shapes"),
    [
        (WeibullFitter, stats.weibull_min, lambda f: {"c": f.rho_, "bscale": f.lambda_}),
        (LogNormalFitter, stats.lognorm, lambda f: {"s": f.sigma_, "bscale": np.exp(f.mu_)}),
    ],
)
def test_a_truncated_and_censored_bulk(peer, family, shapes):
    """Censored at a splice's threshold, the data give its bulk the same likelihood."""
    theirs = peer().fit(np.minimum(PAID, 2.5), PAID <= 2.5, entry=DEDUCTIBLES)
    ours = evtmix.fit(evtmix.splice(family), DATA, truncation=(DEDUCTIBLES, None), fu=2.5, fbloc=0)
    assert {name: ours.params[name] for name in shapes(theirs)} == pytest.approx(
        shapes(theirs), rel=1e-3
    )


def test_the_product_limit_estimate():
    theirs = KaplanMeierFitter().fit(PAID, np.isfinite(HIGH), entry=DEDUCTIBLES)
    ours = empirical_distribution(read_observations(DATA, truncation=(DEDUCTIBLES, None)))
    x = np.array([0.4, 0.9, 2.0, 5.0])
    assert ours.weight_beyond(1, x) / ours.total == pytest.approx(
        theirs.predict(x).to_numpy(), rel=1e-6
    )
