"""The analytic derivatives of smooth joins, against mpmath and differences of the likelihood."""

import mpmath
import numpy as np
import pytest

import evtmix
from evtmix._bulks.parametric import Normal, Weibull
from evtmix._data.empirical import Empirical
from evtmix._data.terms import Terms
from evtmix._fitting.smooth.starts import DynamicStarts, TransitionStarts
from evtmix._likelihood.general import Likelihood
from evtmix._likelihood.scored import ScoredLikelihood
from evtmix._models.dynamic import Dynamic
from evtmix._models.dynamic_total import TOTAL_RULES, total_slopes, totals
from evtmix._models.sides import SIDES
from evtmix._numerics import gpd
from evtmix._numerics.arrays import quiet
from evtmix._optimize.newton import differences, score_derivatives, trust_region
from evtmix._optimize.scored import ChainRule

INITS = {
    "dwm": DynamicStarts(),
    "itmnormgpd": TransitionStarts(Normal(), SIDES["upper"]),
    "itmweibullgpd": TransitionStarts(Weibull(), SIDES["upper"]),
    "itmgng": TransitionStarts(Normal(), SIDES["both"]),
}


def shapes(name, width, xi):
    return {
        "dwm": [1.7, 1.2, 1.1, width, 0.9, xi],
        "itmnormgpd": [0.1, 1.2, width, 0.7, 0.9, xi],
        "itmweibullgpd": [0.8, 1.2, width, 1.1, 0.9, xi],
        "itmgng": [0.1, 1.2, width, -0.6, 0.7, xi, 0.8, 0.9, 0.2],
    }[name]


def both_likelihoods(name, x, free, joins=True):
    """The scored one, and the general one as a function of a table of shapes."""
    init, data = INITS[name], Empirical(np.sort(x), np.linspace(0.5, 2, x.size))
    general = Likelihood(init.model, Terms(data))
    scored = ScoredLikelihood(init.scores(rough=False), data, np.array(free), joins)
    return scored, general, lambda table: dict(zip(init.model.names, table, strict=True))


@pytest.mark.parametrize("xi", [-1, -0.4, -2e-4, -1e-9, 0, 1e-13, 9e-5, 1.1e-4, 0.3, 4])
def test_a_gpds_derivatives_against_mpmath(xi):
    def logsf(y, sigma, xi):
        return -mpmath.log1p(xi * y / sigma) / xi if xi else -y / sigma

    def logpdf(y, sigma, xi):
        return (1 + xi) * logsf(y, sigma, xi) - mpmath.log(sigma)

    orders = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    for y in (1e-3, 0.7, 1.9 if xi < -0.1 else 60.0):
        with mpmath.workdps(40):
            sf, pdf = (
                [float(mpmath.diff(f, (y, 2.0, xi), order)) for order in orders]
                for f in (logsf, logpdf)
            )
        assert gpd.logpdf_slopes(y, 2.0, xi) == pytest.approx(pdf, rel=1e-10, abs=1e-14)
        assert gpd.logsf_slopes(y, 2.0, xi) == pytest.approx(sf[:1] + sf[2:], rel=1e-10, abs=1e-14)


@pytest.mark.parametrize("xi", [-0.35, 0, 1e-8, 0.5])
@pytest.mark.parametrize("width", [0, 1e-7, 0.01, 0.5])
@pytest.mark.parametrize("name", INITS)
@quiet
def test_scores_are_the_derivatives_of_the_general_likelihood(name, width, xi):
    values = np.array(shapes(name, width, xi))
    x = getattr(evtmix, name).rvs(*values, size=200, random_state=0)
    free = [j for j, value in enumerate(values) if value != width or j > 3 or width > 1e-3]
    scored, general, named = both_likelihoods(name, x, free)
    steps = 1e-6 * np.eye(values.size)[:, free]
    rises = general.terms(named(values[:, None] + steps))
    scores = (rises - general.terms(named(values[:, None] - steps))) / 2e-6
    loglik, gradient, information = scored.information(values[:, None])
    assert loglik == pytest.approx(general(named(values)), abs=1e-5)
    assert gradient[0] == pytest.approx(scores @ general.weights, rel=1e-5, abs=2e-4)
    np.testing.assert_allclose(information[0], scores * general.weights @ scores.T, 1e-5, 1e-4)
    np.testing.assert_allclose(scored.gradient(values[:, None])[1], gradient, 1e-10, 1e-10)


