import pickle

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import FitWarning, autofit, compare, fit
from tests.data import load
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
