"""A fit, with everything known about it."""

import functools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._checks.verdict import Verdict, judge
from evtmix._core.errors import check_probability
from evtmix._core.object_parameter import ObjectParameter
from evtmix._core.tables import Report, figure
from evtmix._data.observations import Observations
from evtmix._families.adapter import Family, Frozen, fitter_of, solve
from evtmix._fitting.base import Estimate
from evtmix._fitting.checking import checked_signs, codes_in, gpd_tails
from evtmix._fitting.problem import Problem
from evtmix._numerics.arrays import Array, quiet
from evtmix._plots.thresholds import plot_profile
from evtmix._results.calls import fit_call
from evtmix._results.check import FitCheck
from evtmix._results.panels import Recorded, draw_panels
from evtmix._results.risk import Assessor
from evtmix._saving import fits as saving
from evtmix._uncertainty.bootstrap import Bootstrap, run_bootstrap
from evtmix._uncertainty.clustering import notes_on_order
from evtmix._uncertainty.levels import time_scale
from evtmix._uncertainty.measures import Answer, Measure, RiskMethods
from evtmix._uncertainty.tail_average import TailAverage, draws_covariance
from evtmix._uncertainty.wald import Covariance, covariance
from evtmix._uncertainty.workers import Seed, Workers


class NoEnsembleError(AttributeError, ValueError):
    """Both, so that ``hasattr`` works, and so does catching our usual error."""


@dataclass(frozen=True, eq=False)
class Profile:
    """The thresholds that a fit tried, in the data's units, and the likelihood at each.

    Attributes
    ----------
    names : tuple of str
        The thresholds' shape names.
    candidates : ndarray or tuple of ndarray
        Ascending candidates; for two tails, the pair (lower, upper).
    loglik : ndarray
        The log-likelihood, with one axis for each threshold, and nan where one was skipped.
    chosen : tuple of float
        The fit's thresholds.

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.normgpd.rvs(0, 1, 1.2, 1.5, 0.2, size=2000, random_state=1)
    >>> profile = evtmix.fit(evtmix.normgpd, x, thresholds=[0.6, 1.2, 1.8]).profile
    >>> int(profile.loglik.argmax()), profile.chosen
    (1, (1.2,))
    """

    names: tuple[str, ...]
    candidates: Any
    loglik: Array
    chosen: tuple[float, ...]

    def plot(self, ax: Any = None) -> Any:
        """Draw the profile, as a heat map for two tails.

        Parameters
        ----------
        ax : matplotlib axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib axes
        """
        grids = self.candidates if len(self.names) > 1 else (self.candidates,)
        return plot_profile(ax, dict(zip(self.names, grids, strict=True)), self.loglik, self.chosen)


