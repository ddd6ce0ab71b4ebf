"""The published studies of threshold selection, repeated. Errors are standard errors."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

import evtmix
from benchmarks.harness import report, yards
from tests.datasets import load

GONZALEZ = [(method, bandwidth) for method in "ab" for bandwidth in ("ucv", "bcv", 0.25, 0.75)]
GAUSSIAN_PARETO = evtmix.normgpd(2.3, 0.8, 3.480633, 1.1, 0.3, 0.07)
TAILS = ("xil", "sigmaul", "xir", "sigmaur", "phiul", "phiur")
MIXTURE = evtmix.gng(0, 1, stats.norm.ppf(0.02), 1, 0.5, stats.norm.isf(0.02), 1, 0.3)


def eqd_sample(seed):
    rng = np.random.default_rng(seed)
    return np.append(
        rng.uniform(0.5, 1, 200), evtmix.gpd.rvs(1, 0.5, 0.1, size=1000, random_state=rng)
    )


def eqd_error(seed):
    return evtmix.select_threshold(eqd_sample(seed)).threshold - 1


def gonzalez_errors(x, truth, **options):
    """As in the paper, a fixed bandwidth goes with the Epanechnikov kernel."""
    errors = []
    for method, h in GONZALEZ:
        kernel = "gaussian" if isinstance(h, str) else "epanechnikov"
        found = evtmix.select_threshold(
            x, method=f"gonzalez-{method}", bandwidth=h, kernel=kernel, **options
        )
        errors.append(found.threshold - truth)
    return errors


def uniform_exponential(seed):
    rng = np.random.default_rng(seed)
    x = np.where(rng.random(1000) < 0.95, rng.uniform(0, 5, 1000), 5 + rng.exponential(2, 1000))
    return gonzalez_errors(x, 5, fxi=0)


def gaussian_pareto(seed):
    return gonzalez_errors(GAUSSIAN_PARETO.rvs(1000, random_state=seed), 3.480633)


def ddp_estimates(seed):
    warnings.simplefilter("ignore", evtmix.FitWarning)
    x = MIXTURE.rvs(1350, random_state=seed)
    x.sort()
    outer = np.arange(14, 68)  # proportions of 1% to 5%
    fits = (
        evtmix.fit(evtmix.gng, x, method="ddp", criterion=criterion, thresholds=thresholds)
        for thresholds in (None, (x[outer], x[-1 - outer]))
        for criterion in ("loglik", "msd")
    )
    return [
        [fit.params[name] for name in TAILS] + list(fit.dist.ppf([0.001, 0.999])) for fit in fits
    ]


def mean(values):
    return np.mean(values), np.std(values) / np.sqrt(len(values))


def eqd(pool):
    square, error = mean(np.array(list(pool.map(eqd_error, range(500)))) ** 2)
    rmse = np.sqrt(square)
    report(f"EQD threshold RMSE (± {error / (2 * rmse):.3f}; published 0.048)", rmse, 0.06, "")
    report("EQD, one sample", yards(lambda: eqd_error(0)), 40)


def gonzalez(pool):
    for study, published in (
        (uniform_exponential, (0.055, 0.002, 4.338, 0.047, 0.003, 0.004, 0.006, 0.003)),
        (gaussian_pareto, (0.05, 0.04, 1.69, 0.02, 0.31, 0.05, 0.27, 0.06)),
    ):
        errors = np.array(list(pool.map(study, range(500), chunksize=20))).T
        print(f"\nGonzález, {study.__name__.replace('_', '-')}, 500 samples")
        for (method, bandwidth), error, theirs in zip(GONZALEZ, errors, published, strict=True):
            mse = "{:.4f} ± {:.4f}".format(*mean(error**2))
            target = "; target 0.01" if (study, method) == (uniform_exponential, "b") else ""
            ours = f"MSE {mse}, bias {error.mean():.3f}"
            print(f"  {method.upper()}, {bandwidth}: {ours} (published MSE {theirs}{target})")


def mendes_lopes(pool):
    estimates = np.array(list(pool.map(ddp_estimates, range(500), chunksize=20)))
    truths = (0.5, 1, 0.3, 1, 0.02, 0.02, *MIXTURE.ppf([0.001, 0.999]))
    published = {
        "loglik": (0.518, 0.758, 0.307, 1.011, 0.0251, 0.0238, -7.940, 7.208),
        "msd": (0.549, 0.612, 0.481, 0.554, 0.0331, 0.0337, -7.776, 6.627),
    }
    published |= {f"{name}, tails of 1% to 5%": theirs for name, theirs in published.items()}
    for found, (criterion, theirs) in zip(
        estimates.transpose(1, 2, 0), published.items(), strict=True
    ):
        print(f"\nMendes and Lopes, {criterion}, 500 samples")
        for name, values, truth, their in zip(
            (*TAILS, "q0.001", "q0.999"), found, truths, theirs, strict=True
        ):
            ours = "{:.4f} ± {:.4f}".format(*mean(values))
            print(f"  {name:<8} true {truth:<7.4g} mean {ours} (published {their})")
    surge = load("surge")
    z = (surge - np.median(surge)) / stats.median_abs_deviation(surge)
    print("\nSurge in MADs (theirs: ul -2.2184, ur 0.3678, phiul 0.0673, phiur 0.3990, xil -0.439)")
    warnings.simplefilter("ignore", evtmix.FitWarning)
    theirs = {name: z[np.argmin(abs(z - u))] for name, u in (("ful", -2.2184), ("fur", 0.3678))}
    following = theirs | {"ful": z[z > theirs["ful"]].min()}
    for label, options in (("searched", {}), ("at theirs", theirs), ("one value in", following)):
        result = evtmix.fit(evtmix.gng, z, method="ddp", **options)
        listed = ", ".join(
            f"{n} {result.params[n]:.4f}" for n in ("ul", "ur", "phiul", "phiur", "xil")
        )
        print(f"  {label}: {listed}, log-likelihood {result.loglik:.2f}")


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for study in (eqd, gonzalez, mendes_lopes):
            study(pool)
