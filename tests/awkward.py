"""Awkward samples, and what any fit of one must end in. The sweep in benchmarks/ uses it too."""

import traceback
import warnings

import numpy as np

import evtmix
from tests import naive

_LEAST = 1e-300  # Near it and its inverse, floats lose their digits or overflow.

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
    "zeros": lambda x, rng: x * (rng.random(x.size) < 0.6),
    "heaped": lambda x, rng: np.where(rng.random(x.size) < 0.3, np.ceil(x), x),
    "negative": lambda x, rng: -x,
    "differences": lambda x, rng: np.diff(np.round(100 + np.cumsum(np.append(0, np.log(x))), 1)),
}


def awkward(kind, n, seed=0):
    rng = np.random.default_rng([seed, n])
    return KINDS[kind](rng.lognormal(0, 0.7, n), rng)


def is_ours(error):
    """Ours are raised on purpose, and give a cause and then a remedy."""
    origin = traceback.extract_tb(error.__traceback__)[-1]
    on_purpose = "evtmix" in origin.filename and origin.line.startswith("raise")
    return on_purpose and type(error) is ValueError and ". " in str(error)


def density_mass(dist):
    """The density's integral, over panels that are halved until each agrees with the cdf."""
    ends = np.geomspace(1e-7, 0.05, 8)
    edges = np.unique(dist.ppf([*ends, *np.linspace(0.1, 0.9, 9), *(1 - ends)]))
    edges = np.where(np.abs(edges) < _LEAST, _LEAST, edges).clip(-1 / _LEAST, 1 / _LEAST)
    low, high, (t, w) = edges[:-1], edges[1:], naive.rule([0, 1], 8)
    total = dist.cdf(edges[0]) + dist.sf(edges[-1])
    for left in range(70)[::-1]:
        found = (high - low) * (dist.pdf(low[:, None] + (high - low)[:, None] * t) @ w)
        done = np.abs(found - (dist.cdf(high) - dist.cdf(low))) < 1e-7
        if done.all() or not left or done.size > 5000:
            return total + found.sum()
        wide = (low > 0) & (4 * low < high) | (high < 0) & (low < 4 * high)  # as beside a pole
        geometric = np.sign(low) * np.sqrt(np.abs(low)) * np.sqrt(np.abs(high))
        middle = np.where(wide, geometric, low / 2 + high / 2)
        total, middle = total + found[done].sum(), middle[~done]
        low, high = np.append(low[~done], middle), np.append(middle, high[~done])


def outcome(family, x, **options):
    """The fit, after checking that it is sound; or our own refusal. Anything else raises.

    With None for the family, it is `autofit`'s.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", evtmix.FitWarning)
        try:
            result = evtmix.fit(family, x, **options) if family else evtmix.autofit(x, **options)
        except ValueError as error:
            if not is_ours(error):
                raise
            return error
        assert result.check().ok or caught, "it fails its check in silence"
        dist, p = result.dist, np.array([0.001, 0.1, 0.5, 0.9, 0.999])
        q = dist.ppf(p)
        assert np.all(np.isfinite(q)) and np.all(np.diff(q) > -_LEAST), f"quantiles {q}"
        step = np.maximum(4 * np.abs(np.spacing(q)), _LEAST)
        assert np.all(dist.cdf(q - step) <= p + 1e-8), "cdf does not invert ppf"
        assert np.all(dist.cdf(q + step) >= p - 1e-8), "cdf does not invert ppf"
        assert result.family.name in result.summary()
        if not family or "method" in options:  # these do not maximise the likelihood
            return result
        assert np.isfinite(result.loglik), "the likelihood is not finite"
        if isinstance(x, np.ndarray) and set(options) <= {"floc"} and "patom" not in result.params:
            if hasattr(family, "loo_loglik"):
                direct = family.loo_loglik(**result.params)
            else:
                direct = dist.logpdf(x).sum()
            gap = abs(direct - result.loglik)
            assert gap < 1e-3 + 1e-7 * x.size, f"{direct} != {result.loglik}"
    return result
