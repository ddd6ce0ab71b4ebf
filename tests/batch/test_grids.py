"""Batches on processes and on Dask, each equal to the serial answer."""

import dask.array
import numpy as np
import pytest
import xarray as xr

import evtmix
from evtmix import fit_many, gng, gpd
from tests.cluster import local_client

pytestmark = pytest.mark.filterwarnings("ignore:Of .* series:evtmix.FitWarning")
X = np.random.default_rng(0).standard_t(4, (300, 20, 30))
X[:, :10, :15] = X[:200, 12, 3] = np.nan  # one whole chunk is dead, and one series is short


def outcomes(workers):
    batches = (
        fit_many(gpd, X, fu=0.5, nan_policy="omit", workers=workers),
        fit_many(gng, X[:, 12, 1:5], workers=workers),
    )
    return [(b.params, b.messages, b.value_at_risk(0.99).estimate) for b in batches]


@pytest.fixture(scope="module")
def serial():
    return outcomes(1)


def test_processes(serial):
    np.testing.assert_equal(outcomes(2), serial)
    ends = [fit_many(gpd, X[:, 15, :3], fu=1, workers=n).value_at_risk(0.99).high for n in (1, 2)]
    np.testing.assert_array_equal(*ends)


def test_a_dask_cluster(serial, tmp_path):
    def levels(block):
        batch = evtmix.fit_many(evtmix.gpd, block, axis=-1, fu=0.5, nan_policy="omit")
        return batch.value_at_risk(0.99).estimate, batch.ok

    grid = xr.DataArray(X, dims=("time", "y", "x")).chunk(y=10, x=15)
    level, ok = xr.apply_ufunc(
        levels,
        grid,
        input_core_dims=[["time"]],
        output_core_dims=[[], []],
        dask="parallelized",
        output_dtypes=[float, bool],
    )
    with local_client(tmp_path) as client:
        for workers in (client.get_executor(), client.map):
            np.testing.assert_equal(outcomes(workers), serial)
        with pytest.raises(ValueError, match="cannot search"):
            fit_many(gpd, X[:, 15, :2], thresholds=[1, 2], workers=client.get_executor())
        level, ok = dask.compute(level, ok, scheduler=client)
    _, messages, expected = serial[0]
    np.testing.assert_array_equal(level, expected)
    assert list(map(tuple, np.argwhere(~ok.to_numpy()).tolist())) == list(messages)


def test_a_lazy_grid_too_large_to_hold_is_refused_before_it_is_computed():
    grid = xr.DataArray(dask.array.zeros((10**4, 10**3, 10**3), chunks=(-1, 100, -1)))
    with pytest.raises(ValueError, match=r"limit of 2,000,000,000.*apply_ufunc"):
        fit_many(gpd, grid)
