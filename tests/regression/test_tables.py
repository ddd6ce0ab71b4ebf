"""The tables that a regression takes, and those that it refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import evtmix

RNG = np.random.default_rng(0)
N = 300
TABLE = pd.DataFrame({"age": RNG.uniform(20, 60, N), "kind": RNG.choice(["a", "b"], N)})
Y = pd.Series(TABLE.age / 10 + (TABLE.kind == "b") + RNG.gumbel(size=N) + 3)
ROW = {"age": 40, "kind": "b"}


def level(covariates, row=ROW, data=Y, **options):
    return float(evtmix.regress(data, covariates, **options).at(row).value_at_risk(0.99))


def test_every_container_gives_the_same_model():
    expected, is_b = level(TABLE), (TABLE.kind == "b").to_numpy()
    found = [
        level(TABLE.to_dict("list")),
        level(TABLE.to_records(index=False)),
        level(TABLE.astype({"kind": "category", "age": "Float64"})),
        level(TABLE.astype(object)),
        level(TABLE.to_numpy(), [40, "b"]),
        level(TABLE.assign(kind=is_b), {"age": 40, "kind": True}),
        level(np.c_[TABLE.age, is_b], np.array([[40, 1]]), terms={1: "factor"}),
        level(
            TABLE.assign(kind=np.where(is_b, "2", "1")),
            ROW | {"kind": "2"},
            terms={"kind": "factor"},
        ),
        level(
            TABLE.assign(age=pd.to_timedelta(TABLE.age, "D")), ROW | {"age": pd.Timedelta(days=40)}
        ),
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_tables_of_other_libraries(library):
    module = pytest.importorskip(library)
    make = module.DataFrame if library == "polars" else module.table
    columns = TABLE.to_dict("list") | {"day": pd.date_range("2000", periods=N).date.tolist()}
    row = {name: values[5:6] for name, values in columns.items()}
    assert level(make(columns), make(row)) == level(columns, row)


def test_missing_rows_are_omitted_on_request_and_the_data_are_not_changed():
    table, y = TABLE.copy(), Y.copy()
    table.loc[3, "age"], table.loc[5, "kind"], y[7] = np.nan, None, np.nan
    before = table.copy()
    expected = level(TABLE.drop([3, 5, 7]), data=Y.drop([3, 5, 7]))
    assert level(table, data=y, nan_policy="omit") == expected
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize(
    ("covariates", "options", "words"),
    [
        (TABLE.iloc[1:], {}, "'age' has 299 rows"),
        (TABLE.iloc[::-1], {}, "another order"),
        (TABLE, {"weights": Y.iloc[::-1]}, "another order"),
        (TABLE.assign(age=TABLE.age.where(TABLE.index != 4)), {}, "'age' has missing.*row 4.*omit"),
        (TABLE.assign(kind=TABLE.kind.where(TABLE.index != 4)), {}, "'kind' has missing"),
        (TABLE.assign(age=np.inf), {}, "'age' is infinite"),
        (TABLE.astype(str), {}, "'age' holds numbers stored as text.*to_numeric"),
        (TABLE.assign(kind="2020-01-05"), {}, "'kind' holds dates stored as text.*to_datetime"),
        (TABLE.set_axis(["a", "a"], axis=1), {}, "two columns named 'a'"),
        (TABLE, {"terms": {"age": "wiggly"}}, "'wiggly' for the column 'age'"),
        (TABLE, {"terms": {"age": "cyclic"}}, r"\('cyclic', period\)"),
        (TABLE, {"terms": {"age": ("cyclic", 0)}}, "period 0 for the column 'age'"),
        (TABLE, {"terms": {"agee": "linear"}}, "Did you mean 'age'"),
        (TABLE, {"terms": {"kind": "linear"}}, "'kind' must hold numbers"),
        (TABLE, {"terms": ["age"]}, "must be a dict"),
        (TABLE, {"resolution": 0.1}, "resolution="),
        (TABLE, {"thresholds": [9]}, "thresholds="),
        (TABLE, {"fxi": 0}, "fxi="),
        (TABLE, {"fu": 9}, "method='mle'"),
        (TABLE, {"method": "mle"}, "needs a threshold"),
        (TABLE, {"method": "mle", "fu": 99}, "0 values lie above"),
        (TABLE, {"method": "mle", "fu": 8, "xi": ["x"]}, "xi= names 'x'"),
        (TABLE, {"method": "MM"}, "'mm' is unknown"),
        (TABLE, {"tails": "left"}, "'left' is unknown"),
        (TABLE, {"censored": Y}, "neither True nor False"),
        (TABLE, {"censored": [True]}, "censored marks have 1 rows"),
        (TABLE, {"truncation": (8, None)}, "under its deductible"),
        (TABLE, {"truncation": (0, 99)}, "no upper end"),
        (TABLE, {"truncation": (1, None), "tails": "both"}, "hide the lower tail"),
        (TABLE.assign(leak=2 * Y), {}, "almost exactly"),
        (None, {}, "no dates"),
        ({}, {}, "no columns"),
        (3.0, {}, "must be a table"),
        (np.zeros((N, 101)), {}, "limit of 100"),
    ],
)
def test_bad_input_names_its_cause(covariates, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        evtmix.regress(Y, covariates, **options)


def test_bad_data_and_too_many_levels():
    with pytest.raises(TypeError, match="censored="):
        evtmix.regress(stats.CensoredData(Y[:-1], right=Y[-1:]), TABLE)
    with pytest.raises(ValueError, match="at least 30"):
        evtmix.regress(Y[:20], TABLE[:20])
    with pytest.raises(ValueError, match="'id' has 1,200 levels"):
        evtmix.regress(np.tile(Y, 4), {"id": [f"p{i}" for i in range(1200)]})


def test_bad_rows_name_their_cause():
    model = evtmix.regress(Y, TABLE)
    for rows, words in [
        ({"age": 40}, "no column 'kind'"),
        (ROW | {"age": np.nan}, "'age' is missing"),
        (ROW | {"age": "40"}, "'age' holds numbers stored as text"),
        ({"age": [30, 40], "kind": ["a"] * 3}, "'age' has 2, 'kind' has 3"),
        (np.zeros((2, 3)), "3 columns"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            model.at(rows)
    with pytest.raises(AttributeError, match=r"at\(rows\).value_at_risk"):
        model.value_at_risk(0.99)
    with pytest.raises(AttributeError, match="method='mle'"):
        _ = model.aic
    assert model.at(TABLE[:0]).value_at_risk(0.9).estimate.shape == (0,)