class FitResult(RiskMethods):
    """What `evtmix.fit`, `evtmix.autofit` and `evtmix.from_json` return.

    Two results are equal when their families, samples, options and estimates are.

    Examples
    --------
    >>> import evtmix
    >>> truth = evtmix.normgpd(0, 1, 1.2, 1.5, 0.2)
    >>> result = evtmix.fit(evtmix.normgpd, truth.rvs(5000, random_state=1))
    >>> result.n_observations, result.check().ok
    (5000, True)
    >>> level = result.value_at_risk(0.999)
    >>> bool(level.low < truth.ppf(0.999) < level.high)
    True
    """

    def __init__(self, family: Family, problem: Problem, estimate: Estimate) -> None:
        self._family, self._problem, self._estimate = family, problem, estimate
        self._placement = problem.options.placement

    @property
    def family(self) -> Family:
        """The family that was fitted."""
        return self._family

    @property
    def params(self) -> dict[str, Any]:
        """The shapes, loc and scale by name, so that ``family(**params)`` works."""
        options = self._problem.options
        return {**self._estimate.params, "loc": options.loc, "scale": options.scale}

    @property
    def dist(self) -> Frozen:
        """The fitted distribution, frozen."""
        return self._family(*self.params.values())

    @property
    def loglik(self) -> float:
        """The log-likelihood, which for a kernel bulk is the leave-one-out one."""
        return self._estimate.loglik

    @property
    def n_params(self) -> float:
        """The parameters estimated, counting searched thresholds, free fractions and a spline's
        effective degrees of freedom."""
        return self._estimate.n_params

    @property
    def n_observations(self) -> int:
        """The number of observations in the likelihood."""
        return round(self._used.counts.sum())

    @property
    def exceedance_fraction(self) -> float:
        """The share of the data used, which is below 1 only for `gpd` over a threshold."""
        return self._problem.exceedance_fraction(self._estimate)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return self.n_params * math.log(self._used.total) - 2 * self.loglik

    @property
    def se(self) -> dict[str, float]:
        """Standard errors of the estimated shapes, from the observed information.

        Under ``weights=`` they are sandwich estimates.
        A splice's thresholds are held, so these understate the uncertainty: see `bootstrap`.
        Where they do not hold they are nan, and a note says why. Under ``method="tail"`` they are
        the posterior standard deviations of each tail's shape, and of its scale at the fitted
        threshold.
        """
        names, matrix, *_ = self._covariance
        return dict(zip(names, np.sqrt(np.diagonal(matrix)).tolist(), strict=True))

    @property
    def cov(self) -> Array:
        """The covariance matrix of the shapes in `se`, in that order."""
        return self._covariance.matrix.copy()

    @property
    def profile(self) -> Profile | None:
        """The likelihood maximised at each candidate threshold, computed on first use.

        It is None for a family without a threshold, and under ``method="tail"``.
        """
        estimate = self._profiled
        if not (grids := estimate.candidates) or estimate.profile is None:
            return None
        copies = tuple(u.copy() for u in grids.values())
        candidates = copies if copies[1:] else copies[0]
        return Profile(tuple(grids), candidates, estimate.profile.copy(), self._thresholds)

    @property
    def notes(self) -> tuple[str, ...]:
        """Advice on this fit, after the text of any warnings that it gave."""
        notes = (*self._estimate.warnings, *self._estimate.notes, *self._notes_on_order)
        if self._problem.request.method != "mle" and self._estimate.draws is None:
            return (*notes, "Standard errors are for maximum likelihood only. Use the bootstrap.")
        if singular := self._covariance.singular:
            notes += (
                f"The information is singular in {', '.join(singular)}: the likelihood is flat "
                "or has no smooth maximum there, so those standard errors are nan.",
            )
        return notes

    @property
    def ensemble(self) -> TailAverage:
        """The average over thresholds behind a fit by ``method="tail"``.

        It has all that a bootstrap or a posterior has, on the whole sample's scale.
        """
        return self._ensemble

    def check(self) -> FitCheck:
        """Set the fit beside its data, as every fit does before it returns.

        Returns
        -------
        FitCheck
            With the verdict as ``ok`` and ``findings``, the counts behind it, the Kolmogorov
            distance, a p-value for the tail, ``summary()`` and ``plot()``.
        """
        return self._check

    def summary(self) -> str:
        """A text table of the estimates, with the likelihood, the check's verdict and the notes."""
        return self._report().text()

    @quiet
    def plot(
        self,
        ax: Any = None,
        *,
        tail: str | None = None,
        rate: float = 1,
        confidence: float = 0.95,
        sample_rate: float | None = None,
    ) -> Any:
        """Draw return level, QQ, PP and density panels.

        Parameters
        ----------
        ax : four matplotlib axes, optional
            By default a new figure is made.
        tail : {"upper", "lower"}, optional
            Zoom in on that tail.
        rate : float
            Observations per unit of the return period; for `gpd`, exceedances.
        confidence : float
            The level of the bands. That of the return levels is the interval of `return_level`.
            In the other panels, each point of a sample simulated from the fit would fall within
            the band, which so shows whether the model fits.
        sample_rate : float, optional
            In place of `rate`: all the observations per unit of the period, for `gpd` too.

        Returns
        -------
        ndarray of matplotlib axes
        """
        confidence = check_probability("confidence", confidence)
        sample = self._used.rescaled_back(self.params["loc"], self.params["scale"])
        time = time_scale(rate, sample_rate, self.exceedance_fraction)
        band = functools.partial(self._assessor.band, confidence=confidence)
        at = self._problem.fitter.atom
        atom = (
            None if at is None else (self._problem.request.in_data_units(at), self.params["patom"])
        )
        dist = (
            self.dist if sample.truncation is None else Recorded(self.dist, *sample.recorded_range)
        )
        return draw_panels(ax, dist, sample, self._thresholds, tail, time, confidence, band, atom)

    def bootstrap(
        self,
        n_resamples: int = 1000,
        *,
        method: str = "plain",
        block: int | str | None = None,
        rng: Seed = None,
        workers: Workers = 1,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Repeat the whole fit, threshold search included, on resamples of the data.

        Parameters
        ----------
        n_resamples : int
            A 95% interval needs at least 39.
        method : {"plain", "model"}
            "plain" resamples the observations, and covered better in our simulations. "model"
            then redraws those in a GPD tail from the fitted tail, so it can pass the extremes.
            It is the same as "plain" for a family with no such tail, for censored data, and for
            a bulk with a given range. It refuses weights, truncation and a resolution.
        block : int or "auto", optional
            For a time series: resample blocks of this many rows, in the order given, so that
            clusters stay whole. "auto" chooses the length from the series' own dependence.
            Counted and censored data have no order, and are refused.
        rng : int or Generator, optional
            One seed gives one answer, whatever `workers` is.
        workers : int, map-like callable or concurrent.futures.Executor
            A number of processes, with −1 for one on each core; or what to send batches to, such
            as a Dask ``client.get_executor()``.
        progress : bool, optional
            Whether to show a tqdm bar. By default a long run does, on a terminal or in a
            notebook, when tqdm is installed.

        Returns
        -------
        Bootstrap
            With ``draws``, ``interval``, ``predictive``, the risk methods, ``summary`` and
            ``plot``, and ``n_failed`` for resamples that could not be fitted.
        """
        return run_bootstrap(
            self._family,
            self._problem,
            self._estimate,
            n_resamples,
            method,
            block,
            rng,
            workers,
            progress,
        )

    def to_json(self) -> str:
        """Strict, versioned JSON with the sample and the options, which `from_json` reads back."""
        return saving.dump(self._family, self._problem, self._estimate)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, FitResult)
            and self._family.name == other._family.name
            and saving.contents(self._problem, self._estimate, ordered=False)
            == saving.contents(other._problem, other._estimate, ordered=False)
        )

    def __hash__(self) -> int:
        return hash((self._family.name, self.loglik))

    def __reduce__(self) -> tuple[Any, ...]:
        # The saved format's plain data, so that a pickle outlives the classes behind it.
        contents = saving.contents(self._problem, self._estimate)
        return restore, (self._family, contents, saving.VERSION)

    def __repr__(self) -> str:
        return f"<FitResult {self.dist!r}, loglik={self.loglik:.2f}>"

    def _repr_html_(self) -> str:
        return self._report().html()

    def _assess(self, measure: Measure, confidence: float) -> Answer:
        found = self._assessor.assess(measure, confidence)
        doubts = filter(None, [self._doubt_on_end(measure.sign)])
        return found._replace(warnings=(*doubts, *found.warnings))

    @property
    def _record(self) -> Observations:
        return self._problem.request.sample

    def _levels(self, sign: int, p: Array) -> Array:
        return self._problem.request.from_data_units(self._assessor.quantiles(sign, p))

    def _doubt_on_end(self, sign: int) -> str:
        """How the fit fails at an end that it did not check, if it does."""
        law = self._problem.fitter.model.law_at(self._estimate.params)
        if sign in checked_signs(law) or self.exceedance_fraction < 1:
            return ""
        if not (findings := judge(law, self._used, [sign], self._placement, body=False).findings):
            return ""
        return (
            f"{' '.join(findings)} That end has no GPD. Fit a tail there too, as "
            "evtmix.autofit(data, tails='both') does."
        )

    @cached_property
    def _notes_on_order(self) -> tuple[str, ...]:
        return notes_on_order(self._problem, self._estimate.params)

    @cached_property
    def _check(self) -> FitCheck:
        return FitCheck(self)

    @cached_property
    @quiet
    def _verdict(self) -> Verdict:
        law = self._problem.fitter.model.law_at(self._estimate.params)
        verdict = judge(law, self._used, checked_signs(law), self._placement)
        return verdict._replace(codes=codes_in(self._problem))

    @cached_property
    def _assessor(self) -> Assessor:
        fraction = self.exceedance_fraction
        return Assessor(self._problem, self._estimate, fraction, lambda: self._ensemble)

    @cached_property
    def _ensemble(self) -> TailAverage:
        if self._estimate.draws is None:
            raise NoEnsembleError(
                'Only a fit by method="tail" has an ensemble of its own. For this one, use '
                "result.bootstrap() or evtmix.sample_posterior."
            )
        return TailAverage(self._family, self._problem, self._estimate)

    @cached_property
    def _profiled(self) -> Estimate:
        return self._problem.with_profile(self._estimate)

    @cached_property
    def _used(self) -> Observations:
        return self._problem.used(self._estimate)

    @property
    def _thresholds(self) -> tuple[float, ...]:
        params, request = self._estimate.params, self._problem.request
        names = (shape.name for shape in self._family._model.with_role("threshold"))
        return tuple(request.in_data_units(params[name]) for name in names)

    @cached_property
    @quiet
    def _covariance(self) -> Covariance:
        problem, atom = self._problem.continuous, self._problem.atom
        if self._estimate.draws is not None:
            found = draws_covariance(problem, self._estimate)
        else:
            likelihood = problem.fitter.log_likelihood(problem.request, self._estimate.params)
            names = tuple(likelihood.values)
            found = Covariance(names, np.full((len(names), len(names)), np.nan))
            if problem.request.method == "mle":
                found = covariance(likelihood, problem.used(self._estimate))
        return found.with_first("patom", atom.variance) if atom and atom.varies else found

    @quiet
    def _report(self) -> Report:
        params, se = self.params, self.se
        objects = [
            f"{name} = {value!r}"
            for name, value in params.items()
            if isinstance(value, ObjectParameter)
        ]
        standard = {"loc": 0, "scale": 1}
        rows = [
            (name, figure(value, se.get(name, self._used.spread)), figure(se.get(name)))
            for name, value in params.items()
            if not isinstance(value, ObjectParameter) and standard.get(name) != value
        ]
        kind = self._problem.fitter.likelihood_name
        figures = f"{kind} {self.loglik:.2f}   AIC {self.aic:.2f}   BIC {self.bic:.2f}"
        title = f"{self._family.name} fitted to {self.n_observations:,} values"
        if censored := self._used.n_censored:
            title += f", {censored:,} of them censored"
        lines = [*objects, figures]
        verdict = self._verdict
        for tail in gpd_tails(verdict.counts.law):
            if math.isfinite(end := float(tail.end())):
                lines.append(
                    f"The {'upper' if tail.sign > 0 else 'lower'} tail ends at {verdict.place(end)}"
                )
        lines.append(f"The fit {'passes' if verdict.ok else 'FAILS'} its check against the data")
        if self._estimate.draws is not None:
            lines.append(f"To repeat: {fit_call(self._family, self._problem)}")
        return Report(title, [("shape", "estimate", "std. error"), *rows], lines, self.notes)


def fit(family: Family, data: Any, *guesses: Any, **options: Any) -> FitResult:
    """Fit `family` to `data`, exactly as ``family.fit`` does, and keep everything about the fit.

    Parameters
    ----------
    family : Family
        Such as `gng`, or one that `splice` has built, without its shapes.
    data : array_like or scipy.stats.CensoredData
        One variable. It is never changed.
    *guesses
        Optional starting values, in the order of the shapes.
    **options
        Those of `Family.fit`, such as ``method="tail"``, ``fu=`` and ``weights=``.

    Returns
    -------
    FitResult
        With ``params``, ``dist``, ``se``, risk measures with intervals, ``summary`` and ``plot``.

    Warns
    -----
    FitWarning
        If the estimate should not be trusted, as when the data contradict it.

    See Also
    --------
    autofit : Chooses the family, and the method for far quantiles.

    References
    ----------
    .. [1] Hu, Y. and Scarrott, C. (2018). evmix: an R package for extreme value mixture modeling,
       threshold estimation and boundary corrected kernel density estimation. Journal of
       Statistical Software, 84(5).

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.normgpd.rvs(0, 1, 1.2, 1.5, 0.2, size=5000, random_state=1)
    >>> result = evtmix.fit(evtmix.normgpd, x)
    >>> round(result.params["u"], 1), round(result.se["xi"], 2)
    (1.2, 0.05)
    """
    return FitResult(family, *solve(family, data, guesses, options))


def restore(family: Family, contents: dict[str, Any], version: int) -> FitResult:
    """Unpickle a result. Saved pickles name this function, so it must stay here."""
    return FitResult(family, *saving.rebuild(fitter_of(family), contents, version))
