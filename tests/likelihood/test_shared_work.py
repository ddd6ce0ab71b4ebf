"""Paths that share work among many laws or rows, each against one law or row at a time."""

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix._bulks.gamma_mixture import MixtureLaw
from evtmix._bulks.scipy_bulk import ScipyBulk
from evtmix._core.scipy_hooks import StandardForm
from evtmix._data.empirical import Empirical
from evtmix._data.observations import Observations
from evtmix._fitting.bulks import parametric
from evtmix._fitting.spliced import joint
from evtmix._inference import tail_test
from evtmix._inference.bayes import conditional
from evtmix._likelihood.exceedances import fit_exceedances, refit_exceedances
from evtmix._likelihood.gamma_mixture import (
    Groups,
    Joins,
    LogProbabilities,
    derivatives_for,
    pack,
    unpack,
)
from evtmix._likelihood.general import Likelihood
from evtmix._likelihood.spliced import Part, direct_sums, spliced_loglik
from evtmix._models.splice import SpliceWeights
from evtmix._numerics.arrays import quiet
from evtmix._numerics.distinct import distinct_columns
from evtmix._numerics.lattice_curve import LatticeCurve
from evtmix._numerics.quadrature import panel_integrals
from evtmix._optimize.multistart import Optimiser
from evtmix._optimize.newton import differences
from tests.awkward import awkward
from tests.catalogue import EVERY, shapes_of
from tests.rows import written_out

ONE = np.zeros(1, np.intp)


@pytest.mark.parametrize("x", [np.geomspace(0.01, 30, 1200), np.array([-1, 0, 1e-200, 2, 5000.0])])
@quiet
def test_mixtures_that_share_components_are_each_their_own_sum(x):
    rng = np.random.default_rng(0)
    w = rng.dirichlet([1, 1, 1], 40).T
    a, s = rng.choice([0.7, 2, 9, 40], (3, 40)), rng.choice([0.3, 1], (3, 40))
    column = MixtureLaw(np.stack([w, a, s], axis=1)[..., None])
    parts = stats.gamma(a[..., None], scale=s[..., None])
    logs = np.logaddexp.reduce(np.log(w)[..., None] + parts.logpdf(x))
    np.testing.assert_allclose(column.logpdf(x), logs, rtol=1e-12, atol=1e-12)
    one = MixtureLaw(np.stack([w, a, s], axis=1)[..., 0])
    np.testing.assert_allclose(one.logpdf(x), logs[0], rtol=1e-12, atol=1e-12)
    at = rng.integers(x.size, size=40) % 5
    for sign, share in ((1, parts.sf), (-1, parts.cdf)):
        expected = np.sum(w[..., None] * share(x), axis=0)
        np.testing.assert_allclose(column.beyond(sign, x), expected, rtol=1e-12)
        each = MixtureLaw(np.stack([w, a, s], axis=1)).beyond(sign, x[at])
        np.testing.assert_allclose(each, expected[np.arange(40), at], rtol=1e-12)


