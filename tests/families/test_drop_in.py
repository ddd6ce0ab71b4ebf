"""What clients of scipy.stats rely on, beyond the functions' values."""

import copy
import pickle
from decimal import Decimal

import numpy as np
import pytest
from scipy import optimize, stats

import evtmix
from evtmix import gammagpd, gpd, normgpd, splice
from tests.catalogue import EVERY, NAMED
from tests.marks import wrong_model

X = gpd.rvs(0, 1, 0.3, size=300, random_state=0)
FUNCTIONS = ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf")


class Labelled:
    """An array with no axes that is not NumPy's, as xarray's reductions give."""

    shape = ()

    def __init__(self, value):
        self.value = value

    def __array__(self, dtype=None, copy=None):
        return np.array(self.value, dtype=dtype)

    def __float__(self):
        return float(self.value)

    def __int__(self):
        return int(self.value)


@pytest.mark.parametrize("name", EVERY)
def test_what_clients_read_of_a_family(name):
    dist = EVERY[name]
    assert type(dist).__name__ == type(stats.norm()).__name__  # as OpenTURNS requires
    assert dist.dist.a <= dist.a < dist.b <= dist.dist.b
    from_zero = any(word in name for word in ("gammagpd", "mgamma", "weibull", "bckden", "dwm"))
    from_zero |= name.startswith(("lognormgpd", "betagpd"))
    assert (dist.dist.a, dist.dist.b) == (0 if from_zero else -np.inf, np.inf)


def test_the_ends_of_built_and_bound_families():
    assert evtmix.with_atom(gammagpd, at=-1).a == -1
    assert splice(evtmix.mgamma, tails="lower").a == -np.inf
    bounded = evtmix.bckden.bind(evtmix.Centres([1, 2], bcmethod="beta1", xmax=4))
    flat = evtmix.psden.bind(evtmix.Spline([0, 0, 0], [-1, 0, 1, 2, 3], 1))
    assert (bounded.a, bounded.b, flat.a, flat.b) == (0, 4, 0, 2)


@pytest.mark.parametrize("name", ["gpd", "gngcon", "kdengpd", "dwm", "bent-gamma"])
def test_badvalue_stands_where_scipy_puts_it(name):
    ours, theirs = copy.copy(EVERY[name].dist), stats.genpareto(0.2).dist
    ours.badvalue = theirs.badvalue = -7.0
    x, scale = np.array([[0.3], [np.nan], [1.5]]), [1, -1]
    calls = [(method, x) for method in FUNCTIONS] + [("support",), ("mean",), ("moment", 1)]
    for method, *first in calls:
        found = getattr(ours(*EVERY[name].args, scale=scale), method)(*first)
        expected = getattr(theirs, method)(*first, 0.2, scale=scale)
        np.testing.assert_equal(np.equal(found, -7), np.equal(expected, -7), err_msg=method)
    assert pickle.loads(pickle.dumps(ours)).badvalue == -7
    assert np.isnan(EVERY[name].dist.badvalue)


def test_a_borrowed_familys_badvalue_does_not_pass_for_a_number():
    gamma = stats.truncnorm(0, 1).dist
    gamma.badvalue = 0.5
    assert np.isnan(splice(gamma).cdf(1, 3, 2, 0, 1, 2.5, 1, 0.1))


@pytest.mark.parametrize(
    ("family", "shapes", "u"),
    [
        (stats.triang, (1,), 0.8),
        (stats.triang, (0,), 0.8),
        (stats.truncnorm, (-1, np.inf), 1),
        (stats.truncnorm, (-np.inf, 2), 1),
        (stats.t, (np.inf,), 1),
        (stats.trapezoid, (0, 1), 0.8),
    ],
)
def test_a_borrowed_shape_keeps_the_closed_ends_of_its_domain(family, shapes, u):
    for dist in (
        splice(family)(*shapes, 0, 1, u, 1, 0.1),
        evtmix.transformed(family)(*shapes, 0, 1, u, 1),
    ):
        assert dist.cdf(0.6) == pytest.approx(family.cdf(0.6, *shapes), rel=1e-14)
        assert dist.pdf([0.5, 0.6]) == pytest.approx(family.pdf([0.5, 0.6], *shapes), rel=1e-14)
    mixed = evtmix.cdfmix(family, stats.norm)(*shapes, 0, 1, 0, 1, u, 0.1)
    assert mixed.cdf(mixed.ppf(0.3)) == pytest.approx(0.3)


def test_a_borrowed_shape_keeps_its_open_ends_too():
    shapes = np.array([0, np.inf, 2])
    found = splice(stats.gamma).cdf(1, shapes, 0, 1, 2, 1, 0.1)
    np.testing.assert_allclose(found, [np.nan, np.nan, stats.gamma.cdf(1, 2)])


def test_a_shape_can_be_held_at_a_closed_end():
    x = normgpd.rvs(0, 1, 1.2, 0.8, 0.2, size=200, random_state=0)
    found = splice(stats.t).fit(x, fdf=np.inf, fu=1.2)
    assert found[1:] == pytest.approx(normgpd.fit(x, fu=1.2), rel=1e-4)


@wrong_model
@pytest.mark.parametrize("kind", [lambda value: Decimal(str(value)), Labelled])
def test_whatever_holds_one_number_is_one(kind):
    def answers(n):
        ensemble = evtmix.fit(gpd, X).bootstrap(n(10), rng=0)
        dist = gpd(n(0), n(1), n(0.25), scale=n(2))
        return (
            gpd.fit(X, fu=n(0.5), fxi=n(0.25), floc=n(0), fscale=n(2)),
            normgpd.fit(X, thresholds=[n(1), n(2.5)]),
            gpd.fit(X.round(1), fu=n(0.25), resolution=n(0.1), truncation=(n(-1), None)),
            ensemble.interval("xi", confidence=n(0.5)),
            evtmix.with_atom(gammagpd, at=n(-0.5)).a,
            evtmix.Centres(X, bcmethod="logtrans", offset=n(0.5)),
            (dist.ppf(n(0.5)), dist.interval(n(0.5)), dist.moment(n(2)), dist.expect(ub=n(2))),
        )

    assert answers(kind) == answers(lambda value: value)


