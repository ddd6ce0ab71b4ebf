"""Our distributions as OpenTURNS distributions."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats

import evtmix
from tests.catalogue import EVERY


def wrapped(dist):
    return ot.Distribution(ot.SciPyDistribution(dist))


@pytest.mark.parametrize("name", EVERY)
def test_every_family_is_accepted(name):
    dist = EVERY[name]
    theirs, x = wrapped(dist), dist.ppf(0.97)
    assert theirs.isContinuous()
    assert theirs.computeQuantile(0.97)[0] == pytest.approx(x)
    assert theirs.computeCDF(x) == pytest.approx(0.97)
    assert theirs.computePDF(x) == pytest.approx(dist.pdf(x))
    assert theirs.getMean()[0] == pytest.approx(dist.mean())
    assert theirs.getRange().contains(theirs.getRealization())
    assert theirs.getSample(5).getSize() == 5


def test_gpd_is_openturns_own():
    ours, theirs = wrapped(evtmix.gpd(1, 2, 0.1)), ot.GeneralizedPareto(2, 0.1, 1)
    for method in ("getMean", "getStandardDeviation", "getSkewness", "getKurtosis"):
        assert getattr(ours, method)()[0] == pytest.approx(getattr(theirs, method)()[0])
    assert ours.computeComplementaryCDF(20) == pytest.approx(theirs.computeComplementaryCDF(20))


@pytest.mark.parametrize("name", ["gng", "kdengpd", "mgammagpd"])
def test_parameters_can_be_read_and_set(name):
    family, shapes = EVERY[name].dist, EVERY[name].args
    if hasattr(family, "bind"):
        family, shapes = family.bind(shapes[0]), shapes[1:]
    theirs = wrapped(family(*shapes))
    assert tuple(theirs.getParameter()) == shapes
    theirs.computeCDF(9.0)  # so that a law is built, which must not outlive its shapes
    changed = (*shapes[:-1], shapes[-1] + 0.1)
    theirs.setParameter(changed)
    assert theirs.computeCDF(9.0) == family.cdf(9.0, *changed) != family.cdf(9.0, *shapes)


def test_marginals_of_a_joint_distribution():
    marginals = [EVERY["gng"], EVERY["bckdengpd"]]
    joint = ot.JointDistribution([wrapped(dist) for dist in marginals], ot.GumbelCopula(2))
    ot.RandomGenerator.SetSeed(0)
    draws = np.array(joint.getSample(2000)).T
    assert all(stats.kstest(x, d.cdf).pvalue > 1e-3 for x, d in zip(draws, marginals, strict=True))
    assert stats.kendalltau(*draws).statistic == pytest.approx(0.5, abs=0.04)


def test_form_finds_a_tail_probability():
    """FORM is exact for one variable."""
    dist = EVERY["dwm"]
    load = ot.RandomVector(wrapped(dist))
    effect = ot.CompositeRandomVector(ot.SymbolicFunction("x", "2 * x"), load)
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([dist.isf(0.01)])
    form = ot.FORM(solver, ot.ThresholdEvent(effect, ot.Greater(), 2 * dist.isf(1e-4)))
    form.run()
    assert form.getResult().getEventProbability() == pytest.approx(1e-4, rel=1e-4)
