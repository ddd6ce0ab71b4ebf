"""The likelihood of GPD excesses whose log scale and shape are linear in some columns."""

from dataclasses import dataclass

import numpy as np

from evtmix._core.limits import MIN_TAIL_SHAPE
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Real

# Newton's method ends when it expects to gain under this in log-likelihood.
_TOLERANCE, _MOST_STEPS, _HALVINGS = 1e-15, 200, 40
# Under this |ξy/σ|, three terms of a series are more exact than the closed forms.
_SMALL = 1e-3


@dataclass(frozen=True, eq=False)
class ExcessLikelihood:
    """`scale` and `shape` are the matrices of the two predictors, whose first columns are ones.

    `exact` is 0 for a censored excess and otherwise 1. An excess under `hidden` would not have been
    recorded. The parameters are those of the log scale and then those of the shape.
    """

    excesses: Array
    weights: Array
    exact: Real
    hidden: Array | None
    scale: Array
    shape: Array

    def predictors(self, parameters: Array) -> tuple[Array, Array]:
        split = self.scale.shape[1]
        return parameters[..., :split] @ self.scale.T, parameters[..., split:] @ self.shape.T

    def losses(self, parameters: Array) -> Array:
        """Minus the log-likelihood at each row of `parameters`."""
        log_scale, xi = self.predictors(parameters)
        sigma = np.exp(log_scale)
        hazard = -gpd.logsf(self.excesses, sigma, xi)
        each = hazard + self.exact * (log_scale + xi * hazard)
        if self.hidden is not None:
            each += gpd.logsf(self.hidden, sigma, xi)
        total = each @ self.weights
        return np.where(np.isnan(total) | (xi.min(axis=1) <= MIN_TAIL_SHAPE), np.inf, total)

    def standardised(self, parameters: Array) -> tuple[Array, Array | None]:
        """The excesses, and where they are hidden, as standard exponential values."""
        log_scale, xi = self.predictors(parameters)
        values = np.maximum(-gpd.logsf(self.excesses, np.exp(log_scale), xi), 1e-300)
        if self.hidden is None or not self.hidden.any():
            return values, None
        return values, np.where(
            self.hidden > 0, -gpd.logsf(self.hidden, np.exp(log_scale), xi), -np.inf
        )

    def scores(self, parameters: Array) -> Array:
        """Each row's gradient of the loss."""
        by_scale, by_shape = self._derivatives(parameters)[:2]
        return np.hstack([self.scale * by_scale[:, None], self.shape * by_shape[:, None]])

    def inverse_information(self, parameters: Array) -> Array:
        """Where the loss curves the wrong way, the size of its curvature is taken."""
        scale, across, shape = self.weights * self._derivatives(parameters)[2:]
        mixed = (self.scale.T * across) @ self.shape
        matrix = np.block(
            [
                [(self.scale.T * scale) @ self.scale, mixed],
                [mixed.T, (self.shape.T * shape) @ self.shape],
            ]
        )
        values, axes = np.linalg.eigh(matrix)
        return (axes / np.maximum(np.abs(values), 1e-14 * np.abs(values).max())) @ axes.T

    def maximum(self) -> tuple[Array, bool]:
        """The parameters there, and whether the search reached a smooth maximum."""
        split, roots = self.scale.shape[1], np.sqrt(self.weights)
        logs = np.log(np.maximum(self.excesses, 0.05 * np.median(self.excesses)))
        found = np.zeros(split + self.shape.shape[1])
        found[:split] = np.linalg.lstsq(
            self.scale * roots[:, None], (logs + 0.4) * roots, rcond=None
        )[0]
        found[split] = 0.2
        loss = self.losses(found[None])[0]
        for _ in range(_MOST_STEPS):
            gradient = self.weights @ self.scores(found)
            step = -self.inverse_information(found) @ gradient
            if (gain := -gradient @ step / 2) < _TOLERANCE * self.weights.sum():
                return found + step, True
            for _ in range(_HALVINGS):
                tried = self.losses((found + step)[None])[0]
                # An excess within rounding of its tail's end has a loss, but no derivatives.
                if tried <= loss and np.isfinite(self._derivatives(found + step)).all():
                    found, loss = found + step, tried
                    break
                step = step / 2
            else:
                return found, bool(gain < 1e-6)
        return found, False

    def _derivatives(self, parameters: Array) -> Array:
        log_scale, xi = self.predictors(parameters)
        found = _derivatives(self.excesses * np.exp(-log_scale), xi, self.exact)
        if self.hidden is not None:
            found -= _derivatives(self.hidden * np.exp(-log_scale), xi, 0.0)
        return found


def _derivatives(z: Array, xi: Array, exact: Real) -> Array:
    """Of log(1 + ξz)/ξ + exact·(log σ + log(1 + ξz)), where z = y/σ: the first in log σ and in ξ,
    and the second in log σ, in both and in ξ."""
    t = xi * z
    ratio, small = z / (1 + t), np.abs(t) < _SMALL
    first = np.where(small, -1 / 2 + t * (2 / 3 - 3 * t / 4), (t / (1 + t) - np.log1p(t)) / t**2)
    second = np.where(small, 2 / 3 + t * (12 * t / 5 - 3 / 2), -(1 / (1 + t) ** 2 + 2 * first) / t)
    power = 1 + xi * exact
    return np.array(
        [
            exact - power * ratio,
            z**2 * first + exact * ratio,
            power * ratio / (1 + t),
            power * ratio**2 - exact * ratio,
            z**3 * second - exact * ratio**2,
        ]
    )
