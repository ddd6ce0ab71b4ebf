import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import hill, mean_residual_life, parameter_stability, pickands

X = stats.pareto.rvs(2.5, size=400, random_state=0)
TOP = np.sort(X)[::-1]


def test_mean_residual_life_by_hand():
    found = mean_residual_life(range(1, 41), thresholds=[35], confidence=0.9)
    assert (found.counts[0], found.estimate[0]) == (5, 3)
    assert [found.high[0] - 3, 3 - found.low[0]] == pytest.approx([1.644854 * 0.5**0.5] * 2)


def test_stability_matches_separate_fits():
    found = parameter_stability(X, thresholds=[1.2, 1.8])
    for i, u in enumerate(found.thresholds):
        result = evtmix.fit(evtmix.gpd, X, fu=u)
        xi, sigma = result.params["xi"], result.params["sigmau"]
        assert (found.estimate[i], found.modified_scale.estimate[i]) == pytest.approx(
            (xi, sigma - xi * u)
        )
        assert found.high[i] - xi == pytest.approx(1.959964 * result.se["xi"], rel=1e-3)


def test_hill_against_a_naive_version():
    naive = np.array([np.log(TOP[:k] / TOP[k]).mean() for k in range(1, 400)])
    plain, smooth = hill(X), hill(X, smooth=True, alternative_axis=True)
    np.testing.assert_allclose(plain.estimate, naive)
    np.testing.assert_allclose(plain.thresholds, TOP[1:])
    np.testing.assert_allclose(smooth.estimate, [naive[k : 2 * k].mean() for k in range(1, 200)])
    np.testing.assert_allclose(400**smooth.axis, smooth.counts)


def test_pickands_against_a_naive_version():
    ratios = [
        (TOP[k - 1] - TOP[2 * k - 1]) / (TOP[2 * k - 1] - TOP[4 * k - 1]) for k in range(1, 101)
    ]
    np.testing.assert_allclose(pickands(X).estimate, np.log2(ratios))
    with pytest.warns(evtmix.FitWarning, match="value 99 looks like a code"):
        assert np.isnan(pickands(np.append(X, [99] * 4)).estimate[0])


@pytest.mark.parametrize("diagnostic", [mean_residual_life, parameter_stability, hill, pickands])
def test_the_lower_tail_mirrors_the_upper(diagnostic):
    upper, lower = diagnostic(X), diagnostic(-X, tail="lower")
    a, b = np.argsort(upper.thresholds), np.argsort(-lower.thresholds)
    np.testing.assert_allclose(lower.thresholds[b], -upper.thresholds[a])
    np.testing.assert_allclose(lower.high[b], upper.high[a])
    with pytest.raises(ValueError, match="hold 8 usable values"):
        diagnostic(X[:8])
    with pytest.raises(ValueError, match="Write 95% as"):
        diagnostic(X, confidence=95)


@pytest.mark.parametrize(
    ("diagnostic", "index", "truth"),
    [
        (lambda x: mean_residual_life(x, thresholds=[1.2]), 0, 0.3),
        (lambda x: parameter_stability(x, thresholds=[1.2]), 0, 0.2),
        (lambda x: parameter_stability(x, thresholds=[1.2]).modified_scale, 0, 0.0),
        (hill, 30, 0.2),
        (lambda x: hill(x, smooth=True), 30, 0.2),
        (pickands, 100, 0.2),
    ],
)
def test_bands_cover_a_known_gpd(diagnostic, index, truth):
    results = (diagnostic(stats.pareto.rvs(5, size=2000, random_state=seed)) for seed in range(400))
    covered = np.mean([r.low[index] <= truth <= r.high[index] for r in results])
    assert covered == pytest.approx(0.95, abs=0.035)


def test_hill_needs_positive_values():
    with pytest.raises(ValueError, match=r"2 of 402 values are not positive. Pass x\[x > 0\]"):
        hill(np.append(X, [0, -1]))
