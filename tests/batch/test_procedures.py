"""`fit_many` with `autofit`, `fit_peaks` and ``by=``. The oracle is each series' own call."""

import pickle
import tracemalloc
import warnings

import cftime
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy import stats

import evtmix
from evtmix import autofit, fit_many, fit_peaks, gpd

pytestmark = pytest.mark.filterwarnings("ignore:Of .* series:evtmix.FitWarning")
RNG = np.random.default_rng(0)
DAYS = pd.date_range("1990", periods=3650, tz="Europe/London", name="day")
TABLE = pd.DataFrame(RNG.gumbel(size=(DAYS.size, 5)), DAYS, pd.Index(list("abcde"), name="site"))
TABLE.iloc[:900, 1] = np.nan
TABLE["c"] = np.nan
TABLE["d"] = TABLE["d"].round()  # which is fitted with a resolution
TABLE["e"] += np.linspace(0, 3, DAYS.size)  # which drifts
CLAIMS = pd.concat(
    pd.DataFrame({"line": line, "amount": amount})
    for line, amount in {
        "motor": RNG.lognormal(size=400),
        "trading": RNG.standard_t(4, 250),
        "marine": RNG.pareto(3, 300) * (RNG.random(300) < 0.7),
        "new": RNG.lognormal(size=5),
    }.items()
).sample(frac=1, random_state=0, ignore_index=True)
CLAIMS["date"] = pd.Timestamp("2010") + pd.to_timedelta(RNG.integers(0, 3650, len(CLAIMS)), "D")


def assert_like_lone(batch, calls, ask):
    """The same results, errors, warnings and answers."""
    found = ask(batch)
    assert len(batch) == len(calls)
    for i, call in enumerate(calls):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                lone = call()
            except ValueError as error:
                assert str(error) in batch.messages[i] and np.isnan(found.estimate[i])
                continue
        assert batch[i] == lone and batch[i].findings == lone.findings
        assert batch.messages.get(i, "") == " ".join(str(given.message) for given in caught)
        own = ask(lone)
        assert found.method == own.method
        np.testing.assert_allclose(
            [found.estimate[i], found.low[i], found.high[i]],
            [own.estimate, own.low, own.high],
            1e-6,
        )


def century(result):
    return result.return_level(100)


def far(result):
    return result.value_at_risk(0.995)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tail": "lower", "run": "5D"},
        {"fu": 3.2, "method": "mle", "run": 3},
        {"tail": "lower", "fu": -1.1, "years": 12},
        {"family": evtmix.normgpd, "run": 20, "nan_policy": "raise"},
    ],
    ids=str,
)
def test_each_record_gets_fit_peaks(options):
    batch = fit_many(fit_peaks, TABLE, **options)
    assert_like_lone(batch, [lambda n=n: fit_peaks(TABLE[n], **options) for n in TABLE], century)
    lone = fit_peaks(TABLE["a"], **options)
    pd.testing.assert_series_equal(batch.loc["a"].peaks, lone.peaks)
    assert (batch.years[0], batch.rate[0], batch.run[0]) == (lone.years, lone.rate, lone.run)
    assert np.isnan(batch.rate[2]) and batch.run[2] is None


@pytest.mark.parametrize("options", [{}, {"run": 4}, {"fu": 3.0, "method": "mle"}], ids=str)
@pytest.mark.parametrize("step", [1, -1], ids=["ascending", "descending"])
def test_records_share_only_what_follows_from_equal_dates_and_gaps(options, step):
    rng = np.random.default_rng(2)
    table = pd.DataFrame(rng.gumbel(size=(1500, 7)), pd.bdate_range("2000", periods=1500))[::step]
    table.iloc[rng.random(1500) < 0.05, [1, 2, 4]] = np.nan
    table.iloc[200:500, 4:6] = np.nan
    calls = [lambda n=n: fit_peaks(table[n], **options) for n in table]
    batch = fit_many(fit_peaks, table, **options)
    assert_like_lone(batch, calls, century)
    assert batch.years.tolist() == [call().years for call in calls]
    # The second has the dates of the first, and the third has as many that are further apart.
    dates = [table.index, table.index, pd.date_range("2000", periods=1500, freq="2D")]
    each = [table[n].set_axis(own) for n, own in zip((0, 3, 6), dates, strict=True)]
    batch = fit_many(
        fit_peaks, pd.concat(each, keys=range(3), names=["site"]), by="site", **options
    )
    assert batch.years.tolist() == [fit_peaks(own, **options).years for own in each]


