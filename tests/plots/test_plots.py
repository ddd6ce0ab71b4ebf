"""The plots hold the right numbers, read back from their artists."""

import itertools
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import evtmix
from tests.catalogue import NAMED
from tests.datasets import load
from tests.marks import short_chains

X = np.sort(NAMED["gng"].rvs(600, random_state=0))
RESULT = evtmix.fit(evtmix.gng, X)
POSITIONS = np.arange(1, 601) / 601


@pytest.fixture(autouse=True)
def never_shown(monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: pytest.fail("show was called"))
    yield
    pyplot.close("all")


def line(ax, label):
    (found,) = (artist for artist in ax.lines if str(artist.get_label()).startswith(label))
    return np.asarray(found.get_xdata(), float), np.asarray(found.get_ydata(), float)


def band_at(ax, x):
    vertices = ax.collections[0].get_paths()[0].vertices
    ends = vertices[np.isclose(vertices[:, 0], x, rtol=1e-12), 1]
    return ends.min(), ends.max()


def test_the_four_panels():
    dist, axes = RESULT.dist, RESULT.plot(rate=10).ravel()
    assert all(ax.get_xlabel() and ax.get_ylabel() and ax.get_legend() for ax in axes)
    periods, levels = line(axes[0], "Model")
    np.testing.assert_allclose(levels, evtmix.return_level(dist, periods, rate=10))
    assert [v[-1] for v in line(axes[0], "Data")] == [60.1, X[-1]]
    np.testing.assert_allclose(line(axes[1], "Data"), [dist.ppf(POSITIONS), X])
    np.testing.assert_allclose(line(axes[2], "Data"), [POSITIONS, dist.cdf(X)])
    grid, density = line(axes[3], "Model")
    np.testing.assert_allclose(density, dist.pdf(grid))
    heights, edges, _ = axes[3].patches[0].get_data()
    np.testing.assert_allclose(heights * np.diff(edges) * 600, np.histogram(X, edges)[0])
    assert [artist.get_xdata()[0] for artist in axes[3].lines[1:]] == list(RESULT.profile.chosen)


def test_the_bands_are_those_of_a_simulation():
    simulated = np.sort(RESULT.dist.rvs((4000, 600), random_state=0))[:, 590]
    found = band_at(RESULT.plot(confidence=0.8)[0, 1], RESULT.dist.ppf(POSITIONS[590]))
    assert found == pytest.approx(np.quantile(simulated, [0.1, 0.9]), rel=0.01)


@pytest.mark.parametrize("method", ["mle", "tail"])
def test_the_return_level_band_is_the_results_interval(method):
    result = evtmix.fit(evtmix.gng, X, method=method)
    ax = result.plot(sample_rate=10, confidence=0.9)[0, 0]
    period = np.unique(ax.collections[0].get_paths()[0].vertices[:, 0])[15]
    found = result.return_level(period, sample_rate=10, confidence=0.9)
    assert band_at(ax, period) == pytest.approx((found.low, found.high))


def test_a_gpds_periods_count_exceedances_or_all_observations():
    result = evtmix.fit(evtmix.gpd, load("rain"), fu=30)
    average = evtmix.fit(evtmix.gpd, load("rain"), fu=30, method="tail").ensemble
    for source in (result, result.bootstrap(40, rng=0), average):
        assert "365 exceedances" in source.plot(rate=365).flat[0].get_xlabel()
        ax = source.plot(sample_rate=365).flat[0]
        assert "365 observations" in ax.get_xlabel()
        assert line(ax, "Data")[0][-1] == pytest.approx(48, abs=0.5)
        periods, levels = line(ax, "M")
        expected = source.return_level(100, sample_rate=365).estimate
        assert np.interp(100, periods, levels) == pytest.approx(expected, rel=1e-3)
        with pytest.raises(ValueError, match="just one"):
            source.plot(rate=3, sample_rate=365)


def test_zoom_on_the_lower_tail_in_given_axes():
    axes = pyplot.subplots(1, 4)[1]
    assert RESULT.plot(axes, tail="lower") is axes
    seen = line(axes[1], "Data")[1]
    assert seen[0] == X[0] and RESULT.params["ul"] < seen[-1] < 0
    periods, levels = line(axes[0], "Model")
    np.testing.assert_allclose(levels, RESULT.dist.ppf(1 / periods))
    with pytest.raises(ValueError, match="needs 4 axes"):
        RESULT.plot(axes[0])


def test_many_points_are_thinned_but_keep_their_extremes():
    x = NAMED["normgpd"].rvs(200_000, random_state=0)
    seen = line(evtmix.fit(evtmix.normgpd, x, fu=1.2).plot()[0, 1], "Data")[1]
    assert seen.size < 2000 and seen[-20:].tolist() == np.sort(x)[-20:].tolist()


def test_censored_values_move_the_plotting_positions_as_kaplan_meier_does():
    limits = np.random.default_rng(0).choice([0.5, 2, 99], X.size)
    data = stats.CensoredData.right_censored(np.minimum(X, limits), limits < X)
    positions = line(evtmix.fit(evtmix.normgpd, data).plot()[1, 0], "Data")[0]
    np.testing.assert_allclose(positions, stats.ecdf(data).cdf.evaluate(X[limits >= X]), atol=0.006)


