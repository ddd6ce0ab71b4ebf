"""A map of 100-year rainfall with its intervals, from a simulated grid on a Dask cluster.

The cells share a prior on the shape of their tails. It is learnt once, from a regular sample of
them, and passed to every chunk, so that the map does not depend on the chunks.

Give a file name to save the map there.
"""

import sys
import tempfile
import warnings

import numpy as np
import xarray as xr
from distributed import Client, LocalCluster
from matplotlib import pyplot

import evtmix

PERIOD, WET = 100, 1 / 3  # years, and the share of days that have rain
DAYS = np.arange("1991", "2021", dtype="datetime64[D]").astype("datetime64[ns]")


def record(cell, scale):
    """One cell's daily rain in millimetres. Its scale is missing at sea, and so is its rain."""
    rng = np.random.default_rng(cell)
    return (
        scale
        * evtmix.gpd.rvs(0, 1, 0.1, size=DAYS.size, random_state=rng)
        * (rng.random(DAYS.size) < WET)
    )


def simulate(rows, columns, chunks):
    """A lazy array of rain, as xarray.open_dataset gives with chunks=, and the true levels."""
    lat = "lat", np.linspace(50, 56, rows), {"units": "degrees north"}
    lon = "lon", np.linspace(-6, 2, columns), {"units": "degrees east"}
    cells = xr.DataArray(np.arange(rows * columns).reshape(rows, columns), [lat, lon])
    hills = np.exp(-((cells.lat - 54) ** 2 + (cells.lon + 3) ** 2) / 4)
    scale = (5 + 6 * hills).where((cells.lat - 50) ** 2 + (cells.lon - 2) ** 2 > 5)
    rain = xr.apply_ufunc(
        record,
        cells.chunk(chunks),
        scale.chunk(chunks),
        output_core_dims=[["time"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"time": DAYS.size}},
    )
    truth = scale * evtmix.return_level(evtmix.gpd(0, 1, 0.1), PERIOD, rate=365.25 * WET)
    return rain.assign_coords(time=DAYS, lat=lat, lon=lon), truth


def fit_cells(rain, **options):
    """A cell at sea has no fit. The one warning that counts such cells is expected here."""
    with warnings.catch_warnings(action="ignore", category=evtmix.FitWarning):
        return evtmix.fit_many(evtmix.fit_peaks, rain, axis="time", **options)


def learn_priors(rain, step=3):
    """From every third cell in each direction, whichever chunks they lie in."""
    return fit_cells(rain.thin(lat=step, lon=step).compute(), pool=True).priors


def levels_of_chunk(rain, priors):
    batch = fit_cells(rain, priors=priors)
    levels = batch.return_level(PERIOD).to_xarray().drop_vars("period")
    return levels.assign(ok=batch.to_xarray().ok)


def lazy_levels(rain, priors):
    """A Dataset of `estimate`, `low`, `high` and `ok`. Time must be in one chunk."""
    cell = rain.isel(time=0, drop=True)
    template = xr.Dataset({"estimate": cell, "low": cell, "high": cell, "ok": cell > 0})
    return xr.map_blocks(levels_of_chunk, rain, kwargs={"priors": priors}, template=template)


def draw(levels, truth):
    figure, axes = pyplot.subplots(2, 2, figsize=(9, 7), layout="constrained")
    maps = {
        "Estimate": levels.estimate,
        "True level": levels.estimate.copy(data=truth.values),
        "Low end of the 95% interval": levels.low,
        "High end of the 95% interval": levels.high,
    }
    for ax, (title, values) in zip(axes.flat, maps.items(), strict=True):
        mesh = values.plot(ax=ax, vmin=50, vmax=250, add_colorbar=False)
        ax.set_title(title)
    figure.colorbar(mesh, ax=axes, label=f"{PERIOD}-year daily rainfall (mm)", extend="both")
    return figure


def main():
    rain, truth = simulate(18, 24, {"lat": 6, "lon": 12})
    # Two worker processes that only this machine can reach, with no dashboard.
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as directory,
        LocalCluster(n_workers=2, local_directory=directory, **local) as cluster,
        Client(cluster),
    ):
        priors = learn_priors(rain)
        levels = lazy_levels(rain, priors).compute()

    land, low, high = levels.estimate.notnull(), *priors["xi"].interval(0.9)
    held = (levels.low <= truth) & (levels.high >= truth)
    print(f"The prior puts the tail's shape between {low:.2f} and {high:.2f}. It is truly 0.1.")
    print(f"Of {land.sum():,} cells on land, {(land & ~levels.ok).sum():,} gave a warning.")
    print(f"The median error of the levels is {abs(levels.estimate / truth - 1).median():.0%}.")
    print(f"The intervals hold the true level in {held.sum() / land.sum():.0%} of the cells.\n")
    print(levels.sel(lat=[54], lon=[-5, -3], method="nearest").to_dataframe().round(1))
    figure = draw(levels, truth)
    if sys.argv[1:]:
        figure.savefig(sys.argv[1], dpi=80)
        print(f"\nThe map is in {sys.argv[1]}")


if __name__ == "__main__":  # the worker processes import this file, and must not run it
    main()
