"""An estimate and its interval rest on one model, and any disagreement with the data is stated."""

import numpy as np
import pytest
from scipy import signal, stats

import evtmix
from evtmix import FitWarning, autofit, fit
from tests.datasets import load

pytestmark = pytest.mark.filterwarnings("ignore:This fit:evtmix.FitWarning")
X = np.random.default_rng(0).standard_t(5, 3000)


@pytest.mark.parametrize("confidence", [0.8, 0.95, 0.99])
@pytest.mark.parametrize("scale", [1, 1000])
def test_a_bulk_that_the_data_contradict_gives_way_to_them(confidence, scale):
    costs = scale * load("meddol")[load("meddol") > 0]
    result = fit(evtmix.lognormgpd, costs, method="tail", fscale=scale)
    fitted = evtmix.layer_loss(result.dist, 0, 2500 * scale)
    with pytest.warns(FitWarning, match=f"gives {fitted:.5g} here".replace("+", r"\+")):
        found = result.layer_loss(0, 2500 * scale, confidence=confidence)
    losses = np.minimum(costs, 2500 * scale)
    assert found.estimate == pytest.approx(losses.mean(), rel=0.01)
    margin = stats.norm.isf((1 - confidence) / 2) * stats.sem(losses)
    assert (found.high - found.low) / 2 == pytest.approx(margin, rel=0.15)
    assert "result.dist is off" in " ".join(str(found).split())


def test_an_estimator_that_the_likelihood_rules_out_says_so():
    x = evtmix.gpd.rvs(0, 1, 0.9, size=5000, random_state=0)
    with pytest.warns(FitWarning, match="outside the interval"):
        found = fit(evtmix.gpd, x, fu=0, method="mm").value_at_risk(0.999)
    assert found.estimate == pytest.approx(fit(evtmix.gpd, x, fu=0).dist.ppf(0.999), rel=1e-4)


@pytest.mark.parametrize("confidence", [0.05, 0.5, 0.95])
@pytest.mark.parametrize("name", ["rain", "danish", "surge"])
def test_autofit_holds_its_estimates_inside_unstretched_intervals_in_silence(name, confidence):
    result, levels = autofit(load(name)), [0.5, 0.6, 0.75, 0.9, 0.99, 0.9999]
    found = result.value_at_risk(levels, confidence=confidence)
    draws = result.ensemble.value_at_risk(levels, confidence=confidence)
    np.testing.assert_array_equal([found.low, found.high], [draws.low, draws.high])
    assert np.all((found.low <= found.estimate) & (found.estimate <= found.high))


@pytest.mark.parametrize("family", [evtmix.gammagpd, evtmix.gpd])
def test_rounded_values_give_intervals_for_the_unrounded_quantiles(family):
    truth, levels, covered = stats.gamma(4, scale=2), np.array([0.2, 0.35, 0.45]), []
    for seed in range(12):
        x = truth.rvs(5000, random_state=seed).round()
        found = fit(family, x, method="tail", resolution=1).ensemble.value_at_risk(levels)
        covered.append((found.low < truth.ppf(levels)) & (truth.ppf(levels) < found.high))
        assert np.all(found.high - found.low < 0.4)
    assert np.mean(covered) > 0.85


@pytest.mark.parametrize("sign", [1, -1])
def test_the_scales_error_is_that_at_the_reported_threshold(sign):
    family, name = (evtmix.gpd, "") if sign > 0 else (evtmix.gng, "l")
    fits = [
        fit(family, sign * stats.t.rvs(4, size=2000, random_state=seed), method="tail")
        for seed in range(40)
    ]
    u, sigma = (np.array([f.params[key + name] for f in fits]) for key in ("u", "sigmau"))
    error = np.std(sigma - stats.t.sf(sign * u, 4) / stats.t.pdf(u, 4))
    assert np.median([f.se["sigmau" + name] for f in fits]) == pytest.approx(error, rel=0.6)
    assert np.linalg.eigvalsh(fits[0].cov).min() > 0


