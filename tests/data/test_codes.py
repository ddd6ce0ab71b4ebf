"""Missing-value codes are named wherever data come in, and real heavy tails are left alone."""

import re

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import FitWarning, autofit, fit
from evtmix._data.codes import _customary_codes, find_codes, may_hold_codes
from evtmix._data.reading import read_observations
from tests.datasets import load
from tests.marks import short_chains

WINDS = 8 * np.random.default_rng(6).weibull(2, 400)
CALLS = {
    "autofit": autofit,
    "gpd": lambda x: fit(evtmix.gpd, x, fu=8),
    "scaled": lambda x: evtmix.gpd.fit(x, fu=1, floc=1, fscale=8),
    "tail": lambda x: fit(evtmix.gpd, x, method="tail"),
    "splice": lambda x: fit(evtmix.normgpd, x, fu=10),
    "weights": lambda x: fit(evtmix.gpd, x, fu=8, weights=1 + np.arange(x.size) % 3),
    "counts": lambda x: fit(evtmix.gpd, x, fu=8, counts=1 + np.arange(x.size) % 2),
    "batch": lambda x: evtmix.fit_many(evtmix.gpd, np.c_[x, np.resize(WINDS, x.size)], fu=8),
    "diagnostic": evtmix.mean_residual_life,
}


def codes_of(x, **given):
    return [value for codes in find_codes(read_observations(x, **given)) for value in codes.values]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("code", ["999.9", "-999", "1e+20"])
def test_every_entry_point_names_a_code(call, code):
    with pytest.warns(
        FitWarning, match=f"value {re.escape(code)} looks like a code.*masked_values"
    ):
        CALLS[call](np.append(WINDS, float(code)))


@short_chains
def test_a_posterior_names_a_code():
    with pytest.warns(FitWarning, match="value 999.9 looks like a code"):
        evtmix.sample_posterior(evtmix.gpd, np.append(WINDS, 999.9), fu=8, rng=0)


def test_a_refusal_names_the_code_that_caused_it():
    with pytest.raises(ValueError, match=r"value -999 looks like a code.*outside the support"):
        fit(evtmix.gammagpd, np.append(WINDS, -999))
    with pytest.raises(ValueError, match=r"value 1e\+20 looks like a code"):
        fit(evtmix.gpd, np.append(WINDS, 1e20), fu=8, method="lmoments")
    with pytest.raises(ValueError, match=r"1e\+20.*code for missing data"):
        fit(evtmix.gpd, np.append(WINDS.round(1), 1e20), fu=8, resolution=0.1)


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_the_remedy_as_written_gives_the_fit_to_the_other_values(kind):
    data = np.r_[WINDS, 999.9, 999.9, 9.96921e36].astype(kind)
    with pytest.warns(FitWarning, match=r"values 999.9 and 9.96921e\+36 .* 3 times") as caught:
        check = fit(evtmix.gpd, data, fu=8).check()
    assert not check.ok
    assert "999.9" in check.findings[0]
    call = re.search(r"with (numpy.*\)), or", str(caught[0].message))[1]
    masked = eval(call, {"numpy": np, "data": data})
    assert fit(evtmix.gpd, masked, fu=8).params == fit(evtmix.gpd, data[:-3], fu=8).params


@pytest.mark.parametrize(
    "codes", [[9.97e36], [412.0], [999.9] * 150, [-9999, -999, 999.9, 1e20], [-99] * 5]
)
def test_codes_are_found_however_many_there_are(codes):
    x = np.append(WINDS, codes)
    assert sorted(codes_of(x)) == sorted(set(codes))
    assert sorted(codes_of(-x)) == sorted(-code for code in set(codes))


def test_codes_are_found_among_rounded_and_censored_rows():
    x = np.append(WINDS, 999.9)
    assert codes_of(x.round(1), resolution=0.1) == pytest.approx([999.9])
    assert codes_of(stats.CensoredData.right_censored(x, np.arange(x.size) % 7 == 3)) == [999.9]


def test_the_screen_of_a_batch_lets_no_code_through():
    rng = np.random.default_rng(0)
    x = rng.gamma(2, 4, (300, 120)).round(1)
    for row in x[:200]:
        row[:8] = rng.choice([np.nan, -9.0, 99.9, 300.0, 1e20, -999.0, *row[8:30]], 8)
    x.sort(axis=1)
    sizes = np.count_nonzero(~np.isnan(x), axis=1)
    found = np.array([bool(codes_of(row, nan_policy="omit")) for row in x])
    suspect = may_hold_codes(x, sizes)
    assert found.sum() > 100
    assert suspect[found].all()
    assert not suspect[200:].any()


def test_dry_days_short_of_a_threshold_are_no_code():
    assert fit(evtmix.gpd, np.r_[100 + WINDS, np.zeros(20)], fu=108).check().ok


@pytest.mark.parametrize("dist", [stats.genpareto(1), stats.t(1.3), stats.lognorm(2)])
def test_heavy_tails_seldom_raise_an_alarm(dist):
    samples = dist.rvs((1000, 300), random_state=0)
    assert np.mean([bool(codes_of(x)) for x in samples]) < 0.01


@pytest.mark.parametrize("column", ["spto87", "sales", "dep_delay"])
def test_real_heavy_tails_hold_no_code(column):
    assert codes_of(load(column)) == []


def test_the_customary_codes_are_runs_of_nines_and_the_limits_of_integers():
    nines = {
        float(f"{'9' * whole}.{'9' * (digits - whole)}")
        for digits in range(3, 11)
        for whole in range(2, digits + 1)
    }
    types = [np.iinfo(kind) for kind in (np.int16, np.uint16, np.int32, np.uint32)]
    sizes = nines | {abs(end) for kind in types for end in (kind.min, kind.max) if end}
    codes = {-9, -9.9, -9.99, -99, *sizes, *(-size for size in sizes)}
    stored = np.array(list(codes), dtype=np.float32).tolist()
    assert _customary_codes() == {round(code, 6) for code in (*codes, *stored)}
