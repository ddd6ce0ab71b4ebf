"""Our families in xclim's frequency analysis."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from xclim.indices import stats as xclim

import evtmix
from evtmix import gammagpd, gpd
from tests.catalogue import NAMED
from tests.datasets import load

WET = load("rain")[load("rain") > 0]


def at_two_sites(values):
    """Daily series, of which the second has gaps."""
    values = np.array(values).reshape(2, -1)
    values[1, ::7] = np.nan
    time = pd.date_range("2000-01-01", periods=values.shape[1])
    return xr.DataArray(values, {"site": ["a", "b"], "time": time}, attrs={"units": "mm/d"})


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("name", ["gammagpd", "gngcon", "hpd", "dwm"])
def test_fit_and_fa_give_each_sites_own_fit(name, chunked):
    family, data = NAMED[name].dist, at_two_sites(NAMED[name].rvs(1200, random_state=0))
    expected = [family.fit(site.dropna("time")) for site in data]
    data = data.chunk(site=1) if chunked else data
    np.testing.assert_allclose(xclim.fit(data, family), expected, rtol=1e-12)
    levels = xclim.fa(data, [100, 1000], family).transpose("site", ...)
    np.testing.assert_allclose(levels, [family.isf([1e-2, 1e-3], *row) for row in expected])


@pytest.mark.parametrize("method", ["ML", "MM"])
def test_gpd_does_what_genpareto_does(method):
    data = at_two_sites(WET[WET > 20][:500])
    ours = xclim.fit(data, gpd, method, fu=20)
    if method == "MM":
        mean, variance = gpd.stats(*ours.values.T)
        np.testing.assert_allclose([mean, variance], [data.mean("time"), data.var("time")], 1e-6)
    else:
        theirs = [stats.genpareto.fit(site.dropna("time"), floc=20) for site in data]
        np.testing.assert_allclose(
            xclim.parametric_quantile(ours, 0.999, gpd).squeeze(),
            [stats.genpareto.ppf(0.999, *row) for row in theirs],
            rtol=1e-3,
        )


def test_options_reach_the_fit_and_an_empty_site_gives_nan():
    data = at_two_sites(WET[:4000])
    data[1] = np.nan
    params = xclim.fit(data, gammagpd, fu=20, tail_fraction="free")
    fitted = gammagpd(*gammagpd.fit(WET[:2000], fu=20, tail_fraction="free"))
    for function, method, at in (
        (xclim.parametric_quantile, fitted.ppf, [0.1, 0.99]),
        (xclim.parametric_cdf, fitted.cdf, [5, 50]),
        (xclim.parametric_pdf, fitted.pdf, [5, 50]),
    ):
        np.testing.assert_allclose(function(params, at, gammagpd), [method(at), [np.nan] * 2])


def test_a_bound_family_evaluates_what_xclim_cannot_hold():
    centres, *numbers = evtmix.kdengpd.fit(load("surge"))
    bound = evtmix.kdengpd.bind(centres)
    params = xr.DataArray(numbers, dims="dparams")
    np.testing.assert_allclose(
        xclim.parametric_quantile(params, [0.9, 0.999], bound),
        evtmix.kdengpd.ppf([0.9, 0.999], centres, *numbers),
    )


def test_a_bound_mixture_leaves_xclim_the_tail_to_fit():
    truth = NAMED["mgammagpd"]
    mixture, data = truth.args[0], at_two_sites(truth.rvs(1200, random_state=0))
    expected = [truth.dist.fit(site.dropna("time"), f0=mixture)[1:] for site in data]
    np.testing.assert_allclose(xclim.fit(data, truth.dist.bind(mixture)), expected)
