"""The tables of speed and memory in docs/speed-and-accuracy.md, ready to paste.

A figure that passes its bound is marked MISSED. Name sections to run only those.
"""

import functools
import subprocess
import sys
import warnings
from time import perf_counter

import numpy as np
from scipy import stats

import evtmix
from benchmarks.harness import megabytes, seconds, yards, yardstick
from tests.awkward import awkward
from tests.datasets import load

SP, BMW, DANISH = load("spto87"), load("bmw"), load("danish") - 0.99
UPPER = np.arange(2, 21) / 10
BOTH = (-UPPER, UPPER)
NORMGPD = evtmix.normgpd(0, 1, 1.5, 0.5, 0.2)
SPLICES = dict.fromkeys(("normgpd", "gng"), SP) | dict.fromkeys(
    ("gammagpd", "weibullgpd", "lognormgpd", "betagpd"), DANISH
)
SMOOTH = dict.fromkeys(
    ("hpdcon", "itmnormgpd", "itmgng", "transnorm", "psden", "psdengpd", "psdengpdcon"), SP
) | dict.fromkeys(("hpd", "dwm", "itmweibullgpd", "transweibull"), DANISH)
MIXTURES = dict.fromkeys(("mgamma", "mgammagpd", "mgammagpdcon"), DANISH)


def figure(values, unit="Y", most=np.inf, least=0):
    """One value, or the range of several, marked if it passes a bound."""
    low, high = np.min(values), np.max(values)
    ends = dict.fromkeys(f"{float(f'{end:.2g}'):,g}" for end in (low, high))
    missed = f" MISSED {most:g}" if high > most else f" MISSED {least:g}" if low < least else ""
    return f"{' to '.join(ends)} {unit}".strip() + missed


def fit(name, data, **options):
    return functools.partial(getattr(evtmix, name).fit, data, **options)


def timed(*jobs, most=np.inf):
    return figure([yards(job) for job in jobs], most=most)


def memory(job, most):
    return figure(megabytes(job), "MB", most)


def beside(job, peer, other, most=np.inf, budget=1.0):
    """The cells for our time, a peer, its time and the ratio."""
    ours, unit, theirs = seconds(job, budget), yardstick(), seconds(other, budget)
    ours, theirs = ours / unit, theirs / unit
    return figure(ours), peer, figure(theirs), figure(ours / theirs, "", most)


def student(n):
    return np.random.default_rng(n).standard_t(4, n)


def two_gammas(n):
    rng = np.random.default_rng(0)
    return np.where(rng.random(n) < 0.6, rng.gamma(2, 1, n), rng.gamma(12, 0.8, n))


def fitted(name, data):
    return getattr(evtmix, name)(*fit(name, data)())


def peers():
    from statsmodels.nonparametric.kernel_density import KDEMultivariate

    yield "job", "time", "peer or baseline", "its time", "ratio"
    excesses = SP[SP > 0.4] - 0.4
    theirs = functools.partial(stats.genpareto.fit, excesses, floc=0)
    yield "`gpd.fit`, S&P over 0.4", *beside(fit("gpd", SP, fu=0.4), "`genpareto.fit`", theirs, 0.1)
    p, pareto = np.random.default_rng(0).random(10**6), stats.genpareto(0.2)
    x = NORMGPD.ppf(p)
    for method, values in (("pdf", x), ("cdf", x), ("ppf", p)):
        ours = functools.partial(getattr(NORMGPD, method), values)
        theirs = functools.partial(getattr(pareto, method), np.abs(values))
        yield f"`normgpd.{method}`, 10⁶ values", *beside(ours, f"`genpareto.{method}`", theirs, 2)
    jobs = (functools.partial(fitted(*case).ppf, p) for case in (SMOOTH | MIXTURES).items())
    yield (
        "the slowest `ppf` of a smooth join, spline or gamma mixture, 10⁶ values",
        *beside(max(jobs, key=seconds), "`genpareto.ppf`", lambda: pareto.ppf(p), 30),
    )
    x = student(1000)
    theirs = functools.partial(KDEMultivariate, x, "c", bw="cv_ml")
    np.testing.assert_allclose(evtmix.kden.fit(x)[1], theirs().bw[0], rtol=0.01)
    peer = "statsmodels' `cv_ml`, for the same bandwidth"
    yield "`kden.fit`, 1,000 values", *beside(fit("kden", x), peer, theirs)
    ours, theirs = (
        functools.partial(dist.pdf, student(10**5))
        for dist in (fitted("kden", SP), stats.gaussian_kde(SP))
    )
    yield "`kden.pdf`, S&P, 10⁵ points", *beside(ours, "`gaussian_kde`", theirs, 0.02)
    x = student(10**7)
    yield "`gng.fit`, 10⁷ values", *beside(fit("gng", x), "`np.sort`", lambda: np.sort(x), 8, 3)
    ours, theirs = (
        functools.partial(subprocess.run, [sys.executable, "-c", f"import {module}"], check=True)
        for module in ("evtmix", "scipy.stats")
    )
    # In turn, so that drift cancels, and the median passes over a first run that compiles.
    once = functools.partial(seconds, most=1, clock=perf_counter)
    ratio = np.median([once(ours) / once(theirs) for _ in range(5)])
    yield "`import evtmix`", "", "`import scipy.stats`", "", figure(ratio, "", 1.4)


