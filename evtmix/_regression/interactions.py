"""A score test of whether one covariate's effect on the extremes depends on another's value."""

import numpy as np
from scipy import special

from evtmix._core.findings import Finding, note
from evtmix._numerics.arrays import Array, quiet
from evtmix._regression.bands import passages
from evtmix._regression.model import Regression
from evtmix._regression.terms import Cycle, Factor, Term

# The tail probability at which values are counted, which leaves enough of them for a test.
_SHARE = 0.1
# The chance that a model with no interaction gets the note.
_FALSE_ALARM = 0.005
# A factor is contrasted by this many of its commonest levels, which hold most of the evidence.
_LEVELS = 3
# A sum that rests on fewer values than this is too far from normal to test.
_LEAST_VALUES = 20
# A number is clipped at this share from each end, so that no row rules a sum. That many rows place
# the ends well enough.
_END, _FOR_ENDS = 0.025, 2000
# Rows are thinned to keep this many numbers, which take 80 MB and leave ample power.
_MOST_NUMBERS = 10**7


@quiet
def on_interactions(model: Regression) -> tuple[Finding, ...]:
    """A note on the pair of terms whose product best predicts which rows pass their quantile."""
    rows, terms = model.residuals, model.terms
    if len(terms) < 2:
        return ()
    kept = slice(None, None, 1 + rows.values.size * _LEVELS * len(terms) // _MOST_NUMBERS)
    each = [_contrasts(term, rows.columns[term.column].values[kept]) for term in terms]
    owner = np.repeat(np.arange(len(terms)), list(map(len, each)))
    w, contrasts = rows.weights[kept], np.vstack(each)
    contrasts -= (contrasts @ w / w.sum())[:, None]
    squares = w * (1.0 if rows.unit_weights is None else rows.unit_weights[kept])
    second_powers = np.square(contrasts)
    fourth_powers = np.square(second_powers)
    scores = np.zeros((owner.size, owner.size))
    for sign in model.residual_signs:
        passed, chances = (v[kept] for v in np.broadcast_arrays(*passages(model, sign, _SHARE)))
        variances = (second_powers * (squares * chances * (1 - chances))) @ second_powers.T
        sums = (contrasts * (w * (passed - chances))) @ contrasts.T
        fourth = (fourth_powers * (squares * chances)) @ fourth_powers.T
        z = np.abs(sums) / np.sqrt(model.design_effect * variances)
        scores = np.fmax(scores, np.where(variances**2 > _LEAST_VALUES * fourth, z, 0.0))
    pairs = owner[:, None] < owner
    scores = np.where(pairs, scores, 0.0)
    if 2 * special.ndtr(-scores.max()) * pairs.sum() * len(model.residual_signs) > _FALSE_ALARM:
        return ()
    first, second = (
        terms[owner[i]].column for i in np.unravel_index(scores.argmax(), scores.shape)
    )
    words = (
        f"The trend in {first!r} differs with the season"
        if first == second
        else f"The effect of {first!r} on the extremes depends on {second!r}"
    )
    text = (
        f"{words}, but the model adds the effects up with no interaction. So its levels are too "
        "low at some rows and too high at others, by more than their intervals may allow. Add "
        "a column that joins the two, such as their product, or fit the groups apart."
    )
    return (note("interaction", text),)


def _contrasts(term: Term, x: Array) -> Array:
    """Rows of bounded numbers along which a term's effect could change."""
    if isinstance(term, Factor):
        sizes = np.bincount(x.astype(np.intp))
        common = np.argsort(-sizes, kind="stable")[: min(_LEVELS, max(term.n_levels - 1, 1))]
        return np.array(x == common[:, None], dtype=float)
    if isinstance(term, Cycle):
        angle = 2 * np.pi * x / term.period
        return np.array([np.cos(angle), np.sin(angle)])
    low, high = np.quantile(x[:: 1 + x.size // _FOR_ENDS], [_END, 1 - _END])
    return (np.clip(x, low, high) - low)[None] / (high - low or 1.0)
