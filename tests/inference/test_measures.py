"""Risk measures with intervals."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import evtmix
from evtmix import FitWarning, fit
from tests.catalogue import NAMED
from tests.datasets import load

X = np.random.default_rng(0).standard_t(4, 1000)
RAIN = fit(evtmix.gpd, load("rain"), fu=30)
CUTOFF = stats.chi2.ppf(0.95, 1) / 2


def calls(low, high):
    """Each method's name and arguments, reaching from near `low` to past `high`."""
    return [
        *(
            (name, ([0.2, 0.9, 0.999],), {"tail": t})
            for t in ("upper", "lower")
            for name in ("value_at_risk", "expected_shortfall")
        ),
        ("return_level", ([3, 500],), {}),
        ("return_period", ([low, high],), {}),
        ("layer_loss", ([low, low, high], [high - low, np.inf, 1]), {}),
    ]


def test_coles_rainfall():
    # Coles (2001, section 4.4.1) has 106.3. He holds the exceedance rate, for 81.6 to 185.7.
    found = RAIN.return_level(100, sample_rate=365)
    assert (found.estimate, found.low, found.high) == pytest.approx((106.3, 80.8, 185.4), abs=0.05)
    assert found.method == "profile likelihood"
    period = RAIN.return_period([found.low, found.high], sample_rate=365)
    assert (period.high[0], period.low[1]) == pytest.approx((100, 100), rel=1e-3)


@pytest.mark.parametrize("measure", ["value_at_risk", "expected_shortfall"])
def test_each_end_is_where_a_profile_written_out_falls_to_the_cutoff(measure):
    rain, p = load("rain"), 1e-4
    y = rain[rain > 30] - 30

    def loglik(sigma, xi, phi):
        tail = stats.genpareto.logpdf(y, xi, scale=sigma).sum()
        return tail + stats.binom.logpmf(y.size, rain.size, phi)

    def profile(target):
        def loss(v):
            xi, phi = v[0], np.exp(v[1])
            unit = stats.genpareto.isf(p / phi, xi)
            unit = unit if measure == "value_at_risk" else (unit + 1) / (1 - xi)
            return -loglik((target - 30) / unit, xi, phi)

        return -optimize.minimize(loss, [0.2, -4.7], method="Nelder-Mead", tol=1e-8).fun

    peak = loglik(RAIN.params["sigmau"], RAIN.params["xi"], y.size / rain.size)
    found = getattr(RAIN, measure)(1 - p)
    assert [peak - profile(found.low), peak - profile(found.high)] == pytest.approx(
        [CUTOFF] * 2, abs=2e-3
    )


@pytest.mark.parametrize("level", [0.3, 0.999])
def test_so_is_that_of_a_splice_whose_bulk_sets_its_fraction(level):
    result = fit(evtmix.normgpd, X, fu=1)

    def dist(target, sd, other, xi):
        """That whose quantile is `target`, by its mean in the bulk or its scale in the tail."""
        if level < 0.5:
            return evtmix.normgpd(target - sd * stats.norm.ppf(level), sd, 1, other, xi)
        unit = stats.genpareto.isf((1 - level) / stats.norm.sf(1, other, sd), xi)
        return evtmix.normgpd(other, sd, 1, (target - 1) / unit, xi)

    found, start = result.value_at_risk(level), [1.2, 0.7 if level < 0.5 else 0, 0.3]
    for end in (found.low, found.high):
        best = optimize.minimize(
            lambda v, end=end: -dist(end, *v).logpdf(X).sum(), start, method="Nelder-Mead"
        )
        assert result.loglik + best.fun == pytest.approx(CUTOFF, abs=2e-3)


@pytest.mark.parametrize("name", ["gngcon", "gkg", "mgammagpd", "itmnormgpd", "transweibull"])
def test_a_results_estimates_are_its_distributions(name):
    x = 3 + 2 * NAMED[name].rvs(500, random_state=0)
    result = fit(NAMED[name].dist, x, floc=3, fscale=2)
    for method, arguments, options in calls(*np.quantile(x, [0.4, 0.99])):
        found = getattr(result, method)(*arguments, **options)
        expected = getattr(evtmix, method)(result.dist, *arguments, **options)
        np.testing.assert_allclose(found.estimate, expected, rtol=1e-9)
        assert np.all((found.low < found.estimate) & (found.estimate < found.high)), method