def splices():
    yield "parametric splices", "time", "also"
    yield "`normgpd.fit`, S&P, 19 thresholds", timed(fit("normgpd", SP, thresholds=UPPER), most=1)
    for name, most in (("gng", 3), ("gngcon", 100)):
        yield f"`{name}.fit`, S&P, 19 × 19", timed(fit(name, SP, thresholds=BOTH), most=most)
    jobs = [
        fit(name, data, **({"fscale": 270} if stem == "betagpd" else {}))
        for stem, data in SPLICES.items()
        for name in (stem, stem + "con")
    ]
    yield "default fits, S&P or Danish, but for `gtg`", timed(*jobs, most=250)
    yield "`gtg.fit` and `gtgcon.fit`, S&P", timed(fit("gtg", SP), fit("gtgcon", SP), most=250)
    x = student(2000)
    times = [
        yards(fit("gng", stats.CensoredData.right_censored(x, np.isin(np.arange(x.size), rows))))
        for rows in (np.argsort(x)[-5:], np.arange(5))
    ]
    ratios = figure(np.divide(times, yards(fit("gng", x))), "times the uncensored fit", 2.5)
    yield "`gng.fit`, 2,000 values, 5 of them censored", figure(times), ratios
    small, large = (fit("gng", student(n)) for n in (10**5, 10**6))
    time = yards(large)
    growth = figure(time / yards(small), "times the time at 10⁵", 12)
    yield "`gng.fit`, 10⁶ values", figure(time, most=200), f"{memory(large, 250)}; {growth}"
    x = student(10**7)
    share = figure(1e6 * megabytes(fit("gng", x)) / x.nbytes, "times the data's memory", 4)
    yield "`gng.fit`, 10⁷ values", "see above", share
    result = evtmix.fit(evtmix.gng, student(10**6))
    yield "drawing a fit of 10⁶ values", timed(lambda: result.plot()[0, 0].figure.canvas.draw())


def kernels():
    yield "kernel bulks", "time", "also"
    yield "`kden.fit`, S&P", timed(fit("kden", SP), most=15)
    yield "`kdengpd.fit`, S&P, 19 thresholds", timed(fit("kdengpd", SP, thresholds=UPPER), most=40)
    yield "`gkg.fit`, S&P, 19 × 19", timed(fit("gkg", SP, thresholds=BOTH), most=100)
    bounded = np.random.default_rng(0).beta(1.5, 4, DANISH.size)
    jobs = [
        fit("bckdengpd", DANISH, bcmethod=method)
        for method in ("simple", "renorm", "cutnorm", "reflect", "logtrans", "gamma1", "gamma2")
    ] + [fit("bckdengpd", bounded, bcmethod=m, xmax=1) for m in ("beta1", "beta2", "copula")]
    yield "`bckdengpd.fit`, 2,167 values, each correction", timed(*jobs, most=150)
    yield "`kdengpd.fit`, 10⁵ values", timed(fit("kdengpd", student(10**5)), most=200)
    for label, job in (
        ("`kdengpd.fit`, 10⁶ values", fit("kdengpd", student(10**6))),
        ("`bckdengpd.fit`, 10⁵ values", fit("bckdengpd", np.abs(student(10**5)))),
    ):
        yield label, timed(job, most=2000), memory(job, 1000)
    dist, p = fitted("kdengpd", SP), np.random.default_rng(0).random(10**5)
    yield "`kdengpd.ppf`, S&P, 10⁵ points", timed(lambda: dist.ppf(p), most=25)


