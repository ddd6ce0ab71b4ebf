"""The coverage of 95% intervals for a ratio or a difference of two quantiles of one fit."""

import sys
import warnings

import numpy as np
from scipy import stats

import evtmix
from benchmarks.observations import survey

SIZE = 2000
SPLICE = evtmix.lognormgpd(0, 0.8, 3, 2, 0.3)
PAIRS = np.array([[0.25, 0.75], [0.5, 0.99], [0.97, 0.995], [0.99, 0.999]])


def plain(dist, n, seed):
    return dist.rvs(n, random_state=np.random.default_rng(seed)), {}


def fitted(family, **options):
    return lambda x, **described: evtmix.fit(family, x, **options, **described)


CASES = {
    "`autofit`, lognormal": (stats.lognorm(1), plain, evtmix.autofit),
    "`autofit`, Pareto": (stats.genpareto(0.4), plain, evtmix.autofit),
    "`autofit`, gamma": (stats.gamma(2), plain, evtmix.autofit),
    "`autofit`, beta": (stats.beta(2, 4), plain, evtmix.autofit),
    "`autofit`, Burr with ξ = 0.7": (stats.burr12(2, 0.7), plain, evtmix.autofit),
    "`gpd` over a threshold": (SPLICE, plain, fitted(evtmix.gpd, fu=3)),
    "`gpd` over a threshold, weights": (SPLICE, survey, fitted(evtmix.gpd, fu=3)),
    "`lognormgpd`": (SPLICE, plain, fitted(evtmix.lognormgpd, fu=3)),
}


def main(samples=500):
    warnings.simplefilter("ignore", evtmix.FitWarning)
    print(f"{samples} samples of {SIZE}; each cell is ratio / difference; the target is 92 to 98")
    print(f"| fit | {' | '.join(f'{high} and {low}' for low, high in PAIRS)} |")
    for name, (dist, design, fit) in CASES.items():
        pairs = PAIRS[2 * name.startswith("`gpd`") :]
        low, high = dist.ppf(pairs).T
        held = []
        for seed in range(samples):
            x, described = design(dist, SIZE, seed)
            result = fit(x, **described)
            levels = result.value_at_risk(pairs)
            found = levels[:, 1] / levels[:, 0], levels[:, 1] - levels[:, 0]
            truths = high / low, high - low
            held.append([(f.low <= t) & (t <= f.high) for f, t in zip(found, truths, strict=True)])
        cells = [f"{ratio:.1f} / {gap:.1f}" for ratio, gap in 100 * np.mean(held, axis=0).T]
        print(f"| {name} | {' | '.join([''] * (len(PAIRS) - len(pairs)) + cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
