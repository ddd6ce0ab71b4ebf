"""The pandas tables of comparisons, clusters, the extremal index and the threshold tools."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest

import evtmix
from evtmix import compare, decluster, fit
from tests.marks import wrong_model

X = np.random.default_rng(0).lognormal(size=600)
STORMS = [0, 3, 5, 2, 0, 0, 0, 4, 0]


def assert_holds(table, index, **columns):
    assert list(table) == list(columns)
    np.testing.assert_array_equal(table.index, index)
    for name, values in columns.items():
        np.testing.assert_array_equal(table[name], values)


@wrong_model
@pytest.mark.parametrize("sign", [1, -1])
def test_a_comparison_has_a_row_for_each_fit_under_its_label(sign):
    alone = fit(evtmix.gpd, X, fu=2) if sign > 0 else fit(evtmix.gpd_l, -X, ful=-2)
    fits = {
        "alone": alone,
        "splice": fit(evtmix.gng, sign * X, ful=-1 + sign * 1.5, fur=1 + sign * 1.5),
    }
    found = compare(fits)
    table, tail = found.to_frame(), "upper" if sign > 0 else "lower"
    far = ["q0.99", "q0.999"] if sign > 0 else ["q0.01", "q0.001"]
    assert list(table) == ["score", "aic", "pvalue", "ok", *far] and table.index.name == "fit"
    assert [fits[label] for label in table.index] == list(found.results)
    assert table["score"].tolist() == found.scores.tolist()
    assert math.isnan(table["aic"]["alone"]) and table["aic"]["splice"] == fits["splice"].aic
    assert table["pvalue"]["alone"] == pytest.approx(alone.check().tail_pvalue)
    assert table["ok"]["alone"] == alone.check().ok
    expected = alone.value_at_risk([0.99, 0.999], tail=tail).estimate
    assert table.loc["alone", far].tolist() == pytest.approx(expected)


@wrong_model
def test_the_aic_is_left_out_where_an_atom_makes_it_incomparable():
    x = np.where(np.arange(X.size) % 4, X, 0)

    def aics(*families):
        fits = {i: fit(family, x, fu=2) for i, family in enumerate(families)}
        found = compare(fits)
        shown = found.to_frame()["aic"].sort_index().notna().tolist()
        assert shown == [f"{result.aic:.1f}" in found.summary() for result in fits.values()]
        assert ("AIC of a fit with an atom" in found.summary()) != all(shown)
        return shown

    with_atom = evtmix.with_atom(evtmix.lognormgpd)
    assert aics(with_atom, evtmix.normgpd) == [False, True]
    assert aics(with_atom, evtmix.with_atom(evtmix.gammagpd)) == [True, True]


@pytest.mark.parametrize("threshold", [2, [3, 2], [[1, 2], [3, 4]]])
def test_extremal_index(threshold):
    found = evtmix.extremal_index(X, threshold)
    curves = {name: np.ravel(getattr(found, name)) for name in ("estimate", "low", "high")}
    u = np.ravel(threshold)
    assert_holds(found.to_frame(), u, count=(u[:, None] < X).sum(axis=1), **curves)


def test_clusters_of_plain_values_are_placed_by_position():
    table = decluster(STORMS, 1, run=2).to_frame()
    assert_holds(table, [2, 7], peak=[5, 4], size=[3, 1], start=[1, 7], end=[3, 7])


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2024-03-28", periods=9, name="day"),
        pd.date_range("2024-03-28", periods=9, tz="Europe/Oslo", name="day"),
        pd.period_range("2024-01", periods=9, freq="M", name="month"),
        pd.Index(list("abcdefghi"), name="gauge"),
        pd.MultiIndex.from_product([[2022, 2023, 2024], [1, 2, 3]], names=["year", "term"]),
    ],
    ids=["dates", "zone", "periods", "text", "levels"],
)
def test_clusters_keep_the_labels_of_a_series(labels):
    found = decluster(pd.Series(STORMS, labels), 1, run=2)
    for table in (found.to_frame(), pickle.loads(pickle.dumps(found)).to_frame()):
        assert table.index.equals(labels[[2, 7]]) and table.index.names == labels.names
        assert table["start"].tolist() == labels[[1, 7]].tolist()
        assert table["end"].tolist() == labels[[3, 7]].tolist()


@pytest.mark.parametrize("container", [pd.Index, pd.Series, list])
def test_clusters_keep_the_times_that_were_given(container):
    times = pd.date_range("2024-03-28", periods=9, tz="Europe/Oslo")
    table = decluster(STORMS, 1, run="2D", times=container(times)).to_frame()
    assert table.index.equals(times[[2, 7]]) and table["end"].tolist() == times[[3, 7]].tolist()


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_selections_and_diagnostics(tail, sign):
    x, u = sign * X, np.sort(sign * np.array([1.0, 2, 3]))
    choice = evtmix.select_threshold(x, thresholds=u, tail=tail)
    assert_holds(
        choice.to_frame(), u, score=choice.score, chosen=choice.score == choice.score.min()
    )
    for function in (evtmix.mean_residual_life, evtmix.hill, evtmix.pickands):
        found = function(x, tail=tail)
        curves = {name: getattr(found, name) for name in ("estimate", "low", "high")}
        assert_holds(found.to_frame(), found.thresholds, count=found.counts, **curves)
    found = evtmix.parameter_stability(x, thresholds=u, tail=tail)
    table, scale = found.to_frame(), found.modified_scale
    assert table["estimate"].tolist() == found.estimate.tolist()
    np.testing.assert_array_equal(table.iloc[:, -3:].T, [scale.estimate, scale.low, scale.high])


def test_a_profile_has_a_row_for_each_pair_of_thresholds():
    x = np.random.default_rng(0).standard_t(5, 600)
    profile = fit(evtmix.gng, x, thresholds=([-1.5, -1], [0.8, 1.2, 1.6])).profile
    table = profile.to_frame()
    assert table.index.names == ["ul", "ur"] and table["loglik"].idxmax() == profile.chosen
    np.testing.assert_array_equal(table["loglik"].to_numpy().reshape(2, 3), profile.loglik)
    one = fit(evtmix.lognormgpd, X, thresholds=[1, 2]).profile
    assert_holds(one.to_frame(), [1, 2], loglik=one.loglik)
