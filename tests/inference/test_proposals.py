"""The sampler's proposal on a normal posterior, and where its thresholds may lie."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix._core.model import location
from evtmix._inference.bayes.conditional import Conditional
from evtmix._numerics.arrays import quiet
from tests.marks import short_chains, wrong_model


class Normals:
    """A posterior with one normal for each stratum, whose number stands in for the threshold."""

    batches_only = False

    def __init__(self, size):
        rng = np.random.default_rng(size)
        self.means, self.roots = rng.normal(size=(2, size)), rng.normal(0, 0.2, (2, size, size))
        self.roots += np.multiply.outer([0.7, 2], np.eye(size))
        pairs = zip(self.means, self.roots, strict=True)
        self.laws = [stats.multivariate_normal(mean, root @ root.T) for mean, root in pairs]
        self.transform = SimpleNamespace(shapes=[location(f"t{i}") for i in range(size)])

    def __call__(self, u, t):
        return np.choose(u, [law.logpdf(t) for law in self.laws])


@pytest.mark.parametrize("size", [1, 2, 4])
@quiet
def test_a_proposal_draws_from_its_density_and_measures_each_stratum(size):
    posterior, strata = Normals(size), np.arange(2)
    proposal = Conditional(posterior, strata, posterior.means, posterior.roots)
    # Only the pivot is integrated. The other coordinates' constant is the same in every stratum.
    volumes = np.sqrt(2 * np.pi) * np.abs(np.linalg.det(posterior.roots))
    np.testing.assert_allclose(np.exp(proposal.log_volume), volumes, rtol=1e-3)
    for stratum in np.outer(strata, np.ones(20_000, dtype=int)):
        t = proposal.draw(stratum, np.random.default_rng(0))
        weights = np.exp(posterior(stratum, t) - proposal.log_density(stratum, t))
        assert weights.mean() == pytest.approx(1, abs=4 * stats.sem(weights))
        assert weights.max() < 2


@wrong_model
@short_chains
@pytest.mark.filterwarnings("ignore:.*rounded:evtmix.FitWarning")
def test_thresholds_lie_midway_between_tied_values():
    x = (3 * np.random.default_rng(0).standard_t(5, 3000)).round() + 20
    draws = evtmix.sample_posterior(evtmix.gng, x, draws=100, warmup=100, rng=0).draws
    for name in ("ul", "ur"):
        np.testing.assert_array_equal(draws[name] % 1, 0.5)
