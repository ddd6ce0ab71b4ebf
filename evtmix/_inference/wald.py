"""Covariances from the observed information."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse import csgraph

from evtmix._core.limits import IRREGULAR_TAIL_SHAPE
from evtmix._data.observations import Observations
from evtmix._fitting.base import LogLikelihood
from evtmix._likelihood.general import row_logliks
from evtmix._models.sides import LEFT, RIGHT, UPPER
from evtmix._numerics.arrays import Array, Index, quiet
from evtmix._optimize.newton import differences
from evtmix._optimize.transforms import ParameterTransform


class Covariance(NamedTuple):
    """A matrix in the order of `names`, nan for the irregular shapes and the `singular` ones.

    Under relative weights it is the sandwich estimate, and `naive` is the sandwich that would hold
    if they were counts. The two share their sampling noise, so their ratio has little.
    """

    names: tuple[str, ...]
    matrix: Array
    singular: tuple[str, ...] = ()
    naive: Array | None = None

    def with_first(self, name: str, variance: float) -> "Covariance":
        """With another shape, which is independent of these."""
        matrix, naive = (
            m if m is None else linalg.block_diag(variance, m) for m in (self.matrix, self.naive)
        )
        assert matrix is not None
        return Covariance((name, *self.names), matrix, self.singular, naive)


@quiet
def covariance(likelihood: LogLikelihood, sample: Observations) -> Covariance:
    names = tuple(shape.name for shape in likelihood.shapes)
    matrix = np.full((len(names), len(names)), np.nan)
    irregular = {
        name
        for side in (UPPER, LEFT, RIGHT)
        if likelihood.values.get(side.xi, 0.0) <= IRREGULAR_TAIL_SHAPE
        for name in (side.xi, side.sigma)
    }
    regular = np.array([i for i, name in enumerate(names) if name not in irregular], dtype=np.intp)
    if regular.size == 0:
        return Covariance(names, matrix)
    transform = ParameterTransform([likelihood.shapes[i] for i in regular], sample)
    point = transform.encode(likelihood.values)[None, :]

    def loglik(points: Array, _: Index) -> Array:
        return likelihood.loglik(likelihood.values | transform.decode(points))

    # A second pass takes steps in proportion to each standard error, clear of rounding noise.
    steps = np.full(point.shape, 1e-4)
    for _ in range(2):
        hessian = differences(loglik, point, np.zeros(1, np.intp), steps)[2]
        size = np.sqrt(np.abs(np.diagonal(hessian[0])))
        change = size * steps[0]
        steps = np.fmax(np.fmin(0.01 / size, 0.01), 1e-7)[None, :]
    scaled = -hessian[0] / np.outer(size, size)
    sound = np.isfinite(np.diagonal(scaled)) & (size > 1e-2)
    # Steps that a constraint has cut very short measure only rounding error.
    scaled[sound & (change < 1e-5)] = np.nan
    scaled[~sound], scaled[:, ~sound] = 0.0, 0.0
    # Shapes that the likelihood does not link are inverted apart, so that a flat ridge in the
    # bulk does not cost the tail its standard errors.
    count, group = csgraph.connected_components(~(np.abs(scaled) < 1e-4), directed=False)
    inverse = np.zeros_like(scaled)
    for members in (np.flatnonzero(group == g) for g in range(count)):
        block = scaled[np.ix_(members, members)]
        if np.isfinite(block).all() and np.linalg.eigvalsh(block)[0] > 1e-6:
            inverse[np.ix_(members, members)] = np.linalg.inv(block)
        else:
            sound[members] = False
    factor = np.where(sound, transform.slopes(point[0]) / size, np.nan)
    matrix[np.ix_(regular, regular)] = inverse * np.outer(factor, factor)
    singular = tuple(names[i] for i in regular[~sound])
    if sample.unit_weights is None:
        return Covariance(names, matrix, singular)

    def rows(point: Array) -> Array:
        values = {name: float(v[0]) for name, v in transform.decode(point).items()}
        return row_logliks(likelihood.model.law_at({**likelihood.params, **values}), sample)

    scores = np.zeros((regular.size, sample.size))
    for i in np.flatnonzero(sound):
        step = steps * np.eye(regular.size)[i]
        scores[i] = (rows(point + step) - rows(point - step)) / (2 * steps[0, i] * size[i])
    scores = np.nan_to_num(scores, posinf=0, neginf=0)
    influence, both = factor[:, None] * (inverse @ scores), np.array([matrix, matrix])
    for found, each in zip(both, (sample.unit_weights, 1.0), strict=True):
        found[np.ix_(regular, regular)] = (influence * sample.row_weights * each) @ influence.T
    return Covariance(names, both[0], singular, both[1])
