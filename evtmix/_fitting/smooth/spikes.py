"""The warning for a smoothly joined model in which a piece has shrunk onto a tied value.

The rule that a piece holds ten distinct values often halts it long before its scale is on the
floor, and a Weibull shrinks by its shape. So a spike is found from the fitted density.
"""

import numpy as np

from evtmix._core.findings import Finding
from evtmix._core.law import Law
from evtmix._fitting.data_notes import unrecorded_shares
from evtmix._fitting.notes import collapsed_onto_ties
from evtmix._fitting.request import Request

# A value's surroundings reach past this many observations each way, which give a density to about
# a quarter. They reach past this share of its own count if that is more, so as to clear a spike.
_LEAST_AROUND, _SHARE_AROUND = 20, 0.25
# A spike is this many times the fitted density at both ends of the surroundings, and this many
# times the density of the other values on the fuller side. Heaps beside a step reach about 3.
_OVER_FIT, _OVER_DATA = 1.5, 4.0
# The ties owe it this much log-likelihood, which a chance pair in a narrow piece does not.
_LEAST_GAIN = 10.0


def spike_warnings(request: Request, law: Law) -> list[Finding]:
    """On the tied value that gains the most from a spike in the density, if any has one."""
    exact = request.sample.exact
    values = exact.distinct
    copies = exact.effective_size(*exact.rows_between(values, values))
    values, copies = values[copies > 1.5], copies[copies > 1.5]
    if not values.size:
        return []
    weights, below = exact.weight_between(values, values), exact.weight_beyond(-1, values)
    reach = np.maximum(_LEAST_AROUND, _SHARE_AROUND * weights) - 0.5
    ends = exact.order_statistic(np.array([below - reach, below + weights + reach]))
    others = exact.weight_between(np.minimum(ends, values), np.maximum(ends, values)) - weights
    empty = ends == values
    around = (others / np.where(empty, np.inf, np.abs(ends - values))).max(axis=0)
    # Past an extreme value the density is read inside the support, where a pole is higher still.
    ends = np.where(empty, (values + np.clip(2 * values - ends[::-1], *law.support())) / 2, ends)
    logs = law.logpdf(np.append(values, ends)).reshape(3, -1)
    recorded = 1 - sum(unrecorded_shares(law, request.sample).values())
    log_height = logs[0] - np.log(around * recorded / request.sample.total)
    peaked = (logs[0] - logs[1:].max(axis=0) > np.log(_OVER_FIT)) & (around > 0)
    gains = np.where(peaked & (log_height > np.log(_OVER_DATA)), copies * log_height, 0.0)
    worst = int(np.argmax(gains))
    if not gains[worst] > _LEAST_GAIN:
        return []
    value, share = request.in_data_units(values[worst]), weights[worst] / request.sample.total
    return [collapsed_onto_ties(value, share, float(np.exp(log_height[worst])))]