@pytest.mark.parametrize(
    "name", ["gng", "gammagpd", "kdengpd", "mgamma", "itmnormgpd", "transweibull"]
)
def test_an_ensemble_gives_what_its_draws_do_one_by_one(name):
    x = 3 + 2 * NAMED[name].rvs(300, random_state=0)
    ensemble, dists = fit(NAMED[name].dist, x, floc=3, fscale=2).bootstrap(5, rng=0), []
    ensemble.interval(lambda d: dists.append(d) or 0, confidence=0.5)
    for method, arguments, options in calls(*np.quantile(x, [0.01, 0.97])):
        found = getattr(ensemble, method)(*arguments, **options, confidence=0.6)
        each = np.sort([getattr(evtmix, method)(d, *arguments, **options) for d in dists], axis=0)
        np.testing.assert_allclose([found.low, found.estimate, found.high], each[::2], rtol=2e-6)
    predictive = ensemble.predictive
    for function in (lambda d: d.mean(), lambda d: d.moment(2), lambda d: evtmix.layer_loss(d, 4)):
        assert function(predictive) == pytest.approx(np.mean(list(map(function, dists))), rel=1e-5)


@pytest.mark.parametrize("family", [evtmix.gpd, evtmix.gng, evtmix.kdengpd])
def test_a_tail_ensembles_predictive_and_intervals_agree_with_its_draws(family):
    x = np.random.default_rng(0).logistic(size=1000)
    ensemble, r = fit(family, x, method="tail").ensemble, "r" * (family is evtmix.gng)
    u, sigma, xi, phi = (ensemble.draws[name + r] for name in ("u", "sigmau", "xi", "phiu"))
    tails, dist = stats.genpareto(xi, u, sigma), ensemble.predictive
    q = dist.isf(1e-4)
    assert np.mean(phi * tails.sf(q)) == pytest.approx(1e-4, rel=1e-9)
    areas = phi * tails.sf(q) * (sigma + xi * (q - u)) / (1 - xi)
    limited = areas - phi * tails.sf(2 * q) * (sigma + xi * (2 * q - u)) / (1 - xi)
    assert evtmix.layer_loss(dist, q, q) == pytest.approx(limited.mean())
    areas[xi >= 1] = np.inf  # such a tail has no mean
    assert evtmix.expected_shortfall(dist, 0.9999) == pytest.approx(q + 1e4 * areas.mean())
    found, each = ensemble.value_at_risk(0.9999), np.sort(tails.isf(1e-4 / phi))
    expected = each[29], np.median(each), each[-30]
    assert (found.low, found.estimate, found.high) == pytest.approx(expected)
    assert ensemble.interval(lambda d: d.isf(1e-4)) == pytest.approx((found.low, found.high))
    assert dist.cdf(np.quantile(x, [0.2, 0.5, 0.9])) == pytest.approx([0.2, 0.5, 0.9], abs=0.02)
    grid = np.linspace(0, 8, 2001)
    assert evtmix.layer_loss(dist, 0, 8) == pytest.approx(
        stats.tmean(dist.sf(grid[1::2])) * 8, rel=1e-5
    )
    assert pickle.loads(pickle.dumps(dist)).isf(1e-4) == q


@pytest.mark.parametrize("source", ["tail", "profile", "posterior"])
def test_inside_a_fixed_bulk_the_sample_gives_the_interval(source):
    found = {
        "tail": lambda: evtmix.autofit(X),
        "profile": lambda: fit(evtmix.kdengpd, X),
        "posterior": lambda: evtmix.sample_posterior(evtmix.kdengpd, X, draws=400, rng=0),
    }[source]()
    median = found.value_at_risk(0.5)
    expected = stats.quantile_test(X).confidence_interval()
    assert np.mean(np.c_[[median.low, median.high]] > X, axis=1) == pytest.approx(
        np.mean(np.c_[list(expected)] > X, axis=1), abs=0.004
    )
    period = found.return_period(0)
    share = stats.binomtest(np.sum(X > 0), X.size).proportion_ci()
    assert (1 / period.high, 1 / period.low) == pytest.approx(tuple(share), abs=0.004)
    layer, losses = found.layer_loss(-1, 1.5), np.clip(X + 1, 0, 1.5)
    margin = 1.96 * stats.sem(losses)
    assert (layer.low, layer.high) == pytest.approx(
        losses.mean() + np.array([-margin, margin]), abs=0.1 * margin
    )


def test_each_resample_has_its_own_exceedance_rate():
    found = fit(evtmix.gpd, X, thresholds="eqd").bootstrap(59, rng=0).value_at_risk(0.99)
    assert (found.low, found.high) == pytest.approx((3.1, 4.5), abs=0.25)


def test_a_gpd_posterior_is_on_the_whole_samples_scale_only_in_its_risk_methods():
    posterior = evtmix.sample_posterior(evtmix.gpd, load("rain"), fu=30, draws=500, rng=0)
    found, profile = (r.return_period(31, sample_rate=365) for r in (posterior, RAIN))
    assert (found.low, found.high) == pytest.approx((profile.low, profile.high), rel=0.02)
    assert posterior.predictive.sf(30) == 1


