"""Our posteriors in ArviZ 1."""

import sys

import numpy as np
import pytest
from scipy import signal

import evtmix
from evtmix._inference.bayes import convergence
from tests.catalogue import NAMED

if sys.version_info < (3, 12):
    pytest.skip("ArviZ 1 needs Python 3.12", allow_module_level=True)

import arviz


@pytest.mark.parametrize("name", ["gammagpd", "kdengpd"])
def test_a_posterior_loads_and_its_diagnostics_agree(name):
    x = NAMED["gammagpd"].rvs(600, random_state=0)
    posterior = evtmix.sample_posterior(NAMED[name].dist, x, draws=500, rng=0)
    loaded = arviz.from_dict({"posterior": posterior.draws})
    assert dict(loaded.posterior.sizes) == {"chain": 4, "draw": 500}
    for ours, theirs in ((posterior.rhat, arviz.rhat(loaded)), (posterior.ess, arviz.ess(loaded))):
        assert ours == pytest.approx({key: float(theirs[key]) for key in posterior.draws}, rel=1e-9)
    assert list(arviz.summary(loaded).index) == list(posterior.draws)


@pytest.mark.parametrize("memory", [-0.7, 0, 0.9, 0.999])
@pytest.mark.parametrize("length", [8, 51, 400])
def test_diagnostics_of_awkward_chains(memory, length):
    noise = np.random.default_rng(0).standard_t(3, (3, length))
    chains = signal.lfilter([1], [1, -memory], noise).round(1)
    loaded = arviz.from_dict({"posterior": {"x": chains}})
    assert convergence.rhat(chains) == pytest.approx(float(arviz.rhat(loaded)["x"]), rel=1e-9)
    assert convergence.ess(chains) == pytest.approx(float(arviz.ess(loaded)["x"]), rel=1e-9)
