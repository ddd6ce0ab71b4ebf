"""A batch as saved text. Run as a module, this adds any stored sample that is missing."""

import datetime
import json
import pickle
import warnings

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

import evtmix
from evtmix import autofit, fit_many, fit_peaks, from_json, gpd
from tests.saving.test_saving import SAVED, resealed

pytestmark = pytest.mark.filterwarnings("ignore:Of .* series:evtmix.FitWarning")
STORED = SAVED / "v3" / "batches"
X = np.random.default_rng(0).lognormal(size=(240, 3)).round(3)
DAYS = pd.date_range("2000", periods=240, freq="20D", tz="America/Chicago")
TABLE = pd.DataFrame(X, DAYS, pd.Index(list("abc"), name="site")).assign(b=np.nan)
LINES = np.tile(["motor", "trading", "motor"], 80)
GRID = xr.DataArray(
    X.astype(np.float32).reshape(120, 2, 3),
    {"y": ("y", [1.5, 2.5], {"units": "km", "range": np.array([1, 3])}), "h": (("y", "x"), X[:2])},
    ("time", "y", "x"),
)
CALLS = {
    "grid": lambda: fit_many(gpd, GRID, fu=GRID.median("time"), resolution=0.001),
    "stations": lambda: fit_many(fit_peaks, TABLE, run=1, pool=True),
    "lines": lambda: fit_many(autofit, X[:, 0] - (LINES == "trading"), by=LINES, pool=True),
    "events": lambda: fit_many(fit_peaks, X[:, 0], by=LINES, times=DAYS[::-1], run=0, years=[9, 8]),
}
OTHERS = {
    "windows": lambda: fit_many(gpd, sliding_window_view(X[::-1, 0], 237), axis=1, fu=1),
    "weighted": lambda: fit_many(
        evtmix.lognormgpd,
        np.ma.masked_less(X[:, :2], 0.2),
        weights=X[:, 2],
        truncation=(0.2, None),
        fu=2,
    ),
    "peaks of windows": lambda: fit_many(
        fit_peaks, sliding_window_view(X[:, 0], 239), axis=1, sample_rate=20, fu=1, method="mle"
    ),
    "one": lambda: fit_many(gpd, (10 * X[:, 0]).astype(np.int16), fu=9.5),
    "none": lambda: fit_many(fit_peaks, TABLE.iloc[:, :0]),
}


def answers(batch):
    found = batch.return_level(500)
    return np.array([found.estimate, found.low, found.high])


@pytest.mark.parametrize("name", CALLS | OTHERS)
def test_a_batch_comes_back_the_same(name):
    batch = (CALLS | OTHERS)[name]()
    back = from_json(text := batch.to_json())
    assert type(back) is type(batch) and back.messages == batch.messages
    assert back.to_json() == text and json.loads(text)["version"] == 3
    xr.testing.assert_identical(back.to_xarray(), batch.to_xarray())
    np.testing.assert_allclose(answers(back), answers(batch), 1e-9)
    assert {k: v.args for k, v in back.priors.items()} == {
        k: v.args for k, v in batch.priors.items()
    }
    for at in list(np.ndindex(batch.shape))[-1:]:
        assert back[at] == batch[at] and back[at].findings == batch[at].findings


@pytest.mark.parametrize("name", CALLS)
def test_stored_batches_still_open(name):
    expected = np.array(json.loads((STORED / "answers.json").read_text())[name], dtype=float)
    pickled = pickle.loads((STORED / "batches.pickle").read_bytes())[name]
    for batch in (from_json((STORED / f"{name}.json").read_text()), pickled):
        np.testing.assert_allclose(answers(batch), expected, 1e-4)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index([2**60 + 1, 3]),
        pd.Index(["a" * 200, 1.5]),
        DAYS[:2],
        DAYS[:2].tz_localize(None),
        pd.period_range("2020", periods=2, freq="M"),
        pd.to_timedelta([1, 2], "h"),
        pd.interval_range(0.0, 2.0),
        pd.Index([datetime.date(2020, 1, 1), None]),
        pd.Index(cftime.num2date([0, 59], "days since 2000-01-01", "360_day")),
        pd.MultiIndex.from_arrays([["a", "b"], DAYS[:2]], names=["line", 0]),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_labels_of_every_kind_are_saved(labels):
    batch = fit_many(gpd, pd.DataFrame(X[:, :2], columns=labels), fu=1)
    pd.testing.assert_index_equal(from_json(batch.to_json()).labels, batch.labels)


def test_a_label_that_has_no_text_is_refused():
    with pytest.raises(ValueError, match="use pickle"):
        fit_many(gpd, pd.DataFrame(X[:, :1], columns=[frozenset()]), fu=1).to_json()


def changed(name, path, value):
    saved = place = json.loads((STORED / f"{name}.json").read_text())
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    return resealed(saved)


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        ("grid", ("columns", "data", "strides"), [3, 1, 7]),
        ("grid", ("columns", "data", "strides"), [3, 1, -(10**12)]),
        ("grid", ("columns", "data", "shape"), [2, 3, 10**9]),
        ("grid", ("columns", "data", "memory", "type"), "V1000000000"),
        ("grid", ("columns", "data", "memory", "shape"), [10**12]),
        ("grid", ("params", "sigmau", 0), -1),
        ("grid", ("fraction", 0), 2),
        ("grid", ("fraction", 0), "nan"),
        ("grid", ("each", "optimizer"), [1] * 6),
        ("grid", ("options", "method"), "eval"),
        ("grid", ("axes", "labels", 0, "values"), [1.0]),
        ("grid", ("axes", "extras", 0, 1), [1, 0]),
        ("grid", ("messages",), [[99, "text"]]),
        ("lines", ("sizes",), [10**12, 1]),
        ("lines", ("estimates",), []),
        ("lines", ("estimates", 0, 1, "family"), {"name": "gpd"}),
        ("stations", ("peaks", "records"), []),
        ("stations", ("peaks", "records", 0, 1, "places", 0), 240),
        ("stations", ("peaks", "times", "repeats"), [10**12]),
        ("stations", ("peaks", "rule", "sign"), -1),
        ("stations", ("family",), {"scipy": "norm"}),
    ],
    ids=str,
)
def test_hostile_text_is_refused(name, path, value):
    with pytest.raises(ValueError, match="The text is damaged"):
        from_json(changed(name, path, value))


def paths(item, path=()):
    keys = (
        range(min(len(item), 2))
        if isinstance(item, list)
        else item
        if isinstance(item, dict)
        else ()
    )
    for key in keys:
        yield (*path, key)
        yield from paths(item[key], (*path, key))


def test_any_part_may_be_of_the_wrong_kind():
    """It is then refused as damage, or else makes no difference."""
    refused = 0
    for path in paths(json.loads((STORED / "stations.json").read_text())):
        for value in (None, "x") if path[0] not in ("checksum", "version") else ():
            try:
                from_json(changed("stations", path, value)).to_frame()
            except ValueError as error:
                refused += 1
                assert "The text is damaged" in str(error), path
    assert refused > 100


if __name__ == "__main__":
    warnings.simplefilter("ignore", evtmix.FitWarning)
    STORED.mkdir(exist_ok=True)
    made = {name: call() for name, call in CALLS.items()}
    files = {f"{name}.json": batch.to_json().encode() for name, batch in made.items()}
    found = {name: answers(batch).astype(str).tolist() for name, batch in made.items()}
    files |= {"answers.json": json.dumps(found).encode(), "batches.pickle": pickle.dumps(made)}
    for name, contents in files.items():
        if not (STORED / name).exists():
            (STORED / name).write_bytes(contents)
