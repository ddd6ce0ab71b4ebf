"""Real columns that once gave a wrong fit in silence: each now warns, and its remedy passes."""

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import FitWarning, autofit, fit
from tests.datasets import load
from tests.marks import short_chains, wrong_model


def assert_sound(result, x):
    assert result.check().ok
    assert result.dist.ppf(0.999) == pytest.approx(np.quantile(x, 0.999), rel=0.15)


@pytest.mark.parametrize(("family", "column"), [("lognormgpd", "sales"), ("gng", "dep_delay")])
def test_a_tail_that_is_far_too_heavy(family, column):
    x = load(column)
    with pytest.warns(FitWarning, match=r"expects [\d,]+ values above .* evtmix.autofit") as caught:
        getattr(evtmix, family).fit(x)
    assert len(caught) == 1
    assert_sound(autofit(x), x)


def test_the_warning_gives_the_gap_in_the_datas_terms():
    with pytest.warns(FitWarning, match="expects 63 values above 8,945.5, and the data have none"):
        result = fit(evtmix.lognormgpd, load("sales"))
    assert result.dist.sf(8945.5) * load("sales").size == pytest.approx(63, abs=0.5)


def test_wages_with_heaps():
    x = load("wage")
    with pytest.warns(FitWarning, match="evtmix.autofit"):
        result = fit(evtmix.gammagpd, x)
    assert result.params["xi"] < 1 and any("heap of ties" in note for note in result.notes)
    assert autofit(x).check().ok


@wrong_model  # no density follows a heap
@pytest.mark.parametrize("family", ["normgpd", "normgpdcon", "kdengpd", "gng", "lower", "tail"])
def test_no_automatic_threshold_is_just_under_a_heap(family):
    x = np.append(stats.t(5).rvs(1500, random_state=0), np.full(90, 1.8))
    if family == "lower":
        u = -fit(evtmix.splice(stats.norm, tails="lower"), -x).params["ul"]
    elif family == "tail":
        u = fit(evtmix.normgpd, x, method="tail").params["u"]
    else:
        params = fit(getattr(evtmix, family), x).params
        u = params.get("u", params.get("ur"))
    assert u >= 1.8 or np.sum((u < x) & (x < 1.8)) >= 90


@pytest.mark.parametrize("family", ["kdengpd", "normgpd", "gng"])
def test_a_cap_that_leaves_no_tail_is_named_by_the_error_or_the_warning(family):
    with pytest.raises((ValueError, FitWarning), match=r"25564.7.*CensoredData"):
        fit(getattr(evtmix, family), load("re78"))


def test_capped_earnings_pass_once_declared():
    x = load("re78")
    assert autofit(stats.CensoredData.right_censored(x, x == x.max())).check().ok


@pytest.mark.parametrize("sign", [1, -1])
def test_a_cap_inside_a_tail_warns_and_its_remedy_passes(sign):
    x = sign * np.minimum(stats.t(4).rvs(3000, random_state=0), 2.75)
    with pytest.warns(FitWarning, match=r"values tie at the m..imum, -?2.75.*CensoredData"):
        autofit(x)
    censored = getattr(stats.CensoredData, "right_censored" if sign > 0 else "left_censored")
    assert autofit(censored(x, sign * x == 2.75)).check().ok


@short_chains
def test_a_posterior_checks_itself():
    wet = load("rain")[load("rain") > 0]
    with pytest.warns(FitWarning, match="This fit expects .* evtmix.autofit"):
        evtmix.sample_posterior(evtmix.gammagpd, wet, draws=100, warmup=50, rng=0)
    assert autofit(wet).check().ok


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
def test_a_posterior_at_the_edge_of_its_prior_says_so():
    x = evtmix.normgpd.rvs(0, 1, 0.5, 3, 0.1, size=2000, random_state=0)
    found = evtmix.sample_posterior(evtmix.normgpd, x, thresholds=np.linspace(1, 8, 30), rng=0)
    assert any("presses against the lower edge of its prior" in note for note in found.notes)


def test_a_tail_that_ends_near_the_data_says_where():
    result = fit(evtmix.gng, load("spto87")[3955:4955])
    end = result.dist.support()[0]
    assert end == pytest.approx(-2.13, abs=0.005)
    assert any(f"ends at {end:.5g}, and calls anything below" in note for note in result.notes)
    assert f"The lower tail ends at {end:.5g}" in result.summary()


def test_an_end_that_the_data_crowd_against_is_only_in_the_summary():
    result = fit(evtmix.gpd, np.random.default_rng(0).beta(1, 1.5, 2000), fu=0)
    assert "The upper tail ends at" in result.summary()
    assert not any("ends at" in note for note in result.notes)


@wrong_model
def test_the_zeros_among_returns_do_not_move_a_threshold():
    assert fit(evtmix.normgpd, load("bmw")).loglik == pytest.approx(17791.57, abs=0.01)


def test_a_sound_fit_has_no_notes():
    x = evtmix.gammagpd.rvs(2, 1, 3, 1.5, 0.2, size=3000, random_state=0)
    assert fit(evtmix.gammagpd, x).notes == ()


def test_autofit_narrows_its_kernels_for_sharp_features_and_its_call_repeats_that():
    rng = np.random.default_rng(0)
    data = np.append(rng.lognormal(3, 0.6, 3000), rng.normal(20, 0.002, 1000).round(3))
    result = autofit(data)
    assert result.check().ok and any("narrower kernels" in note for note in result.notes)
    call = result.summary().split("To repeat: ")[1].splitlines()[0]
    assert eval(call).params["bandwidth"] == pytest.approx(result.params["bandwidth"])


def test_autofit_blames_no_option_that_it_chose_itself():
    x = np.append(np.random.default_rng(0).lognormal(3, 0.6, 3000), np.repeat([20.0, 20.5], 500))
    with pytest.warns(FitWarning, match="The data have heaps.*evtmix.with_atom"):
        autofit(x)


def test_a_note_says_when_most_of_a_truncated_fit_is_extrapolation():
    x = np.random.default_rng(0).lognormal(size=20_000)
    for low, noted in (0.5, False), (2, True):  # which hide 24% and 76%
        result = evtmix.fit(evtmix.lognormgpd, x[x > low], truncation=(low, None), fu=10)
        assert any("outside the truncation" in note for note in result.notes) == noted
        assert len(result.notes) == noted  # and none on a fraction that only looks small
    with pytest.warns(evtmix.FitWarning, match="9.% of its probability outside the truncation"):
        evtmix.lognormgpd.fit(x[x > 8], truncation=(8, None), fu=12, flnmean=0, flnsd=1)
