"""Sampling the posterior of a family's shapes, thresholds included."""

import functools
from collections.abc import Mapping
from typing import Any

from evtmix._core.errors import check_count
from evtmix._core.findings import warn_of
from evtmix._core.limits import MAX_ITERATIONS
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.problem import prepare
from evtmix._inference.bayes.mcmc import Sampler, run_chain
from evtmix._inference.bayes.posterior import run_sampler
from evtmix._inference.workers import Seed, Workers, run_tasks
from evtmix._numerics.arrays import quiet
from evtmix._results.posterior import Posterior


@quiet
def sample_posterior(
    family: Family,
    data: Any,
    *,
    draws: int = 2000,
    warmup: int = 500,
    chains: int = 4,
    priors: Mapping[str, Any] | None = None,
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
    **options: Any,
) -> Posterior:
    """Draw a family's parameters, including its thresholds, from their Bayesian posterior.

    Parameters
    ----------
    family : Family
        The family to fit. It cannot be a gamma mixture, a spline, or a kernel estimate with no
        tail.
    data : array_like or scipy.stats.CensoredData
        The values of one variable.
    draws, warmup, chains : int
        The number of draws that each Markov chain keeps, the number that it discards first, and the
        number of chains. There may be up to 1,000 chains. Together they may keep up to 10⁷ draws
        and discard as many.
    priors : dict, optional
        The priors, by name. The prior for a parameter is a frozen scipy distribution, as in
        ``{"xi": stats.norm(0, 0.2)}``. The prior for a whole tail, under "upper" or "lower", is a
        `QuantilePrior` or a `PointProcessPrior`. The default priors do not depend on the data's
        units.
    rng, workers, progress
        These work as in `FitResult.bootstrap`.
    **options
        The options of `Family.fit`. If you give a list of ``thresholds``, each has the same prior
        probability. For a kernel family, ``tail_fraction`` defaults to "free".

    Returns
    -------
    Posterior
        The draws. It has ``draws``, ``interval``, ``predictive`` and the risk methods, and the
        convergence diagnostics ``rhat`` and ``ess``.

    Warns
    -----
    FitWarning
        The warning is given if the chains have not mixed, or if the data contradict the model.

    References
    ----------
    .. [1] MacDonald, A., Scarrott, C. J., Lee, D., Darlow, B., Reale, M. and Russell, G. (2011).
       A flexible extreme value mixture model. Computational Statistics and Data Analysis, 55,
       2137–2157.

    Examples
    --------
    >>> import evtmix
    >>> truth = evtmix.normgpd(0, 1, 1.2, 1.0, 0.2)
    >>> posterior = evtmix.sample_posterior(evtmix.normgpd, truth.rvs(1000, random_state=1), rng=1)
    >>> low, high = posterior.interval(lambda d: d.ppf(0.99))
    >>> bool(low < truth.ppf(0.99) < high)
    True
    """
    fitter = fitter_of(family)
    if fitter.posterior_defaults is None:
        raise ValueError(
            f"sample_posterior does not support {family.name}: it leaves out gamma mixtures, "
            "splines, and kernel estimates with no tail. Use evtmix.fit(…).bootstrap(), or a "
            "spliced family with a parametric or kernel bulk."
        )
    counts = check_count("warmup", warmup, 0), check_count("draws", draws, 8)
    chains = check_count("chains", chains)
    for name, count in zip(("warmup", "draws"), counts, strict=True):
        check_count(f"chains × {name}", chains * count, 0, MAX_ITERATIONS)
    options |= {k: v for k, v in fitter.posterior_defaults.items() if options.get(k) is None}

    def run(sampler: Sampler) -> list[Any]:
        task = functools.partial(run_chain, sampler, *counts)
        return run_tasks(task, chains, rng, workers, progress, "chain")

    posterior = Posterior(run_sampler(family, prepare(fitter, data, (), options), priors, run))
    warn_of(posterior.findings)
    return posterior
