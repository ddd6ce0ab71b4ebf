"""Sampling the posterior of a family's shapes, thresholds included."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from evtmix._checks.verdict import judge
from evtmix._core.errors import check_count, warn
from evtmix._core.limits import MAX_ITERATIONS
from evtmix._core.tables import Report, figure
from evtmix._data.capabilities import require_none
from evtmix._data.exceedances import at_least_effective_size
from evtmix._data.turnbull import binomial_size
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.base import Estimate
from evtmix._fitting.checking import checked_signs, remarks
from evtmix._fitting.problem import Problem, prepare
from evtmix._models.splice import Splice
from evtmix._numerics.arrays import Array, quiet
from evtmix._plots.draws import plot_marginal, plot_trace
from evtmix._thresholds.oriented import tail_sign
from evtmix._uncertainty.average import AverageLaw
from evtmix._uncertainty.bayes import convergence
from evtmix._uncertainty.bayes.density import LogPosterior
from evtmix._uncertainty.bayes.mcmc import run_chain
from evtmix._uncertainty.bayes.setup import make_density, make_sampler
from evtmix._uncertainty.clustering import notes_on_order
from evtmix._uncertainty.edges import edge_notes
from evtmix._uncertainty.ensemble import Ensemble, WholeSample, draws_of, model_draws
from evtmix._uncertainty.point_process import check_blocks, point_process
from evtmix._uncertainty.semiparametric import stratified_levels
from evtmix._uncertainty.workers import Seed, Workers, run_tasks

# Draws enough for an expected count to be good to a few percent.
_CHECKED = 100
_WEIGHTS_NOTE = (
    "The weights are scaled so that neither end of the sample counts for more than its effective "
    "size. Intervals elsewhere are then wider than they need be, and a bootstrap's are not."
)


class Posterior(Ensemble):
    """The ensemble that `sample_posterior` returns.

    Attributes
    ----------
    rhat, ess : dict
        The rank-normalised split R-hat and the bulk effective sample size of each shape that
        is not held.
    notes : tuple of str
        Advice, with the text of any warnings.

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.gpd.rvs(0, 1, 0.2, size=500, random_state=1)
    >>> posterior = evtmix.sample_posterior(evtmix.gpd, x, fu=0, rng=1)
    >>> posterior.draws["xi"].shape, bool(posterior.rhat["xi"] < 1.01)
    ((4, 2000), True)
    """

    _panels_per_shape = 2
    _method, _more_draws = "posterior", "Take more draws"
    _details = ("rhat", "ess", "notes", "_priors")

    @quiet
    def __init__(
        self,
        family: Family,
        problem: Problem,
        density: LogPosterior,
        estimate: Estimate,
        chains: list[Any],
    ) -> None:
        rest, shape = problem.continuous, (len(chains), -1)
        model = rest.fitter.model
        u, t = (np.concatenate(part) for part in zip(*chains, strict=True))
        params = {name: np.full(len(t), value) for name, value in density.fixed.items()}
        params |= density.decode(u, t)
        objects = [estimate.params[model.object_name]] if model.object_name else []
        if isinstance(model, Splice):
            tails = model_draws(model, params, objects).tails
            params |= {
                side.phi: tails[side.sign].mass.ravel()
                for side in model.sides
                if side.phi not in params
            }
        estimate = problem.with_atom(estimate)
        if problem.atom is not None:
            params["patom"] = problem.atom.posterior(stratified_levels(len(t), 1))
        draws = {s.name: params[s.name].reshape(shape) for s in family._model.shapes}
        used, sample, whole = problem.used(estimate), problem.request.sample, None
        if (share := problem.exceedance_fraction(estimate)) < 1:  # under Jeffreys' prior
            size = binomial_size(sample, 1, estimate.params["u"], share)
            counts = size * share + 0.5, size * (1 - share) + 0.5
            whole = WholeSample(sample, special.betaincinv(*counts, stratified_levels(len(t), 1)))
        elif not problem.fitter.is_parametric:
            whole = WholeSample(sample)
        super().__init__(family, draws, objects, problem.options.placement, used, whole)
        checked = [
            name for name in draws if name in density.transform.names or name in self._varying
        ]
        self.rhat = {name: convergence.rhat(draws[name]) for name in checked}
        self.ess = {name: convergence.ess(draws[name]) for name in checked}
        self._priors = self._prior_curves(density)
        few = {name: values.ravel()[:: 1 + len(t) // _CHECKED] for name, values in draws.items()}
        if isinstance(model, Splice) and not rest.fitter.is_parametric:
            # A bandwidth hardly moves a cdf, and each value of it costs sums over all the data.
            for name in few.keys() & {shape.name for shape in model.bulk.shapes}:
                few[name] = np.full(few[name].size, np.median(draws[name]))
        each = draws_of(family, few, objects)
        signs = checked_signs(each.law(0))
        verdict = judge(AverageLaw(each), used, signs, problem.options.placement)
        central = [t._replace(start=float(np.median(t.start))) for t in each.tails.values()]
        pressed = edge_notes(rest.request, density.threshold_priors, u)
        notes, warnings = remarks(problem, verdict, central, pressed)
        self._warnings = list(warnings)
        if sample.unit_weights is not None and not rest.fitter.exceedances_only:
            notes += (_WEIGHTS_NOTE,)
        if poor := [n for n in checked if not (self.rhat[n] <= 1.01 and self.ess[n] >= 100)]:
            self._warnings.append(
                f"The chains have not mixed in {', '.join(poor)}: R-hat reaches "
                f"{np.max(list(self.rhat.values())):.3f}, where 1.01 or less is wanted, and the "
                f"effective sample size falls to {np.min(list(self.ess.values())):.0f}. Take more "
                "draws and warmup, or give weakly determined shapes a prior."
            )
        self.notes = (*self._warnings, *notes, *notes_on_order(problem, estimate.params))

    @quiet
    def point_process(self, blocks: float, *, tail: str = "upper") -> dict[str, Array]:
        """Draws of the GEV parameters of the maximum in one block.

        Parameters
        ----------
        blocks : float
            How many blocks, such as years, the data span.
        tail : {"upper", "lower"}
            With "lower" the parameters describe the maximum of −x.

        Returns
        -------
        dict
            "mu", "sigma" and "xi" in the data's units, each shaped (chain, draw).
        """
        sign = tail_sign(tail)
        require_none(
            self._sample, "point_process", "Use return_level instead.", "truncation", "weights"
        )
        found = draws_of(self._family, self._draws, self._objects).tails.get(sign)
        if found is None or not isinstance(fitter_of(self._family).continuous.model, Splice):
            raise ValueError(
                f"{self._family.name} has no spliced {tail} tail, so it has no point process. "
                "Use a spliced family with a tail on that side."
            )
        shape, per_block = (
            next(iter(self._draws.values())).shape,
            self._sample.total / check_blocks(blocks),
        )
        mu, sigma = point_process(found.placed(*self._placement), per_block)
        draws = {"mu": mu, "sigma": sigma, "xi": found.xi}
        return {name: values.reshape(shape).copy() for name, values in draws.items()}

    def _prior_curves(self, density: LogPosterior) -> dict[str, tuple[Array, Array]]:
        """Each shape's own prior density, over the range of its draws."""
        densities = {name: density.prior.marginal(name) for name in density.prior.separate}
        densities |= {p.side.u: p.log_prior for p in density.threshold_priors if not p.discrete}
        curves = {}
        for name in set(densities) & set(self._varying):
            low, high = np.quantile(self._draws[name], [0.001, 0.999])
            x: Array = np.linspace(low, high, 4000)
            # A threshold's default is as rough as the data, so it is averaged over stretches.
            rows = 200 if name in density.prior.separate else 12
            x = x[: x.size // rows * rows].reshape(rows, -1)
            curves[name] = x.mean(axis=1), np.exp(densities[name](x)).mean(axis=1)
        return curves

    def _report(self) -> Report:
        rows = [("shape", "mean", "std. dev.", "2.5%", "97.5%", "R-hat", "ESS")]
        for name, values in self._draws.items():
            sd = float(values.std()) if name in self.rhat else 0.0
            low, high = (figure(end, sd) for end in self._table_ends(name))
            checks = (
                (f"{self.rhat[name]:.3f}", f"{self.ess[name]:.0f}")
                if name in self.rhat
                else ("", "")
            )
            rows.append((name, figure(values.mean(), sd), figure(sd), low, high, *checks))
        chains, draws = values.shape
        title = f"Posterior of {self._family.name}: {chains} chains of {draws:,} draws"
        return Report(title, rows, (), self._with_count_note(self.notes))

    def _plot_shape(self, name: str, axes: Any) -> None:
        plot_trace(axes[0], name, self._draws[name])
        plot_marginal(axes[1], name, self._draws[name], "Posterior", prior=self._priors.get(name))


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
    """Sample the posterior of a family's shapes, with the uncertainty of its thresholds.

    Parameters
    ----------
    family : Family
        Any but a gamma mixture, a spline, or a kernel estimate with no tail.
    data : array_like or scipy.stats.CensoredData
        One variable.
    draws, warmup, chains : int
        The draws that each chain keeps, those that it first discards, and the number of chains.
        There may be 1,000 chains, which may keep 10⁷ draws in all and discard as many.
    priors : dict, optional
        A frozen scipy distribution for any shape, by name; or for a whole tail, under "upper"
        or "lower", a `QuantilePrior` or a `PointProcessPrior`. The defaults are free of units.
    rng, workers, progress
        As for `FitResult.bootstrap`.
    **options
        Those of `Family.fit`. A list of ``thresholds`` gives each the same prior probability. For
        a kernel bulk, ``tail_fraction`` defaults to "free".

    Returns
    -------
    Posterior
        With ``draws``, ``interval``, ``predictive``, the risk methods, ``rhat`` and ``ess``.

    Warns
    -----
    FitWarning
        If the chains have not mixed, or the data contradict the model.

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
    problem = prepare(fitter, data, (), options)
    rest = problem.continuous
    if rest.sample.unit_weights is not None and not rest.fitter.exceedances_only:
        rest = replace(rest, sample=at_least_effective_size(rest.sample, (-1, 1)))
    density, estimate = make_density(rest, priors)
    task = functools.partial(run_chain, make_sampler(density, estimate), *counts)
    found = run_tasks(task, chains, rng, workers, progress, "chain")
    posterior = Posterior(family, problem, density, estimate, found)
    for text in posterior._warnings:
        warn(text)
    return posterior