def test_a_batch_of_peaks_counts_time_once_and_keeps_to_its_tail():
    batch = fit_many(fit_peaks, TABLE, run=np.timedelta64(20, "D"))
    with pytest.raises(ValueError, match="count time twice"):
        batch.return_level(100, sample_rate=365)
    with pytest.raises(ValueError, match="say nothing about its lower tail"):
        batch.return_level(100, tail="lower")
    with pytest.raises(ValueError, match="period"):
        batch.return_level(-1)
    with pytest.warns(evtmix.FitWarning, match="too short"):
        assert np.isnan(batch.return_level(0.01).estimate).all()
    levels = batch.return_level([0.5, 50], outer=True)
    assert levels.to_frame().index.unique("period").tolist() == [0.5, 50]
    assert levels.low[0, 0] == pytest.approx(batch[0].return_level(0.5).low)
    back = batch.return_period(levels.estimate[1]).estimate
    np.testing.assert_allclose(back, [50, 50, np.nan, 50, 50])
    assert "once in 100 years" in batch.summary()


def test_records_that_disagree_with_their_annual_maxima_warn_as_they_do_alone():
    rng = np.random.default_rng(1)
    years = rng.normal(size=(30, 1, 12)) * np.linspace(0, 1.5, 12)
    x = (rng.normal(size=(30, 100, 12)) + years).reshape(-1, 12)
    batch = fit_many(fit_peaks, x, sample_rate=100, run=1)
    assert 2 < sum("annual maxima" in text for text in batch.messages.values()) < 11
    calls = [lambda own=own: fit_peaks(own, sample_rate=100, run=1) for own in x.T]
    assert_like_lone(batch, calls, century)


def test_each_record_may_have_its_own_rate_and_threshold():
    x, rates, held = TABLE[["a", "b", "a"]].to_numpy(), [365, 100, -1], [3.0, 2.5, 3.0]
    batch = fit_many(fit_peaks, x, sample_rate=rates, fu=held, run=2)
    calls = [
        lambda i=i: fit_peaks(x[:, i], sample_rate=float(rates[i]), fu=held[i], run=2)
        for i in range(3)
    ]
    assert_like_lone(batch, calls, century)


def test_a_grid_finds_its_time_axis_and_its_calendar():
    times = cftime.num2date(np.arange(3600), "days since 2000-01-01", "360_day")
    grid = xr.DataArray(TABLE.iloc[:3600, :2].T, {"cell": [7, 9], "time": times}, name="rain")
    batch = fit_many(fit_peaks, grid)
    assert_like_lone(batch, [lambda own=own: fit_peaks(own) for own in grid], century)
    long = grid.stack(row=["cell", "time"]).reset_index("row").dropna("row")
    batch = fit_many(fit_peaks, long, by="cell")
    calls = [lambda own=own: fit_peaks(own.dropna("time")) for own in grid]
    assert_like_lone(batch, calls, century)
    assert batch[1].peak_times.tolist() == calls[1]().peak_times.tolist()


def test_each_line_gets_autofit_and_its_own_family():
    batch, lines = fit_many(autofit, CLAIMS.amount, by=CLAIMS.line), CLAIMS.groupby("line").amount
    assert_like_lone(batch, [lambda own=own: autofit(own) for _, own in lines], far)
    frame = batch.to_frame()
    assert frame.family.tolist() == ["bckdengpd_atom", "bckdengpd", "", "gkg"]
    assert frame.xi.notna().tolist() == [True, True, False, False] and frame.index.name == "line"
    assert not hasattr(batch, "family") and not hasattr(batch, "dist")
    back = pickle.loads(pickle.dumps(batch))
    assert back.loc["trading"] == batch[3] and back.messages == batch.messages
    in_parts = fit_many(autofit, CLAIMS.amount, by=CLAIMS.line, workers=_backwards)
    pd.testing.assert_frame_equal(in_parts.to_frame(), frame)


def _backwards(job, parts):
    return [pickle.loads(pickle.dumps(job(part))) for part in pickle.loads(pickle.dumps(parts))][
        ::-1
    ]


def test_autofit_keeps_what_it_changed_in_a_refit():
    x = np.append(
        stats.norm.ppf(np.linspace(0.001, 0.999, 600), 6, 0.01), CLAIMS.amount.abs() + 0.1
    )
    assert "refitted" in [found.code for found in autofit(x).findings]
    assert_like_lone(fit_many(autofit, x[:, None]), [lambda: autofit(x)], far)