@pytest.mark.parametrize("floor", [0, 5])
@pytest.mark.parametrize(
    "make",
    [
        autofit,
        lambda x, floc: autofit(x, floc=floc).ensemble,
        lambda x, floc: autofit(x.round(1), floc=floc, resolution=0.1),
        lambda x, floc: fit(evtmix.with_atom(evtmix.bckdengpd), x, floc=floc, bcmethod="reflect"),
    ],
)
def test_the_low_flow_of_a_river_that_runs_dry(make, floor):
    flow = floor + np.maximum(np.random.default_rng(2).lognormal(1, 0.8, 2000) - 1, 0)
    result = make(flow, floc=floor)
    found = result.return_level(10, sample_rate=365, tail="lower")
    assert (found.estimate, found.low, found.high) == (floor, floor, floor)
    dry = result.expected_shortfall(0.999, tail="lower")
    assert dry.estimate == dry.high == floor
    period = result.return_period(floor, tail="lower")
    assert period.low < 1 / np.mean(flow == floor) < period.high


def test_ties_at_an_end_that_is_no_bound_give_no_level_beyond_them():
    x = np.random.default_rng(0).normal(10, 1, 3000).round()
    assert np.sum(x == x.min()) < 3000 * 0.01
    with pytest.raises(ValueError, match="no GPD"):
        autofit(np.maximum(x, 7), resolution=1).value_at_risk(0.99999, tail="lower")


def test_below_a_threshold_that_the_method_chose_the_sample_answers():
    result = fit(evtmix.gpd, X, method="tail")
    assert result.exceedance_fraction < 0.7
    for tail, p in (("upper", 0.3), ("lower", 0.05)):
        found = result.value_at_risk(p if tail == "upper" else 1 - p, tail=tail)
        assert found.estimate == pytest.approx(np.quantile(X, p), abs=0.005)
        assert found.low < found.estimate < found.high
    assert result.return_period(-1).estimate == pytest.approx(1 / np.mean(X > -1))
    assert result.layer_loss(-1, 2).estimate == pytest.approx(np.clip(X + 1, 0, 2).mean(), rel=5e-3)
    assert evtmix.backtest(result, X, 0.3).observed == pytest.approx(2100, abs=2)
    for given in ({"fu": 1}, {"thresholds": [1]}):
        with pytest.raises(ValueError, match="above its threshold"):
            fit(evtmix.gpd, X, method="tail", **given).value_at_risk(0.5)


@pytest.mark.parametrize("name", ["value_at_risk", "expected_shortfall"])
def test_a_tail_probability_given_as_a_level(name):
    result = autofit(X)
    for call in (
        lambda *level, **tail: getattr(evtmix, name)(result.dist, *level, **tail),
        lambda *level, **tail: getattr(result, name)(*level, **tail).estimate,
        lambda *level, **tail: getattr(result.ensemble, name)(*level, **tail).estimate,
    ):
        with pytest.warns(FitWarning, match=f"{name} with level=0.99 and") as caught:
            assert call(0.01, tail="lower") > call(0.11, tail="lower")
        assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_an_extremal_index_that_is_too_low_far_out(tail):
    x = signal.lfilter([0.2], [1, -0.98], np.random.default_rng(0).normal(size=8766 * 20))
    theta = evtmix.extremal_index(x, np.quantile(x, 0.9)).estimate
    result = fit(evtmix.gng, 3 + x, method="tail", floc=3)
    options = {"sample_rate": 8766, "extremal_index": theta, "tail": tail}
    for call in (
        lambda: result.return_level(100, **options),
        lambda: result.ensemble.return_level(1, **options),
        lambda: result.return_period(3 + (4 if tail == "upper" else -4), **options),
    ):
        with pytest.warns(FitWarning, match="fit_peaks"):
            call()


@pytest.mark.parametrize("seed", range(5))
def test_a_right_extremal_index_gives_a_note_and_no_warning(seed):
    x = np.random.default_rng(seed).gumbel(size=3000).repeat(4)
    found = fit(evtmix.gpd, x, fu=2).return_level([1, 100], sample_rate=365, extremal_index=0.25)
    assert "fit_peaks" in str(found)


def test_the_call_in_a_summary_repeats_the_fit():
    rng = np.random.default_rng(0)
    data = np.append(5 + np.where(rng.random(500) < 0.4, 0, rng.gamma(2, 1, 500)), np.nan)
    result = autofit(data, floc=np.array(5.0), nan_policy="omit")
    assert result == autofit(data[:-1], floc=5) and "patom" in result.params
    for each in (result, evtmix.from_json(result.to_json())):
        (call,) = (line for line in each.summary().splitlines() if line.startswith("To repeat"))
        assert eval(call.removeprefix("To repeat: ")) == result
