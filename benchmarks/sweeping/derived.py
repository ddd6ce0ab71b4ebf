"""`scaled`, `maximum`, `minimum` and `total` of each kind of fit and ensemble, `gpd_l`'s too."""

import numpy as np

import evtmix
from benchmarks.sweeping.answers import assert_distribution, derive, examine
from benchmarks.sweeping.fits import ROWS, describe


def fitted(draw, x):
    data, options = describe(draw.pick(*["plain"] * 10, *ROWS), x, draw.rng)
    family = draw.pick(*[evtmix.autofit] * 3, evtmix.gpd, evtmix.gpd_l, evtmix.gammagpd, evtmix.gng)
    if family is evtmix.autofit:
        return evtmix.autofit(data, **options)
    if draw.chance("tail", 0.5):
        return evtmix.fit(family, data, method="tail", **options)
    held = {"gpd": {"fu": np.quantile(x, 0.8)}, "gpd_l": {"ful": np.quantile(x, 0.2)}}
    result = evtmix.fit(family, data, **held.get(family.name, {}), **options)
    if family.name in held and draw.chance("bootstrap", 0.4):
        return result.bootstrap(20, rng=0, progress=False)
    return result


def run(draw):
    result = fitted(draw, x := draw.sample(40, 300, 300, 2000))
    # Short of a lone tail, the cdf is the sample's own and its quantiles are interpolated.
    inverts = "gpd" not in draw.label and "gpd_l" not in draw.label
    for _ in range(draw.pick(0, 1, 1, 1, 1, 2)):
        result = derive(draw, result, x)
        assert_distribution(result.dist, inverts)
    return examine(draw, result, x)
