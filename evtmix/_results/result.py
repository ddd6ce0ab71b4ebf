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
        The names of the threshold parameters, such as ``("u",)``.
    candidates : ndarray or tuple of ndarray
        The thresholds that were tried, in ascending order. For two tails this is a pair of arrays,
        (lower, upper).
    loglik : ndarray
        The greatest log-likelihood at each candidate, with one axis for each threshold. It is nan
        where a candidate was skipped.
    chosen : tuple of float
        The thresholds that the fit chose.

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
        """Return ``loglik`` as a pandas table, with one level of its index for each threshold."""
        grids = np.meshgrid(*self._grids.values(), indexing="ij")
        index = {name: grid.ravel() for name, grid in zip(self.names, grids, strict=True)}
        return data_frame({"loglik": self.loglik.ravel()}, index)

    def plot(self, ax: Any = None) -> Any:
        """Draw the log-likelihood against the threshold, or as a heat map for two thresholds.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. By default a new figure is made.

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
    """A fitted distribution with its uncertainty, as `evtmix.fit` and `evtmix.autofit` return it.

    Start with `summary` and `plot`. The risk methods, such as `value_at_risk` and `return_level`,
    each give an estimate with an interval. `to_json` saves the result, and `evtmix.from_json` reads
    it back.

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
        """The parameters by name, with loc and scale, so that ``family(**params)`` works."""
        return self._fit.params

    @property
    def dist(self) -> Frozen:
        """The fitted distribution, with scipy's methods such as ``pdf``, ``ppf`` and ``rvs``."""
        return self._fit.family(*self.params.values())

    @property
    def loglik(self) -> float:
        """The log-likelihood of the fit. For a kernel family it is the leave-one-out one."""
        return self._fit.estimate.loglik

    @property
    def n_params(self) -> float:
        """The number of parameters that were estimated.

        It includes thresholds that were searched for, tail fractions that were estimated from the
        data, and a spline's effective degrees of freedom.
        """
        return self._fit.estimate.n_params

    @property
    def n_observations(self) -> int:
        """The number of observations in the likelihood."""
        return round(self._fit.used.counts.sum())

    @property
    def exceedance_fraction(self) -> float:
        """The share of the data that the fit used.

        It is below 1 only for `gpd` and `gpd_l`, which use just the values beyond a threshold.
        """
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
        """The standard errors of the estimated parameters, by name.

        They come from the observed information, and with ``weights=`` they are sandwich estimates.
        They treat the thresholds of a spliced family as known, so they understate the uncertainty.
        Use `bootstrap` to include the error of the thresholds. A standard error that would not be
        valid is nan, and a note says why.

        With ``method="tail"`` they are the posterior standard deviations of each tail's shape ξ,
        and of its scale at the fitted threshold.
        """
        names, matrix, *_ = self._fit.uncertainty.covariance()
        return dict(zip(names, np.sqrt(np.diagonal(matrix)).tolist(), strict=True))

    @property
    def cov(self) -> Array:
        """The covariance matrix of the parameters in `se`, in the same order."""
        return self._fit.uncertainty.covariance().matrix.copy()

    @property
    def profile(self) -> Profile | None:
        """The greatest likelihood at each threshold that was tried. It is computed on first use.

        It is None for a family without a threshold, and for a fit by ``method="tail"``.
        """
        estimate = self._profiled
        if not (grids := estimate.candidates) or estimate.profile is None:
            return None
        copies = tuple(u.copy() for u in grids.values())
        candidates = copies if copies[1:] else copies[0]
        return Profile(tuple(grids), candidates, estimate.profile.copy(), self._thresholds)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings that this fit gave, followed by its notes, each as a `Finding`."""
        return self._fit.findings

    @property
    def ensemble(self) -> TailAverage:
        """The draws of the parameters from which a fit by ``method="tail"`` gets its intervals.

        The draws average over the thresholds. They have the same methods as a bootstrap or a
        posterior, and their probabilities refer to the whole sample.
        """
        return self._ensemble

    def check(self) -> FitCheck:
        """Compare the fit with its data, and return the details of the check that every fit makes.

        Returns
        -------
        FitCheck
            Its ``ok`` says whether the fit passed, and its ``findings`` describe any failure. It
            also has the expected and observed counts, the Kolmogorov distance, a p-value for the
            tail, ``summary()`` and ``plot()``.
        """
        return self._check

    def summary(self) -> str:
        """Return a text table of the estimates, with the likelihood, the check and any notes."""
        return super().summary()

    def to_frame(self) -> Any:
        """Return a pandas table with the ``estimate`` and the ``se`` of each parameter."""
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
        """Draw four panels that compare the fit with the data: return levels, QQ, PP and density.

        Parameters
        ----------
        ax : four matplotlib axes, optional
            Where to draw. By default a new figure is made.
        tail : {"upper", "lower"}, optional
            The tail to zoom in on. By default the panels show all that was fitted, and the return
            levels are those of the upper tail, unless only a lower one was fitted.
        rate : float
            The number of observations in one unit of the return period. For `gpd` and `gpd_l` it
            counts only the values beyond the threshold.
        confidence : float
            The confidence level of the bands. The band around the return levels is the interval
            that `return_level` gives. In the other panels, each point would fall inside the band
            with this probability if the model were right, so points outside it suggest a poor fit.
        sample_rate : float, optional
            An alternative to `rate` that counts all the observations in one unit of the return
            period, whatever the family.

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
        """Repeat the whole fit, including the threshold search, on resamples of the data.

        Parameters
        ----------
        n_resamples : int
            The number of resamples. A 95% interval needs at least 39.
        method : {"plain", "model"}
            "plain" draws the observations with replacement. Its intervals held the true value more
            often in our simulations. "model" does the same, and then replaces the values in a GPD
            tail by draws from the fitted tail, so a resample can go beyond the observed extremes.
            "model" is the same as "plain" for a family with no such tail, for censored data, and
            when the range of the bulk (the part short of the thresholds) was given. It cannot be
            used with weights, truncation or a resolution.
        block : int or "auto", optional
            For a time series, the number of consecutive values to resample as one block, so that
            clusters of extremes stay whole. "auto" chooses the length from the dependence in the
            series. It cannot be used with ``counts=`` or censored data, which have no order.
        rng : int or Generator, optional
            The seed or generator. The same seed gives the same answer, whatever `workers` is.
        workers : int, map-like callable or concurrent.futures.Executor
            The number of processes to use, where −1 means one on each core. You may instead pass a
            map function or an executor to do the work, such as Dask's ``client.get_executor()``.
        progress : bool, optional
            Whether to show a tqdm bar. By default a long run does, on a terminal or in a
            notebook, when tqdm is installed.

        Returns
        -------
        Bootstrap
            The parameters fitted to each resample. It has ``draws``, ``interval``, ``predictive``,
            the risk methods, ``summary`` and ``plot``. Its ``n_failed`` counts the resamples that
            could not be fitted.
        """
        found = Bootstrap(
            run_bootstrap(self._fit, n_resamples, method, block, rng, workers, progress)
        )
        warn_of(found.findings)
        return found

    def to_json(self) -> str:
        """Return the fit, with its data and options, as JSON text that `from_json` reads back.

        The text is strict JSON, and records the version of its format.
        """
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
                'Only a fit by method="tail" has an ensemble of its own, which is a set of draws '
                "of its parameters. To get draws for this fit, use result.bootstrap() or "
                "evtmix.sample_posterior."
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
        return Report(title, [("parameter", "estimate", "std. error"), *rows], lines, self.notes)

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