def smooth():
    yield "smooth joins, splines and gamma mixtures", "time", "also"
    jobs = [fit(*case) for case in SMOOTH.items()]
    yield "default fits of smooth joins and splines, S&P or Danish", timed(*jobs, most=150)
    jobs = [fit(*case) for case in MIXTURES.items()]
    yield "gamma mixtures, Danish, with their size searched", timed(*jobs, most=500)
    jobs = [fit(*case, components=3) for case in MIXTURES.items()]
    yield "gamma mixtures, Danish, 3 components", timed(*jobs, most=150)
    times, sizes = [], []
    for name, data in (SMOOTH | MIXTURES).items():
        dist = fitted(name, data)
        small, large = (fit(name, dist.rvs(n, random_state=1)) for n in (10**4, 10**5))
        times.append(seconds(large) / seconds(small))
        sizes.append(megabytes(large) / megabytes(small))
    yield (
        "all these families, 10⁵ values against 10⁴",
        f"up to {figure(max(times), 'times', 12)}",
        f"up to {figure(max(sizes), 'times the memory', 12)}",
    )


def one_interval(x):
    return evtmix.autofit(x).return_level(x.size)


def profile_interval(family, **options):
    return evtmix.fit(family, SP, **options).value_at_risk(0.9999)


def uncertainty():
    yield "far tails and uncertainty", "time", "also"
    small, large = student(1000), student(10**6)
    for label, x, most in (("1,000", small, 1), ("10⁶", large, 20)):
        job = fit("gpd", x, method="tail")
        yield f'`gpd.fit` by `method="tail"`, {label} values', timed(job, most=most)
    for label, x, most in (("1,000", small, 6), ("10⁶", large, 600)):
        jobs = [functools.partial(one_interval, y) for y in (x, np.abs(x), np.maximum(x + 1, 0))]
        yield (
            f"`autofit` with one interval, {label} values: signed, positive or with zeros",
            timed(*jobs, most=most),
            f"up to {figure(max(map(megabytes, jobs)), 'MB', 500)}",
        )
    predictive = evtmix.autofit(np.abs(small)).ensemble.predictive
    jobs = [functools.partial(evtmix.expected_shortfall, predictive, p) for p in (0.9, 0.99)]
    yield "a predictive's shortfall", timed(*jobs, most=2)
    for family, options in ((evtmix.gpd, {"fu": 0.4}), (evtmix.gng, {})):
        job = functools.partial(profile_interval, family, **options)
        yield f"`{family.name}` fit with a profile interval, S&P", timed(job)
    result = evtmix.fit(evtmix.gng, SP)
    jobs = (functools.partial(result.bootstrap, 1000, rng=0, workers=w) for w in (1, 2))
    one, two = (yards(job, perf_counter) for job in jobs)
    gain = figure(one / two, "times faster on two workers", least=1.6)
    yield "1,000 resamples of `gng`, S&P", figure(one, most=2000), gain
    yield "`gkg` posterior, S&P", *posterior(evtmix.gkg, SP, 3000)


def posterior(family, x, most):
    found = []
    time = timed(lambda: found.append(evtmix.sample_posterior(family, x, rng=0)), most=most)
    rhat = max(found[0].rhat.values())
    size = figure(min(found[0].ess.values()), "", least=1000)
    return time, f"R-hat {rhat:.3f}{' MISSED 1.01' * (rhat > 1.01)}; effective sample {size}"


def dwm():
    yield "`dwm.fit`, 2,000 lognormal values", timed(fit("dwm", awkward("plain", 2000)), most=10)


def returns(name, most):
    for label, x in (("BMW", BMW), ("S&P", SP), ("6,000 values from t(4)", student(6000))):
        yield f"`{name}.fit`, {label}", timed(fit(name, x), most=most)


def two_modes():
    rng, n = np.random.default_rng(0), 10**5
    lognormals = np.where(rng.random(n) < 0.7, rng.lognormal(0, 1, n), rng.lognormal(4, 0.6, n))
    for label, samples in (
        ("two gammas", [two_gammas(n)]),
        ("two lognormals", [awkward("bimodal", n), lognormals]),
    ):
        jobs = [fit("mgammagpd", x) for x in samples]
        yield f"`mgammagpd.fit`, 10⁵ values from {label}", timed(*jobs, most=60)


