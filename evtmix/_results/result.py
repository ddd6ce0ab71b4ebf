"""A fit, with everything known about it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._core.errors import check_probability
from evtmix._core.findings import Finding, warn_of
from evtmix._core.object_parameter import ObjectParameter
from evtmix._core.pickles import tagged
from evtmix._core.tables import Report, data_frame, figure
from evtmix._families.adapter import Family, model_of
from evtmix._families.frozen import Frozen
from evtmix._fitting.base import Estimate
from evtmix._fitting.checking import gpd_tails
from evtmix._inference.bootstrap import run_bootstrap
from evtmix._inference.estimates import UncertainDistribution
from evtmix._inference.fit import Fit
from evtmix._inference.workers import Seed, Workers
from evtmix._numerics.arrays import Array, quiet
from evtmix._plots.periods import time_scale
from evtmix._plots.thresholds import plot_profile
from evtmix._results.base import Result, record_of
from evtmix._results.bootstrap import Bootstrap
from evtmix._results.calls import fit_call
from evtmix._results.check import FitCheck
from evtmix._results.panels import Recorded, draw_panels
from evtmix._results.tail_average import TailAverage
from evtmix._saving import fits as saving
from evtmix._thresholds.oriented import tail_sign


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

    def to_frame(self) -> Any:
        """A pandas table of ``loglik``, with a level of its index for each threshold."""
        grids = np.meshgrid(*self._grids.values(), indexing="ij")
        index = {name: grid.ravel() for name, grid in zip(self.names, grids, strict=True)}
        return data_frame({"loglik": self.loglik.ravel()}, index)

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
        return plot_profile(ax, self._grids, self.loglik, self.chosen)

    @property
    def _grids(self) -> dict[str, Array]:
        grids = self.candidates if len(self.names) > 1 else (self.candidates,)
        return dict(zip(self.names, grids, strict=True))


class FitResult(Result):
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

    def __init__(self, fit: Fit) -> None:
        self._fit, self._tail = fit, fit.tail

    @property
    def family(self) -> Family:
        """The family that was fitted."""
        return self._fit.family

    @property
    def params(self) -> dict[str, Any]:
        """The shapes, loc and scale by name, so that ``family(**params)`` works."""
        return self._fit.params

    @property
    def dist(self) -> Frozen:
        """The fitted distribution, frozen."""
        return self._fit.family(*self.params.values())

    @property
    def loglik(self) -> float:
        """The log-likelihood, which for a kernel bulk is the leave-one-out one."""
        return self._fit.estimate.loglik

    @property
    def n_params(self) -> float:
        """The parameters estimated, counting searched thresholds, free fractions and a spline's
        effective degrees of freedom."""
        return self._fit.estimate.n_params

    @property
    def n_observations(self) -> int:
        """The number of observations in the likelihood."""
        return round(self._fit.used.counts.sum())

    @property
    def exceedance_fraction(self) -> float:
        """The share of the data used, which is below 1 only for a GPD beyond a threshold."""
        return self._fit.fraction

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return self.n_params * math.log(self._fit.used.total) - 2 * self.loglik

    @property
    def se(self) -> dict[str, float]:
        """Standard errors of the estimated shapes, from the observed information.

        Under ``weights=`` they are sandwich estimates.
        A splice's thresholds are held, so these understate the uncertainty: see `bootstrap`.
        Where they do not hold they are nan, and a note says why. Under ``method="tail"`` they are
        the posterior standard deviations of each tail's shape, and of its scale at the fitted
        threshold.
        """
        names, matrix, *_ = self._fit.uncertainty.covariance()
        return dict(zip(names, np.sqrt(np.diagonal(matrix)).tolist(), strict=True))

    @property
    def cov(self) -> Array:
        """The covariance matrix of the shapes in `se`, in that order."""
        return self._fit.uncertainty.covariance().matrix.copy()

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
    def findings(self) -> tuple[Finding, ...]:
        """The warnings that this fit gave and then advice on it, each as a `Finding`."""
        return self._fit.findings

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
        return super().summary()

    def to_frame(self) -> Any:
        """The table of `summary` for pandas: each shape's ``estimate`` and its ``se``."""
        shown, se = self._shown, self.se
        columns = {"estimate": list(shown.values()), "se": [se.get(n, math.nan) for n in shown]}
        return data_frame(columns, {"shape": list(shown)})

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
            Zoom in on that tail. By default the panels show all that was fitted, with the return
            levels of the result's own tail.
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
        sample = self._fit.used.rescaled_back(self.params["loc"], self.params["scale"])
        time, fraction = time_scale(rate, sample_rate, self._fit.fraction), self._fit.fraction

        def band(sign: int, p: Array) -> Array:
            return self._distribution.band(sign, fraction * p, confidence)

        at = self._fit.problem.fitter.atom
        atom = (
            None
            if at is None
            else (self._fit.problem.request.in_data_units(at), self.params["patom"])
        )
        dist = (
            self.dist if sample.truncation is None else Recorded(self.dist, *sample.recorded_range)
        )
        view = tail_sign(self._side(tail)), tail is not None
        return draw_panels(ax, dist, sample, self._thresholds, *view, time, confidence, band, atom)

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
        found = Bootstrap(
            run_bootstrap(self._fit, n_resamples, method, block, rng, workers, progress)
        )
        warn_of(found.findings)
        return found

    def to_json(self) -> str:
        """Strict, versioned JSON with the sample and the options, which `from_json` reads back."""
        return saving.dump(self._fit)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FitResult) and self._origin == other._origin

    def __hash__(self) -> int:
        return hash((self._fit.family.name, self.loglik))

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, saving.pickled(self._fit)

    def __repr__(self) -> str:
        return f"<FitResult {self.dist!r}, loglik={self.loglik:.2f}>"

    @property
    def _distribution(self) -> UncertainDistribution:
        return self._fit.distribution

    def _frozen(self) -> Frozen:
        return self.dist

    @property
    def _origin(self) -> Any:
        return saving.Identity(self._fit)

    @property
    def _record(self) -> Array | None:
        return record_of(self._fit.problem.request.sample, self._fit.problem.options.placement)

    @cached_property
    def _check(self) -> FitCheck:
        return FitCheck(self._fit)

    @cached_property
    def _ensemble(self) -> TailAverage:
        if self._fit.draws is None:
            raise NoEnsembleError(
                'Only a fit by method="tail" has an ensemble of its own. For this one, use '
                "result.bootstrap() or evtmix.sample_posterior."
            )
        return TailAverage(self._fit)

    @cached_property
    def _profiled(self) -> Estimate:
        return self._fit.problem.with_profile(self._fit.estimate)

    @property
    def _shown(self) -> dict[str, float]:
        """The numeric parameters, leaving out a loc of 0 and a scale of 1."""
        standard = {"loc": 0, "scale": 1}
        return {
            name: value
            for name, value in self.params.items()
            if not isinstance(value, ObjectParameter) and standard.get(name) != value
        }

    @property
    def _thresholds(self) -> tuple[float, ...]:
        params, request = self._fit.estimate.params, self._fit.problem.request
        names = (shape.name for shape in model_of(self._fit.family).with_role("threshold"))
        return tuple(request.in_data_units(params[name]) for name in names)

    @quiet
    def _report(self) -> Report:
        se = self.se
        rows = [
            (name, figure(value, se.get(name, self._fit.used.spread)), figure(se.get(name)))
            for name, value in self._shown.items()
        ]
        title = f"{self._fit.family.name} fitted to {self.n_observations:,} values"
        if censored := self._fit.used.n_censored:
            title += f", {censored:,} of them censored"
        passes = "passes" if self._fit.verdict.ok else "FAILS"
        lines = [*self._figures(), f"The fit {passes} its check against the data"]
        if self._fit.estimate.draws is not None:
            lines.append(f"To repeat: {fit_call(self._fit.family, self._fit.problem)}")
        return Report(title, [("shape", "estimate", "std. error"), *rows], lines, self.notes)

    def _figures(self) -> list[str]:
        """A summary's lines on any object among the shapes, the likelihood and the tails' ends."""
        lines = [
            f"{name} = {value!r}"
            for name, value in self.params.items()
            if isinstance(value, ObjectParameter)
        ]
        kind, verdict = self._fit.problem.fitter.likelihood_name, self._fit.verdict
        lines.append(f"{kind} {self.loglik:.2f}   AIC {self.aic:.2f}   BIC {self.bic:.2f}")
        for tail in gpd_tails(verdict.counts.law):
            if math.isfinite(end := float(tail.end())):
                lines.append(
                    f"The {'upper' if tail.sign > 0 else 'lower'} tail ends at {verdict.place(end)}"
                )
        return lines


def fit_of(result: FitResult) -> Fit:
    return result._fit


def restore(family: Family, contents: dict[str, Any], version: int) -> FitResult:
    """Unpickle a result. Saved pickles name this function, so it must stay here."""
    return FitResult(saving.rebuild(family, contents, version))


tagged("check")(FitResult.check)  # as earlier releases pickled a check: by its result