def bounded(bounds):
    def optimizer(func, x0, args=(), disp=0):
        x0 = np.clip(x0, *np.transpose(bounds))
        return optimize.minimize(func, x0, args, method="Nelder-Mead", bounds=bounds).x

    return optimizer


@wrong_model
def test_an_optimizers_bounds_hold_as_in_scipy():
    xi, _, sigma = stats.genpareto.fit(X, floc=0, optimizer=bounded([(0, 0.1), (0.1, 9)]))
    result = evtmix.fit(gpd, X, fu=0, optimizer=bounded([(0.1, 9), (0, 0.1)]))
    assert gpd.fit(X, fu=0)[2] > 0.2
    assert (result.params["sigmau"], result.params["xi"]) == pytest.approx((sigma, xi), rel=1e-3)
    assert result.loglik == pytest.approx(result.dist.logpdf(X).sum())
    assert "know nothing of its bounds" in " ".join(result.notes)
    assert evtmix.from_json(result.to_json()) == result
    with pytest.warns(evtmix.FitWarning, match="could not match"):
        moments = gpd.fit(X, fu=0, method="MM", optimizer=bounded([(0.1, 9), (0, 0.1)]))
    assert moments[2] == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "free"),
    [
        ("gpd", {"fu": 0.5, "fscale": 2}, "sigmau xi"),
        ("gammagpd", {"fu": 3.5, "fgscale": 1}, "gshape sigmau xi"),
        ("normgpd", {"fu": 1, "tail_fraction": "free"}, "nmean nsd sigmau xi phiu"),
        ("gngcon", {"ful": -1, "fur": 1}, "nmean nsd xil xir"),
        ("kdengpd", {"fu": 1}, "bandwidth sigmau xi"),
        ("hpd", {}, "nmean nsd xi"),
    ],
)
def test_an_optimizer_gets_the_free_shapes_and_the_data(name, options, free):
    x, seen = np.sort(NAMED[name].rvs(300, random_state=0)), {}

    def optimizer(func, x0, args=(), disp=0):
        seen.update(x0=x0, args=args, loss=func(1.01 * x0, *args))
        return 1.01 * x0

    best = evtmix.fit(NAMED[name].dist, x, **options)
    result = evtmix.fit(NAMED[name].dist, x, optimizer=optimizer, **options)
    assert seen["x0"].tolist() == [best.params[shape] for shape in free.split()]
    assert (1.01 * seen["x0"]).tolist() == [result.params[shape] for shape in free.split()]
    np.testing.assert_allclose(seen["args"], [x])
    assert seen["loss"] == pytest.approx(-result.loglik)


def test_an_optimizers_impossible_answer_is_refused():
    for answer, error in (
        ([1, -0.9], stats.FitError),
        ([-1, 0], stats.FitError),
        ([1], ValueError),
    ):
        with pytest.raises(error, match="optimizer"):
            gpd.fit(X, fu=0, optimizer=lambda *args, answer=answer, **kwds: answer)


def test_the_rest_of_scipys_documented_behaviour():
    ours, theirs = gpd(0, 1, 0.2), stats.genpareto(0.2)
    assert gpd.rvs(0, 1, 0.2, loc=2, scale=[0, 1], random_state=0) == pytest.approx(
        stats.genpareto.rvs(0.2, loc=2, scale=[0, 1], random_state=0)
    )
    wave = {"func": lambda x: np.exp(1j * x), "ub": 9, "complex_func": True}
    assert ours.expect(**wave) == pytest.approx(theirs.expect(**wave))
    narrow = ours.expect(lambda x: 1 < x < 1.0001, points=[1, 1.0001])
    assert narrow == pytest.approx(theirs.cdf(1.0001) - theirs.cdf(1))
    assert gpd.fit_loc_scale(X, 0, 1, 0.2) == pytest.approx(stats.genpareto.fit_loc_scale(X, 0.2))
    for call in (
        lambda: ours.pdf(None),
        lambda: ours.ppf(None),
        lambda: gpd(0, 1, 0.2, scale=None),
        lambda: ours.expect(weight="cos", wvar=1),
        lambda: ours.expect(xi=0.1),
    ):
        with pytest.raises(TypeError):
            call()


def test_nnlf_sums_along_the_first_axis():
    table = X.reshape(100, 3)
    expected = stats.genpareto.nnlf((0.2, 0, 1), table)
    np.testing.assert_allclose(gpd.nnlf((0, 1, 0.2, 0, 1), table), expected)
    assert gpd.nnlf((0, -1, 0.2, 0, 1), X) == gpd.nnlf((1, 1, 0.2, 0, 1), X) == np.inf


@pytest.mark.parametrize("name", [name for name in EVERY if len(EVERY[name].args) > 1])
def test_no_shapes_give_no_draws(name):
    *others, _ = EVERY[name].args
    assert EVERY[name].dist.rvs(*others, []).shape == stats.gamma.rvs([]).shape


@pytest.mark.parametrize("order", [np.inf, np.nan, -1, [1, 2]])
def test_an_impossible_order_is_named(order):
    with pytest.raises(ValueError, match="whole number"):
        gpd.moment(order, 0, 1, 0.2)
