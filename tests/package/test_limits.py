"""Calls past the limits in docs/fitting.md are refused at once, and those inside them are right."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import autofit, fit, gpd, lognormgpd
from evtmix._core.law import log_mass_between
from tests.marks import far_flung, wrong_model

X = np.random.default_rng(0).lognormal(size=500)
ENDLESS = range(10**13)  # which would raise MemoryError if it were read


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": np.full(500, 4e9)}, "past the limit of 1e.12"),
        ({"counts": [10**400] * 500}, "counts are infinite"),
        ({"counts": ENDLESS}, "one for each row"),
        ({"weights": ENDLESS}, "one for each row"),
        ({"weights": np.where(X > 2, 1e-6, 1), "fu": 2}, "1% of one typical value"),
        ({"weights": np.where(X > 2, 1e-20, 1), "fu": 2}, "1% of one typical value"),
        ({"weights": np.where(X > 2, 1e-3, 1), "fu": 2, "method": "tail"}, "must weigh as much"),
        ({"truncation": (X * (1 - 1e-9), X * (1 + 1e-9))}, "more than 1 of the values"),
        ({"resolution": 1e-15}, "under the limit of 1e-15 times the largest"),
        ({"resolution": 100}, "under two steps"),
        ({"resolution": 10**400}, "one positive number"),
        ({"thresholds": np.linspace(1, 3, 201), "method": "tail"}, "past the limit of 200"),
    ],
)
def test_a_fit_past_a_limit_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit(lognormgpd, X, **options)


def test_compare_and_backtest_refuse_before_they_read():
    with pytest.raises(ValueError, match="past the limit of 200"):
        evtmix.compare(itertools.repeat(fit(gpd, X, fu=2)))
    with pytest.raises(ValueError, match="past the limit of 100,000,000"):
        evtmix.backtest(stats.norm(), ENDLESS, 0.99)


COUNTS = {
    "bootstrap": ("n_resamples", 10**6, lambda **given: fit(gpd, X, fu=2).bootstrap(**given)),
    "selection": ("n_resamples", 10**6, lambda **given: evtmix.select_threshold(X, **given)),
    "draws": ("draws", 10**7, lambda **given: evtmix.sample_posterior(gpd, X, **given)),
    "warmup": ("warmup", 10**7, lambda **given: evtmix.sample_posterior(gpd, X, **given)),
    "chains": ("chains", 1000, lambda **given: evtmix.sample_posterior(gpd, X, **given)),
    "workers": ("workers", 1024, lambda **given: fit(gpd, X, fu=2).bootstrap(rng=0, **given)),
    "batch workers": ("workers", 1024, lambda **given: evtmix.fit_many(gpd, X, **given)),
    "block": ("block", 10**12, lambda **given: fit(gpd, X, fu=2).bootstrap(**given)),
    "run": ("run", 10**12, lambda **given: evtmix.decluster(X, 2, **given)),
}


@pytest.mark.parametrize("case", COUNTS)
def test_every_count_has_a_limit(case):
    name, limit, call = COUNTS[case]
    for count in (limit + 1, np.int64(2**63 - 1), 10**30, 10**5000):
        with pytest.raises(ValueError, match=f"{name}.* past the limit of {limit:,}"):
            call(**{name: count})


@pytest.mark.parametrize("name", ["draws", "warmup"])
def test_the_chains_share_one_limit(name):
    with pytest.raises(ValueError, match=f"chains × {name}=10001000 is past the limit"):
        evtmix.sample_posterior(gpd, X, chains=1000, **{name: 10_001})


def test_a_light_tail_inside_the_limit_is_fitted_as_if_alone():
    weights = 1 + X % 0.5
    light, alone = (fit(gpd, X, fu=2, weights=weights * np.where(X > 2, w, 1)) for w in (1e-4, 1))
    assert light.params == pytest.approx(alone.params, rel=1e-6)
    assert light.se == pytest.approx(alone.se, rel=0.01)


def test_weights_that_vanish_beside_the_others_count_as_zero():
    kept = np.arange(500) % 2 == 0
    assert autofit(X, weights=np.where(kept, 1e300, 1e-300)).params == autofit(X[kept]).params


@pytest.mark.parametrize("decay", [0.9, 0.98])
def test_weights_that_decay_with_age_raise_no_false_alarm(decay):
    x = np.random.default_rng(0).lognormal(size=20_000)
    weights = decay ** (np.arange(x.size) / 5)
    assert fit(lognormgpd, x, weights=weights, fu=2).check().ok


@wrong_model
@far_flung
@pytest.mark.parametrize("weight", [1e-3, 1e-6, 1e-100])
def test_a_far_value_of_little_weight_only_moves_the_end_of_a_short_tail(weight):
    y = np.append(gpd.rvs(0, 1, -0.3, size=200, random_state=0), 20)
    weights = np.append(np.ones(200), weight)
    result = fit(gpd, y, fu=0, weights=weights)
    # The best of the tails that end at or past the far value, by brute force.
    xi, gap = np.meshgrid(np.linspace(-0.9, -0.01, 400), np.geomspace(1e-9, 10, 30))
    each = stats.genpareto.logpdf(y, xi[..., None], scale=(-20 * xi * (1 + gap))[..., None])
    assert weights @ result.dist.logpdf(y) >= np.max(each @ weights) - 1e-3


@pytest.mark.parametrize("resolution", [1e-6, 1e-8, 1e-13])
def test_fine_rounding_gives_the_fit_and_the_errors_of_none(resolution):
    rounded, exact = fit(lognormgpd, X, fu=2, resolution=resolution), fit(lognormgpd, X, fu=2)
    assert rounded.params == pytest.approx(exact.params, rel=1e-4, abs=1e-5)
    assert rounded.se == pytest.approx(exact.se, rel=1e-3)


@pytest.mark.parametrize("width", [1e-3, 1e-5, 1e-6, 1e-9, 1e-13])
def test_the_mass_of_a_narrow_range_keeps_its_digits(width):
    law, low = evtmix.normgpd._model.law(0, 1, 3, 1, 0.2, None), np.array([-6, -0.7, 0.01, 2.5])
    high = low + width
    with mpmath.workdps(40):
        exact = [
            mpmath.log(mpmath.ncdf(b) - mpmath.ncdf(a)) for a, b in zip(low, high, strict=True)
        ]
    assert log_mass_between(law, low, high) == pytest.approx(list(map(float, exact)), abs=1e-9)
    # Across the threshold, where the density jumps, a quarter of the range lies in the bulk.
    across = width * (stats.norm.pdf(3) / 4 + stats.norm.sf(3) * 3 / 4)
    found = log_mass_between(law, 3 - width / 4, 3 + width * 3 / 4)
    assert found == pytest.approx(math.log(across), abs=0.02)
