"""Very large samples are fitted through a summary, which must change nothing."""

import numpy as np
import pytest

import evtmix
from evtmix._fitting import threshold_grid as grid

RNG = np.random.default_rng(0)
SIZE = 20_000
SAMPLES = {
    "heavy": RNG.standard_t(4, SIZE),
    "abrupt": RNG.beta(0.9, 1.2, SIZE),
    "tied": RNG.standard_t(4, SIZE).round(4),
    "positive": RNG.lognormal(0, 0.7, SIZE),
}


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
@pytest.mark.parametrize(
    ("name", "kind", "weighted"),
    [
        ("gng", "heavy", False),
        ("gng", "heavy", True),
        ("gng", "abrupt", False),
        ("gng", "tied", False),
        ("normgpdcon", "heavy", False),
        ("gammagpd", "positive", False),
        ("weibullgpd", "positive", False),
    ],
)
def test_a_summary_gives_the_fit_of_all_the_data(name, kind, weighted, monkeypatch):
    family, x = getattr(evtmix, name), SAMPLES[kind]
    weights = 1.0 + np.arange(SIZE) % 3 if weighted else np.ones(SIZE)
    options = {"counts": weights} if weighted else {}
    whole = evtmix.fit(family, x, **options)
    monkeypatch.setattr(grid, "_MOST_UNBINNED", SIZE // 2)
    found = evtmix.fit(family, x, **options)
    assert found.params == pytest.approx(whole.params, rel=1e-5, abs=1e-6)
    assert found.loglik == pytest.approx(weights @ found.dist.logpdf(x), rel=1e-9)
    assert found.loglik == pytest.approx(whole.loglik, rel=1e-9)
