"""`decluster` against pyextremes' peaks over a threshold, on a series with gaps in time."""

import numpy as np
import pandas as pd
import pytest
from pyextremes import get_extremes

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
