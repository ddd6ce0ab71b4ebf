"""Draws of the yearly rate of peaks, against the lognormal that they should follow."""

import numpy as np
import pytest

from evtmix._regression.covariates import NewRows
from evtmix._regression.peaks import Rate
from evtmix._regression.rows import Column
from evtmix._regression.terms import Factor


def test_a_level_that_was_not_seen_varies_as_the_seen_ones_do():
    effects, variances = np.array([-0.3, 0.1, 0.2]), np.array([0.01, 0.02, 0.03, 0.04])
    rate = Rate([Factor("site", 3)], np.append(1.5, effects), np.diag(variances))
    column = Column("levels", np.array([0, 2, -1]), ("a", "b", "c"))
    at_rows = rate.at(NewRows({"site": column}, (3,), None, ()))
    fitted, draws = (at_rows(count, np.arange(3)) for count in (1, 4000))
    assert fitted[0] == pytest.approx(np.exp([1.2, 1.7, 1.5]))
    assert draws.mean(axis=0) == pytest.approx(fitted[0])
    expected = variances[0] + np.array([variances[1], variances[3], effects.var(ddof=1)])
    assert np.log(draws).var(axis=0) == pytest.approx(expected, rel=0.1)
