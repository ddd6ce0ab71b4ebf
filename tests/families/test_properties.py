"""What must hold for every family. A new one is covered as soon as it is registered."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import evtmix
from evtmix import Centres
from evtmix._numerics.arrays import quiet
from tests import naive
from tests.catalogue import EVERY, NAMED, shapes_of, varied
from tests.marks import wrong_model

_POSITIVE = [0.1, 0.4, 0.9, 1.5, 2.6]
KERNEL_VARIANTS = {
    f"kdengpd-{kernel}": evtmix.kdengpd(Centres(_POSITIVE, kernel=kernel), 1.1, 1.8, 0.5, 0.2)
    for kernel in naive.KERNELS[1:]
} | {
    f"{family.name}-{'-'.join(map(str, options.values()))}": family(
        Centres(_POSITIVE, **options), 0.7, *tail
    )
    for options in (
        *({"bcmethod": method} for method in naive.CORRECTIONS[1:7]),
        *({"bcmethod": method, "xmax": 4} for method in naive.CORRECTIONS[7:]),
        *({"bcmethod": method, "kernel": "biweight"} for method in naive.CORRECTIONS[:5]),
        {"nn": "zero"},
        {"bcmethod": "logtrans", "offset": 0.2},
    )
    for family, tail in ((evtmix.bckden, ()), (evtmix.bckdengpdcon, (1.6, 0.2)))
}
FITTED = EVERY | {"gammagpd-atom": evtmix.with_atom(evtmix.gammagpd)(0.2, 2, 1, 4, 1.5, 0.1)}
TOTALS = {
    "compound": evtmix.compound(NAMED["gammagpd"], 3),
    "compound-many": evtmix.compound(stats.lognorm(0.5), stats.nbinom(200, 0.2)),
    "compound-layer": evtmix.compound(stats.lognorm(1), 4, layer=(1, 2)),
}
CASES = FITTED | KERNEL_VARIANTS | TOTALS

every = pytest.mark.parametrize("name", CASES)
variations = given(
    factors=st.lists(st.floats(0.7, 1.4), min_size=12, max_size=12),
    xi=st.sampled_from([-0.6, -0.1, 0.0, 1e-10, 0.3, 1.5]),
    phi=st.none() | st.floats(0.02, 0.4),
)


def make(name, factors, xi, phi):
    if name in TOTALS:  # which have no shapes to vary
        return TOTALS[name], {}
    base = varied(CASES[name], factors)
    shapes = shapes_of(base)
    shapes |= {key: xi for key in shapes if key.startswith("xi")}
    shapes |= {key: phi for key in base.dist.shapes.split(", ") if key.startswith("phi")}
    dist = base.dist(**shapes)
    assume(not np.isnan(dist.median()))
    return dist, shapes


@quiet
def bends(dist):
    """Where quadrature must break. This and the atoms are all that tests take from a law."""
    return dist.dist._setting(dist.args, dist.kwds).law.knots()


@quiet
def atoms(dist):
    """Their places and their probabilities."""
    return dist.dist._setting(dist.args, dist.kwds).law.point_masses()


def on_atoms(dist, x):
    """The probability of exactly each x."""
    places, masses = atoms(dist)
    return (x[:, None] == places) @ masses


def joins(shapes):
    """Each threshold, and each edge of a transition zone."""
    cuts = [
        (key, value)
        for key, value in shapes.items()
        if key in ("u", "ul", "ur", "u_1", "u_2", "cmu")
    ]
    widths = [shapes.get("epsilon", shapes.get("epsilon" + key[1:], 0)) for key, _ in cuts]
    return np.unique(
        [u + side * w for (_, u), w in zip(cuts, widths, strict=True) for side in (-1, 0, 1)]
    )


@every
@settings(max_examples=6)
@variations
def test_cdf_is_continuous_rising_and_the_complement_of_sf(name, factors, xi, phi):
    dist, shapes = make(name, factors, xi, phi)
    u = joins(shapes)
    x = np.sort(
        np.concatenate([np.linspace(-12, 25, 300), u, u - 1e-10, u + 1e-10, [-1e200, 1e200]])
    )
    cdf, sf = dist.cdf(x), dist.sf(x)
    assert np.all(np.diff(cdf) >= -1e-14) and cdf.min() >= 0 and cdf.max() <= 1
    np.testing.assert_allclose(cdf + sf, 1, atol=1e-12)
    np.testing.assert_allclose(dist.cdf(u - 1e-10), dist.cdf(u + 1e-10), atol=1e-8)
    for log, plain in ((dist.logcdf, cdf), (dist.logsf, sf), (dist.logpdf, dist.pdf(x))):
        np.testing.assert_allclose(np.exp(log(x)), plain, rtol=1e-9, atol=1e-290, equal_nan=False)


@every
@settings(max_examples=4)
@variations
def test_density_integrates_to_the_cdf_and_to_one(name, factors, xi, phi):
    dist, shapes = make(name, factors, xi, phi)
    places, jumps = atoms(dist)
    first = jumps[0] if jumps.size else 0  # that at 0, below all the rest
    q = dist.ppf(first + (1 - first) * stats.logistic.cdf(np.linspace(-14, 14, 400)))
    edges = np.concatenate([q, joins(shapes), bends(dist), places])
    edges = np.unique(np.clip(edges, q[0], q[-1]))
    nodes, weights = naive.rule(edges, 8)
    masses = (dist.pdf(nodes) * weights).reshape(-1, 8).sum(axis=1) + on_atoms(dist, edges[1:])
    np.testing.assert_allclose(np.cumsum(masses), dist.cdf(edges[1:]) - dist.cdf(q[0]), atol=1e-7)
    assert masses.sum() / (1 - first) + 2 * stats.logistic.cdf(-14) == pytest.approx(1, abs=1e-7)


@every
@settings(max_examples=6)
@variations
def test_quantiles_invert_to_the_last_digits(name, factors, xi, phi):
    dist, _ = make(name, factors, xi, phi)
    p = np.array([1e-40, 1e-15, 1e-6, 1e-3, *np.linspace(0.02, 0.98, 17), 1 - 1e-6])
    for quantile, beyond in ((dist.ppf, dist.cdf), (dist.isf, dist.sf)):
        x = quantile(p)
        # Beside a finite end, neighbouring floats can differ by more than the tolerance.
        step = 1e-15 * np.maximum(np.abs(x), np.abs(x) > 1e-18) + 5e-324
        around = np.sort([beyond(x - step), beyond(x + step)], axis=0)
        assert np.all(around[0] <= p * (1 + 1e-10)) and np.all(p * (1 - 1e-10) <= around[1])
    assert tuple(dist.ppf([0, 1])) == dist.support() == tuple(dist.isf([1, 0]))


@pytest.mark.parametrize(
    "name",
    [
        n
        for n, d in CASES.items()
        if "con" in d.dist.name or d.dist.name.startswith(("itm", "trans", "cdf", "dwm"))
    ],
)
@settings(max_examples=6)
@variations
def test_density_is_continuous_where_it_should_be(name, factors, xi, phi):
    dist, shapes = make(name, factors, xi, phi)
    u = joins(shapes)
    np.testing.assert_allclose(dist.pdf(u - 1e-10), dist.pdf(u + 1e-10), rtol=1e-6, atol=1e-9)


@every
def test_samples_follow_the_cdf(name):
    dist = CASES[name]
    x = dist.rvs(20_000, random_state=0)
    jump = on_atoms(dist, x) * np.random.default_rng(1).random(x.size)
    assert stats.kstest(dist.cdf(x) - jump, "uniform").pvalue > 1e-4


@every
def test_moments_and_entropy_match_quadrature_of_the_quantiles(name):
    dist = CASES[name]
    marks = np.concatenate([bends(dist), atoms(dist)[0], atoms(dist)[0] - 1e-12])
    x, weights = [], []
    for quantile, beyond in ((dist.ppf, dist.cdf), (dist.isf, dist.sf)):
        levels = np.append(np.geomspace(1e-45, 1e-3, 80), np.linspace(1e-3, 0.5, 200))
        p, w = naive.rule(np.unique(np.clip(np.append(levels, beyond(marks)), 1e-45, 0.5)), 8)
        x, weights = np.append(x, quantile(p)), np.append(weights, w)
    mean = np.sum(weights * x)
    assert dist.mean() == pytest.approx(mean, rel=1e-5, abs=1e-8)
    assert dist.var() == pytest.approx(np.sum(weights * (x - mean) ** 2), rel=1e-5)
    assert dist.moment(2) == pytest.approx(np.sum(weights * x**2), rel=1e-5)
    moved = dist.dist.moment(2, *dist.args, loc=3, scale=2)
    assert moved == pytest.approx(np.sum(weights * (3 + 2 * x) ** 2), rel=1e-5)
    assert dist.expect(np.tanh) == pytest.approx(np.sum(weights * np.tanh(x)), abs=1e-5)
    logs = np.clip(dist.logpdf(x), -700, 700)
    logs = np.log(jump := on_atoms(dist, x), out=logs, where=jump > 0)
    assert dist.entropy() == pytest.approx(-np.sum(weights * logs), abs=1e-5)


@pytest.mark.parametrize("name", FITTED)
@quiet
def test_a_familys_range_holds_its_members_and_reaches_down_only_if_they_can(name):
    dist = FITTED[name]
    (low, high), (least, greatest) = dist.support(), dist.dist._model.widest_support
    assert (dist.dist.a, dist.dist.b) == (least, greatest) and least <= low and high <= greatest
    if name in NAMED and "centres" not in dist.dist.shapes and "spline" not in dist.dist.shapes:
        assert least == (0 if low == 0 and name != "gpd" else -np.inf)


@pytest.mark.parametrize("name", FITTED)
def test_shapes_broadcast_and_invalid_ones_give_nan(name):
    base = FITTED[name]
    rows = [varied(base, [factor] * 12) for factor in (1.0, 1.05, np.nan)]
    args = [
        np.array(c) if isinstance(c[0], float) else c[0]
        for c in zip(*(r.args for r in rows), strict=True)
    ]
    dist, p = (
        base.dist(*args, loc=[1, 1, 1], scale=[2, 2, 2 if base.args[1:] else -1]),
        np.array([[0.02], [0.5], [0.99]]),
    )
    x = dist.ppf(p)
    assert x.shape == (3, 3) and np.isnan(x[:, 2]).all() and np.isnan(dist.mean()[2])
    assert np.isnan(dist.pdf(1.0)[2]) and np.isnan(dist.support()[0][2])
    for i, row in enumerate(rows[:2]):
        z = row.ppf(p[:, 0])
        np.testing.assert_allclose(x[:, i], 1 + 2 * z, rtol=1e-9)
        np.testing.assert_allclose(dist.pdf(x)[:, i], row.pdf(z) / 2, rtol=1e-8)
        reached = np.maximum(p[:, 0], shapes_of(row).get("patom", 0))
        np.testing.assert_allclose(dist.logsf(x)[:, i], np.log1p(-reached), rtol=1e-8)
        assert dist.std()[i] == pytest.approx(2 * row.std())
    assert base.dist.rvs(
        *(a[:2] if isinstance(a, np.ndarray) else a for a in args), size=(4, 2), random_state=0
    ).shape == (4, 2)


@pytest.mark.parametrize("name", FITTED)
def test_fits_follow_a_change_of_units(name):
    truth, p = FITTED[name], [0.01, 0.3, 0.9, 0.999]
    family, x = truth.dist, truth.rvs(600, random_state=5)
    plain = evtmix.fit(family, x)
    for unit in (3e-7, 7e5):
        options = {"fscale": unit} if name.startswith("beta") else {}
        scaled = evtmix.fit(family, unit * x, **options)
        np.testing.assert_allclose(
            scaled.dist.ppf(p) / unit, plain.dist.ppf(p), rtol=2e-5, atol=2e-5
        )
        assert scaled.loglik + np.count_nonzero(x) * np.log(unit) == pytest.approx(
            plain.loglik, abs=1e-5
        )


@pytest.mark.parametrize("name", NAMED)
@wrong_model
def test_any_shape_can_be_held(name):
    truth = NAMED[name]
    x = truth.rvs(600, random_state=2)
    for shape, value in shapes_of(truth).items():
        if shape != "centres":
            result = evtmix.fit(truth.dist, x, **{"f" + shape: value})
            assert result.params[shape] == value and shape not in result.se
            direct = getattr(
                truth.dist, "loo_loglik", lambda **kw: truth.dist.logpdf(x, **kw).sum()
            )
            assert result.loglik == pytest.approx(direct(**result.params), abs=1e-7)


@pytest.mark.parametrize("name", ["kdengpd", "bckden", "mgamma", "psden", "dwm", "itmgng"])
def test_very_many_quantiles_are_as_exact_as_few(name):
    p = np.append(np.random.default_rng(0).random(160_000), [1e-7, 1 - 1e-7])
    dist = NAMED[name]
    np.testing.assert_allclose(dist.cdf(dist.ppf(p)), p, rtol=1e-9)