def kernel_posterior():
    """The last sample's tail ends near its largest value, which the proposal follows poorly."""
    for label, x in (
        ("t(4)", student(1000)),
        ("a lognormal", awkward("plain", 1000, 1)),
        ("a lognormal, with a short tail by chance", awkward("plain", 1000)),
    ):
        yield f"`kdengpd` posterior, 1,000 values from {label}", *posterior(evtmix.kdengpd, x, 30)


def rounded():
    family = evtmix.splice(stats.skewnorm, tails="both")
    pareto = stats.genpareto(0.7).rvs(3000, random_state=0)
    for label, cases in (
        ("t(4) or lognormal values", [(student(3000), 1), (awkward("plain", 3000), 1)]),
        ("Pareto values, to 1, 2 or 3 decimals", [(pareto, digits) for digits in (1, 2, 3)]),
    ):
        jobs = [functools.partial(family.fit, x.round(d), resolution=10.0**-d) for x, d in cases]
        yield f"a skew-normal bulk with two tails, 3,000 rounded {label}", timed(*jobs, most=200)


def truncated():
    own, one, both = [], [], []
    for x in (awkward("plain", 2500), awkward("bimodal", 2500)):
        least, most = np.quantile(x, [0.2, 0.99])
        one.append(fit("mgammagpd", x[x >= least], truncation=(least, None)))
        both.append(fit("mgammagpd", x[(x >= least) & (x <= most)], truncation=(least, most)))
        each = np.quantile(x, np.random.default_rng(0).uniform(0, 0.4, x.size))
        own.append(fit("mgammagpd", x[x >= each], truncation=(each[x >= each], None)))
    for label, jobs in (("from below", one + own), ("on both sides", both)):
        yield f"`mgammagpd.fit`, 2,000 values truncated {label}", timed(*jobs, most=200)


def tail_pvalue():
    """The second sample is no GPD, so its test takes the most resamples that it may."""
    rng = np.random.default_rng(0)

    def job(x, step):  # with a new fit each time, since a result keeps its p-value
        return evtmix.fit(evtmix.gpd, x, fu=1 + step / 2, resolution=step).check().tail_pvalue

    excesses = stats.genpareto(0.1).rvs(25_000, random_state=rng), rng.gamma(1.3, 1, 25_000)
    jobs = [
        functools.partial(job, (1 + 10.0**-digits / 2 + y).round(digits), 10.0**-digits)
        for y in excesses
        for digits in (1, 3)
    ]
    yield "`gpd` fit and `tail_pvalue`, 25,000 rounded exceedances", timed(*jobs, most=50)


def layers():
    limits = np.geomspace(1, 100, 10)
    jobs = [
        lambda x=x: evtmix.autofit(x).layer_loss(0, limits).high
        for x in (awkward("plain", 2000), load("danish"))
    ]
    yield "`autofit` and ten layers from 0 with intervals, 2,000 values", timed(*jobs, most=10)


def large_autofit():
    x = student(10**7)
    job = functools.partial(evtmix.autofit, x)
    sorts = figure(seconds(job, 3) / seconds(lambda: np.sort(x)), "sorts", 20)
    share = figure(1e6 * megabytes(job) / x.nbytes, "times the data's memory", 8)
    yield "`autofit`, 10⁷ values", sorts, share


COSTLY = {
    "dwm": dwm,
    "itmgng": functools.partial(returns, "itmgng", 15),
    "gtg": functools.partial(returns, "gtg", 8),
} | {
    f.__name__: f
    for f in (two_modes, kernel_posterior, rounded, truncated, tail_pvalue, layers, large_autofit)
}


def costly(*names):
    """The ordinary calls that cost most. Each name in COSTLY is a section too."""
    yield "costly calls", "time", "also"
    for name in names or COSTLY:
        yield from COSTLY[name]()


SECTIONS = {f.__name__: f for f in (peers, splices, kernels, smooth, uncertainty, costly)}


def main(*sections):
    warnings.simplefilter("ignore", evtmix.FitWarning)
    warnings.filterwarnings("ignore", "After 0.17", FutureWarning)  # statsmodels, about its seeds
    print(f"Y = {1000 * yardstick():.1f} ms")
    for section in sections or SECTIONS:
        rows = costly(section) if section in COSTLY else SECTIONS[section]()
        header = next(rows)
        print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
        for row in rows:
            print(f"| {' | '.join(row)} |{' |' * (len(header) - len(row))}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
