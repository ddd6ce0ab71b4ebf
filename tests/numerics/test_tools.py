import numpy as np
import pytest
from scipy import optimize, special, stats

from evtmix._numerics.arrays import BLOCK, central_prefix, quiet
from evtmix._numerics.binning import bin_values
from evtmix._numerics.mean_test import positive_mean_pvalue
from evtmix._numerics.roots import solve_increasing
from evtmix._numerics.table import Table
from evtmix._optimize.newton import maximize, numeric_derivatives, trust_region
from evtmix._optimize.scalar import SharedSearch


@quiet
def test_newton_solves_each_row_within_its_bounds():
    centre = np.array([0.5, 1.0, 3.0])

    def valley(points, rows):
        return -((centre[rows] - points[:, 0]) ** 2) - 100 * (points[:, 1] - points[:, 0] ** 2) ** 2

    found, _ = maximize(valley, np.full((3, 2), -1.0), upper=np.array([2, np.inf]))
    np.testing.assert_allclose(found, [[0.5, 0.25], [1, 1], [2, 4]], atol=1e-3)


@pytest.mark.parametrize("size", [1, 2, 5])
@quiet
def test_newton_matches_bounded_least_squares(size):
    rng = np.random.default_rng(size)
    a, b = rng.normal(size=(30, size + 2, size)), rng.normal(0, 3, (30, size + 2))

    def objective(points, rows):
        return -np.sum((np.einsum("nij,nj->ni", a[rows], points) - b[rows]) ** 2, axis=1)

    found, _ = maximize(objective, np.zeros((30, size)), np.full(size, -0.5), np.full(size, 0.7))
    expected = [optimize.lsq_linear(*row, (-0.5, 0.7), "bvls").x for row in zip(a, b, strict=True)]
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("weighted", [False, True])
def test_binning_treats_both_tails_alike_and_keeps_a_likelihood(weighted):
    rng = np.random.default_rng(0)
    x, w = np.sort(rng.standard_t(2, 20_001)), rng.uniform(1, 1 + weighted, 20_001)
    nodes, masses = bin_values(x, weights=w)
    mirrored, mirrored_masses = bin_values(-x[::-1], weights=w[::-1])
    np.testing.assert_allclose(-mirrored[::-1], nodes, atol=1e-9)
    np.testing.assert_allclose(mirrored_masses[::-1], masses, rtol=1e-6)
    assert masses @ stats.t.logpdf(nodes, 2) == pytest.approx(w @ stats.t.logpdf(x, 2), abs=0.05)


def test_condensed_sums_are_exact_for_cubics_on_each_side_of_a_cut():
    x = np.sort(np.random.default_rng(0).standard_t(3, 5000))
    nodes, weights = bin_values(x, np.array([1234]))
    assert nodes.size < 200
    for power in range(4):
        found = np.sum((weights * nodes**power)[nodes < x[1234]])
        assert found == pytest.approx(np.sum(x[:1234] ** power), rel=1e-11)


@quiet
def test_table_keeps_relative_precision_in_both_tails():
    table = Table(stats.norm.pdf, np.linspace(-35, 35, 8))
    x = np.linspace(-30, 30, 101)
    np.testing.assert_allclose(table.beyond(-1, x), special.ndtr(x), rtol=1e-10)
    np.testing.assert_allclose(table.beyond(1, x), special.ndtr(-x), rtol=1e-10)


@quiet
def test_roots_survive_a_useless_slope():
    target = np.array([-5.0, 0.3, 40.0])
    for slope in (0.0, 1e300, np.nan):
        found = solve_increasing(
            lambda x, rows, s=slope: (x - target[rows], np.full(x.size, s)),
            np.full(3, -100.0),
            np.full(3, 100.0),
        )
        np.testing.assert_allclose(found, target, rtol=1e-14)


@quiet
def test_shared_search_finds_a_peak_outside_its_first_grid():
    search = SharedSearch(lambda t: np.array([-((t - 0.2) ** 2), 1 - np.cosh(t - 6) / 50]), -9, 9)
    search.visit([-1, 0, 1])
    search.widen(1)
    search.polish(1e-3)
    assert search.best() == (pytest.approx(6, abs=1e-3), 1)


def test_an_extreme_term_spoils_only_sums_that_hold_it():
    prefix = central_prefix(np.array([-np.inf, 1e30, 1, 2, 3, 4]))
    assert prefix[6] - prefix[2] == 10


def test_a_sample_of_many_blocks_is_binned_at_its_widest_gaps():
    rng = np.random.default_rng(0)
    jumps = np.array([BLOCK // 3, BLOCK, BLOCK + 1, 2 * BLOCK + 17])
    x, weights = np.sort(rng.random(3 * BLOCK)), rng.random(3 * BLOCK)
    x += np.searchsorted(jumps, np.arange(x.size), "right")
    nodes, masses = bin_values(x, weights=weights)
    for row in [*jumps, x.size]:
        found = np.sum((masses * nodes**3)[nodes < x[row - 1] + 0.5])
        assert found == pytest.approx(np.sum((weights * x**3)[:row]), rel=1e-11)


@quiet
def test_a_margin_leaves_only_rows_that_cannot_catch_up():
    heights, calls = np.array([0.0, 0.5, -1e4]), []

    def hills(points, rows):
        calls.append(rows)
        return heights[rows] - np.sum(points**4, axis=1)

    _, values = maximize(hills, np.ones((3, 2)), margin=1.0)
    np.testing.assert_allclose(values, [0, 0.5, -1e4 - 2], atol=1e-8)
    assert not any(2 in rows for rows in calls[1:])


@quiet
def test_a_refused_step_is_shortened_without_more_hessians():
    sizes = []

    def walled(points, rows):
        """Flat at first, so that the first step is the longest allowed, and far past the wall."""
        sizes.append(len(points))
        return np.sum(points - np.exp(3000 * points - 15) / 3000, axis=1)

    start = np.zeros((1, 4))
    found, _ = maximize(walled, start, tolerance=1e-14)
    np.testing.assert_allclose(found, 0.005, rtol=1e-3)
    with_retreats, sizes[:] = sum(sizes), []
    trust_region(numeric_derivatives(walled, start.shape), start, tolerance=1e-14)
    assert with_retreats < sum(sizes)


@pytest.mark.parametrize("t", [-1.0, 0.0, 2.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_large_samples_test_of_the_mean_follows_the_edgeworth_expansion(sign, t):
    """P(T ≤ t) = Φ(t) + skewness·(2t² + 1)·φ(t)/(6√n) + O(1/n) for Student's T."""
    x = sign * stats.expon.ppf((np.arange(100_000) + 0.5) / 100_000)
    x += t * stats.sem(x) - x.mean()
    term = stats.skew(x) * (2 * t**2 + 1) * stats.norm.pdf(t) / (6 * np.sqrt(x.size))
    assert stats.norm.sf(t) - positive_mean_pvalue(x) == pytest.approx(term, rel=0.02)
