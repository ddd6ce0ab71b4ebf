"""`fit_many` with a family, `autofit` or `fit_peaks`, on wide and long tables, pooled or not."""

import numpy as np
import pandas as pd

import evtmix
from benchmarks.sweeping.answers import derive, examine, figures, unless_refused
from benchmarks.sweeping.peaks import peak_options


def series(draw, size):
    """Columns that are alike, and one that may be unlike them or impossible to fit."""
    count = draw.pick(1, 3, 3, 8)
    x = np.resize(draw.sample(size * count), (count, size))
    odd = {"none": x[0], "dead": np.nan * x[0], "flat": 0 * x[0], "other": draw.sample(size)}
    return np.column_stack([*x, draw.value(odd)])


def assert_agrees_alone(batch, family, data, options):
    """The first series must have the answer of its own fit, given any prior that was pooled."""
    options = options | ({"priors": batch.priors, "method": "tail"} if batch.priors else {})
    with unless_refused():
        is_family = family not in (evtmix.autofit, evtmix.fit_peaks)
        alone = evtmix.fit(family, data, **options) if is_family else family(data, **options)
        expected = figures(alone.return_level(1000))
        np.testing.assert_allclose(figures(batch.return_level(1000))[:, 0], expected, 1e-4)


def run(draw):
    family = draw.pick(evtmix.gpd, evtmix.gpd_l, *[evtmix.autofit, evtmix.fit_peaks] * 2)
    in_time = family is evtmix.fit_peaks
    x = series(draw, draw.pick(800, 2500) if in_time else draw.pick(40, 400))
    x[:, 0] = draw.with_gaps(x[:, 0])
    table = pd.DataFrame(x, draw.dates(len(x)) if in_time else None).add_prefix("site ")
    pool, options = draw.chance("pool", 0.4), {"nan_policy": "omit"}
    if in_time:
        options |= peak_options(draw, x[:, 0])
    elif family is not evtmix.autofit:
        name, level = ("fu", 0.7) if family is evtmix.gpd else ("ful", 0.3)
        held = {name: np.nanquantile(x[:, 0], level)}
        options |= held if draw.chance("threshold", 0.5) else {"method": "tail"}
    data, by = table, {}
    if draw.chance("by", 0.4):
        long = table.melt(ignore_index=False)
        data, by = long["value"], {"by": long["variable"].to_numpy()}
    batch = evtmix.fit_many(family, data, pool=pool, progress=False, **by, **options)
    assert len(batch.to_frame()) == x.shape[1]
    assert len(batch.messages) == np.count_nonzero(~np.asarray(batch.ok))
    assert_agrees_alone(batch, family, table.iloc[:, 0], options)
    result = derive(draw, batch, x, in_time) if draw.chance("derived", 0.3) else batch
    return examine(draw, result, x, excused=~np.asarray(batch.ok))
