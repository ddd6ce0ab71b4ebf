"""Every family that the family-wide tests cover, each frozen at a known truth."""

import numpy as np
from scipy import stats

import evtmix
from evtmix._families.named import EXAMPLES, FAMILIES

NAMED = {name: eval(f"{name}({EXAMPLES[name]})", vars(evtmix).copy()) for name in FAMILIES}

BUILT = {
    "logistic-lower": evtmix.splice(stats.logistic, tails="lower")(0, 1, -1.5, 2, 0.1),
    "gamma-upper": evtmix.splice(stats.gamma, continuous=True)(3, 0, 1, 5, 0.3),
    "skewnorm-both": evtmix.splice(stats.skewnorm, tails="both")(2, 0, 1, 0, 0.3, 0.1, 1.6, 1, 0.2),
    "kden-lower": evtmix.splice(evtmix.kden, tails="lower")([-1, 0, 0.5, 2], 0.7, -1, 0.8, 0.2),
    "three-part": evtmix.cdfmix(stats.logistic, stats.norm, stats.t)(
        0, 0.8, 0, 1, 3, 0, 1.5, -1, 0.4, 1, 0.5
    ),
    "light-tail": evtmix.cdfmix(stats.t, stats.norm)(3, 0, 1, 0, 0.8, 0.7, 0.4),
    "gamma-pareto": evtmix.cdfmix(stats.gamma, stats.genpareto)(3, 0, 1, 0.3, 1, 3, 4, 1),
    "lognorm-gumbel": evtmix.cdfmix(stats.lognorm, stats.gumbel_r)(0.6, 0, 1, 1, 2, 1.8, 0.5),
    "bent-gamma": evtmix.transformed(stats.gamma)(2.5, 0, 1, 3.5, 0.5),
    "bent-logistic": evtmix.transformed(stats.logistic)(0, 1, 1.5, 1.8),
}

EVERY = NAMED | BUILT

SMOOTH = [
    *("hpd", "hpdcon", "dwm", "itmnormgpd", "itmweibullgpd", "itmgng", "transnorm", "transweibull"),
    *("three-part", "light-tail", "gamma-pareto", "lognorm-gumbel", "bent-gamma", "bent-logistic"),
]


def shapes_of(dist):
    """The shapes that a distribution was frozen with, by name."""
    return dict(zip(dist.dist.shapes.split(", "), dist.args, strict=False))


def varied(dist, factors):
    """`dist` with each numeric shape multiplied by a factor in turn."""
    args = [
        value * factor if isinstance(value, int | float) else value
        for value, factor in zip(dist.args, factors, strict=False)
    ]
    return dist.dist(*args)


def random_truth(dist, rng):
    """A valid variation of `dist` with the same lower end and 10% or more in each piece."""
    while True:
        truth = varied(dist, np.exp(rng.uniform(-0.6, 0.6, len(dist.args))))
        cuts = [value for name, value in shapes_of(truth).items() if name.startswith("u")]
        masses = np.diff([0, *truth.cdf(cuts), 1])
        if truth.support()[0] == dist.support()[0] and masses.min() >= 0.1:
            return truth


def shortfall(truth, x):
    """How far a default fit's likelihood falls below that of the true parameters."""
    shapes, options = shapes_of(truth), {}
    if "components" in shapes:
        options["components"] = shapes["components"].weights.size
        options |= {"fu": shapes["u"]} if "u" in shapes else {}
    return truth.logpdf(x).sum() - evtmix.fit(truth.dist, x, **options).loglik
