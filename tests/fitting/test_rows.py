"""Fitters on weighted and truncated rows."""

import numpy as np
import pytest
from scipy import optimize

import evtmix
from tests.catalogue import NAMED
from tests.rows import mixed_rows, solve, written_out


@pytest.mark.parametrize(
    "name", ["gpd", "gng", "lognormgpdcon", "mgammagpd", "psdengpd", "hpd", "transweibull"]
)
def test_weights_fit_as_repeated_values_do(name):
    family, x = NAMED[name].dist, NAMED[name].rvs(400, random_state=0)
    counts = np.random.default_rng(0).integers(1, 4, x.size)
    weighted, repeated = solve(family, (x, x, 1.0 * counts)), evtmix.fit(family, x.repeat(counts))
    assert weighted.loglik == pytest.approx(repeated.loglik, abs=1e-5)
    p = [0.1, 0.9, 0.999]
    assert family.ppf(p, **weighted.params) == pytest.approx(repeated.dist.ppf(p), rel=1e-4)


@pytest.mark.parametrize("name", ["gng", "gammagpdcon", "hpd"])
@pytest.mark.parametrize("truncated", [False, True])
def test_a_general_optimiser_cannot_improve_a_fit_to_mixed_rows(name, truncated):
    family, rows = NAMED[name].dist, mixed_rows(NAMED[name], 500, 2, truncated)
    estimate = solve(family, rows)
    params = {key: value for key, value in estimate.params.items() if not key.startswith("phi")}
    free = [key for key in params if not key.startswith("u")]

    def loss(values):
        dist = family(**params | dict(zip(free, values, strict=True)))
        return -np.nan_to_num(written_out(dist, *rows), nan=-1e9)

    start = [params[key] for key in free]
    assert estimate.loglik == pytest.approx(-loss(start), abs=1e-7)
    best = optimize.minimize(loss, start, method="Nelder-Mead", options={"maxfev": 200})
    assert -best.fun <= estimate.loglik + 1e-5
