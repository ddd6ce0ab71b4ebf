import numpy as np
import pytest
from scipy import optimize, stats

import evtmix
from evtmix import select_threshold
from evtmix._numerics.arrays import quiet
from evtmix._thresholds.gonzalez import cross_validated
from tests.marks import wrong_model

METHODS = ("eqd", "gonzalez-a", "gonzalez-b")


def plain(method, seed=0):
    """Data with an obvious threshold at 5, in the range that the method searches."""
    rng = np.random.default_rng(seed)
    below, above = (300, 900) if method == "eqd" else (1800, 200)
    return np.append(rng.uniform(0, 5, below), 5 + rng.exponential(2, above))


@pytest.mark.parametrize("method", METHODS)
def test_finds_a_plain_threshold_on_either_side_in_any_units(method):
    found = [select_threshold(plain(method, seed), method=method).threshold for seed in range(5)]
    assert np.median(found) == pytest.approx(5, abs=0.3)
    moved = select_threshold(7 - 1e6 * plain(method), method=method, tail="lower")
    assert moved.threshold == pytest.approx(7 - 1e6 * found[0], rel=1e-9)
    assert np.all(np.diff(moved.candidates) > 0) and moved.score.shape == moved.candidates.shape


@pytest.mark.parametrize("method", METHODS)
def test_copes_with_ties_and_rounding(method):
    x = np.append(plain(method).round(1), np.zeros(100))
    assert 4.5 < select_threshold(x, method=method).threshold < 8


def test_eqd_against_a_naive_version():
    x, rng = plain("eqd"), np.random.default_rng(3)
    y, p, gaps = np.sort(x[x > 6] - 6), np.arange(1, 501) / 501, []
    for resample in y[rng.integers(y.size, size=(5, y.size), dtype=np.int32)]:
        fitted = stats.genpareto(*stats.genpareto.fit(resample, floc=0))
        gaps.append(np.abs(fitted.ppf(p) - np.quantile(resample, p)).mean())
    score = select_threshold(x, thresholds=[6], n_resamples=5, rng=3).score
    assert score == pytest.approx([np.mean(gaps)], rel=2e-3)


def test_eqd_is_repeatable_and_tries_the_twentieths():
    x = plain("eqd")[::6]
    first, again, other = (select_threshold(x, rng=rng) for rng in (None, None, 1))
    assert first.score.tolist() == again.score.tolist() != other.score.tolist()
    np.testing.assert_allclose(first.candidates, np.quantile(x, np.arange(19) / 20))


def test_gonzalez_against_a_naive_version():
    x, u = plain("b")[::4], np.array([4, 4.5, 5, 5.5, 6])
    levels = []
    for v in u:
        share, y = np.mean(x <= v), x[x > v] - v
        density = (
            stats.norm.pdf(x[x <= v, None], x, 0.3).mean(axis=1) / stats.norm.cdf(v, x, 0.3).mean()
        )
        tail = stats.expon.pdf(y, scale=y.mean())
        levels.append(np.log(np.append(share * density, (1 - share) * tail)).mean())
    a, b = (select_threshold(x, method=m, thresholds=u, bandwidth=0.3, fxi=0) for m in METHODS[1:])
    rises = [levels[j + 1] - np.mean(levels[: j + 1]) for j in range(4)]
    np.testing.assert_allclose(a.score, levels, rtol=1e-10)
    np.testing.assert_allclose(b.score[:4], rises, atol=1e-10)
    assert (a.threshold, b.threshold) == (u[np.argmax(levels)], u[np.argmax(rises)])


@pytest.mark.parametrize("criterion", ["ucv", "bcv"])
def test_cross_validated_bandwidths_against_scotts_formulas(criterion):
    x = np.sort(plain("b")[::4])
    n, gaps = x.size, (x[:, None] - x)[np.triu_indices(x.size, 1)]

    def error(h):
        d = (gaps / h) ** 2
        if criterion == "ucv":
            total = np.sum(np.exp(-d / 4) / n - np.sqrt(8) * np.exp(-d / 2) / (n - 1))
        else:
            total = np.sum(np.exp(-d / 4) * (d * d - 12 * d + 12)) / (64 * n)
        return (0.5 + total) / (n * h * np.sqrt(np.pi))

    top = 1.144 * min(x.std(ddof=1), stats.iqr(x) / 1.34) * n**-0.2
    best = optimize.minimize_scalar(error, bounds=(top / 10, top)).x
    assert quiet(cross_validated)(x, criterion) == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize("method", METHODS)
@wrong_model
def test_fits_accept_a_selector(method):
    x = plain(method)
    u = select_threshold(x, method=method).threshold
    for family in (evtmix.gpd, evtmix.normgpd, evtmix.kdengpd):
        assert evtmix.fit(family, x, thresholds=method).params["u"] == u
    both = evtmix.fit(evtmix.gng, np.random.default_rng(0).standard_t(4, 800), thresholds=method)
    assert both.params["ul"] < 0 < both.params["ur"] and both.n_params == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "magic"}, "'gonzalez-b'"),
        ({"tail": "left"}, "'lower'"),
        ({"thresholds": [1000]}, "innermost has 0"),
        ({"method": "gonzalez-b", "bandwidth": "silverman"}, "'ucv'"),
        ({"fxi": -3}, "-1 or more"),
        ({"data": range(12)}, "hold 12 usable values"),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        select_threshold(**{"data": plain("eqd")} | options)
