import pickle

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import FitWarning, fit
from evtmix._data.reading import read_observations
from evtmix._inference.bootstrap import resample, with_counts
from evtmix._numerics.arrays import quiet
from tests.catalogue import NAMED

X = NAMED["normgpd"].rvs(1000, random_state=0)
RESULT = fit(evtmix.normgpd, X)


@pytest.fixture(scope="module")
def ensemble():
    return RESULT.bootstrap(199, rng=0)


def test_every_resample_searches_the_threshold(ensemble):
    assert np.unique(ensemble.draws["u"]).size > 50
    assert ensemble.draws["xi"].shape == (199,) and ensemble.n_failed == 0
    assert "199 resamples, 0 failed" in ensemble.summary()


@pytest.mark.parametrize("method", ["model", "plain"])
def test_at_a_held_threshold_the_spread_is_the_standard_error(method):
    result = fit(evtmix.gpd, evtmix.gpd.rvs(0, 1, 0.3, size=2000, random_state=0), fu=0.5)
    draws = result.bootstrap(400, method=method, rng=0).draws
    assert draws["xi"].std() == pytest.approx(result.se["xi"], rel=0.15)
    assert draws["xi"].mean() == pytest.approx(result.params["xi"], abs=0.02)


def test_only_redrawn_tails_pass_the_maximum():
    sample, rng = read_observations(X), np.random.default_rng(0)
    tail = quiet(evtmix.normgpd._model.law_at)(RESULT.params).tails()[1]
    assert max(resample(sample, [], rng).values[-1] for _ in range(30)) == X.max()
    assert max(resample(sample, [tail], rng).values[-1] for _ in range(30)) > X.max()


def test_interval_ends_are_order_statistics(ensemble):
    xi = np.sort(ensemble.draws["xi"])
    assert ensemble.interval("xi") == (xi[4], xi[-5])
    assert ensemble.interval("xi", confidence=0.5) == (xi[49], xi[-50])
    low, high = ensemble.interval("xi", kind="hpd")
    assert high - low == np.min(xi[189:] - xi[:10]) and np.mean((low <= xi) & (xi <= high)) >= 0.95
    quantiles = np.sort(evtmix.normgpd.ppf(0.999, **ensemble.draws))
    assert ensemble.interval(lambda d: d.ppf(0.999)) == pytest.approx(quantiles[[4, -5]])


def test_an_interval_can_end_at_infinity():
    x = evtmix.gpd.rvs(0, 1, 0.9, size=150, random_state=0)
    ensemble = fit(evtmix.gpd, x, fu=0).bootstrap(99, rng=0)
    for kind in ("equal-tailed", "hpd"):
        low, high = ensemble.interval(lambda d: evtmix.expected_shortfall(d, 0.99), kind=kind)
        assert 0 < low < high == np.inf
    assert ensemble.predictive.mean() == np.inf


def test_the_predictive_averages_the_draws(ensemble):
    dist, x = pickle.loads(pickle.dumps(ensemble.predictive)), np.array([-2, 0, 1.2, 3, 50])
    assert isinstance(dist.dist, stats.rv_continuous)
    for method in ("pdf", "cdf", "sf"):
        each = getattr(evtmix.normgpd, method)(x[:, None], **ensemble.draws)
        np.testing.assert_allclose(getattr(dist, method)(x), each.mean(axis=1), rtol=1e-12)
    np.testing.assert_allclose(dist.isf(dist.sf(x)), x, atol=1e-9)
    assert dist.mean() == pytest.approx(evtmix.normgpd.mean(**ensemble.draws).mean(), abs=1e-5)
    each = evtmix.layer_loss(evtmix.normgpd(**ensemble.draws), 1, 3)
    assert evtmix.layer_loss(dist, 1, 3) == pytest.approx(each.mean(), rel=1e-5)
    assert stats.kstest(dist.rvs(2000, random_state=0), dist.cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", ["kdengpd", "bckden", "mgamma", "psdengpd", "itmnormgpd"])
def test_other_kinds_of_family(name):
    result = fit(NAMED[name].dist, 3 + 2 * NAMED[name].rvs(500, random_state=0), floc=3, fscale=2)
    ensemble, seen = result.bootstrap(12, rng=0), []
    q = ensemble.predictive.ppf(0.8)
    ensemble.interval(lambda d: seen.append(d.cdf(q)) or 0, confidence=0.8)
    assert np.mean(seen) == pytest.approx(0.8) and q == pytest.approx(
        result.dist.ppf(0.8), rel=0.05
    )
    assert name in ensemble.summary()


def test_copies_of_one_observation_do_not_shrink_the_bandwidth():
    result = fit(evtmix.kdengpd, X)
    assert (
        np.median(result.bootstrap(20, rng=0).draws["bandwidth"]) > 0.4 * result.params["bandwidth"]
    )


def test_failures_are_counted_and_reported():
    result = fit(evtmix.gpd, X, fu=np.sort(X)[-13], fxi=0)
    with pytest.warns(FitWarning, match="of 100 resamples could not be fitted"):
        ensemble = result.bootstrap(100, rng=0)
    assert (
        0 < ensemble.n_failed == sum(ensemble.failures.values()) == 100 - ensemble.draws["u"].size
    )
    assert f"{ensemble.n_failed} failed" in ensemble.summary()


def test_errors(ensemble):
    for call, message in (
        (lambda: ensemble.interval("shape"), "'xi'"),
        (lambda: ensemble.interval("xi", confidence=95), "0.95"),
        (lambda: ensemble.interval(lambda d: np.nan), "199 of 199"),
        (lambda: RESULT.bootstrap(0), "2 or more"),
        (lambda: RESULT.bootstrap(method="smooth"), "'plain'"),
        (lambda: RESULT.bootstrap(workers=0, rng=0), "number of processes"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_random_state_is_a_seed_that_moves_on():
    result = evtmix.fit(evtmix.gpd, np.random.default_rng(0).exponential(size=100))
    used, fresh = np.random.RandomState(3), np.random.RandomState(3)
    first, second, again = (result.bootstrap(2, rng=r).draws["xi"] for r in (used, used, fresh))
    assert first.tolist() == again.tolist() != second.tolist()
    with pytest.raises(TypeError, match="rng='a' is invalid"):
        result.bootstrap(2, rng="a")
    x = np.random.default_rng(0).exponential(size=100)
    scores = [evtmix.select_threshold(x, rng=np.random.RandomState(3)).score for _ in range(2)]
    np.testing.assert_array_equal(*scores)


def test_a_counted_row_knows_how_many_of_its_draws_are_one_observation():
    rng, own, drawn = (
        np.random.default_rng(0),
        np.array([1, 2, 3, 50, 4]),
        np.array([4, 5, 7, 60, 1]),
    )
    found = with_counts(read_observations(np.arange(5.0), counts=own), drawn)
    picks = [rng.integers(m, size=(2000, k)) for m, k in zip(own, drawn, strict=True)]
    copies = [np.sum(pick == pick[:, :1], axis=1).mean() for pick in picks]
    np.testing.assert_array_equal(found.copies, np.round(copies))
    np.testing.assert_array_equal(found.counts, drawn)
