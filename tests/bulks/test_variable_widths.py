"""Kernels are widened where the data are sparse, and are still the sum that defines them."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import evtmix
from evtmix import Centres, autofit, bckden, kden
from evtmix._bulks.kernel.centres import BOUNDED, CORRECTIONS
from evtmix._bulks.kernel.plain import Plain
from evtmix._bulks.kernel.variable import sparse_widths
from tests.datasets import load
from tests.marks import wrong_model

X = np.sort(np.random.default_rng(0).beta(1.5, 4, 24))
WIDTHS = np.repeat([2.0, 1, 2, 4], [2, 16, 5, 1])
RNG = np.random.default_rng(1)
# Two clusters, joined by 60 values whose density is 1e-4.
BRIDGE = np.r_[RNG.normal(size=5000), RNG.uniform(0, 100, 60), RNG.normal(100, 1, 940)]


def test_the_estimate_is_the_mean_of_its_kernels():
    rng = np.random.default_rng(2)
    x = rng.standard_t(2, 600)
    widths, weights = 2.0 ** np.floor(np.log2(1 + np.abs(x))), rng.uniform(1, 3, x.size)
    dist, at = kden(Centres(x, widths=widths, weights=weights), 0.1), np.linspace(-40, 40, 401)
    kernels = stats.norm(x, 0.1 * widths)
    for name in "pdf", "cdf", "sf":
        naive = np.average(getattr(kernels, name)(at[:, None]), axis=1, weights=weights)
        np.testing.assert_allclose(getattr(dist, name)(at), naive, rtol=1e-9, atol=1e-300)
    assert dist.mean() == pytest.approx(np.average(x, weights=weights), rel=1e-7)
    assert stats.kstest(dist.rvs(2000, random_state=0), dist.cdf).pvalue > 0.001


@pytest.mark.parametrize("bcmethod", CORRECTIONS)
def test_every_correction_is_a_density_and_leaves_each_centre_out(bcmethod):
    options = {"bcmethod": bcmethod, "xmax": 1.0 if bcmethod in BOUNDED else None}
    centres, h = Centres(X, widths=WIDTHS, **options), 0.03
    dist, grid = bckden(centres, h), np.linspace(0.05, 0.9, 2001)
    mass = integrate.simpson(dist.pdf(grid), x=grid)
    assert dist.cdf(0.9) - dist.cdf(0.05) == pytest.approx(mass, rel=1e-6)
    assert dist.cdf(dist.ppf(0.3)) == pytest.approx(0.3)
    naive = sum(
        bckden.logpdf(x, Centres(np.delete(X, i), widths=np.delete(WIDTHS, i), **options), h)
        for i, x in enumerate(X)
    )
    assert bckden.loo_loglik(centres, h) == pytest.approx(naive, rel=1e-6)


@pytest.mark.parametrize("bulk", [(-np.inf, np.inf), (-3, 5)])
@pytest.mark.parametrize(("size", "neighbours"), [(60, 4), (400, 8), (800, 16)])
def test_widths_follow_the_distance_to_the_nearest_neighbours(size, neighbours, bulk):
    for seed in range(4):
        x = np.sort(np.random.default_rng(seed).standard_t(2, size))
        powers = []
        for i in np.flatnonzero((x >= bulk[0]) & (x <= bulk[1])):
            k = min(neighbours, 2 * min(i, size - 1 - i) + 2)
            sd = np.sort(np.abs(x - x[i]))[k] / 2
            powers.append(max(round(np.log2(sd / 0.02)), 0))
        padded = np.pad(powers, 7, "edge")
        steady = [
            np.clip(np.median(padded[i : i + 15]), p - 1, p + 1) for i, p in enumerate(powers)
        ]
        expected = np.pad(steady, (np.sum(x < bulk[0]), np.sum(x > bulk[1])), "edge")
        found = sparse_widths(Plain, Centres(x), 0.02, np.ones(size), bulk)
        np.testing.assert_array_equal(np.log2(found), expected)


def test_flight_delays_have_a_smooth_density_and_keep_their_quantiles():
    x = load("dep_delay")
    dist = autofit(x).dist
    logs = dist.logpdf(np.arange(400.0, 780))
    assert np.abs(np.diff(logs)).max() < 0.1
    p = np.array([30, 100, 300, 1000]) / x.size
    assert dist.isf(p) == pytest.approx(np.quantile(x, 1 - p), rel=0.03)


@pytest.mark.parametrize(
    "options",
    [{}, {"kernel": "epanechnikov"}, {"weights": 1 + np.arange(6000) % 2}, {"fbandwidth": 0.2}],
)
def test_a_sparse_stretch_between_two_clusters_has_about_its_true_density(options):
    density = autofit(BRIDGE, **options).dist.pdf(np.linspace(10, 90, 200))
    assert np.abs(np.log(density / 1e-4)).max() < np.log(2)


@wrong_model
def test_a_fit_with_one_bandwidth_says_when_it_has_spikes():
    assert any("row of spikes" in note for note in evtmix.fit(kden, BRIDGE).notes)
    assert not any("spikes" in note for note in evtmix.fit(kden, BRIDGE[:500]).notes)


def test_widths_do_not_depend_on_units_or_on_how_ties_are_given():
    x = BRIDGE.round(1)
    values, counts = np.unique(x, return_counts=True)
    at = np.linspace(10, 90, 9)
    density = autofit(x).dist.pdf(at)
    assert 1e3 * autofit(1e3 * x).dist.pdf(1e3 * at) == pytest.approx(density, rel=1e-6)
    assert autofit(values, counts=counts).dist.pdf(at) == pytest.approx(density, rel=1e-6)


def test_widths_are_saved_and_held_centres_stay_as_they_are():
    result = autofit(BRIDGE)
    centres = result.params["centres"]
    assert centres.widths.max() > 1
    assert evtmix.from_json(result.to_json()).params["centres"] == centres
    assert pickle.loads(pickle.dumps(result)).params["centres"] == centres
    assert autofit(BRIDGE, fcentres=Centres(BRIDGE)).params["centres"].widths is None
    backwards = Centres(centres.data[::-1], widths=centres.widths[::-1])
    assert autofit(BRIDGE, fcentres=backwards).params["centres"] == centres


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, 2], {"widths": [1]}, "for each of 2"),
        ([1, 2], {"widths": [1, 0]}, "positive"),
        ([1, 1], {"widths": [1, 2]}, "Equal centres"),
        (np.arange(50), {"widths": np.arange(1, 51)}, "limit is 40"),
        ([1, 2], {"widths": [1, 2], "nn": "none"}, "nn='none'"),
    ],
)
def test_bad_widths_are_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        Centres(data, **options)
