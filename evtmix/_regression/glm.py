"""Logistic and Poisson regression by maximum likelihood, for a chance and for a rate."""

import numpy as np
from scipy import special

from evtmix._numerics.arrays import Array, Index
from evtmix._regression.dependence import design_effect
from evtmix._regression.penalised import inverse

# A prior standard deviation of 30 for each standardised slope moves no estimate by a visible
# amount, and keeps one finite where a level has no events.
_RIDGE = 1 / 30**2
# No step changes a row's predictor by more than this, so that none overshoots.
_LONGEST_STEP, _MOST_STEPS = 2.0, 100


def fit_glm(
    matrix: Array,
    events: Array,
    sizes: Array,
    *,
    logistic: bool,
    unit_weights: Array | None = None,
    blocks: Index | None = None,
) -> tuple[Array, Array]:
    """The coefficients of the `matrix`, whose first column is ones, and their covariance.

    Each row has that many `events` in so many trials, or in so much time, which are its `sizes`.
    The covariance allows for relative weights, and for dependence within `blocks` of rows.
    """
    found, penalties = np.zeros(matrix.shape[1]), np.diag([0.0] + [_RIDGE] * (matrix.shape[1] - 1))
    found[0] = (special.logit if logistic else np.log)(events.sum() / sizes.sum())
    for _ in range(_MOST_STEPS):
        mean = (special.expit if logistic else np.exp)(matrix @ found)
        variances = sizes * mean * (1 - mean if logistic else 1)
        covariance = inverse((matrix.T * variances) @ matrix + penalties)
        gradient = (events - sizes * mean) @ matrix - penalties @ found
        step = covariance @ gradient
        found += step * min(1.0, _LONGEST_STEP / max(np.abs(matrix @ step).max(), 1e-300))
        if gradient @ step < 1e-14:
            break
    if unit_weights is not None:
        middle = (matrix.T * (variances * unit_weights)) @ matrix + penalties
        covariance = covariance @ middle @ covariance
    return found, covariance * design_effect(blocks, events - sizes * mean, np.ones(events.size))