def test_an_option_that_suits_only_some_families_fails_only_the_others():
    for options in ({"fxi": 0.2}, {"priors": {"xi": stats.norm(0, 0.2)}}):
        batch = fit_many(autofit, CLAIMS.amount, by=CLAIMS.line, **options)
        assert list(batch.messages) == [2, 3] and "xi" in batch.messages[3]


def test_lists_of_events_keep_their_own_dates():
    claims = CLAIMS.assign(date=CLAIMS.date.mask(CLAIMS.index == CLAIMS.line.eq("marine").idxmax()))
    batch = fit_many(fit_peaks, claims.amount, by=claims.line, times=claims.date, run=0)
    calls = [
        lambda own=own: fit_peaks(own.amount, times=own.date, run=0)
        for _, own in claims.groupby("line")
    ]
    assert_like_lone(batch, calls, century)
    assert "times are missing" in batch.messages[0]


def test_a_long_table_takes_its_keys_and_dates_from_its_index():
    long = TABLE[["a", "b"]].stack().dropna().sample(frac=1, random_state=0)
    batch = fit_many(fit_peaks, long, by="site")
    assert_like_lone(batch, [lambda n=n: fit_peaks(TABLE[n].dropna()) for n in "ab"], century)


@pytest.mark.parametrize("method", ["mle", "tail"])
@pytest.mark.parametrize("weighted", [False, True])
def test_row_options_are_split_with_the_rows(method, weighted):
    table = CLAIMS.assign(w=np.arange(len(CLAIMS)) % 3 + 1.0, late=CLAIMS.date > "2014")
    groups = table.groupby(["line", "late"])
    held = groups.amount.quantile(0.6)

    def options(rows):
        return {"method": method} | (
            {"weights": rows.w, "truncation": (-rows.w - 20, None)} if weighted else {}
        )

    batch = fit_many(gpd, table.amount, by=[table.line, table.late], fu=held, **options(table))
    pd.testing.assert_index_equal(batch.labels, held.index)
    calls = [
        lambda key=key, own=own: evtmix.fit(gpd, own.amount, fu=held[key], **options(own))
        for key, own in groups
    ]
    assert_like_lone(batch, calls, far)


def test_keys_of_any_container_give_the_same_series():
    line, late = CLAIMS.line.to_numpy(str), (CLAIMS.date > "2014").to_numpy()
    x = np.ma.masked_greater(CLAIMS.amount.to_numpy(), 9)
    expected = evtmix.fit(gpd, x[(line == "motor") & late], fu=1)
    for by in (
        [line, late],
        list(zip(line.tolist(), late.tolist(), strict=True)),
        {"line": line.tolist(), "late": late},
        pd.DataFrame(
            {"line": pd.Categorical(line, ["new", "motor", "trading", "marine", "x"]), "late": late}
        ),
        pl.DataFrame({"line": line, "late": late}),
        pl.DataFrame({"line": line, "late": late}).to_arrow(),
        pd.MultiIndex.from_arrays([line, late]),
    ):
        assert fit_many(gpd, x, by=by, fu=1).loc["motor", True] == expected


