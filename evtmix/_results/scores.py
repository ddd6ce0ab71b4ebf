"""A cross-validated score of a fit's tail.

At each of some levels, a held-out value either passes or does not, and the log score of that event
is proper. Levels leave a tenth of the data beyond, and then half as many each time. A level's
score has an expected shortfall of about k·ε²/2, for k values beyond and a relative error ε in its
probability. Weights of 1/√k so keep the near levels from ruling, and the far ones' noise too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from evtmix._core.progress import progress_bar
from evtmix._data.observations import Observations
from evtmix._data.reading import check_enough
from evtmix._data.turnbull import empirical_distribution
from evtmix._inference.fit import Fit
from evtmix._numerics.arrays import Array

# Each fit then sees nine tenths of the data, and so is much like the one that is scored.
_FOLDS = 10
# No event is taken as less likely than this over n, so a tail that ends too soon loses finitely.
_LEAST_EXPECTED = 0.01


def tail_scores(fits: Sequence[Fit], sign: int, progress: bool | None = False) -> Array:
    """Lower is better. A score is nan if the fit cannot be repeated."""
    sample = fits[0].problem.sample
    levels = _levels(fits, sign)
    whole = _weight_beyond(sample, sign, levels)
    weights = np.sqrt(whole.min() / whole)
    floor, scores = _LEAST_EXPECTED / sample.total, np.zeros(len(fits))
    with progress_bar(_FOLDS * len(fits), progress, "fit") as advance:
        for training in _training_sets(sample):
            # The held-out weight beyond, as a difference, which is unbiased under censoring too.
            passed = whole - _weight_beyond(training, sign, levels)
            short = sample.total - training.total - passed
            for i, fit in enumerate(fits):
                if not math.isnan(scores[i]):
                    p = np.clip(_refitted(fit, training, sign, levels), floor, 1 - floor)
                    scores[i] -= weights @ (passed * np.log(p) + short * np.log1p(-p))
                advance(1)
    return scores


def _levels(fits: Sequence[Fit], sign: int) -> Array:
    """Midway between values, short of any censoring at the end, and past every `gpd` threshold."""
    data = empirical_distribution(fits[0].problem.sample)
    first = data.total / 10
    for fit in fits:
        if fit.fraction < 1:
            (side,) = fit.problem.fitter.sides
            if sign != side.sign:
                raise ValueError(
                    f"A {side.family} {side.beyond} a threshold says nothing of the "
                    f"{'upper' if sign > 0 else 'lower'} tail. Leave that fit out, or fit "
                    f"{'gpd' if sign > 0 else 'gpd_l'} in its place."
                )
            # A threshold that is searched moves from fold to fold.
            first = min(
                first, fit.fraction * data.total * (1 if fit.problem.request.fixed else 0.5)
            )
    counts = np.maximum(first, 2) / 2.0 ** np.arange(max(math.log2(first), 1))
    levels = data.thresholds_leaving(sign, np.floor(counts))
    if not levels.size:
        raise ValueError(
            "The data have no distinct values in that tail by which to score a fit. Compare on "
            "the other tail, or by result.aic."
        )
    return levels


def _weight_beyond(sample: Observations, sign: int, levels: Array) -> Array:
    data = empirical_distribution(sample)
    return data.weight_beyond(sign, levels) * sample.total / data.total


def _training_sets(sample: Observations) -> Iterator[Observations]:
    """The sample without each fold in turn. Folds are random, and the same every time."""
    rng, counts = np.random.default_rng(0), sample.counts.astype(np.int64)
    left = counts
    for remaining in range(_FOLDS, 0, -1):
        held = rng.binomial(left, 1 / remaining)
        left = left - held
        kept = sample.row_weights * (counts - held) / counts
        training = sample if sample.weights is None else replace(sample, weights=kept)
        yield training.select(kept > 0)


def _refitted(fit: Fit, training: Observations, sign: int, levels: Array) -> Array:
    """The probabilities beyond `levels` under the same fit to `training`."""
    problem = fit.problem
    try:
        problem.continuous.fitter.check_resampling(problem.continuous.request)
        check_enough(training)
        again = replace(problem, sample=training)
        estimate = again.estimate()
    except ValueError:
        return np.full(levels.size, np.nan)
    fitted = Fit(fit.family, again, estimate).on_whole_sample
    return fitted.beyond(sign, again.request.from_data_units(levels)[None])[0]
