"""Very large samples are fitted through a summary, which must change nothing."""

import numpy as np
import pytest

import evtmix
from evtmix._data.empirical import Empirical
from evtmix._fitting import threshold_grid as grid
from evtmix._fitting.bulks import kernel_cells
from evtmix._gpd.distinct_values import DistinctValues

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


MERGED = SAMPLES | {
    "heaped": np.where(RNG.random(SIZE) < 0.003, 0.5, SAMPLES["heavy"]),
    "rounded": SAMPLES["heavy"].round(1),
    "zeros": np.maximum(SAMPLES["heavy"], 0),
    "narrow": np.where(RNG.random(SIZE) < 0.2, RNG.normal(0, 0.003, SIZE), SAMPLES["heavy"]),
    "offset": 1e9 + SAMPLES["heavy"],
}


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
@pytest.mark.parametrize("kind", MERGED)
def test_merged_centres_give_the_fit_of_all_the_data(kind, monkeypatch):
    x = MERGED[kind]
    searched = evtmix.autofit(x)
    with monkeypatch.context() as patch:
        patch.setattr(kernel_cells, "MOST_UNMERGED", SIZE // 4)
        found = evtmix.autofit(x)
    # The search takes a parabola through a few bandwidths, and cells can move the least of them.
    assert found.params["bandwidth"] == pytest.approx(searched.params["bandwidth"], rel=0.05)
    assert found.notes == searched.notes
    whole = evtmix.autofit(x, fbandwidth=found.params["bandwidth"])
    assert found.params["centres"].data.size < whole.params["centres"].data.size
    assert found.loglik == pytest.approx(whole.loglik, abs=2e-5 * SIZE)
    at = np.quantile(x, np.linspace(0, 1, 301))
    np.testing.assert_allclose(found.dist.cdf(at), whole.dist.cdf(at), rtol=0, atol=3e-5)


def test_merged_centres_can_be_saved_held_and_resampled(monkeypatch):
    monkeypatch.setattr(kernel_cells, "MOST_UNMERGED", SIZE // 4)
    x, levels = SAMPLES["heavy"], [0.01, 0.3, 0.99]
    result = evtmix.autofit(x)
    expected = result.dist.ppf(levels)
    np.testing.assert_array_equal(evtmix.from_json(result.to_json()).dist.ppf(levels), expected)
    held = {f"f{name}": result.params[name] for name in ("centres", "bandwidth")}
    again = evtmix.fit(evtmix.gkg, x, method="tail", **held)
    np.testing.assert_allclose(again.dist.ppf(levels), expected, rtol=1e-5)
    with pytest.raises(ValueError, match="held centres must be the data"):
        evtmix.fit(evtmix.gkg, x + 0.01, method="tail", **held)
    assert result.bootstrap(2, rng=0).n_failed == 0


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("digits", [0, 4, 15])
def test_values_that_are_counted_in_blocks_are_those_counted_at_once(sign, digits):
    x = np.sort(np.random.default_rng(0).standard_t(4, 100_000).round(digits))
    found, plain = DistinctValues.facing(Empirical(x), sign), DistinctValues.of(sign * x[::sign])
    for name, expected in vars(plain).items():
        np.testing.assert_array_equal(getattr(found, name), expected)
