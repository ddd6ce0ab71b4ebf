"""What the check counts, for every kind of row, against versions written from the definitions."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import evtmix
from evtmix import FitWarning, fit
from tests.catalogue import NAMED
from tests.rows import book

X = NAMED["gng"].rvs(1500, random_state=0)
LOSSES = evtmix.lognormgpd(0, 1, 3, 2.5, 0.3)
Y = LOSSES.rvs(3000, random_state=0)
WEIGHTS = np.random.default_rng(1).uniform(0.2, 3, Y.size)
BOOK = book(LOSSES, 4000, 0, limits=(20.0, 60.0))


def test_counts_are_those_of_the_data_and_the_distribution():
    result = fit(evtmix.gng, 5 + 3 * X, floc=5, fscale=3)
    check, x = result.check(), 5 + 3 * X
    upper = check.levels > np.median(x)
    assert check.ok and check.findings == () and 0 < upper.sum() < upper.size
    assert np.all(np.diff(check.levels) > 0)
    p = np.where(upper, result.dist.sf(check.levels), result.dist.cdf(check.levels))
    np.testing.assert_allclose(check.expected, x.size * p, rtol=1e-9)
    # A level just short of a value can round onto it in the data's units.
    for shift, compare in (1e-9, np.less_equal), (-1e-9, np.greater_equal):
        beyond = np.where(upper, 1, -1) * (x[:, None] - check.levels) > shift
        assert compare(beyond.sum(axis=0), check.observed).all()


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")  # the distance of a wrong fit matters most
@given(st.integers(0, 10**6), st.sampled_from([0, 1, 8]), st.booleans())
def test_the_kolmogorov_distance_is_that_over_all_gaps(seed, digits, weighted):
    rng = np.random.default_rng(seed)
    x, w = (3 * rng.gumbel(size=400)).round(digits), rng.uniform(1, 1 + 2 * weighted, 400)
    result = fit(evtmix.normgpd, x, fu=5.25, weights=w)
    values = np.unique(x)
    between = (values[1:] + values[:-1]) / 2
    shares = w @ (x[:, None] < between) / w.sum()
    expected = np.abs(result.dist.cdf(between) - shares).max()
    assert result.check().ks_distance == pytest.approx(expected, abs=1e-12)


def test_counted_rows_are_checked_as_repeated_ones():
    values, counts = np.unique(Y.round(2) + 0.01, return_counts=True)
    one = fit(evtmix.lognormgpd, values, counts=counts, fu=3.005).check()
    other = fit(evtmix.lognormgpd, np.repeat(values, counts), fu=3.005).check()
    for name in "levels", "observed", "expected", "ks_distance", "tail_pvalue":
        assert getattr(one, name) == pytest.approx(getattr(other, name), rel=1e-4), name


def test_the_scale_of_weights_does_not_matter():
    one, other = (fit(evtmix.lognormgpd, Y, fu=3, weights=WEIGHTS * k).check() for k in (1, 1e4))
    assert one.observed == pytest.approx(other.observed)
    shares = WEIGHTS @ (Y[:, None] > one.levels) / WEIGHTS.sum()
    assert one.observed == pytest.approx(Y.size * shares)


def test_censored_rows_count_in_part_and_truncated_rows_are_expected_in_their_range():
    data, deductibles, (low, high, *_) = BOOK
    result = fit(evtmix.lognormgpd, data, fu=3, truncation=(deductibles, None))
    check, sf = result.check(), result.dist.sf

    def past(starts):
        return sf(np.maximum(check.levels, starts[:, None])) / sf(starts[:, None])

    observed = np.where(np.isinf(high)[:, None], past(low), low[:, None] > check.levels)
    assert check.observed == pytest.approx(observed.sum(axis=0), rel=1e-6)
    assert check.expected == pytest.approx(past(deductibles).sum(axis=0), rel=1e-6)


ROWS = {
    "plain": (Y, {}),
    "weights": (Y, {"weights": WEIGHTS}),
    "limits": (stats.CensoredData.right_censored(np.minimum(Y, 15), Y > 15), {}),
    "deductibles": (BOOK[0], {"truncation": (BOOK[1], None)}),
    "rounded": (np.ceil(2 * Y) / 2 - 0.25, {"resolution": 0.5}),
    "atom": (np.append(Y, np.zeros(2000)), {}),
}


@pytest.mark.parametrize("kind", ROWS)
def test_a_right_fit_passes_and_a_wrong_tail_warns_once(kind):
    data, options = ROWS[kind]
    family = evtmix.with_atom(evtmix.lognormgpd) if kind == "atom" else evtmix.lognormgpd
    check = fit(family, data, fu=3, **options).check()
    assert check.ok and check.ks_distance < 0.03 and check.tail_pvalue > 0.002
    for held, words in ({"fxi": 2.0}, "fxi"), ({"fxi": 0.0, "fsigmau": 1.5}, "fxi, fsigmau"):
        with pytest.warns(FitWarning, match="This fit expects .* values above") as caught:
            result = fit(family, data, fu=3, **held, **options)
        assert len(caught) == 1 and all(w in str(caught[0].message) for w in words.split(", "))
        assert not result.check().ok and "FAILS" in result.summary()


def test_a_wrong_body_warns_through_the_familys_own_fit():
    rng = np.random.default_rng(0)
    x = np.append(rng.normal(-4, 0.5, 500), rng.normal(0, 0.5, 1500))
    with pytest.warns(
        FitWarning, match=r"puts \d+% of its probability below .* Use evtmix.autofit"
    ):
        evtmix.normgpd.fit(x, fu=0.3)
    assert evtmix.autofit(x).check().ok


def test_the_lower_tail_mirrors_the_upper():
    x, lower = stats.t(2).rvs(3000, random_state=0), evtmix.splice(stats.norm, tails="lower")
    with pytest.warns(FitWarning, match="values above"):
        one = fit(evtmix.normgpd, x, fu=2, fxi=0).check()
    with pytest.warns(FitWarning, match="values below"):
        other = fit(lower, -x, ful=-2, fxil=0).check()
    assert other.levels[::-1] == pytest.approx(-one.levels)
    assert other.observed[::-1] == pytest.approx(one.observed)
    assert other.expected[::-1] == pytest.approx(one.expected, rel=1e-4)
    assert other.tail_pvalue == pytest.approx(one.tail_pvalue, rel=1e-4)


def test_a_measure_of_an_end_with_no_gpd_checks_that_end():
    x = NAMED["normgpd"].rvs(3000, random_state=0)
    x[:12] = -np.linspace(6, 9, 12)
    result = fit(evtmix.normgpd, x, fu=NAMED["normgpd"].args[2])
    with pytest.warns(FitWarning, match="values below .* That end has no GPD"):
        result.value_at_risk(0.999, tail="lower")


def test_resamples_are_not_checked(monkeypatch):
    result = fit(evtmix.lognormgpd, Y[:300], fu=2)
    monkeypatch.setattr("evtmix._fitting.problem.check_law", lambda *_: pytest.fail("it checked"))
    assert result.bootstrap(3, rng=0).n_failed == 0


def test_a_check_prints_and_is_saved_with_its_result():
    with pytest.warns(FitWarning):
        result = fit(evtmix.lognormgpd, Y, fu=3, fxi=2)
    check = result.check()
    assert "fails" in repr(check) and "<table" in check._repr_html_()
    assert all(word in check.summary() for word in ("expected", "Kolmogorov", "p-value"))
    for again in pickle.loads(pickle.dumps(check)), evtmix.from_json(result.to_json()).check():
        assert again.summary() == check.summary()


def test_a_level_at_a_cap_has_one_row():
    with pytest.warns(FitWarning, match="tie at the maximum"):
        check = fit(evtmix.gpd, np.minimum(Y, 12), fu=3).check()
    table = check.to_frame()
    assert table.index.is_unique and table["fails"].any() and not check.ok
