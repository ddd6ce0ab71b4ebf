"""Every type of result pickles, by names that will last."""

import copy
import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import evtmix
import evtmix.typing

SAVED = Path(__file__).parents[1] / "saved"
X = np.random.default_rng(0).lognormal(size=120).round(4)
# Bases of others, and families, whose pickles are tested with them.
NOT_RESULTS = {"Ensemble", "Family", "KernelFamily", "ObjectFamily", "Frozen"}


def new_kinds():
    """Those that tests/saved/v2/results.pickle holds."""
    result = evtmix.fit(evtmix.gpd, X, fu=1)
    batch = evtmix.fit_many(evtmix.gpd, np.column_stack([X, 2 * X]), fu=[1, 2])
    return [
        result.check(),
        evtmix.compare([result, evtmix.fit(evtmix.gpd, X, fu=1, fxi=0.2)]),
        evtmix.backtest(result, X, 0.9),
        evtmix.decluster(X, 2, run=2),
        evtmix.extremal_index(X, [1, 2]),
        batch,
        batch.value_at_risk(0.99),
        result.bootstrap(40, block=3, rng=0),
        evtmix.hill(X, alternative_axis=True),
    ]


@pytest.fixture(scope="module")
def results():
    result = evtmix.fit(evtmix.lognormgpd, X)
    return [
        *new_kinds(),
        result,
        result.profile,
        result.value_at_risk(0.99),
        evtmix.sample_posterior(evtmix.gpd, X, fu=1, draws=500, warmup=100, rng=0),
        evtmix.autofit(X).ensemble,
        evtmix.select_threshold(X, n_resamples=5),
        evtmix.parameter_stability(X),
        result.scaled([1, 2], 3),
        evtmix.fit_many(evtmix.gpd, X[:, None], fu=1).maximum([20]),
        evtmix.fit_peaks(X, sample_rate=20, run=1),
        evtmix.fit_many(evtmix.fit_peaks, X[:, None], sample_rate=20, run=1),
        evtmix.fit_peaks(X, sample_rate=20, run=1, covariates="time"),
        evtmix.regress(X, np.arange(X.size)),
        evtmix.fit(evtmix.gpd, X, fu=1).findings[0],
    ]


def public(item):
    """All that a user can read off it without an argument."""
    if not type(item).__module__.startswith("evtmix") or hasattr(item, "rvs"):
        return [public(part) for part in item] if isinstance(item, tuple) else item
    names = [name for name in dir(item) if name[0] != "_" and hasattr(item, name)]
    values = {name: getattr(item, name) for name in names}
    found = {k: public(v) for k, v in values.items() if not (callable(v) or hasattr(v, "rvs"))}
    return found | {"text": item.summary() if "summary" in names else None}


def named_in(data):
    found = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            found.add((module, name))
            return super().find_class(module, name)

    Reader(io.BytesIO(data)).load()
    return {(module, name) for module, name in found if module.startswith("evtmix")}


def test_each_type_of_result_comes_back_the_same(results):
    assert {type(item).__name__ for item in results} >= set(evtmix.typing.__all__) - NOT_RESULTS
    for item in results:
        for back in (pickle.loads(pickle.dumps(item)), copy.deepcopy(item)):
            assert type(back) is type(item)
            np.testing.assert_equal(public(back), public(item))


def test_a_pickle_names_only_what_a_stored_one_pins(results):
    pinned = set().union(*(named_in(path.read_bytes()) for path in SAVED.glob("*/*.pickle")))
    for item in results:
        assert named_in(pickle.dumps(item)) <= pinned, item


def test_stored_results_still_open(results):
    stored = pickle.loads((SAVED / "v2" / "results.pickle").read_bytes())
    assert list(map(type, stored)) == [type(item) for item in results[: len(stored)]]
    check, comparison, backtest, clusters, theta, batch, risk, resamples, hill = stored
    assert check.ok and check.expected == pytest.approx(results[0].expected, rel=1e-5)
    assert comparison.scores == pytest.approx(results[1].scores, abs=1e-4)
    assert backtest.summary() == results[2].summary()
    assert clusters.peaks.tolist() == X[results[3].index].tolist()
    assert theta.estimate == pytest.approx(results[4].estimate)
    assert batch[1].params == pytest.approx(results[5][1].params, rel=1e-5)
    assert risk.high == pytest.approx(results[6].high, rel=1e-4)
    level = resamples.value_at_risk(0.99)
    assert resamples.block == 3 and level.low < risk.estimate[0] < level.high
    assert hill.axis == pytest.approx(results[8].axis)


def test_version_3_results_still_open_with_their_findings():
    stored = pickle.loads((SAVED / "v3" / "results.pickle").read_bytes())
    assert {type(item).__name__ for item, _, _ in stored} >= {"Batch", "DerivedResult", "Finding"}
    for item, codes, level in stored:
        assert repr(item)
        assert codes is None or [found.code for found in item.findings] == codes
        if level is not None:
            assert item.value_at_risk(0.99).estimate == pytest.approx(level, rel=1e-6)


def test_a_diagnostic_pickled_by_the_first_release_draws_its_trial_thresholds():
    kinds = pickle.loads((SAVED / "v1" / "kinds.pickle").read_bytes())
    x = np.random.default_rng(0).lognormal(0, 0.6, 80).round(4)
    again = evtmix.parameter_stability(x, thresholds=[0.8, 1.2])
    old, new = (d.plot(Figure().subplots(), thresholds=[1]) for d in (kinds["stability"], again))
    assert old.get_legend_handles_labels()[1] == new.get_legend_handles_labels()[1]
