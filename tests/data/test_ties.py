"""Rounded data, and ties that floating point hides."""

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import fit
from evtmix._data.reading import read_observations
from tests.marks import wrong_model

PRICES = np.round(100 + np.cumsum(0.03 * np.random.default_rng(18).standard_t(4, 2000)), 2)
WHOLE = stats.genpareto(0.2, scale=5).rvs(5000, random_state=0).round()
TENTHS = np.random.default_rng(2).exponential(1, 3000).round(1)


@pytest.mark.filterwarnings("ignore:.*pass resolution=")  # a third of the exceedances tie
@pytest.mark.parametrize("dtype", [float, "float32"])
@pytest.mark.parametrize(
    ("family", "options"),
    [
        (evtmix.gng, {}),
        (evtmix.gkg, {}),
        (evtmix.gkg, {"method": "tail"}),
        (evtmix.gpd, {"thresholds": "eqd"}),
    ],
)
def test_differences_of_prices_fit_as_if_rounded_again(family, options, dtype):
    changes = np.diff(PRICES.astype(dtype))
    ours, theirs = (fit(family, x, **options) for x in (changes, changes.astype(float).round(2)))
    assert ours.dist.ppf(0.999) == pytest.approx(theirs.dist.ppf(0.999), rel=5e-3)
    assert family is not evtmix.gng or ours.dist.ppf(0.999) == pytest.approx(0.26, abs=0.01)


@pytest.mark.parametrize(
    "diagnostic", [evtmix.parameter_stability, evtmix.mean_residual_life, evtmix.pickands]
)
def test_diagnostics_see_the_same_ties(diagnostic):
    ours, theirs = (diagnostic(x) for x in (np.diff(PRICES), np.diff(PRICES).round(2)))
    assert ours.estimate == pytest.approx(theirs.estimate, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("method", ["eqd", "gonzalez-a", "gonzalez-b"])
def test_default_candidates_never_sit_on_a_tied_value(method):
    u = evtmix.select_threshold(WHOLE, method=method, n_resamples=5).candidates
    assert np.sum(u[:, None] == WHOLE, axis=1).max() <= 1


def test_an_automatic_threshold_on_whole_numbers_leaves_the_shape_unbiased():
    assert 0.17 < fit(evtmix.gpd, WHOLE, thresholds="eqd").params["xi"] < 0.25


@pytest.mark.parametrize("resolution", [None, 1])
def test_stability_on_whole_numbers_does_not_swing(resolution):
    x = np.random.default_rng(0).exponential(8, 100_000).round()
    found = evtmix.parameter_stability(x, resolution=resolution)
    assert np.all(found.thresholds % 1 == 0.5)
    assert np.abs(found.estimate[found.counts > 10_000]).max() < 0.02


@pytest.mark.parametrize(
    "x", [TENTHS, TENTHS.astype("float32"), TENTHS.astype("float32").astype(float)]
)
def test_a_value_on_the_threshold_is_no_exceedance(x):
    result = fit(evtmix.gpd, x, fu=2.2)
    assert result.n_observations == 280 and result.params["xi"] == pytest.approx(-0.057, abs=1e-3)
    assert evtmix.mean_residual_life(x, thresholds=[2.2]).counts == [280]


@wrong_model
def test_a_threshold_on_a_tied_value_stays_with_a_note_whose_remedy_works():
    result = fit(evtmix.gpd, WHOLE, fu=3)
    assert result.params["u"] == 3 and any("resolution=" in note for note in result.notes)
    assert 0.17 < fit(evtmix.gpd, WHOLE, fu=3, resolution=1).params["xi"] < 0.25


@pytest.mark.parametrize(
    "law", [stats.norm, stats.uniform, stats.cauchy, stats.lognorm(4), stats.norm(1e6)]
)
def test_no_value_of_a_continuous_sample_is_taken_for_a_tie(law):
    x = law.rvs(size=10**6, random_state=0)
    assert np.array_equal(read_observations(x).values, np.sort(x))


def test_zeros_at_floc_count_for_gpd_as_in_scipy():
    y = np.random.default_rng(0).exponential(5, 2000).round()
    assert evtmix.gpd.fit(y, floc=0)[2] == pytest.approx(
        stats.genpareto.fit(y, floc=0)[0], abs=1e-3
    )


@pytest.mark.parametrize(
    "diagnostic",
    [evtmix.parameter_stability, evtmix.mean_residual_life, evtmix.hill, evtmix.pickands],
)
def test_diagnostics_take_counts(diagnostic):
    values, counts = np.unique(WHOLE + 1, return_counts=True)
    ours, theirs = diagnostic(values, counts=counts), diagnostic(WHOLE + 1)
    for name in ("thresholds", "counts", "estimate", "high"):
        assert getattr(ours, name) == pytest.approx(
            getattr(theirs, name), rel=1e-3, abs=1e-4, nan_ok=True
        )


@pytest.mark.parametrize("option", ["weights", "truncation", "resolution"])
@wrong_model
def test_each_diagnostic_honours_an_option_or_refuses_it(option):
    x = WHOLE + 1
    given = {
        option: {
            "weights": 1 + (x > 20),
            "truncation": (np.where(x > 12, 12 * (x % 2), 0), None),
            "resolution": 1,
        }[option]
    }
    point, result = (
        evtmix.parameter_stability(x, thresholds=[9.5], **given),
        fit(evtmix.gpd, x, fu=9.5, **given),
    )
    assert point.estimate == pytest.approx(result.params["xi"], abs=1e-5)
    assert point.high - point.estimate == pytest.approx(1.96 * result.se["xi"], rel=1e-2)
    for ranking in (evtmix.hill, evtmix.pickands, evtmix.select_threshold):
        with pytest.raises(ValueError, match=f"{option}=.*parameter_stability"):
            ranking(x, **given)


@pytest.mark.parametrize("u", [2.7, 3.0, 3.3])
def test_a_threshold_inside_a_wide_bin_warns_and_both_methods_share_the_bin_alike(u):
    rounded = np.random.default_rng(3).exponential(size=100_000).round()
    shapes = []
    for family, name, sign in ((evtmix.gpd, "", 1), (evtmix.gpd_l, "l", -1)):
        for method in ("mle", "tail"):
            options = {f"fu{name}": sign * u, "resolution": 1, "method": method}
            with pytest.warns(evtmix.FitWarning, match=r"Put the threshold at -?[23]\.5 or"):
                shapes.append(evtmix.fit(family, sign * rounded, **options).params[f"xi{name}"])
    assert np.ptp(shapes) < 0.03  # about two standard errors
    assert abs(evtmix.fit(evtmix.gpd, rounded, fu=2.5, resolution=1).params["xi"]) < 0.03
