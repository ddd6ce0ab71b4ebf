"""The fast sums against a double loop."""

import numpy as np
import pytest
from scipy import special, stats

from evtmix import Centres, bckden, kden
from evtmix._bulks.kernel import asymmetric
from tests import naive


def data(kind):
    rng = np.random.default_rng(0)
    x = rng.normal(size=700)
    return {
        "outliers": np.append(x, [40, -1e4, 1e9]),
        "clusters": np.concatenate([1e-3 * x[:300], 5 + x[300:500], 1e7 + x[500:]]),
        "ties": np.round(x, 2),
    }[kind]


@pytest.mark.parametrize("kernel", naive.KERNELS)
@pytest.mark.parametrize("kind", ["outliers", "clusters", "ties"])
@pytest.mark.parametrize("width", [1e-4, 0.3, 1e5])
def test_density(kernel, kind, width):
    c = data(kind)
    x = np.concatenate([c, c + 0.37 * width, c.min() + width * np.linspace(-9, 0, 50)])
    expected = naive.kernel(kernel, (x[:, None] - c) / width).mean(axis=1) / width
    found = kden.pdf(x, Centres(c, kernel=kernel), width)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-25 / width)


@pytest.mark.parametrize("kernel", naive.KERNELS)
def test_cdf_and_sf(kernel):
    c, x = data("outliers"), np.linspace(-3, 3, 40)
    expected = naive.partial_moment(kernel, 0, (x[:, None] - c) / 0.4).mean(axis=1)
    dist = kden(Centres(c, kernel=kernel), 0.4)
    np.testing.assert_allclose(dist.cdf(x), expected, rtol=1e-9)
    np.testing.assert_allclose(dist.sf(x), 1 - expected, rtol=1e-9)


def test_logs_hold_far_past_underflow():
    c, x = data("ties"), np.linspace(5, 400, 60)
    z = (x[:, None] - c) / 0.2
    logsf = special.logsumexp(special.log_ndtr(-z), axis=1) - np.log(c.size)
    np.testing.assert_allclose(kden.logsf(x, c, 0.2), logsf, rtol=1e-12)
    logpdf = special.logsumexp(stats.norm.logpdf(z), axis=1) - np.log(0.2 * c.size)
    np.testing.assert_allclose(kden.logpdf(x, c, 0.2), logpdf, rtol=1e-12)


@pytest.mark.parametrize("kind", ["outliers", "clusters", "ties"])
@pytest.mark.parametrize("width", [1e-4, 0.3, 1e5])
def test_leave_one_out(kind, width):
    c = data(kind)
    logs = stats.norm.logpdf((c[:, None] - c) / width)
    np.fill_diagonal(logs, -np.inf)
    expected = np.sum(special.logsumexp(logs, axis=1) - np.log((c.size - 1) * width))
    assert kden.loo_loglik(c, width) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("kernel", naive.KERNELS)
def test_leave_one_out_with_extra_centres(kernel):
    c, extra = data("ties"), np.array([-3.0, 0.1, 3.5])
    terms = naive.kernel(kernel, (c[:, None] - np.append(c, extra)) / 1.2)
    np.fill_diagonal(terms, 0)
    centres = Centres(c, kernel=kernel, extracentres=extra)
    expected = np.sum(np.log(terms.sum(axis=1) / ((c.size + 2) * 1.2)))
    assert kden.loo_loglik(centres, 1.2) == pytest.approx(expected, rel=1e-11)


def test_a_point_out_of_reach_has_no_likelihood():
    assert kden.loo_loglik(Centres([0, 0.5, 9], kernel="biweight"), 1) == -np.inf


def options_for(bcmethod):
    if bcmethod in naive.CORRECTIONS[-3:]:
        return {"xmax": 6}
    return {"offset": 0.1} if bcmethod == "logtrans" else {}


@pytest.mark.parametrize("bcmethod", naive.CORRECTIONS)
@pytest.mark.parametrize("width", [0.01, 0.3])
def test_corrected_curves_and_their_leave_one_out(bcmethod, width):
    c, options = 6 * np.random.default_rng(1).beta(1, 6, 300), options_for(bcmethod)
    centres = Centres(c, bcmethod=bcmethod, proper=False, **options)
    x = np.geomspace(1e-5, 5.5, 200)
    expected = naive.raw_curve(x, c, width, bcmethod, **options)
    np.testing.assert_allclose(bckden.pdf(x, centres, width), expected, rtol=1e-9, atol=1e-290)
    if width > 0.1:
        each = [
            naive.raw_curve(c[[i]], np.delete(c, i), width, bcmethod, **options) for i in range(300)
        ]
        assert bckden.loo_loglik(centres, width) == pytest.approx(np.log(each).sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("bcmethod", "kernel", "nn"),
    [
        *((bcmethod, "gaussian", "jf96") for bcmethod in naive.CORRECTIONS[:-1]),
        ("simple", "gaussian", "zero"),
        ("simple", "epanechnikov", "jf96"),
        ("renorm", "uniform", "jf96"),
    ],
)
def test_the_normaliser_is_recomputed_for_each_point(bcmethod, kernel, nn):
    c, options = 6 * np.random.default_rng(2).beta(1, 6, 15), options_for(bcmethod)
    width = 0.5 if kernel == "gaussian" else 1.5
    top = options.get("xmax", 150)
    marks = np.concatenate(
        [np.geomspace(1e-6, top, 60), top - np.geomspace(1e-6, 1, 20), c + width, c - width]
    )
    nodes, weights = naive.rule(np.unique(np.clip([0, 2 * width, width, *marks], 0, top)), 8)
    expected = 0
    for i in range(c.size):
        r = naive.raw_curve([c[i], *nodes], np.delete(c, i), width, bcmethod, kernel, nn, **options)
        expected += np.log(r[0] / np.sum(r[1:] * weights))
    centres = Centres(c, bcmethod=bcmethod, kernel=kernel, nn=nn, **options)
    assert bckden.loo_loglik(centres, width) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("bcmethod", ["gamma1", "gamma2", "beta1", "beta2"])
def test_interpolated_masses_match_a_rebuilt_estimate(bcmethod, monkeypatch):
    monkeypatch.setattr(asymmetric, "_MOST_INTEGRATED", 10)
    c = np.sort(6 * np.random.default_rng(3).beta(1, 6, 210))[::11]  # which keeps both extremes
    options = options_for(bcmethod)
    rebuilt = (Centres(np.delete(c, i), bcmethod=bcmethod, **options) for i in range(c.size))
    expected = sum(bckden.logpdf(x, centres, 0.4) for x, centres in zip(c, rebuilt, strict=True))
    found = bckden.loo_loglik(Centres(c, bcmethod=bcmethod, **options), 0.4)
    assert found == pytest.approx(expected, rel=1e-9)
