"""`fit_many`, held to a fit of each series alone."""

import copy
import dataclasses
import itertools
import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize, stats

import evtmix
from evtmix import FitWarning, fit_many, gng, gpd
from evtmix._batch import fitting
from evtmix._batch.views import pack
from tests.datasets import load

X = np.random.default_rng(0).standard_t(4, (400, 6))
X.flags.writeable = False
U = np.quantile(X, 0.8, axis=0)
GRID = xr.DataArray(X.reshape(400, 2, 3), {"y": [5, 6], "x": [1, 2, 3]}, ("time", "y", "x"))
counted = pytest.mark.filterwarnings("ignore:Of .* series:evtmix.FitWarning")


def alone(family, x, **options):
    """The result, or None; and the error or the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        try:
            result = evtmix.fit(family, x, **options)
        except ValueError as error:
            return None, str(error)
    return result, " ".join(str(warning.message) for warning in caught)


def assert_agrees(family, x, **options):
    """Options with one axis have a value for each column."""
    batch = fit_many(family, x, **options)
    params, messages, ok = batch.params, batch.messages, batch.ok
    for i in range(x.shape[1]):
        own = {k: v[i] if isinstance(v, np.ndarray) else v for k, v in options.items()}
        result, message = alone(family, x[:, i], **own)
        assert (ok[i], messages.get(i, "")) == (not message, message)
        found = {name: values[i] for name, values in params.items()}
        if result is None:
            assert np.isnan(list(found.values())).all()
        else:
            assert found == pytest.approx(result.params, rel=1e-8, abs=1e-9)
            assert batch.exceedance_fraction[i] == result.exceedance_fraction
    return batch


@counted
@pytest.mark.parametrize("name", ["spto87", "danish", "rain", "tmax", "wage", "re78", "dep_delay"])
def test_stretches_of_real_columns(name):
    x = sliding_window_view(load(name), 600)
    x = x[:: len(x) // 10].T
    assert_agrees(gpd, x, fu=np.quantile(x, np.linspace(0.2, 0.98, x.shape[1]), axis=0).diagonal())


def awkward(rng):
    x = rng.standard_t(3, (300, 14)) + 1
    x[:, 0], x[:, 1], x[:, 2] = x[:, 0].round(1), x[:, 1].round(1).astype("f4"), x[:, 2].round()
    x[:, 3] = np.diff(np.cumsum(x[:, 3].round(1)), prepend=0)  # ties that rounding error hides
    x[:, 4], x[:, 5] = x[:, 4].clip(None, 3.5), 4 * rng.random(300)
    x[:40, 6], x[:4, 7], x[:40, 8] = 1.7, 40 + rng.random(4), rng.normal(5, 0.3, 40)
    x[:, 9], x[rng.integers(300) :, 10], x[0, 11], x[:, 12] = 2, np.nan, np.inf, x[:, 12] ** 2
    return x


@counted
@pytest.mark.parametrize(
    "options",
    [
        {"fu": 1.2},
        {"fu": np.linspace(-1, 4, 14), "nan_policy": "omit"},
        {},
        {"floc": 0},
        {"floc": np.linspace(0, 2, 14), "fscale": 0.1, "fix_u": 2},
        {"fu": 1.2, "fxi": np.linspace(-1.2, 1, 14)},
        {"fu": 1.2, "fsigmau": np.linspace(0, 2, 14)},
        {"fu": 1.2, "fsigmau": 1, "fxi": -0.1},
    ],
)
def test_awkward_series(options):
    assert_agrees(gpd, awkward(np.random.default_rng(len(str(options)))), **options)


@counted
def test_fits_on_either_side_of_the_checks_limits():
    """A held shape that is off fails first in the tail, and a held scale in the body."""
    y = np.tile(stats.genpareto.rvs(0.3, size=(1500, 1), random_state=0), 30)
    for x in (y, y.round(1)):
        for held in ({"fxi": np.linspace(0, 0.7, 30)}, {"fsigmau": np.linspace(0.7, 1.4, 30)}):
            assert 0.1 < assert_agrees(gpd, x, fu=0.05, **held).ok.mean() < 0.9


def test_ordinary_series_need_no_fit_of_their_own(monkeypatch):
    monkeypatch.setattr(fitting, "fit_member", None)
    for x in (X, X.round(1), np.ma.masked_less(X, -2)):
        assert fit_many(gpd, x, fu=U).ok.all()


@counted
@pytest.mark.parametrize(
    ("family", "options"),
    [
        (gpd, {"fu": 1}),
        (gpd, {"method": "lmoments", "fu": 1}),
        (gpd, {"method": "tail"}),
        (gng, {"floc": 1, "fscale": 2}),
        (evtmix.kdengpd, {"fu": 1, "kernel": "biweight"}),
    ],
)
def test_members_and_their_risk_measures(family, options):
    batch = pickle.loads(pickle.dumps(fit_many(family, X[:, :2], **options)))
    results = [alone(family, X[:, i], **options)[0] for i in range(2)]
    assert list(batch) == results and batch[-1] == results[1]
    for name, argument, more in (
        ("value_at_risk", np.array([[0.99], [0.995]]), {}),
        ("expected_shortfall", 0.99, {}),
        ("return_level", 50, {"sample_rate": 10, "extremal_index": 0.5}),
        ("return_period", 4, {"sample_rate": 10}),
        ("layer_loss", 3, {"limit": 2}),
    ):
        found = getattr(batch, name)(argument, **more)
        parts = ["estimate", "low", "high"] if family is gpd else ["estimate"]
        own = getattr(results[1], name)(np.squeeze(argument), **more)
        for part in parts:
            np.testing.assert_allclose(getattr(found, part)[..., 1], getattr(own, part), rtol=1e-9)
        assert found.method == own.method


@counted
def test_columns_that_go_with_the_data():
    rng, x = np.random.default_rng(1), X[:, :2].round(1)
    counts, weights, high = rng.integers(1, 4, 400), 1 + rng.random((400, 2)), [[30, 40]]
    shared = {"fu": 0.55, "counts": counts}
    batch = fit_many(
        gpd, x, weights=weights, truncation=(None, high), resolution=[0.1, 0.2], **shared
    )
    own = alone(
        gpd, x[:, 1], weights=weights[:, 1], truncation=(None, 40), resolution=0.2, **shared
    )
    assert batch[1] == own[0]
    assert batch.value_at_risk(0.99).estimate[1] == own[0].value_at_risk(0.99).estimate
    square = np.abs(X[:60].repeat(10, axis=1))
    along = fit_many(gpd, square.T, axis=1, counts=counts[:60], fxi=0.1)
    assert along[3] == alone(gpd, square[:, 3], counts=counts[:60], fxi=0.1)[0]


def test_a_dead_cell_stops_nothing():
    x = GRID.to_numpy().copy()
    x[:, 0, 1], x[:, 1, 2] = np.nan, x[:, 1, 2].clip(None, 2)
    with pytest.warns(FitWarning, match="Of 6 series, 1 could not .* and 1 gave a") as caught:
        batch = fit_many(gpd, x, fu=np.quantile(x, 0.8, axis=0))
    assert len(caught) == 1 and list(batch.messages) == [(0, 1), (1, 2)]
    assert "tie at the maximum" in batch.messages[1, 2] and "4 of 6 ok" in repr(batch)
    assert batch.messages[0, 1].startswith("400 of its 400 values are missing. fu is nan")
    level = batch.return_level(1000)
    for values in (batch.params["xi"], batch.dist.ppf(0.5), level.estimate, level.high):
        assert np.argwhere(np.isnan(values)).tolist() == [[0, 1]]
    assert batch.dist.ppf(0.5)[1, 0] == pytest.approx(batch[1, 0].dist.ppf(0.5))
    with pytest.raises(ValueError, match=r"Series \(0, 1\) has no fit"):
        batch[0, 1]
    with pytest.warns(FitWarning, match="1 could not"):
        kernels = fit_many(evtmix.kden, x[:, 0, :2], fbandwidth=0.4)
    assert kernels.params["centres"][1] is None and not hasattr(kernels, "dist")


def test_what_one_series_cannot_answer_is_nan_with_a_warning():
    batch = fit_many(gpd, X[:, :2], fu=[0.5, 1.5])
    with pytest.warns(FitWarning, match="1 had no answer.* Series 1: This fit describes only"):
        found = batch.value_at_risk([[0.8], [0.99]])
    assert np.isnan(found.estimate).tolist() == np.isnan(found.low).tolist() == [[0, 1], [0, 0]]
    for call in (lambda: batch.value_at_risk(0.5), lambda: batch.value_at_risk(0.99, tail="lower")):
        with pytest.warns(FitWarning, match="2 had no answer.* describes only"):
            assert np.isnan(call().estimate).all()
    with pytest.raises(ValueError, match="an axis of their own"):
        batch.return_level([100, 200, 300])
    masked = batch.return_level(100, sample_rate=np.ma.masked_values([1, 0], 0))
    assert masked.estimate.mask.tolist() == masked.high.mask.tolist() == [False, True]


@counted
def test_an_end_with_no_gpd_is_checked_when_it_is_asked_about():
    batch = fit_many(evtmix.normgpd, load("spto87")[:, None])
    with pytest.warns(FitWarning, match="That end has no GPD"):
        batch.value_at_risk(0.999, tail="lower")
    kernels = fit_many(evtmix.kdengpd, X[:, :1], fu=1)
    with pytest.raises(ValueError, match="Fewer than 10 values lie that far out"):
        kernels[0].value_at_risk(0.999, tail="lower")
    with pytest.warns(FitWarning, match="Fewer than 10 values lie that far out"):
        assert np.isnan(kernels.value_at_risk(0.999, tail="lower").estimate).all()


@counted
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "tail", "fxi": [0.25, -1]}, "must be above -1"),
        ({"method": "lmoments", "weights": np.c_[np.ones(400), 1 + X[:, 0] ** 2]}, "weights="),
        ({"method": "lmoments", "truncation": (None, [[np.inf, 50]])}, "truncation="),
        ({"resolution": [0.01, np.nan]}, "resolution=nan"),
        ({"fscale": [1, 0]}, "outside the domain"),
        ({"counts": np.c_[np.ones(400), -np.ones(400)]}, "negative"),
    ],
)
def test_an_option_of_one_series_fails_only_that_series(options, message):
    batch = fit_many(gpd, X[:, :2], fu=0.8, **options)
    assert batch.ok.tolist() == [True, False] and message in batch.messages[1]


@counted
@pytest.mark.parametrize("error", [stats.FitError, ZeroDivisionError, IndexError])
def test_any_failure_in_one_series_stops_nothing(error, monkeypatch):
    def optimizer(func, start, args, disp):
        if X[:, 1].max() in args[0]:
            raise error("no luck")
        return optimize.fmin(func, start, args, disp=disp)

    batch = fit_many(gpd, X[:, :3], fu=1, optimizer=optimizer)
    assert batch.messages == {1: f"{error.__name__}: no luck"}

    def breaking(function, is_second):
        def call(*args):
            if is_second(*args):
                raise error("no luck")
            return function(*args)

        return call

    expected = fit_many(gpd, X, fu=U)
    solve = breaking(fitting.gpd.solve, lambda _, table: U[1] in table.each["fu"])
    monkeypatch.setattr(fitting.gpd, "solve", solve)
    batch = fit_many(gpd, X, fu=U)
    np.testing.assert_allclose(batch.params["xi"], expected.params["xi"], atol=1e-8)
    refit = breaking(fitting.fit_member, lambda _, table, i, *__: table.each["fu"][i] == U[1])
    monkeypatch.setattr("evtmix._batch.answers.fit_member", refit)
    monkeypatch.setattr(fitting.gpd, "profile_intervals", breaking(None, lambda *_: True))
    with pytest.warns(FitWarning, match="1 had no interval.* no luck"):
        assert np.flatnonzero(np.isnan(batch.value_at_risk(0.99).low)).tolist() == [1]


@pytest.mark.parametrize(
    ("method", "arguments", "name", "invalid"),
    [
        ("value_at_risk", {"level": 0.99}, "level", [0, 1, 99]),
        ("expected_shortfall", {"level": 0.99}, "level", [-1]),
        ("return_level", {"period": 500}, "period", [-1, 1, np.inf]),
        ("return_level", {"period": 0.5, "sample_rate": 365}, "sample_rate", [0, 2, np.inf]),
        ("return_level", {"period": 500, "extremal_index": 0.5}, "extremal_index", [0, 1e-3, 2]),
        ("return_period", {"x": 4}, "x", [np.inf]),
        ("return_period", {"x": 4, "sample_rate": 9}, "sample_rate", [0, -1]),
        ("return_period", {"x": 4, "extremal_index": 0.5}, "extremal_index", [1.1]),
        ("layer_loss", {"attachment": 3}, "attachment", [np.inf]),
        ("layer_loss", {"attachment": 3, "limit": 2}, "limit", [-1]),
    ],
)
def test_an_argument_of_one_series_costs_no_other_its_answer(method, arguments, name, invalid):
    ask = getattr(fit_many(gpd, X[:, :2], fu=1), method)
    expected, found = ask(**arguments), ask(**arguments | {name: [arguments[name], np.nan]})
    assert type(found.estimate) is np.ndarray
    np.testing.assert_array_equal(found.estimate, [expected.estimate[0], np.nan])
    np.testing.assert_array_equal(found.low, [expected.low[0], np.nan])
    for value in invalid:
        with pytest.warns(FitWarning, match=f"1 had no answer.* Series 1: Its .*{name}"):
            refused = ask(**arguments | {name: [arguments[name], value]})
        np.testing.assert_array_equal(refused.estimate, found.estimate)
        with pytest.raises(ValueError):
            ask(**arguments | {name: value})


def test_a_shared_argument_is_refused_beside_those_of_each_series():
    batch = fit_many(gpd, X[:, :2], fu=1)
    for period in (-5, np.nan, np.inf, [[100], [-5]]):
        with pytest.raises(ValueError, match="period"):
            batch.return_level(period, sample_rate=[np.nan, 0])


@pytest.mark.parametrize("family", [gpd, evtmix.normgpd])
def test_no_answer_depends_on_the_chunks(family):
    x = np.random.default_rng(1).normal(size=(400, 6))
    x[:, :2], x[:, 2] = np.nan, x[:, 2].round()
    u, rate = np.quantile(x, [0.8] * 3 + [0.96, 0.96, 0.8], axis=0).diagonal(), np.arange(6) % 5

    def answers(at):
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            batch = fit_many(family, x[:, at], fu=u[at])
            level = batch.return_level(1000, sample_rate=rate[at]).estimate
            period = batch.return_period(level, sample_rate=rate[at]).estimate
            return np.array([level, period, batch.value_at_risk(0.9).estimate])

    whole = answers(slice(None))
    np.testing.assert_allclose(whole[1, [0, 1, 3, 4, 5]], [np.nan, np.nan, 1000, 1000, np.nan])
    for cuts in ([0, 0, 2, 3, 5, 6], range(7)):
        chunks = [answers(slice(a, b)) for a, b in itertools.pairwise(cuts)]
        np.testing.assert_allclose(np.hstack(chunks), whole, rtol=1e-9)
    assert np.isnan(answers(1)).all()


@counted
@pytest.mark.parametrize("shape", [(0, 3), (0, 0), (400, 0, 2), (1, 1)])
def test_an_empty_chunk_gives_answers_of_its_shape(shape):
    batch = fit_many(gpd, np.ones(shape), fu=np.ones(shape[1:]), weights=np.ones(shape))
    for source in (batch, fit_many(gpd, np.ones(shape), fu=1), fit_many(gng, np.ones(shape))):
        found = source.return_period(source.return_level(100).estimate)
        assert found.low.shape == shape[1:] and np.isnan(found.estimate).all()


def test_an_estimate_is_a_dataclass_like_any_other():
    batch = fit_many(gpd, X[:, :2], fu=1)
    found, lone = batch.value_at_risk(0.99), batch[1].value_at_risk(0.99)
    copies = [copy.copy(found), copy.deepcopy(found)]
    fields = dataclasses.asdict(found)
    assert fields.keys() == dataclasses.asdict(lone).keys() and fields["high"][1] == lone.high
    assert dataclasses.astuple(found)[1][1] == lone.low
    doubled = dataclasses.replace(found, estimate=2 * found.estimate)
    for other in (doubled, copy.copy(doubled), pickle.loads(pickle.dumps(doubled))):
        np.testing.assert_array_equal(other.estimate, 2 * found.estimate)
        copies.append(other)
    for other in copies:
        assert other.high[1] == lone.high and "Value at risk" in repr(other)


def test_intervals_wait_until_they_are_used(monkeypatch):
    batch = fit_many(gpd, X, fu=U)
    with monkeypatch.context() as patch:
        patch.setattr("evtmix._batch.answers.fit_member", None)
        found = pickle.loads(pickle.dumps(batch.value_at_risk(0.99, confidence=0.9)))
        assert "on first use" in repr(found)
    assert found.low[2] == batch[2].value_at_risk(0.99, confidence=0.9).low
    assert "high\n" in found._repr_html_()


def test_tables_and_labelled_grids():
    expected, table = fit_many(gpd, X, fu=U).params["xi"], pd.DataFrame(X, columns=list("abcdef"))
    for data, options in (
        (table, {"fu": table.quantile(0.8)}),
        (table.astype("Float64"), {"fu": pd.Series(U)}),
        (X.T.tolist(), {"fu": U.tolist(), "axis": -1}),
        (GRID, {"fu": GRID.quantile(0.8, "time").T}),
        (GRID.transpose("y", "time", "x"), {"fu": U.reshape(2, 3), "axis": "time"}),
    ):
        np.testing.assert_array_equal(fit_many(gpd, data, **options).params["xi"].ravel(), expected)
    batch = pickle.loads(pickle.dumps(fit_many(gpd, GRID, fu=GRID.y / 5)))
    assert batch.params["u"].tolist() == [[1] * 3, [1.2] * 3]
    levels = [batch.return_level(100, sample_rate=rate).estimate for rate in (GRID.y, [[5], [6]])]
    np.testing.assert_array_equal(*levels)
    with pytest.raises(ValueError, match="another order"):
        batch.return_level(100, sample_rate=GRID.x[::-1])
    assert fit_many(gpd, X[:, 0], fu=U[0]).value_at_risk(0.99).high.shape == ()
    assert fit_many(gng, X[:, :0]).value_at_risk(0.99).low.shape == (0,)


@counted
def test_rolling_windows_are_copied_once_and_feed_a_backtest():
    x = -load("spto87")[:3000]
    windows = sliding_window_view(x, 1000)[:-1]
    u, window = np.where(np.arange(2000) == 7, np.nan, 0.5), x[1500:2500].copy()
    batch = fit_many(gpd, windows, axis=1, fu=u)
    found = evtmix.backtest(batch, x[1000:], 0.99)
    tail = stats.genpareto(batch.params["xi"], 0.5, batch.params["sigmau"])
    breaches = tail.sf(x[1000:]) * (windows > 0.5).mean(axis=1) < 0.01
    assert (found.observed, found.n_skipped) == (breaches.sum(), 1)
    x[:] = 0
    assert batch[1500] == evtmix.fit(gpd, window, fu=0.5)
    assert len(pickle.dumps(batch)) < windows.nbytes / 50


@counted
def test_memory_stays_near_that_of_the_input():
    windows = sliding_window_view(np.random.default_rng(0).standard_t(4, 11_000), 10_000)
    tracemalloc.start()
    fit_many(gpd, windows, axis=1, fu=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < windows.nbytes / 5


@given(st.tuples(*[st.slices(5)] * 3), st.permutations(range(3)))
def test_a_packed_view_has_the_same_values(slices, axes):
    base = np.arange(60.0).reshape(12, 5)
    for whole in (sliding_window_view(base, 5, axis=0), np.broadcast_to(base[:5], (5, 5, 5))):
        for view in (whole[slices].transpose(axes), whole[::-1, :, ::-1]):
            packed = pack(view)
            np.testing.assert_array_equal(packed.view(), view)
            assert packed.memory.size <= base.size and not np.shares_memory(packed.memory, base)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (X, {"axis": 2}, "out of range"),
        (GRID, {"axis": "day"}, "one of 'time'"),
        (X, {"fu": U[:5]}, r"fu have shape \(5,\), which does not broadcast to \(6,\)"),
        (GRID, {"fu": GRID[:, 0, 0]}, "does not broadcast"),
        (GRID, {"fu": GRID.x[::-1]}, "another order"),
        (pd.DataFrame(X), {"fu": pd.Series(U)[::-1]}, "another order"),
        (X, {"weights": np.ones(6)}, "the shape of one series"),
        (X, {"truncation": (np.zeros((400, 5)), None)}, "does not broadcast"),
        (X, {"truncation": 3}, "must be a pair"),
        (X, {"truncation": (3, 1)}, "empty"),
        (X, {"counts": np.full(400, 0.5)}, "whole numbers"),
        (X, {"weights": -np.ones(400)}, "negative"),
        (X, {"fu": U, "f0": U}, "the same shape"),
        (X, {"fuu": U}, "Unknown arguments"),
        (X, {"fscale": -1}, "outside the domain"),
        (X, {"resolution": 0}, "positive number"),
        (X, {"nan_policy": "skip"}, "'omit'"),
        (X, {"method": "best"}, "unknown"),
        ([[1, 2], [3]], {}, "Pad the short"),
        ([["a", "b"]], {}, "not text"),
        (stats.CensoredData([1.0]), {}, "one series at a time"),
        (np.broadcast_to(1.0, (10, 10**7 + 1)), {}, "limit of 10,000,000"),
        (np.broadcast_to(1.0, (10**6, 10**6)), {}, "limit of 100,000,000,000"),
    ],
)
def test_errors_come_before_any_work(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_many(gpd, data, workers=lambda *_: pytest.fail("work began"), **options)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        (gpd, {"thresholds": [1, 2]}, "cannot search"),
        (gpd, {"method": "lmoments", "fxi": 0}, "takes no held"),
        (gpd, {"method": "lmoments", "fxi": np.full(6, 0.1)}, "takes no held"),
        (gpd, {"method": "tail", "fxi": -1}, "must be above -1"),
        (gpd, {"thresholds": [1, 2], "weights": 1 + X**2}, "cannot search"),
        (gpd, {"method": "lmoments", "weights": 1 + X[:, 0] ** 2}, "equally weighted"),
        (gpd, {"method": "lmoments", "resolution": 0.1}, "needs exact"),
        (gpd, {"method": "tail", "priors": {"a": stats.norm()}}, "prior for 'a'"),
        (gpd, {"optimizer": "none", "fu": 1}, "not a valid optimizer"),
        (gng, {"method": "ddp", "criterion": "best"}, "unknown"),
        (evtmix.kden, {"kernel": "round"}, "unknown"),
        (evtmix.psden, {"nseg": 0}, "too small"),
        (stats.norm, {}, "Expected an evtmix family"),
    ],
)
def test_options_that_the_first_fit_refuses_are_raised(family, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_many(family, X, **options)


def test_an_index_names_one_series():
    batch = fit_many(gpd, GRID, fu=1)
    for index in (0, (0, slice(2)), ("y", 1), (True, 0)):
        with pytest.raises(TypeError, match="one whole number for each axis"):
            batch[index]
    with pytest.raises(IndexError):
        batch[2, 0]


def test_progress_counts_the_series(capsys):
    fit_many(gpd, X, fu=U, progress=True)
    assert "6/6" in capsys.readouterr().err
