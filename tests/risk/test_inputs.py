"""Risk measures of whatever distributions and arguments scipy's users hold."""

import math
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import evtmix
from evtmix import FitWarning, gpd, layer_loss, return_period, value_at_risk

ARGUMENTS = {
    "value_at_risk": 0.9,
    "expected_shortfall": 0.9,
    "return_level": 20,
    "return_period": 2.5,
    "layer_loss": 2.5,
    "mean_excess": 2.5,
}
variables = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")


def measures(dist):
    lower = evtmix.expected_shortfall(dist, 0.9, tail="lower")
    return np.array([lower, *(getattr(evtmix, name)(dist, x) for name, x in ARGUMENTS.items())])


@variables
def test_random_variables_agree_with_frozen_distributions():
    for variable, frozen in (
        (stats.Normal(), stats.norm()),
        (3 * stats.Normal(mu=[[0], [1]], sigma=[1, 2]), stats.norm([[0], [3]], [3, 6])),
        (stats.make_distribution(stats.gamma)(a=2), stats.gamma(2)),
        (stats.make_distribution(gpd)(u=0, sigmau=1, xi=0.3), gpd(0, 1, 0.3)),
        (stats.Binomial(n=[10, 20], p=0.3), stats.binom([10, 20], 0.3)),
    ):
        np.testing.assert_allclose(measures(variable), measures(frozen), rtol=1e-8)


@variables
def test_a_mixture_of_variables_and_their_errors():
    mixture = stats.Mixture([stats.Normal(), stats.Normal(mu=2, sigma=3)], weights=[0.9, 0.1])
    parts = layer_loss(stats.norm([0, 2], [1, 3]), 4)
    assert layer_loss(mixture, 4) == pytest.approx(parts @ [0.9, 0.1], rel=1e-9)
    assert mixture.ccdf(value_at_risk(mixture, 0.99)) == pytest.approx(0.01)
    for dist, message in (
        (stats.Normal, "frozen"),
        (stats.Normal(sigma=-1), "invalid"),
        (stats.Normal(mu=np.zeros(1001)), "limit of 1,000"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            layer_loss(dist, 1)


@pytest.mark.parametrize("family", [lambda **k: gpd(0, 1, 0.2, **k), stats.norm])
def test_labelled_missing_and_masked_parameters(family):
    expected = measures(family(scale=[1, 2]))
    for scale in (pd.Series([1, 2], ["a", "b"]), xr.DataArray([1, 2]), [Decimal(1), Decimal(2)]):
        np.testing.assert_array_equal(measures(family(scale=scale)), expected)
    np.testing.assert_array_equal(
        measures(family(scale=[np.nan, 1, 2])), np.insert(expected, 0, np.nan, axis=1)
    )
    found = value_at_risk(family(scale=np.ma.masked_values([1, 2, -9], -9)), 0.9)
    assert found.tolist() == [*expected[1], None]
    with pytest.raises(ValueError, match="invalid"):
        value_at_risk(family(scale=np.nan), 0.9)


@pytest.fixture(scope="module")
def result():
    return evtmix.fit(gpd, gpd.rvs(0, 1, 0.2, size=400, random_state=0), fu=1)


@pytest.mark.parametrize(("name", "x"), ARGUMENTS.items())
def test_decimals_labelled_scalars_and_masked_arguments(name, x, result):
    calls = [lambda x: getattr(evtmix, name)(gpd(0, 1, 0.2), x)]
    if name != "mean_excess":
        calls.append(lambda x: getattr(result, name)(x).high)
    for call in calls:
        expected = call(x)
        assert call(Decimal(str(x))) == call(xr.DataArray(x)) == expected
        for fill in (1e20, -999):
            found = call(np.ma.masked_values([x, fill], fill))
            assert found.tolist() == [expected, None] and np.isnan(found.data[1])
        assert call(np.ma.masked_all(2)).mask.all() and call(np.ma.masked) is np.ma.masked


def test_a_masked_rate_masks_the_result(result):
    rate = np.ma.masked_values([4, 0], 0)
    assert return_period(gpd(0, 1, 0.5), 18, rate=rate).tolist() == [pytest.approx(25), None]
    found = result.return_level([[50], [60]], sample_rate=rate)
    assert found.estimate.mask.tolist() == [[False, True]] * 2 and "nan" in repr(found)


class ShortSighted(stats.rv_continuous):
    """Student's t, with probabilities that drop to 0 past 300, as those of levy_stable do."""

    def _pdf(self, x, df):
        return stats.t._pdf(x, df)

    def _cdf(self, x, df):
        return np.where(x < -300, 0, np.where(x > 300, 1, stats.t._cdf(x, df)))

    def _ppf(self, p, df):
        return np.clip(stats.t._ppf(p, df), -300, 300)


def test_a_tail_that_ends_before_its_density_does():
    short, true = ShortSighted(name="short")(1.5), stats.t(1.5)
    np.testing.assert_allclose(measures(short), measures(true), rtol=1e-6)
    widths = [50, 1000, 1e30]
    np.testing.assert_allclose(layer_loss(short, -3, widths), layer_loss(true, -3, widths), 1e-6)
    assert layer_loss(short.dist(0.9), 100) == np.inf
    for call in (value_at_risk, evtmix.expected_shortfall):
        with pytest.warns(FitWarning, match="disagrees with its density"):
            call(short, 0.999999, tail="lower")
    for call in (return_period, layer_loss, evtmix.mean_excess):
        with pytest.warns(FitWarning, match="disagrees with its density"):
            call(short, 1000)
    assert return_period(stats.norm(), 50) == return_period(stats.uniform(), 1) == np.inf


def test_a_layer_where_the_sf_drops_to_zero_too_early():
    """The tail is c·x^−1.5 to within 0.2% there, with c = Γ(1.5)·sin(0.75π)/π."""
    c = math.gamma(1.5) * math.sin(0.75 * math.pi) / math.pi
    assert layer_loss(stats.levy_stable(1.5, 0), 100) == pytest.approx(2 * c / 10, rel=2e-3)