@pytest.mark.parametrize("name", INITS)
@quiet
def test_scores_refuse_the_laws_that_the_general_likelihood_does(name):
    rng = np.random.default_rng(0)
    values = np.array(shapes(name, 0.5, 0.3))[:, None]
    table = values * rng.choice([1, 1, 1, 0.1, 3], (values.size, 300))
    tail_shapes = [j for j, shape in enumerate(INITS[name].model.names) if "xi" in shape]
    table[tail_shapes] -= rng.choice([0, 0, 0.6, 1.2], (len(tail_shapes), 300))
    table[3 if name == "dwm" else 2, ::7] = 0
    x = np.append(getattr(evtmix, name).rvs(*values[:, 0], size=50, random_state=0), 40)
    scored, general, named = both_likelihoods(name, x, [0, 1], joins=False)
    found, expected = scored.gradient(table)[0], general(named(table))
    assert 0 < np.isinf(expected).sum() < 250
    np.testing.assert_allclose(np.where(np.isnan(found), -np.inf, found), expected, rtol=1e-6)


@pytest.mark.parametrize(("rule", "rtol"), [("exact", 1e-12), ("close", 1e-5), ("rough", 2e-3)])
@quiet
def test_a_column_of_dynamic_laws_has_the_totals_of_each_alone(rule, rtol):
    # A lone law integrates each part over its own probability scale, and a column by parts.
    rng = np.random.default_rng(0)
    table = np.exp(rng.uniform([-1.5, -2, -4, -12, -2, 0], [3.5, 2, 4, 5, 2, 0], (80, 6))).T
    table[2, ::4] *= -1
    table[3, ::9], table[5] = 0, rng.uniform(-1, 1.8, 80)
    table[:, 1] = 6, 100, 5, 1e-6, 0.1, 0  # nearly all of it has leaked across a narrow join
    x = np.array([1e-3])
    expected = np.array([Dynamic().law(*own).logpdf(x) for own in table.T])
    beside_slopes = total_slopes(table, TOTAL_RULES[rule], joins=False)[0]
    np.testing.assert_allclose(beside_slopes, totals(table, TOTAL_RULES[rule]), 1e-12)
    np.testing.assert_allclose(Dynamic(rule).law(*table[..., None]).logpdf(x), expected, 0, rtol)


@pytest.mark.parametrize("name", ["dwm", "itmgng"])
@quiet
def test_the_chain_rule_gives_the_derivatives_of_plain_differences(name):
    values = np.array(shapes(name, 0.4, 0.2))
    x = getattr(evtmix, name).rvs(*values, size=300, random_state=0)
    scored, general, named = both_likelihoods(name, x, range(values.size))

    def table(points, rows):
        return (values * np.exp(points + 0.2 * points[:, :1])).T

    points, rows = np.random.default_rng(0).normal(0, 0.05, (2, values.size)), np.arange(2)
    steps = np.full(points.shape, 1e-5)  # short, since the Hessian jumps at a zone's edge
    plain = differences(lambda *at: general(named(table(*at))), points, rows, steps)
    outer = score_derivatives(lambda *at: general.terms(named(table(*at))), general.weights)
    for coarse in (None, scored):
        chain = ChainRule(scored, table, lambda _: True, points.shape, 1e-12, coarse)
        pairs = [*zip(chain.newton(points, rows), plain, strict=True)]
        pairs += zip(chain.bhhh(points, rows), outer(points, rows), strict=True)
        for found, expected in pairs:
            np.testing.assert_allclose(found, expected, rtol=1e-3, atol=0.02)


@quiet
def test_a_search_keeps_its_path_with_cheaper_steps_and_stops_where_it_is_told():
    def derivatives(points, rows):
        hessian = -np.cosh(points)[..., None] * np.eye(3) - 1
        value = -np.cosh(points).sum(axis=1) - points.sum(axis=1) ** 2 / 2
        return value, -np.sinh(points) - points.sum(axis=1, keepdims=True), hessian

    start, lower = np.random.default_rng(0).normal(0, 2, (20, 3)), np.array([0.2, -9, -9])
    plain = trust_region(derivatives, start, lower, iterations=3)[0]
    cheap = trust_region(derivatives, start, lower, iterations=3, definite=True)[0]
    np.testing.assert_allclose(cheap, plain, atol=1e-12)
    halted = trust_region(derivatives, start, lower, until=lambda points, rows: rows >= 0)[0]
    np.testing.assert_array_equal(halted, trust_region(derivatives, start, lower, iterations=1)[0])
    hopeless = trust_region(derivatives, start, margin=1, floor=1e9)[0]
    np.testing.assert_array_equal(hopeless, start)
