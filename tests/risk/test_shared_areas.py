"""Layers that share one integral, against one expectation for each."""

import numpy as np
import pytest

import evtmix
from evtmix._core.expectation import law_area, law_areas
from evtmix._numerics.arrays import quiet
from evtmix._numerics.quadrature import adaptive
from tests.catalogue import EVERY, shapes_of


@pytest.mark.parametrize("name", ["gng", "gammagpd", "bckdengpd", "dwm", "itmgng", "mgamma"])
@pytest.mark.parametrize("sign", [1, -1])
@quiet
def test_many_layers_are_each_their_own_expectation(name, sign):
    dist = EVERY[name]
    model, params = dist.dist._model, shapes_of(dist)
    if model.object_name:
        params[model.object_name] = model.coerce(params[model.object_name])
    law, (near, middle, far) = model.law_at(params), dist.ppf([0.01, 0.5, 0.999])[::sign]
    start = np.array([-sign * 1e6, near, middle, middle, far])
    width = np.array([1e6 + sign * middle, abs(far - near), 1e-9, np.inf, 0.0])
    expected = [law_area(law, sign, *span) for span in zip(start, width, strict=True)]
    np.testing.assert_allclose(law_areas(law, sign, start, width), expected, rtol=1e-10)


def test_a_fits_layers_from_zero_are_those_of_its_distribution():
    rng = np.random.default_rng(0)
    result = evtmix.autofit(rng.lognormal(size=300) * (rng.random(300) < 0.8))
    limits = np.array([1e-6, 0.5, 50])
    expected = evtmix.layer_loss(result.dist, 0, limits)
    np.testing.assert_allclose(result.layer_loss(0, limits).estimate, expected, rtol=1e-10)


def test_a_monotone_integral_sees_a_fall_beside_an_end():
    found = adaptive(lambda x: 0.1 + np.exp(-1e6 * x), np.array([0, 1, 1e9]), monotone=True)
    np.testing.assert_allclose(found, [0.1 + 1e-6, 0.1 * (1e9 - 1)], rtol=1e-12)
