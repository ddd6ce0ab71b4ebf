"""Counts and relative weights."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import evtmix
from evtmix import fit

pytestmark = pytest.mark.filterwarnings("ignore::evtmix.FitWarning")  # notes are compared instead

FITTERS = {
    "gpd": (evtmix.gpd, {"fu": 1.2}),
    "lmoments": (evtmix.gpd, {"fu": 1.2, "method": "lmoments"}),
    "eqd": (evtmix.gpd, {"thresholds": "eqd"}),
    "splice": (evtmix.lognormgpd, {}),
    "continuous": (evtmix.gammagpdcon, {}),
    "two tails": (evtmix.gng, {"tail_fraction": "free"}),
    "tail": (evtmix.gammagpd, {"method": "tail"}),
    "kernel": (evtmix.kdengpd, {}),
    "boundary kernel": (evtmix.bckden, {"bcmethod": "reflect"}),
    "spline": (evtmix.psdengpd, {}),
    "mixture": (evtmix.mgamma, {"components": 1}),
    "smooth": (evtmix.hpd, {}),
    "atom": (evtmix.with_atom(stats.lognorm, at=1.0), {"fbloc": 0}),
}
X = np.random.default_rng(0).lognormal(0, 0.6, 300)
LEVELS = [0.1, 0.5, 0.9, 0.99]


@pytest.mark.parametrize("name", FITTERS)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_counts_equal_repeated_data(name, seed):
    (family, options), rng = FITTERS[name], np.random.default_rng(seed)
    x, counts = np.append(rng.lognormal(0, 0.6, 200), 1.0), np.append(rng.integers(0, 4, 200), 3)
    ours, theirs = (
        fit(family, x, counts=counts, **options),
        fit(family, rng.permutation(x.repeat(counts)), **options),  # as runs would be clusters
    )
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-4)
    assert ours.dist.ppf(LEVELS) == pytest.approx(theirs.dist.ppf(LEVELS), rel=1e-3)
    assert ours.se == pytest.approx(theirs.se, rel=1e-2, nan_ok=True)
    # Repeats stand side by side, as a series' clusters do; counts have no order.
    unordered = tuple(note for note in theirs.notes if "extremes cluster" not in note)
    assert (ours.notes, ours.n_observations) == (unordered, theirs.n_observations)


@pytest.mark.parametrize("name", FITTERS)
def test_equal_weights_equal_none(name):
    family, options = FITTERS[name]
    assert fit(family, X, weights=np.full(X.size, 0.3), **options) == fit(family, X, **options)


def test_only_the_ratios_of_weights_matter_and_they_sum_to_the_effective_size():
    w = np.random.default_rng(1).uniform(0.2, 3, X.size)
    one, other = (fit(evtmix.lognormgpd, X, weights=k * w) for k in (1, 1e6))
    assert one.params == pytest.approx(other.params)
    assert one.loglik == pytest.approx(w @ one.dist.logpdf(X) * w.sum() / (w @ w))


def test_standard_errors_under_weights_are_the_sandwich():
    w, y = np.where(X > 1, 5.0, 1.0), X - X.min()
    result, mean = fit(evtmix.gpd, X, weights=w, fxi=0), np.average(y, weights=w)
    assert result.params["sigmau"] == pytest.approx(mean)
    assert result.se["sigmau"] == pytest.approx(np.linalg.norm(w * (y - mean)) / w.sum(), rel=1e-3)


def test_a_profile_interval_is_as_wide_as_the_bootstraps_under_weights():
    x = np.random.default_rng(2).lognormal(0, 0.6, 10_000)
    top = x > np.quantile(x, 0.9)
    kept = ~top | (np.arange(x.size) % 5 == 0)
    result = fit(evtmix.lognormgpd, x[kept], weights=np.where(top, 5, 1)[kept], fu=2)
    ours, theirs = result.value_at_risk(0.98), result.bootstrap(200, rng=0).value_at_risk(0.98)
    assert ours.high - ours.low == pytest.approx(theirs.high - theirs.low, rel=0.25)


def test_dropped_rows_take_their_weights_and_truncation_with_them():
    w, low = np.linspace(1, 2, X.size), np.where(X > 1, 0.5, 0)
    padded = fit(
        evtmix.lognormgpd,
        np.append(X, [np.nan, 0.1]),
        weights=np.append(w, [np.nan, 0]),
        truncation=(np.append(low, [np.nan, 7]), None),
        nan_policy="omit",
    )
    assert padded == fit(evtmix.lognormgpd, X, weights=w, truncation=(low, None))


@pytest.mark.parametrize("name", ["gpd", "splice", "tail", "kernel", "spline", "smooth"])
def test_a_billion_counts_cost_their_rows(name):
    family, options = FITTERS[name]
    tracemalloc.start()
    result = fit(family, X, counts=np.full(X.size, 10**7), **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.n_observations > 10**9 and peak < 100e6


def changed(value, rows=(3, 7), base=1.0):
    column = np.full(X.size, base)
    column[list(rows)] = value
    return column


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": changed(-1)}, "negative in.*3, 7"),
        ({"weights": changed(np.nan)}, "NaN.*3, 7"),
        ({"weights": np.zeros(X.size)}, "0 in all 300 rows"),
        ({"counts": changed(1.5)}, "not whole.*3, 7"),
        ({"counts": np.ones(5)}, "5 rows, and the data 300"),
        ({"truncation": (changed(50, base=0), None)}, "outside its truncation.*3, 7"),
        ({"truncation": (np.zeros(5), None)}, "5 rows, and the data 300"),
        ({"truncation": 1}, "a pair"),
        ({"resolution": 0}, "one positive number"),
        ({"resolution": np.nan}, "one positive number"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit(evtmix.lognormgpd, X, **options)