def test_too_few_draws_for_the_confidence():
    ensemble = fit(evtmix.gpd, X, fu=1).bootstrap(20, rng=0)
    assert ensemble.interval("xi", confidence=0.9)[1] == ensemble.draws["xi"].max()
    for confidence, needed in ((0.99, "199"), (0.999, "1,999")):
        for call in (
            lambda c: ensemble.interval("xi", confidence=c),
            lambda c: ensemble.interval("xi", confidence=c, kind="hpd"),
            lambda c: ensemble.value_at_risk(0.99, confidence=c),
        ):
            with pytest.warns(FitWarning, match=f"at least {needed} draws") as caught:
                call(confidence)
            assert caught[0].filename == __file__
    assert "at least 39 draws" in ensemble.summary()
    with pytest.warns(FitWarning, match="there are 1,200") as caught:
        evtmix.autofit(X).value_at_risk(0.99, confidence=0.9999)
    assert caught[0].filename == __file__


def test_ends_that_the_data_do_not_bound():
    heavy = fit(evtmix.gpd, evtmix.gpd.rvs(0, 1, 0.8, size=60, random_state=0), fu=0)
    found = heavy.expected_shortfall(0.99)
    assert found.low < found.estimate < found.high == np.inf
    short = fit(evtmix.gpd, evtmix.gpd.rvs(0, 1, -0.3, size=100, random_state=0), fu=0)
    found = short.return_period(1.05 * short.dist.support()[1])
    assert 100 < found.low < found.estimate == found.high == np.inf


def test_other_methods_get_the_likelihoods_interval():
    found, ours = (
        r.value_at_risk(0.9999)
        for r in (fit(evtmix.gpd, load("rain"), fu=30, method="lmoments"), RAIN)
    )
    assert (found.low, found.high) == pytest.approx((ours.low, ours.high))
    assert found.estimate != ours.estimate


def test_a_result_keeps_its_arguments_shape_and_prints_as_a_table():
    found = RAIN.return_level([[10], [100]], sample_rate=[365, 730], confidence=0.9)
    assert found.low.shape == (2, 2) and np.ndim(RAIN.layer_loss(40).high) == 0
    assert str(found).splitlines()[0] == "Return level, with a 90% interval (profile likelihood)"
    assert "106.33" in str(found) and "<td>106.33</td>" in found._repr_html_()
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    assert RAIN.value_at_risk([]).low.shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RAIN.value_at_risk(0.9), "only the 0.87% of the data above its threshold of 30"),
        (lambda: RAIN.layer_loss(29, 5), "above its threshold"),
        (lambda: RAIN.return_period(10), "above its threshold"),
        (lambda: RAIN.value_at_risk(0.999, tail="lower"), "above its threshold"),
        (lambda: RAIN.value_at_risk(99), "0.99"),
        (lambda: RAIN.value_at_risk(0.999, confidence=95), "0.95"),
        (lambda: RAIN.return_level(0.5), "sample_rate="),
        (lambda: RAIN.return_level(100, sample_rate=-1), "sample_rate must be positive"),
        (lambda: RAIN.layer_loss(40, -1), "limit"),
        (lambda: evtmix.autofit(X, tails="upper").value_at_risk(0.999, tail="lower"), "no GPD"),
        (lambda: fit(evtmix.kden, X).return_period(9), "no GPD"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("ignore:xi is on its bound")
@pytest.mark.parametrize("family", [evtmix.gpd, evtmix.normgpd])
def test_a_profile_interval_from_a_shape_on_its_bound_is_the_brute_force_one(family):
    x = np.random.default_rng(0).random(200)
    u = np.quantile(x, 0.8)
    options = {"tail_fraction": "free"} if family is evtmix.normgpd else {}
    found, y = evtmix.fit(family, x, fu=u, **options).value_at_risk(0.97), x[x > u] - u
    xi, end, phi = np.meshgrid(
        np.linspace(-1, -0.5, 60),
        y.max() * (1 + np.geomspace(1e-9, 0.3, 90)),
        np.linspace(0.14, 0.27, 60),
        sparse=True,
    )
    sums = np.log1p(-y / end[..., None]).sum(axis=-1)
    loglik = 40 * np.log(phi / (-xi * end)) - (1 + 1 / xi) * sums + 160 * np.log1p(-phi)
    quantiles = (u + end * (1 - (0.03 / phi) ** -xi))[loglik > loglik.max() - 3.8415 / 2]
    assert [found.low, found.high] == pytest.approx([quantiles.min(), quantiles.max()], abs=1e-3)


@pytest.mark.parametrize("level", [1 - 1e-5, 1 - 1e-8])
def test_the_low_end_of_a_very_heavy_tails_far_level_is_reached(level):
    # Equal weights change nothing, but take the general search in place of the one for a lone GPD.
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x = np.append(rng.uniform(-1, 0, 300), stats.genpareto(1.3).rvs(20, random_state=rng))
        weights = 1 + 1e-9 * rng.random(x.size)
        plain, general = (fit(evtmix.gpd, x, fu=0, weights=w) for w in (None, weights))
        assert general.value_at_risk(level).low == pytest.approx(
            plain.value_at_risk(level).low, rel=0.01
        )
