import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from evtmix._data.empirical import Empirical
from evtmix._data.observations import Observations
from evtmix._data.reading import read_observations
from evtmix._data.turnbull import empirical_distribution


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(1, 5)), min_size=3, max_size=20))
def test_weights_answer_as_repeated_values_do(pairs):
    x, counts = np.array(sorted(pairs), dtype=float).T
    repeated = np.repeat(x, counts.astype(int))
    weighted, plain = Empirical(x, counts), Empirical(repeated)
    u, p = np.arange(-10, 10, 0.5), np.linspace(0, 1, 11)
    assert weighted.quantile(p) == pytest.approx(np.quantile(repeated, p))
    assert weighted.expanded().tolist() == repeated.tolist()
    for sign in (-1, 1):
        beyond = np.sum(sign * repeated > sign * u[:, None], axis=1)
        assert weighted.weight_beyond(sign, u).tolist() == beyond.tolist()
        for count in (1, 4, 9):
            found = weighted.thresholds_leaving(sign, count)
            assert found.tolist() == plain.thresholds_leaving(sign, count).tolist()
            assert all(np.sum(sign * repeated > sign * v) >= count for v in found)
        excesses = weighted.excesses(sign, 0.0)
        assert excesses.sums(excesses.y)[0] == np.maximum(sign * repeated, 0).sum()


def test_binning_keeps_weighted_sums_of_cubics():
    rng = np.random.default_rng(0)
    data = Empirical(np.sort(rng.standard_t(3, 5000)), rng.exponential(size=5000))
    binned = data.binned(32, [0.3])
    for power in range(4):
        expected, found = (np.sum(d.weights * d.x**power * (d.x > 0.3)) for d in (data, binned))
        assert binned.x.size < 100 and found == pytest.approx(expected, rel=1e-10)


def test_rows_keep_their_place_and_are_cut_to_their_truncation():
    low, high = np.array([3, -np.inf, 1, 2.0]), np.array([3, 5, 1, np.inf])
    sample = Observations.from_rows(low, high, np.arange(1.0, 5), np.tile([0.5, 9], (4, 1)))
    assert sample.order.tolist() == [2, 0, 1, 3] and sample.weights.tolist() == [3, 1, 2, 4]
    assert sample.censored.tolist() == [[0.5, 5], [2, 9]]
    assert np.transpose(sample.terms.intervals).tolist() == [[0.5, 5, 2], [0.5, 9, -10], [2, 9, 4]]
    x = np.random.default_rng(0).normal(size=20)
    assert x[read_observations(x).order].tolist() == sorted(x)


def test_turnbulls_estimate_is_kaplan_and_meiers_under_right_censoring():
    x, limit = np.random.default_rng(0).exponential([[1], [2]], (2, 300))
    data = stats.CensoredData.right_censored(np.minimum(x, limit), x > limit)
    found = empirical_distribution(read_observations(data))
    u = np.array([0.2, 1, 2])
    expected = stats.ecdf(data).sf.evaluate(u)
    assert found.weight_beyond(1, u) / found.total == pytest.approx(expected, rel=1e-6)