@pytest.mark.parametrize("u", [{1: 9.0}, {1: 2.0}, {-1: 0.4, 1: 9.0}])
@pytest.mark.parametrize(("continuous", "phi"), [(False, None), (True, None), (True, 0.1)])
@quiet
def test_a_mixtures_threshold_terms_have_the_derivatives_of_plain_differences(u, continuous, phi):
    def terms(law, rows):
        ends = {sign: np.full(rows.size, end) for sign, end in u.items()}
        weights = SpliceWeights(law, ends, dict.fromkeys(u, phi))
        own = {s: -3 * np.log(weights.tied_scale(s)) ** 2 if continuous else 0.0 for s in u}
        return spliced_loglik(weights, Part(80, 0.0), {s: Part(10, own[s]) for s in u})

    def plain(points, rows):
        w, mean, sd = (column.T for column in unpack(points))
        return terms(MixtureLaw(np.stack([w, (mean / sd) ** 2, 2 * sd**2 / mean], axis=1)), rows)

    point = pack(*np.array([[0.5, 0.3, 0.2], [1, 2.5, 4], [0.6, 0.5, 1]]))[None]
    joins = Joins(np.array([list(u.values())]), continuous, terms)
    empty = Groups.single(Empirical(np.ones(1)))
    fast = derivatives_for(empty, (ONE, ONE), 2.0, joins)(point, ONE)
    slow = differences(plain, point, ONE, np.full(point.shape, 1e-4))
    for found, expected in zip(fast, slow, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


@quiet
def test_a_mixtures_log_probabilities_have_the_derivatives_of_plain_differences():
    x, upper, weights = np.array([[0.4, 1.5, 9.0]]), np.array([False, True, True]), [7, -90, 10]

    def plain(points, rows):
        w, mean, sd = (column[..., None] for column in unpack(points))
        parts = stats.gamma((mean / sd) ** 2, scale=2 * sd**2 / mean)
        return 3 + np.log(np.sum(w * np.where(upper, parts.sf(x), parts.cdf(x)), axis=1)) @ weights

    point = pack(*np.array([[0.5, 0.3, 0.2], [1, 2.5, 4], [0.6, 0.5, 1]]))[None]
    terms = LogProbabilities(x, upper, np.array([weights]), np.array([3.0]))
    empty = Groups.single(Empirical(np.ones(1)))
    fast = derivatives_for(empty, (ONE, ONE), 2.0, None, terms)(point, ONE)
    slow = differences(plain, point, ONE, np.full(point.shape, 1e-4))
    for found, expected in zip(fast, slow, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


@quiet
def test_groups_bound_a_mixtures_likelihood_from_below():
    rng = np.random.default_rng(0)
    x = np.sort(np.append(rng.gamma(3, 1, 3000), rng.gamma(90, 0.2, 2000)))
    data = Empirical(x, rng.uniform(0.5, 1.5, x.size))
    groups = Groups.of(data, 256, np.array([np.inf]))

    def shortfall(w, mean, sd):
        w, mean, sd = np.array([w, mean, sd], dtype=float)
        found = derivatives_for(groups, (ONE, ONE + groups.deficits.size), 1.0, None)
        density = stats.gamma.pdf(x[:, None], (mean / sd) ** 2, scale=sd**2 / mean) @ w
        return data.weights @ np.log(density) - found(pack(w, mean, sd)[None], ONE)[0][0]

    assert shortfall([1], [9], [7]) == pytest.approx(0, abs=1e-8)
    assert 0 < shortfall([0.3, 0.3, 0.4], [2, 4, 18], [1, 2, 2]) < 3e-4 * x.size
    assert shortfall([0.59, 0.01, 0.4], [3, groups.means.x[80], 18], [1.7, 1e-4, 2]) > 0


@pytest.mark.parametrize("tails", ["upper", "lower", "both"])
@quiet
def test_rounded_rows_ask_a_scipy_bulk_once_for_each_edge_of_its_own(tails):
    asked = []

    class Logistic(type(stats.genlogistic)):
        def _cdf(self, x, c):
            asked.extend(np.ravel(x))
            return super()._cdf(x, c)

    family = evtmix.splice(Logistic(name="logistic"), tails=tails)
    ends = {"u": 1.55, "ul": -1.05, "ur": 1.55}
    params = {n: ends.get(n, 0.2 if "xi" in n else 1.0) for n in family._model.names}
    params = {n: v for n, v in params.items() if "phi" not in n} | {"bloc": 0.0}
    x = np.round(np.random.default_rng(0).standard_t(4, 500), 1)
    likelihood = Likelihood(family._model, Observations(np.sort(x)).rounded_to(0.1).terms)
    shapes = np.array([0.8, 1.5, 0.8])
    asked.clear()
    found = likelihood(params | {"c": shapes})
    if tails == "both":  # 27 edges for each of the 2 distinct laws, and each law's thresholds
        assert max(np.abs(asked)) < 1.56 and len(asked) <= 2 * 27 + 3 * 6
    rows = x - 0.05, x + 0.05, 1.0, None
    expected = [written_out(family(**params | {"c": c}), *rows) for c in shapes]
    assert found == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("family", [stats.t, stats.genlogistic, stats.gamma, stats.weibull_min])
@pytest.mark.parametrize("z", [[0.2, 1.0, 6.0], [-1.0, 0.0, np.inf]])
@pytest.mark.parametrize("shape", [2.0, [[0.5], [3.0]], [[-1.0], [3.0]]])
def test_a_familys_formulas_give_what_its_public_methods_do(family, z, shape):
    for name in ("cdf", "sf"):
        found = StandardForm(family, (np.array(shape),))(name, np.array(z))
        np.testing.assert_array_equal(found, getattr(family, name)(z, shape))


@pytest.mark.parametrize("a", [-30, -0.3, 0, 0.3, 4, 2000])
@quiet
def test_many_skew_normal_laws_have_the_integral_of_their_density(a):
    def integral(x):
        """By panels that shrink towards x, where nearly all of a light tail lies."""
        edges = np.union1d(x - np.append(0, np.geomspace(1e-9, 40, 200)), np.minimum(x, near_0))
        return panel_integrals(stats.skewnorm(a).pdf, edges[:-1], edges[1:]).sum()

    near_0 = np.linspace(-10, 10, 41) / max(abs(a), 1)
    x = np.array([-8, -2.51, -2.49, -1, 0, 2]) / max(a, 1)
    expected, shapes = np.array([integral(v) for v in x]), np.full((2, 1), float(a))
    for name, sign in (("cdf", 1), ("sf", -1)):
        found = StandardForm(stats.skewnorm, (sign * shapes,))(name, sign * x)
        np.testing.assert_allclose(found, [expected] * 2, rtol=1e-10)
        ends = StandardForm(stats.skewnorm, (shapes,))(name, sign * np.array([-np.inf, np.inf]))
        np.testing.assert_array_equal(ends, [[0, 1]] * 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_scipy_bulk_is_asked_once_for_each_law_and_threshold(sign):
    asked = []

    class Logistic(type(stats.genlogistic)):
        def _cdf(self, x, c):
            asked.extend(np.ravel(x))
            return super()._cdf(x, c)

        def _sf(self, x, c):
            return 1 - self._cdf(x, c)

    c, loc, x = np.random.default_rng(0).choice([0.5, 2.0], (3, 300))
    found = ScipyBulk(Logistic(name="logistic")).law(c, loc, 1.5).beyond(sign, x)
    expected = (stats.genlogistic.sf if sign > 0 else stats.genlogistic.cdf)(x, c, loc, 1.5)
    np.testing.assert_allclose(found, expected, rtol=1e-13)
    assert len(asked) <= 8


@pytest.mark.parametrize("xi", [-0.3, 0.4])
@pytest.mark.parametrize("truncated", [False, True])
@quiet
def test_resamples_that_are_fitted_together_reach_their_own_maxima(xi, truncated):
    rng = np.random.default_rng(0)
    x = (np.floor(stats.genpareto.rvs(xi, size=600, random_state=rng) * 10) + 0.5) / 10
    ends = np.column_stack([np.where(x > 1, rng.choice([0.0, 1], 600), 0), np.full(600, np.inf)])
    sample = Observations.from_rows(x, x, None, ends if truncated else None).rounded_to(0.1)
    merged = sample.merged()
    assert merged.size < 120
    np.testing.assert_array_equal(merged.terms.intervals, sample.terms.intervals)
    weights = 1.0 * rng.multinomial(600, merged.weights / 600, 4)
    for again, fit in refit_exceedances(merged, 0.0, fit_exceedances(merged, 0.0), weights):
        alone = fit_exceedances(again, 0.0)
        assert fit.loglik == pytest.approx(alone.loglik, abs=2e-4)
        assert fit.xi == pytest.approx(alone.xi, abs=1e-3)


def test_distinct_columns_merge_equal_columns_and_no_others():
    table = np.random.default_rng(0).choice([-1.0, 1.0, 1 + 2e-16, 1e300, np.inf], (3, 400))
    first, which = distinct_columns(table)
    np.testing.assert_array_equal(table[:, first[which]], table)
    assert first.size == np.unique(table, axis=1).shape[1]


@pytest.mark.parametrize("name", [n for n in EVERY if n.startswith(("itm", "cdfmix", "dwm"))])
@quiet
def test_smooth_joins_that_share_terms_are_each_their_own_density(name):
    dist, rng = EVERY[name], np.random.default_rng(0)
    model, params = dist.dist._model, shapes_of(dist)
    x = np.append(dist.rvs(300, random_state=rng), [] if name == "dwm" else [-1e3, 1e300])
    values = [params[shape] * rng.choice([1, 1, 1.01], (12, 1)) for shape in model.names]
    expected = [model.law(*own).logpdf(x) for own in np.hstack(values)]
    np.testing.assert_allclose(model.law(*values).logpdf(x), expected, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("family", [stats.t, stats.gamma])
@pytest.mark.parametrize("laws", [3, 300])
@quiet
def test_range_sums_are_plain_sums_whether_or_not_laws_repeat(family, laws):
    rng = np.random.default_rng(0)
    data = Empirical(np.linspace(-1, 5, 200), rng.uniform(0.5, 2, 200))
    values = rng.uniform([1, -0.5, 1], [9, 0, 2], (laws, 3))[rng.integers(laws, size=300)]
    start, stop = np.sort(rng.integers(201, size=(2, 300)), axis=0)
    start[:3], stop[:3] = [0, 70, 200], [0, 70, 200]
    terms = data.weights * family.logpdf(data.x, *values.T[..., None])
    expected = [row[a:b].sum() for row, a, b in zip(terms, start, stop, strict=True)]
    found = direct_sums(ScipyBulk(family), data)(list(values.T), start, stop)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
@pytest.mark.parametrize("tied", [0, 0.1])
def test_ranking_the_rows_near_the_top_chooses_as_ranking_all_does(tied, monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.standard_t(4, 1500) * (rng.random(1500) >= tied)
    found = evtmix.fit(evtmix.gtg, x)
    monkeypatch.setattr(parametric, "_FIRST_RANKED", 10**6)
    plain = evtmix.fit(evtmix.gtg, x)
    assert all(found.params[u] == plain.params[u] for u in ("ul", "ur"))
    assert found.loglik == pytest.approx(plain.loglik, abs=1e-9)


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
@pytest.mark.parametrize("step", [0.05, 0.3])
def test_rounded_rows_that_are_passed_over_would_not_have_won(step, monkeypatch):
    x = step * np.round(np.random.default_rng(0).lognormal(0, 0.7, 1000) / step)
    found = evtmix.fit(evtmix.gng, x, resolution=step)
    monkeypatch.setattr(joint, "_ROUNDING_MARGIN", np.inf)
    assert found.loglik == pytest.approx(
        evtmix.fit(evtmix.gng, x, resolution=step).loglik, abs=1e-8
    )


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
def test_a_rounded_tail_that_ends_abruptly_leaves_few_rows_to_search(monkeypatch):
    x, searched = np.random.default_rng(0).pareto(1.5, 1000).round(1), []

    def counting(self, loglik, starts, count, **stopping):
        searched.append(count * (len(self.transform.names) == 6))
        return maximize(self, loglik, starts, count, **stopping)

    maximize = Optimiser.maximize
    monkeypatch.setattr(Optimiser, "maximize", counting)
    found = evtmix.fit(evtmix.gng, x, resolution=0.1)
    assert 0 < sum(searched) <= 12
    assert found.loglik == pytest.approx(np.nanmax(found.profile.loglik), abs=1e-4)


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
def test_rounded_rows_whose_bulk_collapsed_onto_a_midpoint_are_searched():
    x = awkward("rounded", 200, 3).round(1)
    found = evtmix.fit(evtmix.gtg, x, resolution=0.1)
    alone = evtmix.fit(evtmix.gtg, x, resolution=0.1, thresholds=([0.75], [1.25]))
    assert found.loglik > alone.loglik - 1e-3


@quiet
def test_a_rounded_tail_that_ends_on_its_last_edge_reaches_the_maximum_there():
    x = 0.04 + 0.08 * np.repeat([0, 1, 2], [18, 15, 16])
    fit = fit_exceedances(Observations(x).rounded_to(0.08), 0.0)
    xi = np.linspace(-1, -0.8, 2001)[:, None]
    masses = np.diff(stats.genpareto.cdf([0, 0.08, 0.16, 0.24], xi, scale=-0.24 * xi))
    assert fit.loglik > np.max(np.log(masses) @ [18, 15, 16]) - 1e-6


@quiet
def test_a_lattice_curve_is_close_and_does_not_depend_on_earlier_calls():
    x = np.random.default_rng(0).uniform(-5, 9, 3000)
    fresh, used = LatticeCurve(np.sin, 0.05), LatticeCurve(np.sin, 0.05)
    used(x[x > 4])
    np.testing.assert_allclose(fresh(x), np.sin(x), rtol=0, atol=0.05**4 / 40)
    np.testing.assert_array_equal(used(x), fresh(x))
    np.testing.assert_array_equal(fresh(1e3 * x[:9]), np.sin(1e3 * x[:9]))
    near_0 = np.array([0.01, 0.5])
    np.testing.assert_array_equal(LatticeCurve(np.log, 0.05)(near_0), np.log(near_0))


def test_a_kernel_posterior_is_the_same_with_its_whole_table_of_bandwidths(monkeypatch):
    x = np.random.default_rng(0).standard_t(4, 400)
    found = evtmix.sample_posterior(evtmix.kdengpd, x, draws=300, rng=0)
    monkeypatch.setattr(conditional, "_STRETCHES", (np.inf,))
    whole = evtmix.sample_posterior(evtmix.kdengpd, x, draws=300, rng=0)
    np.testing.assert_allclose(found.draws["bandwidth"], whole.draws["bandwidth"], rtol=1e-6)


@quiet
def test_joined_bins_keep_the_counts_and_nearly_the_fit():
    x = (np.floor(stats.genpareto.rvs(0.2, size=5000, random_state=0) * 500) + 0.5) / 500
    bins = Observations(np.sort(x)).rounded_to(0.002).merged()
    joined = tail_test._in_fewer_bins(bins)
    assert joined.size < 200 < 1000 < bins.size
    inside = (joined.low[:, None] < x) & (x < joined.high[:, None])
    np.testing.assert_array_equal(inside.sum(axis=1), joined.weights)
    assert joined.total == x.size
    np.testing.assert_allclose(
        fit_exceedances(joined, 0.0)[:2], fit_exceedances(bins, 0.0)[:2], atol=1e-3
    )
