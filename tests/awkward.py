"""Awkward samples, and what any fit of one must end in. The sweep in benchmarks/ uses it too."""

import traceback
import warnings

import numpy as np

import evtmix

KINDS = {
    "plain": lambda x, rng: x,
    "signed": lambda x, rng: rng.standard_t(3, x.size),
    "uniform": lambda x, rng: rng.random(x.size),
    "heavy": lambda x, rng: rng.pareto(0.7, x.size),
    "rounded": lambda x, rng: np.ceil(10 * x) / 10,
    "counts": lambda x, rng: np.ceil(3 * x),
    "capped": lambda x, rng: np.minimum(x, np.quantile(x, 0.95)),
    "bimodal": lambda x, rng: x + 30 * (rng.random(x.size) < 0.4),
    "outlier": lambda x, rng: np.append(x[1:], 1e9),
    "tiny": lambda x, rng: 1e-9 * x,
    "huge": lambda x, rng: 1e12 * x,
    "offset": lambda x, rng: 1e9 + x,
}


def awkward(kind, n, seed=0):
    rng = np.random.default_rng([seed, n])
    return KINDS[kind](rng.lognormal(0, 0.7, n), rng)


def outcome(family, x, **options):
    """The fit, after checking that it is sound; or our own refusal. Anything else raises."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", evtmix.FitWarning)
        try:
            result = evtmix.fit(family, x, **options)
        except ValueError as error:
            origin = traceback.extract_tb(error.__traceback__)[-1]
            # Ours are raised on purpose, and give a cause and then a remedy.
            assert "evtmix" in origin.filename and origin.line.startswith("raise"), origin
            assert type(error) is ValueError and ". " in str(error), error
            return error
        dist, p = result.dist, np.array([0.001, 0.1, 0.5, 0.9, 0.999])
        assert np.isfinite(result.loglik), "the likelihood is not finite"
        q = dist.ppf(p)
        assert np.all(np.isfinite(q)) and np.all(np.diff(q) >= 0), f"quantiles {q}"
        step = 4 * np.abs(np.spacing(q))
        assert np.all(dist.cdf(q - step) <= p + 1e-8), "cdf does not invert ppf"
        assert np.all(dist.cdf(q + step) >= p - 1e-8), "cdf does not invert ppf"
        if hasattr(family, "loo_loglik"):
            direct = family.loo_loglik(**result.params)
        else:
            direct = dist.logpdf(x).sum()
        assert abs(direct - result.loglik) < 1e-3 + 1e-7 * x.size, f"{direct} != {result.loglik}"
        assert family.name in result.summary()
    return result
