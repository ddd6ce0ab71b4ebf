"""The default regression, against populations whose quantiles are known."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, signal, stats

import evtmix

EFFECTS = {"north": 0.0, "south": 0.5, "east": -0.4}
NEW = pd.DataFrame({"size": [0.5, 1.0, 3.0], "region": list(EFFECTS)}, index=list("abc"))
NOISE = stats.lognorm(0.6)


def scale_of(table):
    return (table["size"] ** 0.7 * np.exp(table["region"].map(EFFECTS))).to_numpy(float)


@functools.cache
def claims(n=3000):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"size": rng.lognormal(0, 0.8, n), "region": rng.choice(list(EFFECTS), n)})
    return pd.Series(scale_of(table) * NOISE.rvs(n, rng)), table


@functools.cache
def model():
    return evtmix.regress(*claims())


def assert_near(found, truth, widths=1.0):
    """Within so many widths of the 95% interval, each of which is four standard errors."""
    assert np.all((found.low < found.estimate) & (found.estimate < found.high))
    assert np.all(np.abs(found.estimate - truth) < widths * (found.high - found.low))


def test_every_risk_method_is_near_the_truth_and_agrees_with_dist():
    at, scale = model().at(NEW), scale_of(NEW)
    truth = stats.lognorm(0.6, scale=scale)
    for name, argument in [
        ("value_at_risk", 0.999),
        ("value_at_risk", 0.5),
        ("expected_shortfall", 0.99),
        ("exceedance_probability", 2 * scale),
        ("return_level", 200),
        ("return_period", 3 * scale),
        ("layer_loss", scale / 2),
    ]:
        found, function = getattr(at, name)(argument), getattr(evtmix, name)
        assert_near(found, function(truth, argument))
        np.testing.assert_allclose(found.estimate, function(at.dist, argument), rtol=1e-5)
        assert np.all(found.high < 3 * found.low)
    assert list(at.value_at_risk(0.9).to_frame().index) == list("abc")
    assert at.value_at_risk([[0.9], [0.99]]).estimate.shape == (2, 3)


@pytest.mark.parametrize("shift", [0, -2])
def test_dist_is_a_proper_distribution(shift):
    y, table = claims()
    dist = evtmix.regress(y + shift, table).at(NEW.iloc[2]).dist
    p = np.array([1e-4, 0.03, 0.3, 0.7, 0.95, 1 - 1e-6])
    np.testing.assert_allclose(dist.cdf(x := dist.ppf(p)), p, rtol=1e-7)
    grid = np.linspace(x[0], x[4], 40_001)
    assert integrate.trapezoid(dist.pdf(grid), grid) == pytest.approx(p[4] - p[0], abs=2e-4)
    slope = (dist.sf(x[5] - 1e-4) - dist.sf(x[5] + 1e-4)) / 2e-4
    assert dist.pdf(x[5]) == pytest.approx(slope, rel=1e-5)
    assert stats.kstest(dist.rvs(2000, random_state=0), dist.cdf).pvalue > 1e-3
    assert shift or dist.support()[0] == 0


def test_units_order_copies_and_constants_change_nothing():
    y, table = claims()
    expected = model().at(NEW).value_at_risk(0.999)

    def changed(t):
        return t.assign(size=5e7 + 1e6 * t["size"], copy=-t["size"], same=t.region + "!", one=1)

    order = np.random.default_rng(1).permutation(y.size)
    other = evtmix.regress(1000 * y.iloc[order], changed(table).iloc[order])
    found = other.at(changed(NEW)).value_at_risk(0.999) / 1000
    for name in ("estimate", "low", "high"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-4)
    assert [f.code for f in other.findings] == ["column-unused"] * 3


def test_collinear_columns_do_no_harm():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(2000, 2))
    y, new = x[:, 0] + rng.gumbel(size=2000), np.array([[-1.0, 0.5], [1.0, 0.0]])
    plain = evtmix.regress(y, x).at(new).value_at_risk(0.99)
    mixing = np.array([[1, 0, 1], [0, 1, 1]])
    found = evtmix.regress(y, x @ mixing).at(new @ mixing).value_at_risk(0.99)
    assert_near(found, plain.estimate, 0.2)
    np.testing.assert_allclose(found.high - found.low, plain.high - plain.low, rtol=0.25)


def test_counts_repeat_rows_and_weights_are_relative():
    y, table = (part.iloc[:800] for part in claims())
    counts = np.random.default_rng(3).integers(0, 3, 800)
    rows = np.repeat(np.arange(800), counts)
    fits = [
        evtmix.regress(y, table, counts=counts),
        evtmix.regress(y.iloc[rows], table.iloc[rows]),
        evtmix.regress(y, table, weights=counts),
        evtmix.regress(y, table, weights=1e6 * counts),
    ]
    counted, repeated, weighted, scaled = (m.at(NEW).value_at_risk(0.99) for m in fits)
    np.testing.assert_allclose(counted.estimate, repeated.estimate, rtol=1e-4)
    np.testing.assert_allclose(weighted.high, scaled.high, rtol=1e-6)
    assert np.all(weighted.high - weighted.low > counted.high - counted.low)


@pytest.mark.parametrize(("limits", "deductibles"), [(True, False), (False, True), (True, True)])
def test_limits_and_deductibles(limits, deductibles):
    y, table = claims()
    rng, options = np.random.default_rng(4), {}
    low = rng.choice([0.4, 0.8], y.size) if deductibles else np.zeros(y.size)
    y, table, low = y[y > low], table[y > low], low[y > low]
    if limits:
        high = rng.choice([4.0, 10.0], y.size)
        y, options["censored"] = np.minimum(y, high), y >= high
    if deductibles:
        options["truncation"] = (low, None)
    found = evtmix.regress(y, table, **options).at(NEW).value_at_risk([[0.5], [0.99]])
    truth = stats.lognorm(0.6, scale=scale_of(NEW))
    assert_near(found, truth.isf(np.array([[0.5], [0.01]]) * truth.sf(low.min())))


def test_the_chance_of_a_zero_depends_on_the_covariates():
    rng = np.random.default_rng(5)
    x = rng.uniform(-1, 1, 3000)
    y = np.where(rng.random(3000) < 0.5 + 0.35 * x, rng.exponential(np.exp(x / 2)), 0)
    at, new = evtmix.regress(y, x).at([-0.8, 0.8]), np.array([-0.8, 0.8])
    wet = 0.5 + 0.35 * new
    assert_near(at.exceedance_probability(0), wet)
    assert_near(at.value_at_risk(0.99), np.exp(new / 2) * np.log(100 * wet))
    assert_near(at.layer_loss(0), wet * np.exp(new / 2))
    np.testing.assert_allclose(at.layer_loss(0).estimate, at.dist.mean(), rtol=1e-5)
    assert at.value_at_risk(0.5).estimate[0] == at.dist.ppf(0.5)[0] == 0


def test_an_effect_on_the_tail_alone_is_found_there():
    rng = np.random.default_rng(6)
    x, z = rng.uniform(-1, 1, (8000, 2)), rng.normal(size=8000)
    y = np.where(z > 1.3, 1.3 + (z - 1.3) * np.exp(0.9 * x[:, 0]), z)
    fitted = evtmix.regress(y, x, terms={0: "linear"})
    table = fitted.to_frame()
    assert "tail" in table.loc["x0", "clear effect"]
    assert table.loc["x1", "clear effect"] == "none"
    found = fitted.at({"x0": [-0.8, 0.8], "x1": 0}).value_at_risk(0.999)
    assert_near(found, 1.3 + (stats.norm.isf(0.001) - 1.3) * np.exp([-0.72, 0.72]))


def test_dates_give_a_trend_a_season_and_intervals_that_allow_for_dependence():
    days = pd.date_range("2000", "2015", inclusive="left")
    t = np.arange(days.size) / 365.2425
    noise = signal.lfilter([0.6], [1, -0.8], np.random.default_rng(7).normal(size=days.size))
    y = pd.Series(0.1 * t - 3 * np.cos(2 * np.pi * t) + noise, days)
    dated, chosen = evtmix.regress(y), [200, 4000, 5300]
    found = dated.at(days[chosen]).value_at_risk(0.9)
    assert_near(found, (y - noise).iloc[chosen].to_numpy() + stats.norm.isf(0.1))
    assert list(found.to_frame().index) == list(days[chosen])
    assert float(dated.at("2000-07-19").value_at_risk(0.9)) == pytest.approx(found.estimate[0])
    columns = {"t": t, "season": t}
    plain = evtmix.regress(y.to_numpy(), columns, terms={"season": ("cyclic", 1)})
    narrow = plain.at({"t": t[chosen], "season": t[chosen]}).value_at_risk(0.9)
    assert np.mean((found.high - found.low) / (narrow.high - narrow.low)) > 1.3
    with pytest.warns(evtmix.FitWarning, match="clusters"):
        dated.maximum(rows=days[:30])


def test_estimates_of_one_model_combine_draw_by_draw():
    first, second = (model().at(NEW.iloc[[i]]).value_at_risk(0.999) for i in (2, 1))
    ratio = first / second
    assert_near(ratio, scale_of(NEW)[2] / scale_of(NEW)[1])
    assert ratio.high / ratio.low < (first.high / second.low) / (first.low / second.high)
    assert (first - model().at(NEW).value_at_risk(0.999)[2]).high == pytest.approx(0, abs=1e-9)
    with pytest.raises(ValueError, match="different fits"):
        first - evtmix.regress(*claims(500)).at(NEW).value_at_risk(0.999)


def test_the_maximum_over_rows_is_the_product_of_their_distributions():
    rows = claims()[1].iloc[:200]
    largest, each = model().maximum(rows=rows), model().at(rows).dist
    found = largest.value_at_risk([0.1, 0.99])
    np.testing.assert_allclose(each.cdf(found.estimate[:, None]).prod(axis=1), [0.1, 0.99])
    np.testing.assert_allclose(largest.dist.ppf([0.1, 0.99]), found.estimate)
    one = model().at(NEW.iloc[0]).maximum(stats.randint(5, 6)).expected_shortfall(0.9)
    same = model().maximum(rows=NEW.iloc[[0] * 5]).expected_shortfall(0.9)
    assert float(same) == pytest.approx(float(one), rel=1e-5)
    assert same.high == pytest.approx(one.high, rel=0.02)


def test_each_row_has_its_own_maximum_and_total():
    at = model().at(NEW.iloc[:2]).scaled(0, [10, 100])
    found = at.maximum(50).value_at_risk(0.9)
    np.testing.assert_allclose(found.estimate, at.dist.isf(-np.log(0.9) / 50))
    np.testing.assert_allclose(at.maximum(50).dist.ppf(0.9), found.estimate)
    total = at.total(10, layer=(5, 200))
    np.testing.assert_allclose(total.dist.mean(), 10 * at.layer_loss(5, 200).estimate, rtol=1e-4)
    alone = model().at(NEW.iloc[1]).scaled(0, 100).total(10, layer=(5, 200))
    assert total.value_at_risk(0.99).high[1] == pytest.approx(alone.value_at_risk(0.99).high)


def test_rows_outside_the_data_warn():
    with pytest.warns(evtmix.FitWarning, match="'size' lies outside") as caught:
        model().at({"size": 500, "region": "north"})
    assert caught[0].message.code == "outside-range"
    with pytest.warns(evtmix.FitWarning, match="'west'"):
        found = model().at({"size": 1, "region": [*EFFECTS, "west"]}).value_at_risk(0.5)
    assert found.estimate[3] == pytest.approx(stats.gmean(found.estimate[:3]), rel=0.03)
    assert (found.high / found.low)[3] > 2 * (found.high / found.low)[:3].max()


def test_a_level_or_a_value_that_few_rows_have_gets_a_sane_interval():
    rng, place = np.random.default_rng(0), np.arange(1500)
    x = rng.uniform(-1, 1, 1500)
    table = {"x": x, "once": place == 3, "seldom": (place < 5) * x}
    fitted = evtmix.regress(np.exp(x / 2) * NOISE.rvs(1500, rng), table)
    found = fitted.at({"x": 0, "once": [True, False], "seldom": [0, x[0]]}).value_at_risk(0.995)
    assert_near(found, NOISE.ppf(0.995))
    assert np.all(found.high < 20 * found.estimate)


def test_a_wrong_form_fails_the_check_in_a_band():
    rng = np.random.default_rng(8)
    x = rng.uniform(-1, 1, 3000)
    y = 4 * x**2 + rng.normal(size=3000)
    with pytest.warns(evtmix.FitWarning, match="Where 'x0' is"):
        check = evtmix.regress(y, x, terms={"x0": "linear"}).check()
    assert not check.ok
    assert check.to_frame().query("column == 'x0'")["fails"].any()
    assert evtmix.regress(y, x).check().ok


def test_rounded_values_with_a_slight_effect_keep_their_tail():
    rng = np.random.default_rng(9)
    x, y = rng.uniform(-1, 1, 4000), rng.normal(0, 2, 4000)
    fitted = evtmix.regress(np.round(y + 0.1 * x), x)
    assert_near(fitted.at(0).value_at_risk(0.9995), stats.norm(0, 2).isf(0.0005))
    assert [found.code for found in fitted.findings] == ["rounded-values"]


def test_it_is_saved_whole():
    at = model().at(NEW)
    expected = at.value_at_risk(0.999)
    for twin in (evtmix.from_json(model().to_json()), pickle.loads(pickle.dumps(model()))):
        assert twin == model()
        assert twin.summary() == model().summary()
        np.testing.assert_array_equal(twin.at(NEW).value_at_risk(0.999).high, expected.high)
    for result in (at, at.maximum(10), model().maximum(rows=NEW)):
        twin, dist = pickle.loads(pickle.dumps((result, result.dist)))
        np.testing.assert_array_equal(twin.value_at_risk(0.9).low, result.value_at_risk(0.9).low)
        np.testing.assert_array_equal(dist.isf(0.01), result.dist.isf(0.01))
    assert pickle.loads(pickle.dumps(model().check())).summary() == model().check().summary()


def test_a_backtest_takes_each_rows_own_forecast():
    y, table = claims()
    at = model().at(table)
    assert evtmix.backtest(at, y, 0.99).observed == np.sum(y > at.dist.isf(0.01))


@pytest.mark.parametrize("options", [{}, {"method": "mle", "fu": 1.5}])
@pytest.mark.parametrize("method", ["at", "maximum"])
def test_rows_at_which_the_effects_overflow_are_refused(method, options):
    rng = np.random.default_rng(0)
    t = rng.random(300)
    found = evtmix.regress(np.exp(t) * NOISE.rvs(300, rng), {"t": t}, **options)
    with pytest.raises(ValueError, match="effects overflow"):
        getattr(found, method)({"t": [0.5, 1e12]})


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
def test_pareto_losses_above_deductibles_do_not_send_the_scale_to_zero():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, table = 1 + rng.pareto(0.7, 300), {"a": rng.random(300), "b": rng.random(300)}
        found = evtmix.regress(x, table, truncation=(1, None))
        median = found.at({"a": 0.5, "b": 0.5}).value_at_risk(0.5)
        assert float(median) == pytest.approx(2 ** (1 / 0.7), rel=0.3)


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
def test_a_note_names_an_interaction_until_a_column_allows_for_it():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(-1, 1, (2, 4000))
    y = a + a * b + rng.gumbel(size=a.size)
    for table, expected in (({"a": a, "b": b}, 1), ({"a": a, "b": b, "both": a * b}, 0)):
        notes = [f.message for f in evtmix.regress(y, table).findings if f.code == "interaction"]
        assert ["of 'a' on the extremes depends on 'b'" in text for text in notes] == [
            True
        ] * expected
    assert "interaction" not in [found.code for found in model().findings]


def test_a_cycle_that_every_row_meets_at_one_point_is_left_out():
    x = NOISE.rvs(300, np.random.default_rng(0))
    found = evtmix.regress(x, {"day": np.arange(300)}, terms={"day": ("cyclic", 1)})
    assert any("same point of its period" in text for text in found.notes)
    assert float(found.at({"day": 3}).value_at_risk(0.5)) == pytest.approx(np.median(x), rel=0.05)
