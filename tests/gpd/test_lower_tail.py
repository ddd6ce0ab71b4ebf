"""gpd_l on −x is gpd on x. tests/data/test_invariance.py mirrors each pair of kinds of row too."""

import pickle

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import fit, gpd, gpd_l
from tests.datasets import load
from tests.marks import wrong_model

RNG = np.random.default_rng(1)
X = 0.2 + RNG.lognormal(size=600)
WEIGHTS = RNG.uniform(0.5, 2, X.size)
LOWER_NAMES = {"fu": "ful", "fsigmau": "fsigmaul", "fxi": "fxil"}


def mirrored(options):
    """The options of gpd_l that match those of gpd."""
    found = {LOWER_NAMES.get(name, name): value for name, value in options.items()}
    found |= {name: -found[name] for name in ("ful", "floc") if name in found}
    if "priors" in found:
        found["priors"] = {"xil": found["priors"]["xi"]}
    if "truncation" in found:
        found["truncation"] = tuple(-end for end in found["truncation"][::-1])
    return found


def assert_mirrored(upper, lower, rtol=1e-6):
    np.testing.assert_allclose(
        [-lower.estimate, -lower.high, -lower.low], [upper.estimate, upper.low, upper.high], rtol
    )


def assert_fits_mirrored(upper, lower):
    *atom, u, sigma, xi, loc, scale = upper.params.values()
    assert list(lower.params.values()) == pytest.approx([*atom, -u, sigma, xi, -loc, scale])
    assert (lower.aic, lower.exceedance_fraction) == pytest.approx(
        (upper.aic, upper.exceedance_fraction)
    )
    assert list(lower.se.values()) == pytest.approx(list(upper.se.values()), rel=1e-4, nan_ok=True)
    assert [found.code for found in lower.findings] == [found.code for found in upper.findings]
    assert_mirrored(upper.expected_shortfall(0.99), lower.expected_shortfall(0.99))
    assert_mirrored(upper.return_level(100), lower.return_level(100))
    assert evtmix.from_json(lower.to_json()) == lower == pickle.loads(pickle.dumps(lower))


@wrong_model
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"floc": 1.5},
        {"floc": 0.19},
        {"floc": -5},
        {"fu": 1, "fscale": 2, "fxi": 0.2},
        {"fu": 2, "fsigmau": 1.7, "weights": WEIGHTS},
        {"thresholds": "eqd"},
        {"fu": 2, "method": "mm"},
        {"method": "lmoments"},
        {"fu": 2, "optimizer": "fmin"},
        {"method": "tail", "priors": {"xi": stats.norm(0.1, 0.1)}},
        {"fu": 2, "truncation": (0.1, 60)},
    ],
    ids=lambda options: "+".join(options),
)
def test_every_option_is_mirrored(options):
    assert_fits_mirrored(fit(gpd, X, **options), fit(gpd_l, -X, **mirrored(options)))


@wrong_model
def test_censored_values_and_an_atom_are_mirrored():
    kinds = [X > 9, (X > 3) & (X < 4)]
    low, high = np.select(kinds, [9, 3], X), np.select(kinds, [np.inf, 4], X)
    upper, lower = (
        stats.CensoredData.interval_censored(*ends) for ends in ((low, high), (-high, -low))
    )
    assert_fits_mirrored(fit(gpd, upper, fu=2), fit(gpd_l, lower, ful=-2))
    with pytest.raises(ValueError, match=r"so gpd_l cannot tell.*ful="):
        fit(gpd_l, lower, ful=-3.5)
    x = np.where(np.arange(X.size) % 5, X, 0)
    assert_fits_mirrored(fit(evtmix.with_atom(gpd), x), fit(evtmix.with_atom(gpd_l), -x))


@pytest.fixture(scope="module")
def pair():
    return fit(gpd, X, fu=2), fit(gpd_l, -X, ful=-2)


def test_ensembles_are_mirrored_and_keep_their_tail_when_saved(pair):
    resamples = [result.bootstrap(40, block=5, rng=0) for result in pair]
    posteriors = [
        evtmix.sample_posterior(gpd, X, fu=2, draws=500, rng=0),
        evtmix.sample_posterior(gpd_l, -X, ful=-2, draws=500, rng=0),
    ]
    for upper, lower in (resamples, posteriors):
        for each in (lower, evtmix.from_json(lower.to_json()), pickle.loads(pickle.dumps(lower))):
            assert_mirrored(upper.value_at_risk(0.995), each.value_at_risk(0.995))


