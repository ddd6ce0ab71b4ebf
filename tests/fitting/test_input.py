"""What ``fit`` accepts, and how it refuses the rest."""

from decimal import Decimal

import numpy as np
import pytest
from scipy import optimize

import evtmix
from evtmix import fit, gammagpd, gng, gpd, normgpd
from tests.awkward import awkward, outcome
from tests.catalogue import NAMED

X = np.random.default_rng(0).lognormal(0, 0.7, 300)
X.flags.writeable = False


@pytest.mark.parametrize("name", NAMED)
@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "hold 0 usable values"),
        ([2.0] * 50, "constant"),
        (["a"] * 50, "not text"),
        (X[:5], "hold 5 usable values"),
        (X.reshape(-1, 2), "single column"),
        (np.append(X, np.nan), "nan_policy"),
        (np.append(X, np.inf), "1 infinite"),
        (X + 1j, "complex"),
        ([[1, 2], [3]], "unequal length"),
        (None, "list, array or column"),
        (np.append(X, 1e308), "placeholder"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_data(name, data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        NAMED[name].dist.fit(data)


def test_omitted_and_masked_values_count_nowhere():
    expected = normgpd.fit(X, tail_fraction="free")
    with_nan = np.append(X, [np.nan] * 50)
    masked = np.ma.masked_greater(np.append(X, [1e9] * 50), 1e8)
    assert normgpd.fit(with_nan, tail_fraction="free", nan_policy="omit") == expected
    assert normgpd.fit(masked, tail_fraction="free") == expected
    assert np.isnan(with_nan[-1]) and masked.data[-1] == 1e9
    with pytest.raises(ValueError, match="infinite"):
        normgpd.fit(np.append(X, np.inf), nan_policy="omit")


@pytest.mark.parametrize(
    "name",
    ["gammagpd", "weibullgpd", "lognormgpdcon", "dwm", "itmweibullgpd", "transweibull", "mgamma"],
)
def test_values_outside_the_support(name):
    family = NAMED[name].dist
    with pytest.raises(ValueError, match=r"7 of 307 values are at or below 0.*Remove them.*floc="):
        family.fit(np.append(X, [0] * 7))
    with pytest.raises(ValueError, match=f"{np.sum(X.min() + 1 >= X)} of 300 values"):
        family.fit(X, floc=X.min() + 1)


@pytest.mark.parametrize(
    "name", ["gpd", "normgpd", "gammagpdcon", "kdengpd", "mgammagpd", "psdengpd", "itmnormgpd"]
)
@pytest.mark.parametrize("count", [0, 2])
def test_too_few_exceedances(name, count):
    u = np.sort(X)[-1 - count] + 1e-9
    with pytest.raises(ValueError, match=rf" {count} (values )?above.*at least 10"):
        NAMED[name].dist.fit(X, fu=u)


def test_any_real_type():
    whole = np.round(3000 * X)
    expected = gammagpd.fit(whole)
    for data in (
        whole.astype(np.int32),
        whole.astype(np.uint16),
        whole.astype(np.float32),
        whole.tolist(),
        whole[:, None],
        [Decimal(int(v)) for v in whole],
    ):
        assert gammagpd.fit(data) == expected


def test_scipy_keywords():
    expected = normgpd.fit(X, fxi=0.1)
    assert normgpd.fit(X, fix_xi=0.1) == normgpd.fit(X, f4=0.1, loc=3, method="MLE") == expected
    assert expected[4:5] + expected[-2:] == (0.1, 0, 1) and all(type(v) is float for v in expected)


def test_the_users_optimizer_is_used():
    calls = []

    def optimizer(func, x0, args=(), disp=0):
        calls.append(x0)
        return optimize.fmin(func, x0, args, disp=disp)

    expected = normgpd.fit(X)
    assert normgpd.fit(X, optimizer=optimizer) == pytest.approx(expected, rel=1e-3)
    assert normgpd.fit(X, optimizer="powell") == pytest.approx(expected, rel=1e-3)
    assert len(calls) == 1


def test_the_method_of_moments():
    x = gpd.rvs(0, 1, 0.1, size=500, random_state=0)
    result = fit(gpd, x, fu=0, method="MM")
    assert result.dist.stats() == pytest.approx((x.mean(), x.var()), rel=1e-6)
    assert np.isnan(result.se["xi"]) and "maximum likelihood only" in result.notes[-1]


@pytest.mark.parametrize(
    ("family", "options", "error", "message"),
    [
        (normgpd, {"fshape": 1}, TypeError, "Unknown arguments: fshape"),
        (normgpd, {"kernel": "uniform"}, TypeError, "Unknown arguments"),
        (evtmix.kden, {"thresholds": [1]}, TypeError, "Unknown arguments"),
        (normgpd, {"fxi": 0, "f4": 0}, ValueError, "same shape"),
        (normgpd, {"fxi": -2}, ValueError, "unbounded"),
        (normgpd, {"fnsd": -1}, ValueError, "domain of nsd"),
        (normgpd, {"fu": "1"}, TypeError, "one number"),
        (normgpd, {"fscale": 0}, ValueError, "domain of scale"),
        (normgpd, {"fu": 1, "thresholds": [1, 2]}, ValueError, "just one"),
        (normgpd, {"thresholds": []}, ValueError, "empty"),
        (normgpd, {"thresholds": [1, np.nan]}, ValueError, "missing"),
        (normgpd, {"thresholds": "hill"}, ValueError, "'eqd'"),
        (normgpd, {"fu": -5}, ValueError, "leave the bulk"),
        (normgpd, {"fu": 1, "fsigmau": 0.1, "fxi": -0.5}, ValueError, "Release"),
        (normgpd, {"tail_fraction": "fixed"}, ValueError, "'free'"),
        (normgpd, {"method": "ddp"}, ValueError, "'mle'"),
        (normgpd, {"nan_policy": "propagate"}, ValueError, "'omit'"),
        (normgpd, {"optimizer": "magic"}, ValueError, "valid optimizer"),
        (gng, {"thresholds": [0.5, 1, 2]}, ValueError, r"\(lower, upper\)"),
        (gng, {"ful": 2, "fur": 1}, ValueError, "lower below the upper"),
        (gng, {"criterion": "msd"}, ValueError, "ddp"),
        (evtmix.betagpd, {"fu": 2}, ValueError, "fscale="),
        (evtmix.bckdengpd, {"bcmethod": "beta1", "xmax": 3}, ValueError, f"{np.sum(X > 3)} of 300"),
        (evtmix.bckden, {"floc": 0.5}, ValueError, f"{np.sum(X < 0.5)} of 300"),
        (evtmix.psden, {"xrange": (0, 3)}, ValueError, f"{np.sum(X > 3)} of 300"),
        (evtmix.psden, {"penalty": -1}, ValueError, "0 or more"),
        (evtmix.mgamma, {"components": 1.5}, TypeError, "whole number"),
        # The stated limits.
        (normgpd, {"thresholds": range(10**9)}, ValueError, "limit of 10,000"),
        (gng, {"thresholds": (range(600), range(600))}, ValueError, "limit of 250,000"),
        (evtmix.mgamma, {"components": 31}, ValueError, "limit of 30"),
        (evtmix.psden, {"nseg": 10**9}, ValueError, "limit of 500"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_bad_options(family, options, error, message):
    with pytest.raises(error, match=message):
        family.fit(X, **options)


def test_fit_needs_one_of_our_families():
    with pytest.raises(TypeError, match="evtmix family"):
        fit(NAMED["gng"], X)


@pytest.mark.parametrize(
    ("name", "kind", "n"),
    [
        ("kdengpd", "outlier", 100),  # a quantile's bracket reaches far into a gaussian tail
        ("kden", "outlier", 1000),  # the 0.999 quantile lies on a plateau of the cdf
        ("bckden", "offset", 100),  # a quantile lies 1e9 from the end of the support
        ("betagpdcon", "capped", 1000),  # the tied scale is far from the tail's own
        ("psdengpdcon", "outlier", 30),
        *(
            (name, kind, 100)
            for name in ("gtg", "dwm", "mgammagpd")
            for kind in ("counts", "heavy")
        ),
    ],
)
def test_awkward_samples_are_fitted(name, kind, n):
    x = awkward(kind, n if kind != "counts" else 1000)
    assert isinstance(outcome(NAMED[name].dist, x), evtmix.FitResult)


def test_data_far_from_a_bulks_origin_are_refused_with_a_remedy():
    assert "floc=" in str(outcome(gammagpd, awkward("offset", 100)))
    assert isinstance(outcome(gammagpd, awkward("offset", 100), floc=1e9), evtmix.FitResult)
