"""The note on clustering, and the block bootstrap."""

import pickle

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import FitWarning, gpd
from evtmix._data.reading import read_observations
from evtmix._inference.bootstrap import resample
from evtmix._series.blocks import Blocks, _politis_white
from evtmix._series.dependence import clustering_notes
from tests.datasets import load
from tests.processes import autoregression

X = np.random.default_rng(0).exponential(size=500).repeat(4) + np.linspace(0, 1e-3, 2000)


def note(result):
    return next((text for text in result.notes if "extremal index" in text), None)


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
def test_hot_days_get_a_note_on_clustering():
    x = load("tmax")
    for result in (evtmix.fit(gpd, x, fu=90.5), evtmix.fit(evtmix.normgpd, x)):
        assert "θ is about 0.18 above 96" in note(result)
        assert all(remedy in note(result) for remedy in ("block=", "fit_peaks"))
        assert note(evtmix.from_json(result.to_json())) == note(result)


def test_every_interval_that_assumes_independence_has_the_note():
    result, tail = evtmix.fit(gpd, X, fu=1), evtmix.fit(gpd, X, method="tail")
    posterior = evtmix.sample_posterior(gpd, X, fu=1, rng=0)
    assert all(map(note, (result, result.bootstrap(2, rng=0), tail, tail.ensemble, posterior)))
    assert note(evtmix.fit(gpd, X, fu=1, resolution=0.01, weights=1 + np.arange(2000) % 2))
    assert not note(result.bootstrap(2, block=20, rng=0))


@pytest.mark.filterwarnings("ignore:This fit expects")
def test_data_with_no_order_or_no_clusters_have_no_note():
    shuffled = evtmix.fit(gpd, np.random.default_rng(0).permutation(X), fu=1)
    assert not note(shuffled) and shuffled == evtmix.fit(gpd, X, fu=1)
    for data, options in (
        (np.sort(X), {}),
        (np.sort(X)[::-1], {}),
        (X, {"counts": 1 + np.arange(2000) % 2}),
        (stats.CensoredData(X, right=[7]), {}),
        (load("danish"), {}),
    ):
        assert not note(evtmix.fit(gpd, data, fu=1, **options))


def test_the_note_is_rare_on_independent_data():
    rng = np.random.default_rng(0)
    samples = (read_observations(rng.normal(size=n)) for n in [40, 300, 3000] * 200)
    assert sum(bool(clustering_notes(sample, {1: 1, -1: 1})) for sample in samples) <= 2


@pytest.mark.parametrize("options", [{}, {"weights": 1 + np.arange(60) % 3}, {"resolution": 1}])
def test_blocks_are_runs_of_the_users_rows(options):
    rng = np.random.default_rng(0)
    x = rng.permutation(60)
    drawn = resample(read_observations(x, **options), [], np.random.default_rng(1), 25)
    starts = np.random.default_rng(1).integers(60, size=3)
    expected = np.concatenate([np.roll(x, -start)[:25] for start in starts])[:60]
    assert drawn.stand_ins.repeat(drawn.counts.astype(int)).tolist() == sorted(expected)


def test_the_automatic_length_of_an_autoregression():
    """For correlations φ^k, Politis and White's is (6n)^⅓ (φ/(1 − φ²))^⅔."""
    x = autoregression(0.7, 200_000, np.random.default_rng(0))
    expected = (6 * x.size) ** (1 / 3) * (0.7 / 0.51) ** (2 / 3)
    assert _politis_white(x - x.mean()) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("echo", [1, 5, 6, 9])
def test_the_automatic_length_is_politis_and_whites_sum(echo):
    """An echo that follows five quiet lags lies outside the window."""
    noise = np.random.default_rng(0).normal(size=3000)
    x = noise[10:] + 0.6 * noise[9:-1] + 0.4 * noise[9 - echo : -1 - echo]
    x, n = x - x.mean(), x.size
    covariance = np.array([x[: n - k] @ x[k:] / n for k in range(70)])
    quiet = np.abs(covariance / covariance[0]) < 2 * np.sqrt(np.log10(n) / n)
    last = next(m for m in range(60) if quiet[m + 1 : m + 6].all())
    lags = np.abs(np.arange(-2 * last, 2 * last + 1))
    terms = np.minimum(1, 2 - lags / last) * covariance[lags]
    expected = (2 * (lags @ terms) ** 2 / (4 / 3 * terms.sum() ** 2) * n) ** (1 / 3)
    assert _politis_white(x) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("freedom", [4, 1e9])
@pytest.mark.parametrize("a", [0, 0.03, 0.1])
def test_a_widened_interval_reaches_the_far_end_of_efrons_bca(a, freedom):
    """With a bias of a, that end is at Φ(a + (a + z)/(1 − a(a + z))) among the draws."""
    z = stats.t.ppf(0.95, freedom)
    beyond = stats.norm.sf(a + (a + z) / (1 - a * (a + z)))
    assert 1 - Blocks(10, freedom, a).widened(0.9) == pytest.approx(2 * beyond, rel=1e-6)


def test_blocks_double_the_error_of_values_that_come_in_fours_and_are_saved():
    result = evtmix.fit(gpd, X, fu=1)
    blocks = result.bootstrap(200, block="auto", rng=0)
    single = evtmix.fit(gpd, X[::4], fu=1).bootstrap(200, rng=0)
    assert blocks.draws["sigmau"].std() == pytest.approx(single.draws["sigmau"].std(), rel=0.25)
    assert blocks.draws["sigmau"].std() > 1.6 * result.se["sigmau"]
    assert blocks.block > 4 and single.block is None
    low, high = blocks.interval("xi")
    assert np.mean((low <= blocks.draws["xi"]) & (blocks.draws["xi"] <= high)) > 0.98
    for again in (evtmix.from_json(blocks.to_json()), pickle.loads(pickle.dumps(blocks))):
        assert (again.block, again.summary()) == (blocks.block, blocks.summary())
        assert repr(again.value_at_risk(0.99)) == repr(blocks.value_at_risk(0.99))


@pytest.mark.filterwarnings("ignore:This fit expects")
def test_refusals_and_warnings():
    result = evtmix.fit(gpd, X, fu=1)
    for fitted, options, message in (
        (result, {"block": 2001}, "longer than the series"),
        (result, {"block": 0}, "1 or more"),
        (result, {"block": 2.5}, "whole number"),
        (result, {"block": "long"}, "'auto'"),
        (result, {"block": 5, "method": "model"}, "undoes the clusters"),
        (evtmix.fit(gpd, X, counts=1 + np.arange(2000) % 2), {"block": 5}, "counts="),
        (evtmix.fit(gpd, stats.CensoredData(X, right=[7])), {"block": 5}, "censored"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            fitted.bootstrap(2, rng=0, **options)
    with pytest.warns(FitWarning, match="fewer than 10 blocks"):
        result.bootstrap(2, block=2000, rng=0)
    with pytest.warns(FitWarning, match="sorted"):
        evtmix.fit(gpd, np.sort(X), fu=1).bootstrap(2, block=5, rng=0)