@pytest.mark.parametrize(
    "options", [{}, {"fu": 2.0}, {"floc": 2.0}, {"fu": 1.0, "fxi": 0.2, "fscale": 2}]
)
def test_the_vectorised_pass_is_mirrored(options, monkeypatch):
    x = gpd.rvs(0, 1, 0.2, size=(900, 4), random_state=0).round(2)
    upper = evtmix.fit_many(gpd, x, **options)
    with monkeypatch.context() as patch:
        patch.delattr("evtmix._batch.fitting.fit_member")  # so that no series is fitted alone
        lower = evtmix.fit_many(gpd_l, -x, **mirrored(options))
    np.testing.assert_allclose(lower.params["xil"], upper.params["xi"])
    assert lower[1] == fit(gpd_l, -x[:, 1], **mirrored(options))
    assert_mirrored(upper.value_at_risk(0.999), lower.value_at_risk(0.999))


def test_backtests_and_comparisons_default_to_the_lower_tail(pair):
    upper, lower = pair
    later = 0.2 + np.random.default_rng(2).lognormal(size=2000)
    expected = evtmix.backtest(upper, later, 0.99)
    batch = evtmix.fit_many(gpd_l, np.broadcast_to(-X, (50, X.size)), axis=1, ful=-2)
    for forecast in (lower, lower.scaled(scale=np.ones(later.size))):
        found = evtmix.backtest(forecast, -later, 0.99)
        assert found.observed == expected.observed > 0 and "lower tail" in found.summary()
        assert found.shortfall_pvalue == pytest.approx(expected.shortfall_pvalue)
    assert "lower tail" in evtmix.backtest(batch, -later[:50], 0.99).summary()
    assert "lower tail" in evtmix.compare([lower]).summary()
    with pytest.raises(ValueError, match="gpd_l below a threshold says nothing of the upper"):
        evtmix.compare([lower], tail="upper")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ful": -200}, "0 values below it.*higher threshold"),
        ({"thresholds": [-3, -2]}, "gpd_l cannot search.*ful="),
        ({"method": "lmoments", "fxil": 0}, "no held sigmaul or xil"),
    ],
)
def test_errors_speak_of_the_lower_tail(options, message):
    with pytest.raises(ValueError, match=message):
        fit(gpd_l, -X, **options)


@wrong_model
def test_notes_and_refusals_speak_of_the_lower_tail(pair):
    with pytest.raises(
        ValueError, match=r"data below its threshold.*raise the threshold with ful="
    ):
        pair[1].value_at_risk(0.5)
    notes = " ".join(fit(gpd_l, -X, floc=5).notes)
    assert "well below floc=5" in notes and "greatest value" in notes and "ful=0" in notes


def test_real_returns_give_scipys_estimate():
    returns = load("bmw")
    u = np.quantile(returns, 0.05)
    xi, _, sigma = stats.genpareto.fit(u - returns[returns < u], floc=0)
    assert gpd_l.fit(returns, ful=u)[1:3] == pytest.approx((sigma, xi), rel=1e-3)


@pytest.mark.parametrize("options", [{"fu": 2.0}, {"fu": 2.0, "truncation": (0.1, 60.0)}])
def test_what_lies_inside_the_tail_is_answered_from_either_side(options):
    upper, lower = fit(gpd, X, **options), fit(gpd_l, -X, **mirrored(options))
    for found, expected in (
        (lower.layer_loss(-8, 5), 5 - upper.layer_loss(3, 5)),
        (lower.exceedance_probability(-6, tail="upper"), 1 - upper.exceedance_probability(6)),
        (upper.exceedance_probability(6, tail="lower"), 1 - upper.exceedance_probability(6)),
    ):
        assert_mirrored(-found, expected, 1e-5)
    for limit in (7, np.inf):
        with pytest.raises(ValueError, match="below its threshold of -2"):
            lower.layer_loss(-8, limit)
    with pytest.raises(ValueError, match="only one tail"):
        lower.scaled(100).total(3, layer=(92, 5))