def test_profiles():
    profile = RESULT.profile
    np.testing.assert_allclose(
        profile.plot().collections[0].get_array().filled(np.nan), profile.loglik.T
    )
    profile = evtmix.fit(evtmix.normgpd, X).profile
    ax = profile.plot()
    np.testing.assert_allclose(line(ax, "Candidates"), [profile.candidates, profile.loglik])
    assert line(ax, "Chosen")[0][0] == profile.chosen[0]
    found = evtmix.select_threshold(X, method="gonzalez-a", tail="lower")
    np.testing.assert_allclose(line(found.plot(), "Candidates"), [found.candidates, found.score])


@pytest.mark.parametrize("sign", [1, -1])
def test_trial_thresholds_show_the_fit_that_they_imply(sign):
    x, options = sign * np.exp(X / 3), {"tail": "upper" if sign > 0 else "lower"}
    _, sigma, xi, *_ = evtmix.gpd.fit(sign * x, fu=1.2)
    found = evtmix.mean_residual_life(x, **options)
    ax = found.plot(thresholds=[sign * 1.2])
    np.testing.assert_allclose(line(ax, "Estimate"), [found.thresholds, found.estimate])
    assert band_at(ax, found.thresholds[5]) == (found.low[5], found.high[5])
    u, implied = line(ax, "u =")
    np.testing.assert_allclose(implied, (sigma + xi * (sign * u - 1.2)) / (1 - xi))
    shape, scale = evtmix.parameter_stability(x, **options).plot(thresholds=[sign * 1.2])
    assert [line(shape, "u =")[1][0], line(scale, "u =")[1][0]] == pytest.approx(
        [xi, sigma - 1.2 * xi]
    )
    count = np.sum(sign * x > 1.2)
    assert line(evtmix.hill(x, **options).plot(thresholds=[sign * 1.2]), "u =")[0][0] == count
    order = line(evtmix.pickands(x, **options).plot(thresholds=[sign * 1.2]), "u =")[0][0]
    assert order == pytest.approx(count / 4)


@pytest.mark.parametrize("kind", ["bootstrap", "posterior"])
@short_chains
def test_an_ensembles_return_level_band(kind):
    if kind == "bootstrap":
        ensemble = RESULT.bootstrap(60, rng=0)
    else:
        ensemble = evtmix.sample_posterior(evtmix.kdengpd, X, draws=40, rng=0)
    axes = ensemble.plot(rate=2)
    periods = line(axes[0], "Median")[0][[0, 40]]
    low, high = ensemble.interval(lambda d: evtmix.return_level(d, periods, rate=2))
    np.testing.assert_allclose([band_at(axes[0], period) for period in periods], np.c_[low, high])
    if kind == "posterior":
        trace, marginal = (ax for ax in axes if "xi" in (ax.get_xlabel(), ax.get_ylabel()))
        np.testing.assert_array_equal(trace.lines[2].get_ydata(), ensemble.draws["xi"][2])
        xi, prior = line(marginal, "Prior")
        np.testing.assert_allclose(prior, stats.truncnorm.pdf(xi, -2, np.inf, scale=0.5), rtol=1e-3)


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"evtmix\[plot\]"):
        RESULT.plot()


@pytest.mark.parametrize(
    ("column", "scale"), [("danish", "log"), ("meddol", "asinh"), ("surge", "linear")]
)
def test_axes_suit_the_data_and_no_labels_collide(column, scale):
    x = load(column)
    axes = evtmix.autofit(x).plot().ravel()
    assert axes[1].get_xscale() == axes[1].get_yscale() == axes[3].get_xscale() == scale
    assert axes[1].get_ylim()[1] < 2 * x.max()  # whatever the band does
    axes[0].figure.draw_without_rendering()
    for ax in axes:
        low, high = ax.get_xlim()
        shown = (t for t in ax.get_xticklabels() if low <= t.get_position()[0] <= high)
        boxes = [label.get_window_extent() for label in shown]
        assert len(boxes) > 1 and not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def test_a_check_draws_its_counts_and_marks_its_failures():
    with pytest.warns(evtmix.FitWarning):
        result = evtmix.fit(evtmix.gng, X, fur=1, fxir=3)
    ax = result.check().plot()
    levels, counts = line(ax, "Data")
    upper = levels > np.median(X)
    assert counts[upper] == pytest.approx(np.sum(X[:, None] > levels[upper], axis=0))
    assert line(ax, "Fit")[1][upper] == pytest.approx(600 * result.dist.sf(levels[upper]))
    assert set(line(ax, "Fails")[0]) <= set(result.check().levels)


def test_a_comparison_overlays_the_tails():
    ax = evtmix.compare([evtmix.fit(evtmix.gng, X, method="tail"), RESULT], tail="lower").plot()
    (drawn,) = (artist for artist in ax.lines if artist.get_label() == "gng")
    assert drawn.get_ydata() == pytest.approx(600 * RESULT.dist.cdf(drawn.get_xdata()), rel=1e-6)


def test_a_backtest_marks_its_breaches():
    ax = evtmix.backtest(RESULT, X, 0.95).plot()
    assert line(ax, "Breaches")[1].tolist() == X[RESULT.dist.ppf(0.95) < X].tolist()


def test_the_plots_of_gpd_l_show_its_own_tail():
    x = -evtmix.gpd.rvs(0, 1, 0.1, size=500, random_state=0)
    result = evtmix.fit(evtmix.gpd_l, x, ful=-1)
    drawn = result.plot()[0, 0], result.bootstrap(40, rng=0).plot()[0], result.scaled().plot()
    for ax in drawn:
        levels = np.array(next(v for v in ax.lines if v.get_linestyle() == "-").get_ydata())
        assert np.all(np.diff(levels[np.isfinite(levels)]) < 0) and levels[-1] < x.min()
