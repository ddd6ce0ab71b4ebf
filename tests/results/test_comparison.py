import pickle

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import FitWarning, autofit, compare, fit
from tests.datasets import load
from tests.marks import wrong_model

X = evtmix.lognormgpd.rvs(0, 0.5, 1.8, 1, 0.4, size=3000, random_state=0)
RIGHT = fit(evtmix.lognormgpd, X, fu=1.8)


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
def test_the_order_follows_the_tail_and_not_the_bulk():
    other_bulk = fit(evtmix.gammagpd, X, fu=1.8, tail_fraction="free")
    light, heavy = (fit(evtmix.lognormgpd, X, fu=1.8, fxi=xi) for xi in (0.15, 1.5))
    found = compare([heavy, light, other_bulk])
    assert other_bulk.aic > light.aic
    assert found.best is other_bulk and found.results == (other_bulk, light, heavy)
    assert found.scores[0] == 0 and np.all(np.diff(found.scores) > 0)


def test_fits_that_pass_come_first_on_the_danish_losses():
    x = load("danish")
    with pytest.warns(FitWarning):
        results = [fit(evtmix.gammagpd, x), fit(evtmix.lognormgpd, x)]
    found = compare([*results, sound := autofit(x)])
    lines = found.summary().splitlines()
    assert found.best is sound and sum("FAILS" in line for line in lines) == 2
    (own,) = (line.split()[1:] for line in lines if line.startswith("sample"))
    assert list(map(float, own)) == pytest.approx(np.quantile(x, [0.99, 0.999]), rel=0.01)
    (best,) = (line.split()[-2:] for line in lines if "passes" in line)
    assert list(map(float, best)) == pytest.approx(sound.dist.ppf([0.99, 0.999]), rel=0.01)
    assert pickle.loads(pickle.dumps(found)).summary() == found.summary()


def test_a_gpd_is_scored_on_the_whole_samples_scale():
    spliced = fit(evtmix.lognormgpd, X, fu=1.8, tail_fraction="free")
    assert compare([spliced, fit(evtmix.gpd, X, fu=1.8)]).scores == pytest.approx(0, abs=1e-3)
    with pytest.raises(ValueError, match="nothing of the lower tail"):
        compare([fit(evtmix.gpd, X, fu=1.8)], tail="lower")


def test_the_order_of_rows_and_the_scale_of_weights_are_no_difference():
    w = 1 + np.arange(X.size) % 3
    one = fit(evtmix.lognormgpd, X, fu=1.8, weights=w)
    other = fit(evtmix.lognormgpd, X[::-1], fu=1.8, weights=7.0 * w[::-1])
    assert compare([one, other]).scores == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (X[1:], {}, "sizes, 3,000 and 2,999 rows"),
        (X * 1.001, {}, "values"),
        (stats.CensoredData.right_censored(X, X.max() == X), {}, "values"),
        (X, {"weights": 1 + np.arange(X.size) % 2}, "weights"),
        (X, {"truncation": (0.01, None)}, "truncation intervals"),
    ],
)
def test_fits_to_different_data_are_refused(data, options, words):
    with pytest.raises(ValueError, match=f"different data: their {words}"):
        compare([RIGHT, fit(evtmix.lognormgpd, data, fu=1.8, **options)])


@pytest.mark.parametrize(
    ("results", "error", "words"),
    [
        (RIGHT, TypeError, "list of results"),
        ([RIGHT, RIGHT.dist], TypeError, "Item 1"),
        ([], ValueError, "0 results"),
        ([RIGHT] * 201, ValueError, "from 1 to 200"),
    ],
)
def test_other_bad_input(results, error, words):
    with pytest.raises(error, match=words):
        compare(results)


@wrong_model
def test_fits_are_named_by_their_keys_or_their_places():
    wrong, right = (evtmix.fit(evtmix.gpd, X, fu=1, **held) for held in ({"fxi": 2}, {}))
    assert "gpd [1] is best" in repr(evtmix.compare([wrong, right]))
    named = pickle.loads(pickle.dumps(evtmix.compare({"held": wrong, "free": right})))
    assert "free is best" in repr(named) and "held" in named.summary()


def row(found, label):
    (line,) = (line for line in found.summary().splitlines() if line.startswith(f"{label}  "))
    return line.split()


@wrong_model
@pytest.mark.parametrize(("tail", "sign"), [("lower", 1), ("upper", -1)])
def test_only_the_tail_that_was_asked_for_is_checked(tail, sign):
    x = sign * evtmix.gng.rvs(0, 1, -1.5, 1, 0.4, 1.5, 0.4, 0, size=4000, random_state=0)
    own, other = "lr"[::sign]
    held = {"ful": -1.5, "fur": 1.5, "tail_fraction": "free"}
    fits = {
        "wrong_here": fit(evtmix.gng, x, **held, **{f"fxi{own}": 1.5}),
        "wrong_there": fit(evtmix.gng, x, **held, **{f"fxi{other}": 1.5}),
    }
    if tail == "lower":  # a fit that never checked this end, and so passes its own check
        fits["unchecked"] = fit(evtmix.normgpd, x, fu=1.5, tail_fraction="free")
    found = pickle.loads(pickle.dumps(compare(fits, tail=tail)))
    assert not found.best.check().ok and "wrong_there is best" in repr(found)
    for label in fits:
        assert ("passes" if label == "wrong_there" else "FAILS") in row(found, label)
    assert "wrong_there fails the check of its" in found.summary()
    assert "Every fit fails" not in found.summary()
    levels = list(map(float, row(found, "fit")[-2:]))
    assert list(map(float, row(found, "wrong_there")[-2:])) == pytest.approx(
        found.best.dist.ppf(levels), rel=1e-3
    )


def test_a_fit_that_passes_its_own_check_can_fail_at_its_other_end():
    x = np.random.default_rng(0).normal(size=4000)
    x[:12] = -5 - np.arange(12) / 4
    result = fit(evtmix.normgpd, x, fu=1.2)
    assert result.check().ok and "passes" in row(compare([result]), "normgpd")
    found = compare([result], tail="lower")
    assert "FAILS" in row(found, "normgpd") and "fails its check" in repr(found)
    assert "tails='both'" in found.summary()


def test_a_first_fit_whose_tail_is_rejected_gets_a_note():
    x = np.random.default_rng(0).gamma(1.15, size=5000)
    result = fit(evtmix.gpd, x, fu=0)
    assert result.check().ok and (pvalue := result.check().tail_pvalue) < 1e-4
    found = compare([result])
    assert f"{pvalue:.2g}" in row(found, "gpd")
    for text in (found.summary(), found._repr_html_(), repr(found)):
        assert f"tail is {pvalue:.2g}" in " ".join(text.split())
    assert "ranks first, but" not in compare([RIGHT]).summary()


def test_the_pvalue_is_that_of_the_compared_tail():
    rng = np.random.default_rng(0)
    x = np.r_[-1 - rng.gamma(1.3, size=2000), rng.uniform(-1, 1, 3000), 1 + rng.gamma(1, size=2000)]
    result = fit(evtmix.gng, x, ful=-1, fur=1, tail_fraction="free")
    for tail, sign in (("upper", 1), ("lower", -1)):
        alone = fit(evtmix.gpd, sign * x, fu=1).check().tail_pvalue
        found = compare([result], tail=tail)
        assert f"{alone:.2g}" in row(found, "gng")
        assert ("ranks first, but" in found.summary()) == (tail == "lower")
