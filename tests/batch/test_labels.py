"""A batch's labels, in its tables, its estimates and its plots."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from matplotlib import pyplot

from evtmix import FitWarning, fit_many, fit_peaks, from_json, gpd

X = np.random.default_rng(0).exponential(size=(400, 2, 3)) * [1, 2, 3]
TABLE = pd.DataFrame(X[:, 0], columns=pd.Index(["Wick", "Oban", "$1$"], name="station"))
GRID = xr.DataArray(
    X,
    {"y": ("y", [51.5, 50.5], {"units": "°N"}), "x": [0, 2, 4], "height": (("x", "y"), X[0].T)},
    ("time", "y", "x"),
).assign_coords(model="control")
COLUMNS = [
    TABLE.columns,
    pd.DatetimeIndex(["2020-01-01", "2020-06-01", "2020-06-03"], tz="Europe/London", name="day"),
    pd.period_range("2020", periods=3, freq="Y", name="year"),
    pd.interval_range(0, 3, name="band"),
    pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["line", "year"]),
]


@pytest.fixture(scope="module")
def stations():
    return fit_many(gpd, TABLE, fu=1)


@pytest.fixture(scope="module")
def grid():
    return fit_many(gpd, GRID, fu=1)


@pytest.mark.parametrize("columns", COLUMNS, ids=lambda index: type(index).__name__)
def test_labels_come_out_as_they_went_in(columns):
    batch = pickle.loads(pickle.dumps(fit_many(gpd, TABLE.set_axis(columns, axis=1), fu=1)))
    level = pickle.loads(pickle.dumps(2 * batch.value_at_risk(0.99) + 1))
    for found in (batch.labels, batch.to_frame().index, level.to_frame().index):
        pd.testing.assert_index_equal(found, columns)
    assert level.to_xarray().low.to_series().index.tolist() == columns.tolist()
    assert batch.loc[columns[1]] == batch[1]


def test_labels_without_pandas():
    assert fit_many(gpd, X[:, 0], fu=1).labels.tolist() == [0, 1, 2]
    batch = fit_many(gpd, pl.DataFrame({"a": X[:, 0, 0], "b": X[:, 0, 1]}), fu=1)
    assert batch.labels.tolist() == ["a", "b"] and batch.loc["b"] == batch[1]


def test_keys_that_share_a_name_stay_apart():
    by = [TABLE.Oban > 1, TABLE.Oban > 2]
    assert fit_many(gpd, TABLE.Wick, by=by, fu=0).to_frame().index.names == ["Oban 0", "Oban 1"]


def test_loc_takes_one_series(stations, grid):
    assert grid.loc[50.5, 2] == grid.loc[{"x": 2, "y": 50.5}] == grid[1, 1]
    twins = fit_many(gpd, TABLE.set_axis(list("aab"), axis=1), fu=1)
    for batch, label, words in [(stations, 0, "No series"), (twins, "a", "2 series")]:
        with pytest.raises(KeyError, match=words):
            batch.loc[label]
    for batch, label in [(stations, ["Wick"]), (stations, slice(None)), (grid, 50.5)]:
        with pytest.raises(TypeError, match="one label for each axis"):
            batch.loc[label]


@pytest.mark.parametrize(
    ("method", "values"),
    [
        ("value_at_risk", [0.9, 0.99, 0.999]),
        ("expected_shortfall", [0.9, 0.99, 0.999]),
        ("exceedance_probability", [3, 4, 5]),
        ("return_level", [10, 20, 50]),
        ("return_period", [3, 4, 5]),
        ("layer_loss", [3, 4, 5]),
    ],
)
def test_outer_asks_every_series_about_every_value(stations, method, values):
    rates = {"sample_rate": np.array([1, 2, 3])} if "return" in method else {}
    found = getattr(stations, method)(values, outer=True, **rates)
    for i in range(3):
        lone = getattr(stations[i], method)(values, **{k: v[i] for k, v in rates.items()})
        np.testing.assert_allclose(found.estimate[:, i], lone.estimate, 1e-6)
    paired = getattr(stations, method)(values, **rates)
    np.testing.assert_allclose(paired.estimate, np.diagonal(found.estimate))
    assert found.to_frame().loc[(values[2], "Oban"), "high"] == found.high[2, 1]


def test_a_bad_value_under_outer_is_raised_whatever_the_shape():
    with pytest.raises(ValueError, match="level"):
        fit_many(gpd, TABLE[["Wick"]], fu=1).value_at_risk([0.9, 99], outer=True)


def test_a_dataset_has_the_coordinates_of_the_data(grid):
    found = grid.return_level([100], sample_rate=5, outer=True).to_xarray()
    assert list(found) == ["estimate", "low", "high"] and found.low.dims == ("period", "y", "x")
    assert found.period.attrs == {"units": "× 5 observations"}
    for own in (found.isel(period=0, drop=True), grid.to_xarray()):
        xr.testing.assert_identical(
            xr.Dataset(coords=own.coords), GRID[0].coords.to_dataset().transpose("y", "x")
        )
    # The argument must not take the place of the grid's own x.
    periods = grid.return_period([4, 5], outer=True)
    assert periods.to_frame().index.names == ["x_asked", "y", "x"]


@pytest.mark.parametrize(
    "index",
    [
        1,
        (0, 1, 2),
        (..., slice(None, None, -1)),
        (slice(1), None, 1),
        (1, slice(None), [2, 0]),
        (slice(None), [0, 1], [2, 0]),
        ([1, 0], slice(None), [2, 0]),
        (slice(None), np.array([[True, False, True], [False, True, False]])),
        (0, [[0], [1]], [0, 2]),
        (0, slice(0)),
    ],
    ids=str,
)
def test_each_element_keeps_its_labels_through_indexing(grid, index):
    whole = grid.value_at_risk([0.9, 0.99], outer=True)
    expected, part = whole.to_xarray(), (np.ones((1, 1, 1)) * whole)[index]
    found = part.to_xarray()
    for name in ("estimate", "level", "y", "x", "height"):
        spread = expected[name].broadcast_like(expected.low).to_numpy()[index]
        own = found[name].variable.set_dims(found.low.sizes)
        np.testing.assert_array_equal(own, spread)
    np.testing.assert_array_equal(
        part.to_frame().index.get_level_values("x"),
        found["x"].variable.set_dims(found.low.sizes).to_numpy().ravel(),
    )


def test_arithmetic_lines_labels_up(stations, grid):
    levels = stations.return_level([10, 100], outer=True)
    assert (levels[1] / levels[0]).to_frame().index.equals(TABLE.columns)
    with pytest.raises(ValueError, match="another order"):
        levels * pd.Series([1, 2, 3], TABLE.columns[::-1])
    found = grid.value_at_risk(0.99)
    np.testing.assert_array_equal((found * GRID.height).low, found.low * X[0])
    np.testing.assert_array_equal((found * GRID.y).low, found.low * [[51.5], [50.5]])


def test_a_summary_names_each_series_and_the_first_that_failed():
    with pytest.warns(FitWarning, match=r"Series 1 \(Oban\)"):
        batch = fit_many(gpd, TABLE.assign(Oban=np.nan), fu=1)
    rows = [line.split() for line in batch.summary().splitlines()]
    assert rows[2] == ["station", "xi", "ok", "estimate", "low", "high"]
    assert float(rows[3][-1]) == pytest.approx(batch[0].value_at_risk(0.99).high, 1e-4)
    assert rows[4][:3] == ["Oban", "nan", "False"]
    long = fit_many(gpd, np.tile(X[:, 0, :1], 70), fu=1).summary()
    assert "70 series in all" in long and len(long.splitlines()) < 30


def test_plots_show_the_estimates(stations, grid):
    ax, found = stations.plot(confidence=0.9), stations.value_at_risk(0.99, confidence=0.9)
    assert [label.get_text() for label in ax.get_yticklabels()] == TABLE.columns.tolist()
    np.testing.assert_allclose(ax.lines[0].get_xdata(), found.estimate)
    bars = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(bars.T, [found.low, found.high])
    for batch in (grid, fit_many(gpd, GRID.transpose("time", "x", "y"), fu=1)):
        ax = batch.plot()
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
        np.testing.assert_allclose(ax.collections[0].get_array(), grid.value_at_risk(0.99).estimate)
    axes = grid.return_level([10, 100], outer=True).plot()
    assert axes[1].get_title() == "period 100 observations"
    pyplot.close("all")


def with_units(found):
    dataset = found.to_xarray()
    return {name for name, own in dataset.variables.items() if own.attrs.get("units") == "mm"}


def test_what_is_in_the_units_of_the_data_keeps_their_name():
    rain, ends = GRID.assign_attrs(units="mm"), {"estimate", "low", "high"}
    batch = fit_many(gpd, rain, fu=1)
    levels, periods = batch.return_level([10, 100], outer=True), batch.return_period(4)
    for found in (levels, levels[1, 0], levels[1] - levels[0], batch.maximum(50)):
        assert with_units(found) == ends
    assert with_units(batch.layer_loss(4, 2)) == ends | {"attachment", "limit"}
    assert with_units(periods) == with_units(batch.exceedance_probability(4)) == {"x_asked"}
    for found in (levels[1] / levels[0], levels * 10, levels + 1, batch.scaled(0, 10)):
        assert not with_units(found)
    assert not with_units(levels[1] - batch.scaled(0, 10).return_level(100))
    assert with_units(batch) == {"u", "sigmau"}
    assert with_units(fit_many(gpd, rain, fu=0.5, fscale=2)) == {"loc", "scale"}
    for again in (pickle.loads(pickle.dumps(batch)), from_json(batch.to_json())):
        assert with_units(again.return_level(100)) == ends
    for found in (levels, levels[1]):
        assert with_units(pickle.loads(pickle.dumps(found))) == ends


def test_peaks_and_long_tables_keep_their_units_too():
    days = np.datetime64("2000-01-01", "ns") + np.arange(400) * np.timedelta64(1, "D")
    rain = GRID.assign_coords(time=days).assign_attrs(units="mm")
    peaks = fit_many(fit_peaks, rain, run="2D", fu=1, method="mle")
    assert str(peaks.run[0, 0]) == "2 days"
    assert with_units(peaks.return_level(100)) == {"estimate", "low", "high"}
    long = xr.DataArray(X[:, 0, 0], {"site": ("row", np.arange(400) % 2)}, "row", attrs=rain.attrs)
    assert with_units(fit_many(gpd, long, by="site", fu=0.5)) == {"u", "sigmau"}
