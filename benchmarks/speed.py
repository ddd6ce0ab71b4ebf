"""Every speed and memory figure beside its target. Name sections to run only those."""

import functools
import subprocess
import sys
import warnings

import numpy as np
from scipy import stats

import evtmix
from benchmarks.harness import megabytes, report, seconds, yards, yardstick
from tests.data import load

SP, DANISH = load("spto87"), load("danish") - 0.99
UPPER = np.arange(2, 21) / 10
BOTH = (-UPPER, UPPER)
NORMGPD = evtmix.normgpd(0, 1, 1.5, 0.5, 0.2)
SMOOTH = {
    "hpd": DANISH,
    "hpdcon": SP,
    "dwm": DANISH,
    "itmnormgpd": SP,
    "itmweibullgpd": DANISH,
    "itmgng": SP,
    "transnorm": SP,
    "transweibull": DANISH,
    "psden": SP,
    "psdengpd": SP,
    "psdengpdcon": SP,
    "mgamma": DANISH,
    "mgammagpd": DANISH,
    "mgammagpdcon": DANISH,
}


def fit_time(name, data, what, target, **options):
    family = getattr(evtmix, name)
    report(f"{name}.fit, {what}", yards(lambda: family.fit(data, **options)), target)


def label(data):
    return "S&P" if data is SP else "Danish"


def student(n):
    return np.random.default_rng(n).standard_t(4, n)


def against_genpareto(name, ours, method, target):
    rng = np.random.default_rng(0)
    values = rng.random(10**6) if method == "ppf" else ours.rvs(10**6, random_state=rng)
    positive, theirs = np.abs(values), stats.genpareto(0.2)
    ratio = seconds(lambda: getattr(ours, method)(values))
    ratio /= seconds(lambda: getattr(theirs, method)(positive))
    report(f"{name}.{method}, 10^6 values, against genpareto", ratio, target, "x")


def splices():
    fit_time("gpd", SP, "S&P over 0.4", 0.1, fu=0.4)
    fit_time("normgpd", SP, "S&P, 19 thresholds", 1, thresholds=UPPER)
    fit_time("gng", SP, "S&P, 19 x 19", 3, thresholds=BOTH)
    fit_time("gngcon", SP, "S&P, 19 x 19", 100, thresholds=BOTH)
    for stem in ("normgpd", "gng", "gtg", "gammagpd", "weibullgpd", "lognormgpd", "betagpd"):
        data = SP if stem in ("normgpd", "gng", "gtg") else DANISH
        options = {"fscale": 270} if stem == "betagpd" else {}
        for name in (stem, stem + "con"):
            fit_time(name, data, label(data), 250, **options)
    x = student(2000)
    plain = seconds(lambda: evtmix.gng.fit(x))
    for which, rows in (("the 5 largest", np.argsort(x)[-5:]), ("5 at random", np.arange(5))):
        data = stats.CensoredData.right_censored(x, np.isin(np.arange(x.size), rows))
        ratio = seconds(lambda data=data: evtmix.gng.fit(data)) / plain
        report(f"gng.fit, 2,000 values, {which} censored", ratio, 2.5, "x")
    small, large = student(10**5), student(10**6)
    fit_time("gng", large, "10^6 values", 200)
    report("  memory", megabytes(lambda: evtmix.gng.fit(large)), 250, "MB")
    growth = seconds(lambda: evtmix.gng.fit(large)) / seconds(lambda: evtmix.gng.fit(small))
    report("  time against 10^5 values", growth, 12, "x")
    for method in ("pdf", "cdf", "ppf"):
        against_genpareto("normgpd", NORMGPD, method, 2)


def kernels():
    from statsmodels.nonparametric.kernel_density import KDEMultivariate

    fit_time("kden", SP, "S&P", 15)
    fit_time("kdengpd", SP, "S&P, 19 thresholds", 40, thresholds=UPPER)
    fit_time("gkg", SP, "S&P, 19 x 19", 100, thresholds=BOTH)
    for method in ("simple", "renorm", "cutnorm", "reflect", "logtrans", "gamma1", "gamma2"):
        fit_time("bckdengpd", DANISH, f"Danish, {method}", 150, bcmethod=method)
    bounded = np.random.default_rng(0).beta(1.5, 4, DANISH.size)
    for method in ("beta1", "beta2", "copula"):
        fit_time("bckdengpd", bounded, f"2,167 beta values, {method}", 150, bcmethod=method, xmax=1)
    small, large = student(10**5), student(10**6)
    fit_time("kdengpd", small, "10^5 values", 200)
    fit_time("kdengpd", large, "10^6 values", 2000)
    report("  memory", megabytes(lambda: evtmix.kdengpd.fit(large)), 1000, "MB")
    fit_time("bckdengpd", np.abs(small), "10^5 values", 2000)
    report("  memory", megabytes(lambda: evtmix.bckdengpd.fit(np.abs(small))), 1000, "MB")
    plain, spliced = (family(*family.fit(SP)) for family in (evtmix.kden, evtmix.kdengpd))
    share = seconds(lambda: plain.pdf(small)) / seconds(lambda: stats.gaussian_kde(SP)(small))
    report("kden.pdf, 10^5 points, against gaussian_kde", share, 0.02, "x")
    p = np.random.default_rng(0).random(10**5)
    report("kdengpd.ppf, 10^5 points, S&P centres", yards(lambda: spliced.ppf(p)), 25)
    x = student(1000)
    ours, theirs = evtmix.kden.fit(x)[1], KDEMultivariate(x, "c", bw="cv_ml").bw[0]
    print(
        f"kden.fit at n = 1,000: {yards(lambda: evtmix.kden.fit(x)):.3g} Y, bandwidth {ours:.4f}; "
        f"statsmodels cv_ml: {yards(lambda: KDEMultivariate(x, 'c', bw='cv_ml')):.3g} Y, "
        f"bandwidth {theirs:.4f}"
    )


