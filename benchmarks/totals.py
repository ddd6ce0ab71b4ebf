"""The accuracy and the time of totals: python -m benchmarks.totals [SECTION].

The section `peer` needs the PyPI package `aggregate`, which no extra installs.
"""

import functools
import importlib.util
import sys
import warnings

import numpy as np
from scipy import stats

import evtmix
from benchmarks.harness import report, yards
from evtmix._periods.frequency import read_frequency
from evtmix._periods.losses import read_cover
from evtmix._periods.totals import Totals
from evtmix._risk.distributions import ModelDraws, OneLaw
from tests.datasets import load
from tests.periods import oracles

LEVELS = np.array([1e-5, 1e-3, 0.05, 0.3, 0.51, 0.9, 0.991, 0.995, 0.999, 0.9999, 1 - 1e-5])
MEANS = (0.01, 1, 10, 1000, 1e6)


def name(dist):
    return f"{dist:g}" if np.isscalar(dist) else f"{dist.dist.name}({str(list(dist.args))[1:-1]})"


def worst(found, expected):
    return np.max(np.where(found == expected, 0, np.abs(found / np.maximum(expected, 1e-300) - 1)))


def accuracy():
    """The largest relative error of a quantile, against closed forms."""
    # No level is a multiple of 1/301, at which a quantile could be anywhere between two peaks.
    counts = [*MEANS, stats.binom(10, 0.3), stats.nbinom(0.5, 0.001), stats.randint(0, 301)]
    for shape in (0.05, 1, 5, 400, 1e6):
        severity = stats.gamma(shape)
        errors = [
            worst(
                evtmix.compound(severity, n).ppf(LEVELS), oracles.gamma_quantiles(shape, n, LEVELS)
            )
            for n in counts
        ]
        report(f"{name(severity)}, eight counts", max(errors), 1e-4, "")
    errors = [
        worst(evtmix.compound(stats.levy(), n).ppf(LEVELS), oracles.levy_quantiles(n, LEVELS))
        for n in MEANS
    ]
    report("levy(), five counts", max(errors), 1e-4, "")


def speed():
    """`compound` and one quantile."""
    fitted = evtmix.lognormgpd(0, 1, 2, 1.5, 0.4)
    jobs = [(severity, count, None) for severity, count, _ in oracles.TABLE] + [
        (stats.lognorm(2), 1e6, None),
        (stats.gamma(2), 100, None),
        (fitted, 200, None),
        (fitted, 200, (50, 50)),
        (stats.poisson(3), 10, None),
        (stats.uniform(10, 1), 3, None),
        (stats.gamma(1e6), 1000, None),
    ]
    for severity, count, layer in jobs:
        time = yards(lambda: evtmix.compound(severity, count, layer=layer).ppf(0.999))  # noqa: B023
        report(f"{name(severity)}, {name(count)}" + f", {layer}" * bool(layer), time, 1)


def draws():
    """One quantile of the totals of 4,000 severities, and its error in every hundredth."""
    rng, size, p = np.random.default_rng(0), 4000, np.array([[0.005]])
    ranges = {
        "lnmean": (-0.2, 0.2),
        "lnsd": (0.8, 1),
        "u": (2, 4),
        "sigmau": (1, 2),
        "xi": (0, 1.1),
    }
    laws = ModelDraws(
        evtmix.lognormgpd._model, {k: rng.uniform(*r, size) for k, r in ranges.items()}
    )
    for mean, layer in ((0.5, None), (200, None), (200, (50, 50)), (1e5, None)):

        def quantiles(laws, mean=mean, layer=layer):
            with np.errstate(all="ignore"):
                totals = Totals(laws, read_frequency(mean), read_cover(layer, False), 0, 1)
                return totals.quantile(1, p)[:, 0]

        alone = np.concatenate([quantiles(OneLaw(laws.law(i))) for i in range(0, size, 100)])
        label = f"4,000 draws, mean count {mean:g}, layer {layer}"
        report(label, yards(lambda: quantiles(laws)), 30)
        report(label, worst(quantiles(laws)[::100], alone), 1e-3, "")


def peer():
    """The 0.999 quantile beside that of `aggregate` at its defaults."""
    if importlib.util.find_spec("aggregate") is None:
        print("The package aggregate is not installed, so there is no comparison with it.")
        return
    from aggregate import build

    for severity, count, expected in oracles.TABLE:
        mean, mixing = (count, "poisson") if np.isscalar(count) else (90, f"mixed gamma {0.1**0.5}")
        program = f"agg A {mean} claims sev {severity.dist.name} {severity.args[0]} {mixing}"
        cells = []
        for job in (
            lambda: evtmix.compound(severity, count).ppf(0.999),  # noqa: B023
            lambda: build(program).q(0.999),  # noqa: B023
        ):
            try:
                cells.append(f"{job() / expected - 1:>+10.1e} {yards(job):>5.1f} Y")
            except (ValueError, AssertionError, OverflowError) as error:
                cells.append(f"refused: {error}"[:40])
        print(f"{name(severity) + ', ' + name(count):<32}evtmix {cells[0]}    aggregate {cells[1]}")


def coverage(samples=200):
    """Of 95% intervals from ten years of 100 claims, whose yearly counts give the frequency."""
    warnings.simplefilter("ignore", evtmix.FitWarning)
    levels, spliced = [0.5, 0.995], evtmix.lognormgpd(0, 0.8, 3, 2, 0.3)
    by_likelihood = functools.partial(evtmix.fit, evtmix.lognormgpd, fu=3)
    steady, varying = stats.poisson(100), stats.nbinom(20, 1 / 6)
    print(f"{samples} samples; the target is 90 or more")
    print("| losses | count | fit | cover | 0.5 | 0.995 |")
    for severity, count, fit, layer in (
        (stats.gamma(2), steady, evtmix.autofit, None),
        (stats.gamma(2), varying, evtmix.autofit, None),
        (stats.weibull_min(0.6), steady, evtmix.autofit, None),
        (stats.lognorm(1.5), steady, evtmix.autofit, None),
        (stats.lognorm(1.5), varying, evtmix.autofit, (10, 40)),
        (stats.genpareto(0.5), steady, evtmix.autofit, None),
        (stats.genpareto(0.9), varying, evtmix.autofit, None),
        (spliced, steady, by_likelihood, None),
    ):
        truth, held = evtmix.compound(severity, count, layer=layer).ppf(levels), []
        for seed in range(samples):
            counts = count.rvs(10, random_state=(rng := np.random.default_rng(seed)))
            result = fit(severity.rvs(counts.sum(), random_state=rng))
            found = result.total(past_counts=counts, layer=layer).value_at_risk(levels)
            held.append((found.low <= truth) & (truth <= found.high))
        how = "autofit" if fit is evtmix.autofit else "likelihood"
        cells = " | ".join(f"{share:.1f}" for share in 100 * np.mean(held, axis=0))
        words = name(severity), count.dist.name, how, str(layer or "gross"), cells
        print(f"| {' | '.join(words)} |", flush=True)


def whole_call():
    """`total` and one quantile with its interval, from a fit that is already made."""
    losses = load("danish")
    for label, result in (
        ("autofit", evtmix.autofit(losses)),
        ("maximum likelihood", evtmix.fit(evtmix.gpd, losses)),
    ):
        report(
            f"Danish total, {label}", yards(lambda r=result: r.total(197).value_at_risk(0.995)), 30
        )


if __name__ == "__main__":
    SECTIONS = {
        section.__name__: section
        for section in (accuracy, speed, draws, whole_call, coverage, peer)
    }
    for key in sys.argv[1:] or SECTIONS:
        SECTIONS[key]()
