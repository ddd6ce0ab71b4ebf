"""A gamma mixture's own search under deductibles, against the likelihood written out and against
the general search of all the parameters together."""

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix._fitting.bulks.gamma_mixture import MixtureSearch
from tests.datasets import load
from tests.rows import book, written_out

pytestmark = pytest.mark.filterwarnings("ignore::evtmix.FitWarning")

MIXTURE = evtmix.GammaMixture([0.6, 0.4], [3, 30], [0.5, 0.2])
TRUTH = evtmix.mgammagpd(MIXTURE, 7, 1.2, 0.2)
DEDUCTIBLES = {
    "one": [0.8],
    "some rows have none": [-np.inf, 0.0, 1.0],
    "each its own": np.linspace(0.1, 3, 500),
    "some in the tail": [0.5, 1.0, 8.0],
}


@pytest.mark.parametrize(
    ("name", "kind", "limit"),
    [("mgammagpd", kind, np.inf) for kind in DEDUCTIBLES]
    + [
        ("mgammagpd", "some in the tail", 11.0),
        ("mgammagpdcon", "one", np.inf),
        ("mgamma", "each its own", np.inf),
    ],
)
def test_it_reaches_the_maximum_of_the_joint_search(name, kind, limit, monkeypatch):
    *_, (low, high, _, ends) = book(TRUTH, 900, 0, DEDUCTIBLES[kind], [limit])
    data = stats.CensoredData.interval_censored(low, high)
    options = {"truncation": (ends[:, 0], None), "components": 2}
    if name != "mgamma":
        options["thresholds"] = [6.5, 7, 7.5]
    found = evtmix.fit(getattr(evtmix, name), data, **options)
    assert found.loglik == pytest.approx(written_out(found.dist, low, high, 1.0, ends), abs=1e-7)
    monkeypatch.setattr(MixtureSearch, "takes_truncation", False)
    joint = evtmix.fit(getattr(evtmix, name), data, **options)
    assert found.loglik == pytest.approx(joint.loglik, abs=1e-4)


def test_a_fixed_mixture_has_the_truncated_likelihood():
    *_, rows = book(TRUTH, 900, 1, DEDUCTIBLES["some in the tail"], [np.inf])
    found = evtmix.fit(
        evtmix.mgammagpd, rows[0], truncation=(rows[3][:, 0], None), fcomponents=MIXTURE
    )
    assert found.loglik == pytest.approx(written_out(found.dist, *rows), abs=1e-7)


def test_a_shape_that_runs_to_0_at_some_thresholds_does_not_hold_the_others_there():
    found = evtmix.fit(evtmix.mgammagpd, load("danish"), truncation=(1, None), components=1)
    gamma = evtmix.fit(evtmix.gammagpd, load("danish"), truncation=(1, None))
    assert found.loglik == pytest.approx(gamma.loglik, abs=1e-5)


def test_a_shape_near_0_is_no_collapse():
    x = 1 + np.random.default_rng(0).pareto(2, 1000)
    found = evtmix.fit(evtmix.mgamma, x, truncation=(1, None), components=1)
    assert found.params["components"].shapes[0] < 1e-4
    assert "collapsed" not in [finding.code for finding in found.findings]


@pytest.mark.parametrize("shape", [1e-6, 1e-9])
def test_a_mixture_with_a_shape_near_0_has_quantiles(shape):
    p = shape * np.array([10, 0.1, 1e-3])
    found = evtmix.mgamma(evtmix.GammaMixture([1], [shape], [2])).isf(p)
    np.testing.assert_allclose(found, stats.gamma(shape, scale=2).isf(p), rtol=1e-8)
