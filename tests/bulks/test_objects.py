import copy
import pickle

import numpy as np
import pytest

import evtmix
from evtmix import Centres, GammaMixture, Spline, bckden, kden, kdengpd
from tests.catalogue import NAMED

DATA = [0.2, 0.5, 1.1, 3.0]


@pytest.mark.parametrize("name", ["kdengpd", "mgammagpd", "psdengpd"])
def test_objects_are_immutable_values_even_when_unpickled(name):
    held = NAMED[name].args[0]
    for twin in (held, pickle.loads(pickle.dumps(held)), copy.deepcopy(held)):
        assert twin == held and hash(twin) == hash(held)
        field = twin._fields[0]
        with pytest.raises(ValueError, match="read-only"):
            getattr(twin, field)[0] = 1
        with pytest.raises(AttributeError, match="immutable"):
            setattr(twin, field, None)


def test_changing_the_users_array_changes_nothing():
    x = np.array(DATA)
    dists = [kdengpd(x, 0.5, 2, 1, 0.1), kdengpd(centres=x, bandwidth=0.5, u=2, sigmau=1, xi=0.1)]
    dists += [
        pickle.loads(pickle.dumps(dists[0])),
        copy.copy(dists[0]),
        kdengpd.bind(x)(0.5, 2, 1, 0.1),
    ]
    before = dists[0].cdf(1.0)
    x *= 10
    assert [d.cdf(1.0) for d in dists] == [before] * 5
    assert [d.dist(*d.args, **d.kwds).cdf(1.0) for d in dists] == [before] * 5


def test_bind_gives_the_family_of_the_numeric_shapes():
    bound = pickle.loads(pickle.dumps(kdengpd.bind(DATA)))
    assert bound.shapes == "bandwidth, u, sigmau, xi, phiu"
    assert bound.ppf(0.4, 0.5, 2, 1, 0.1) == kdengpd.ppf(0.4, DATA, 0.5, 2, 1, 0.1)


def test_a_bound_family_fits_with_its_object_held():
    truth = NAMED["mgammagpd"]
    x = truth.rvs(500, random_state=0)
    assert (
        truth.dist.bind(truth.args[0]).fit(x, f0=6) == truth.dist.fit(x, f0=truth.args[0], fu=6)[1:]
    )
    with pytest.raises(ValueError, match="must be the data"):
        kdengpd.bind(DATA).fit(x)


@pytest.mark.parametrize("options", [{"proper": False}, {"nn": "none"}])
def test_curves_that_are_not_densities_offer_little(options):
    dist = bckden(Centres(DATA, **options), 0.5)
    assert 0 < dist.cdf(1) < 1 and dist.pdf(1) > 0
    assert dist.cdf(np.inf) == pytest.approx(dist.cdf(100))
    for call in (lambda: dist.ppf(0.5), dist.rvs, dist.mean, dist.entropy, lambda: dist.sf(1)):
        with pytest.raises(ValueError, match="not a density"):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Centres([]), "no centres"),
        (lambda: Centres([1, np.nan]), "missing"),
        (lambda: Centres(DATA, kernel="box"), "'uniform'"),
        (lambda: Centres(DATA, bcmethod="beta1"), "xmax="),
        (lambda: Centres(DATA, bcmethod="copula", xmax=3), "1 centres lie outside"),
        (lambda: Centres(DATA, xmax=4), "belongs to"),
        (lambda: Centres(DATA, offset=1), "logtrans"),
        (lambda: bckden([-1, -2, 3], 1), "2 centres lie outside"),
        (lambda: kden(Centres(DATA, bcmethod="reflect"), 1), "Use bckden"),
        (lambda: GammaMixture([0.5, 0.6], [1, 2], [1, 1]), "sum to 1.1"),
        (lambda: GammaMixture([1], [1, 2], [1]), "differ in length"),
        (lambda: GammaMixture([1], [-1], [1]), "positive"),
        (lambda: Spline([0, 0], range(5), 1), "3 coefficients"),
        (lambda: Spline([0, 0, 0], [0, 2, 1, 3, 4], 1), "ascend"),
        (lambda: evtmix.mgamma(2), "GammaMixture"),
    ],
)
def test_bad_objects_are_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