def test_unequal_groups_are_not_padded():
    keys = np.append(np.zeros(100_000, int), np.arange(1, 1001).repeat(50))
    x = np.random.default_rng(0).exponential(size=keys.size)
    tracemalloc.start()
    batch = fit_many(gpd, x, by=keys, fu=0.0, fxi=0.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1001 * 100_000 * 8 / 20
    np.testing.assert_allclose(batch.params["sigmau"], np.bincount(keys, x) / np.bincount(keys))


@pytest.mark.parametrize(
    ("call", "data", "options", "words"),
    [
        (autofit, TABLE, {"method": "mle"}, "always uses"),
        (autofit, TABLE, {"tails": "left"}, "is unknown"),
        (autofit, TABLE, {"fxj": 1}, "Unknown arguments: fxj"),
        (autofit, TABLE, {"refine": True}, "Leave out refine"),
        (autofit, TABLE, {"kernel": "square"}, "kernel"),
        (autofit, TABLE, {"priors": {"shape": stats.norm()}}, "prior for 'shape'"),
        (fit_peaks, TABLE.to_numpy(), {}, "no dates"),
        (fit_peaks, TABLE.to_numpy(), {"sample_rate": 365, "run": "3D"}, "no dates"),
        (fit_peaks, TABLE.to_numpy(), {"sample_rate": -1}, "over 0"),
        (fit_peaks, TABLE.to_numpy(), {"times": DAYS[1:]}, "one time for each"),
        (fit_peaks, TABLE, {"sample_rate": 365}, "have their own times"),
        (fit_peaks, TABLE, {"run": "3 fortnights"}, "is invalid"),
        (fit_peaks, TABLE, {"tail": "both"}, "tail"),
        (fit_peaks, TABLE, {"method": "mle"}, "needs a threshold"),
        (fit_peaks, TABLE, {"weights": np.ones(DAYS.size)}, "takes no weights"),
        (fit_peaks, TABLE, {"family": autofit}, "list of events"),
        (fit_peaks, TABLE, {"refine": True}, "refine"),
        (fit_peaks, TABLE, {"covariates": "time"}, "each series in turn"),
        (evtmix.fit, TABLE, {}, "Expected an evtmix family"),
        (gpd, TABLE, {"by": DAYS.year}, "one long column"),
        (gpd, CLAIMS.amount, {"by": "line"}, "Give the column itself"),
        (gpd, CLAIMS.amount, {"by": CLAIMS.line.to_numpy()[1:]}, "one key for each"),
        (gpd, CLAIMS.amount, {"by": CLAIMS.line[::-1]}, "another order"),
        (gpd, CLAIMS.amount, {"by": CLAIMS.line.mask(CLAIMS.index == 3)}, "missing in"),
        (gpd, [1.0, 2.0], {"by": ["a", None]}, "missing in"),
        (gpd, [1.0, 2.0], {"by": ["a", 1]}, "one kind"),
    ],
)
def test_an_error_in_the_options_is_raised(call, data, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fit_many(call, data, **options)


def test_pooled_peaks_are_each_fitted_under_the_learnt_prior():
    batch = fit_many(fit_peaks, TABLE, pool=True)
    calls = [lambda n=n: fit_peaks(TABLE[n], priors=batch.priors) for n in TABLE]
    assert_like_lone(batch, calls, century)
    back = pickle.loads(pickle.dumps(century(batch)))
    pd.testing.assert_frame_equal(back.to_frame(), century(batch).to_frame())


def test_pooling_knows_from_the_dates_which_values_came_together():
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.gumbel(size=(DAYS.size, 1)) + rng.normal(0, 0.2, (DAYS.size, 6)), DAYS)
    long = wide.rename_axis(columns="site").stack().sample(frac=1, random_state=0)
    for call in (gpd, fit_peaks):
        together = fit_many(call, wide, pool=True).priors["xi"]
        shuffled = fit_many(call, long, by="site", pool=True).priors["xi"]
        assert shuffled.args == pytest.approx(together.args, abs=0.01)
    apart = wide.apply(lambda own: np.roll(own, 600 * own.name))
    assert fit_many(fit_peaks, apart, pool=True).priors["xi"].std() < 0.8 * together.std()


@pytest.mark.parametrize("tails", [None, "both"])
def test_pooled_autofit_gives_priors_that_serve_each_family(tails):
    batch = fit_many(autofit, CLAIMS.amount, by=CLAIMS.line, pool=True, tails=tails)
    assert batch.priors.keys() == {"xil", "xir"} | (set() if tails else {"xi"})
    lines = CLAIMS.groupby("line").amount
    calls = [lambda own=own: autofit(own, priors=batch.priors, tails=tails) for _, own in lines]
    assert_like_lone(batch, calls, far)
    assert np.isnan(batch.exceedance_fraction).tolist() == [False, False, True, False]


@pytest.mark.parametrize("method", ["return_level", "return_period"])
def test_several_periods_for_series_with_their_own_rates_are_told_of_outer(method):
    daily = np.random.default_rng(0).gumbel(size=(3650, 3))
    peaks = evtmix.fit_many(evtmix.fit_peaks, daily, sample_rate=365)
    with pytest.raises(ValueError, match="outer=True"):
        getattr(peaks, method)([10, 100])
    plain = evtmix.fit_many(evtmix.gpd, daily, fu=2)
    with pytest.raises(ValueError, match="outer=True"):
        getattr(plain, method)([10, 100], sample_rate=[365, 365, 250])
