"""`decluster` and `fit_peaks` against pyextremes' peaks over a threshold."""

import numpy as np
import pandas as pd
import pytest
from pyextremes import EVA, get_extremes

import evtmix
from tests.datasets import load


@pytest.fixture(scope="module")
def temperatures():
    """Daily maxima, which are tied and come in spells. A fifth of the days and a year are lost."""
    x = load("tmax")
    kept = np.random.default_rng(0).random(x.size) > 0.2
    kept[5000:5365] = False
    return pd.Series(x, pd.date_range("1930", periods=x.size))[kept]


@pytest.mark.parametrize("run", ["24h", "36h", "72h", "240h"])
@pytest.mark.parametrize(("tail", "kind", "u"), [("upper", "high", 95), ("lower", "low", 38)])
def test_the_same_peaks(temperatures, run, tail, kind, u):
    theirs = get_extremes(temperatures, "POT", kind, threshold=u, r=run)
    ours = evtmix.decluster(temperatures, u, run=pd.Timedelta(run), tail=tail)
    assert 50 < ours.peaks.size < ours.sizes.sum()
    assert temperatures.index[ours.index].tolist() == theirs.index.tolist()
    assert ours.peaks.tolist() == theirs.tolist()


# The Clemson summers do drift, and hot ones bring several peaks.
@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
@pytest.mark.parametrize(
    ("name", "tail", "kind", "u", "run"),
    [
        ("rain", "upper", "high", 30, "48h"),
        ("tmax", "upper", "high", 96, "120h"),
        ("tmax", "lower", "low", 38, "72h"),
    ],
)
def test_fit_peaks_gives_the_same_peaks_and_levels(name, tail, kind, u, run):
    record = pd.Series(load(name), pd.date_range("1914", periods=load(name).size))
    theirs, periods = EVA(record), [2, 10, 100]
    theirs.get_extremes("POT", kind, threshold=u, r=run)
    theirs.fit_model("MLE", "genpareto")
    ours = evtmix.fit_peaks(record, fu=u, run=run, tail=tail, method="mle")
    assert ours.peaks.index.tolist() == theirs.extremes.index.tolist()
    assert ours.peaks.tolist() == theirs.extremes.tolist()
    expected = theirs.get_return_value(periods)[0]
    assert ours.return_level(periods).estimate == pytest.approx(expected, rel=2e-4)
