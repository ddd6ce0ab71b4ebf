"""What a kernel or spline bulk can take: it is estimated from points, and has no joint search."""

import numpy as np

from evtmix._data.capabilities import refuse, require_none
from evtmix._data.observations import Observations
from evtmix._fitting.request import Request

_SUBJECT = "a kernel or spline bulk"
_PARAMETRIC = "Fit a parametric family such as lognormgpd"


def censoring_limits(sample: Observations) -> dict[int, float]:
    """By sign, the innermost end of the censored rows that a tail on that side must hold."""
    if not sample.n_censored:
        return {}
    low, high = sample.censored[~sample.rounded].T
    upper = np.isinf(high) | (np.isfinite(low) & (low + high > 2 * sample.centre))
    ends = {1: low[upper], -1: high[~upper]}
    return {sign: float(sign * np.min(sign * end)) for sign, end in ends.items() if end.size}


def check_pointwise_bulk(request: Request, signs: set[int], *, continuous: bool) -> None:
    sample = request.sample
    remedy = f"For a single deductible, pass it as floc= instead. Otherwise {_PARAMETRIC.lower()}."
    require_none(sample, _SUBJECT, remedy, "truncation")
    if set(censoring_limits(sample)) - signs:
        remedy = f"{_PARAMETRIC}, or one with a tail on that side."
        refuse(sample, "censoring", _SUBJECT, remedy, "them all to lie beyond its thresholds")
    if continuous and sample.located.x.size > sample.values.size:
        kind = "resolution" if sample.resolution else "censoring"
        remedy = "Use the family without 'con'."
        refuse(
            sample, kind, f"{_SUBJECT} joined continuously", remedy, "values that are not binned"
        )
