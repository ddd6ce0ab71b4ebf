import numpy as np
import pytest
from scipy import special, stats

from evtmix._numerics.arrays import central_prefix, quiet
from evtmix._numerics.binning import bin_values
from evtmix._numerics.roots import solve_increasing
from evtmix._numerics.table import Table
from evtmix._optimize.newton import maximize
from evtmix._optimize.scalar import SharedSearch


@quiet
def test_newton_solves_each_row_within_its_bounds():
    centre = np.array([0.5, 1.0, 3.0])

    def valley(points, rows):
        return -((centre[rows] - points[:, 0]) ** 2) - 100 * (points[:, 1] - points[:, 0] ** 2) ** 2

    found, _ = maximize(valley, np.full((3, 2), -1.0), upper=np.array([2, np.inf]))
    np.testing.assert_allclose(found, [[0.5, 0.25], [1, 1], [2, 4]], atol=1e-3)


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