def smooth():
    for name, data in SMOOTH.items():
        fit_time(name, data, label(data), 500 if "mgamma" in name else 150)
        if "mgamma" in name:
            fit_time(name, data, "Danish, 3 components", 150, components=3)
    for name, data in SMOOTH.items():
        family = getattr(evtmix, name)
        against_genpareto(name, family(*family.fit(data)), "ppf", 30)


def growth():
    for name, data in SMOOTH.items():
        family = getattr(evtmix, name)
        fitted = family(*family.fit(data))
        jobs = [
            lambda family=family, x=fitted.rvs(n, random_state=1): family.fit(x)  # noqa: B008
            for n in (10**4, 10**5)
        ]
        report(f"{name}.fit, 10^5 against 10^4: time", seconds(jobs[1]) / seconds(jobs[0]), 12, "x")
        report("  memory", megabytes(jobs[1]) / megabytes(jobs[0]), 12, "x")


def uncertainty():
    result = evtmix.fit(evtmix.gng, SP)
    one, two = (yards(lambda w=w: result.bootstrap(1000, rng=0, workers=w)) for w in (1, 2))
    report("gng bootstrap, S&P, 1,000 resamples", one, 2000)
    report("  speed-up on two workers", one / two, 1.6, "x", at_least=True)
    for family, data, target in ((evtmix.kdengpd, student(1000), 500), (evtmix.gkg, SP, 3000)):
        found = []
        time = yards(
            lambda f=family, x=data, out=found: out.append(evtmix.sample_posterior(f, x, rng=0))
        )
        report(f"{family.name} posterior, n = {data.size:,}", time, target)
        report("  worst R-hat", max(found[0].rhat.values()), 1.01, "")
        report("  least effective sample", min(found[0].ess.values()), 1000, "", at_least=True)


def tail():
    small, large = student(1000), student(10**6)
    fit_time("gpd", small, 'method="tail", 1,000 values', 1, method="tail")
    fit_time("gpd", large, 'method="tail", 10^6 values', 20, method="tail")
    for kind, change in (("signed", np.asarray), ("positive", np.abs), ("with zeros", with_zeros)):
        for x, target in ((change(small), 6), (change(large), 600)):
            job = functools.partial(one_interval, x)
            report(f"autofit and an interval, {x.size:,} {kind}", yards(job), target)
        report("  memory", megabytes(job), 500, "MB")
    predictive = evtmix.autofit(np.abs(small)).ensemble.predictive
    for level in (0.9, 0.99):
        job = functools.partial(evtmix.expected_shortfall, predictive, level)
        report(f"a predictive's shortfall at {level}", yards(job), 2)
    for family, options in ((evtmix.gpd, {"fu": 0.4}), (evtmix.gng, {})):
        job = functools.partial(profile_interval, family, options)
        print(f"{family.name} fit and a profile interval, S&P: {yards(job):.2g} Y")


def with_zeros(x):
    return np.maximum(x + 1, 0)


def one_interval(x):
    return evtmix.autofit(x).return_level(x.size)


def profile_interval(family, options):
    return evtmix.fit(family, SP, **options).value_at_risk(0.9999)


def overheads():
    def importing(module):
        return seconds(lambda: subprocess.run([sys.executable, "-c", f"import {module}"]), budget=5)

    report(
        "import evtmix, against scipy.stats",
        importing("evtmix") / importing("scipy.stats"),
        1.4,
        "x",
    )
    result = evtmix.fit(evtmix.gng, student(10**6))
    drawing = yards(lambda: result.plot()[0, 0].figure.canvas.draw())
    print(f"Drawing a fit of 10^6 values: {drawing:.0f} Y")


SECTIONS = {f.__name__: f for f in (splices, tail, kernels, smooth, growth, uncertainty, overheads)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", evtmix.FitWarning)
    print(f"Y = {1000 * yardstick():.2f} ms")
    for section in sys.argv[1:] or SECTIONS:
        print(f"\n{section}")
        SECTIONS[section]()
