"""Labelled arrays as data, as shapes and as options."""

import numpy as np
import pytest
import xarray as xr

import evtmix
from evtmix import gng, gpd, normgpd
from tests.datasets import load

SURGE = xr.DataArray(load("surge").reshape(2, -1), {"site": ["a", "b"]}, ("site", "time"))


def test_a_reduction_serves_as_an_option():
    x = SURGE.sel(site="a")
    u = x.quantile(0.9)
    assert gpd.fit(x, fu=u) == gpd.fit(x.values, fu=float(u))
    assert gng.fit(x, ful=x.quantile(0.1), fur=u)[5] == u
    candidates = x.quantile([0.8, 0.9])
    assert normgpd.fit(x, thresholds=candidates) == normgpd.fit(x, thresholds=candidates.values)
    result = evtmix.fit(gpd, x, fu=u)
    assert evtmix.from_json(result.to_json()) == result


@pytest.mark.parametrize("measure", [evtmix.value_at_risk, evtmix.expected_shortfall])
def test_a_labelled_level(measure):
    dist = gpd(0, 1, 0.2)
    assert measure(dist, xr.DataArray(0.99)) == measure(dist, 0.99)


@pytest.mark.parametrize("chunked", [False, True])
def test_apply_ufunc_fits_each_site_and_shapes_broadcast(chunked):
    shapes = xr.apply_ufunc(
        normgpd.fit,
        SURGE.chunk(site=1) if chunked else SURGE,
        input_core_dims=[["time"]],
        output_core_dims=[[]] * (normgpd.numargs + 2),
        output_dtypes=[float] * (normgpd.numargs + 2),
        vectorize=True,
        dask="parallelized",
    )
    p = xr.DataArray([1e-2, 1e-3, 1e-4], dims="p")
    levels = xr.apply_ufunc(normgpd.isf, p, *shapes, dask="parallelized", output_dtypes=[float])
    expected = [normgpd.isf(p.values, *normgpd.fit(site)) for site in SURGE]
    np.testing.assert_allclose(levels.transpose("site", "p"), expected, rtol=1e-12)
    np.testing.assert_allclose(normgpd(*shapes).isf(1e-2), np.array(expected)[:, 0], rtol=1e-12)
