"""A fit to the peaks of a record, whose periods are in years."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._core.errors import check_probability
from evtmix._core.findings import Finding, in_order_of_severity, messages, note, warn_of
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report, data_frame, figure
from evtmix._families.adapter import Family
from evtmix._inference.estimates import UncertainDistribution
from evtmix._inference.fit import Fit
from evtmix._inference.workers import Seed, Workers
from evtmix._inference.years import resample_years
from evtmix._numerics.arrays import Array, quiet
from evtmix._plots.peaks import plot_peaks
from evtmix._plots.scales import scale_for_levels
from evtmix._results.bootstrap import Bootstrap
from evtmix._results.check import FitCheck
from evtmix._results.in_years import EnsembleInYears, InYears, year_bootstrap
from evtmix._results.result import FitResult
from evtmix._results.tail_average import TailAverage
from evtmix._risk.measures import Measure, quantiles
from evtmix._saving import fits
from evtmix._saving.peaks import decode_peaks, encode_peaks
from evtmix._series.peak_record import PeakRecord
from evtmix._series.yearly import (
    YearCounts,
    annual_extremes,
    between_ties,
    count_years,
    on_annual_maxima,
    on_drift,
)

# The return periods in years of the summary, and of the check against the annual maxima.
PERIODS = np.array([1.0, 2, 5, 10, 20, 50, 100, 200])
# A year's maximum is plotted if the year has this share of the usual exposure.
_MOSTLY_RECORDED = 0.7
# The level at this period in years is held against a bound of 0.
_FAR_PERIOD = 100


class PeaksResult(InYears, FitResult):
    """A `FitResult` whose return periods are in years, as `evtmix.fit_peaks` returns it.

    ``return_level(T)`` is the level that peaks pass once in T years on average. `dist`, and the
    risk methods that take no period, describe a single peak. The result already knows how many
    peaks come in a year, so its risk methods do not accept ``sample_rate`` or ``extremal_index``.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> daily = np.random.default_rng(0).gumbel(size=30 * 365)
    >>> result = evtmix.fit_peaks(daily, sample_rate=365, run=7)
    >>> result.years, result.peaks.size, round(result.rate)
    (30.0, 710, 24)
    """

    def __init__(self, fit: Fit, peaks: PeakRecord) -> None:
        super().__init__(fit)
        self._peaks = peaks
        self._count_in_years(peaks.rate)

    @property
    def peaks(self) -> Any:
        """The peaks, in order of time.

        If the data came from pandas or xarray, the peaks are of the same type and are labelled with
        their dates. Otherwise `peak_times` says when they occurred.
        """
        return self._peaks.record.calendar.labelled(self._peaks.values, self._peaks.labels)

    @property
    def peak_times(self) -> Any:
        """An array of the peaks' dates, or of their positions if the data had no dates.

        Dates that had a time zone are given in UTC.
        """
        return self._peaks.record.calendar.dates(self._peaks.labels)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings that this fit gave, followed by its notes, each as a `Finding`."""
        # That note is about the values below the threshold, which the rate allows for.
        own = (found for found in self._fit.findings if found.code != "exceedances-only")
        return in_order_of_severity((*own, *self._findings_on_peaks))

    def check(self) -> FitCheck:
        """Compare the fit with its peaks and with the annual maxima, as `fit_peaks` itself does.

        Returns
        -------
        FitCheck
            This is the check that any fit makes, with one addition. It also fails if the number of
            years that passed a return level has a probability under 0.001. The result's own
            `summary` gives those numbers.
        """
        return self._check

    def summary(self) -> str:
        """Return a text table of return levels and how many years passed them, with any notes."""
        return super().summary()

    def to_frame(self) -> Any:
        """Return the table of `summary` for pandas, with a row for each return period.

        It has each return level's ``estimate``, ``low`` and ``high``, and the ``expected`` and
        ``observed`` numbers of years that passed the level.
        """
        return data_frame(self._table(), {"period": self._periods})

    @quiet
    def plot(self, ax: Any = None, *, confidence: float = 0.95) -> Any:  # type: ignore[override]
        """Draw the record with its peaks, and the return levels against years.

        The annual maxima are drawn at the periods T for which exp(−1/T) is their plotting position.

        Parameters
        ----------
        ax : two matplotlib axes, optional
            Where to draw. By default a new figure is made. If you give one set of axes, only the
            return levels are drawn.
        confidence : float
            The confidence level of the band, which is the interval that `return_level` gives.

        Returns
        -------
        ndarray of matplotlib axes
        """
        confidence, peaks = check_probability("confidence", confidence), self._peaks
        curve, sign = self._curve(np.sort(peaks.values), confidence), peaks.sign
        exposures = peaks.length.exposures
        whole = exposures >= _MOSTLY_RECORDED * np.median(exposures[exposures > 0])
        extremes = np.sort(annual_extremes(peaks.by_year)[whole])[::sign]
        positions = np.arange(1, extremes.size + 1) / (extremes.size + 1)
        periods = -exposures[whole].mean() / np.log(positions)
        shown = np.isfinite(extremes) & (periods >= curve.periods[0])
        annual = periods[shown], extremes[shown], f"Annual {'maxima' if sign > 0 else 'minima'}"
        times, label = peaks.record.axis()
        name = f"{peaks.rate.noun.capitalize()}s"
        words = label, peaks.record.calendar.value_name or "Value", self._extent, name
        thresholds = [] if peaks.threshold is None else [peaks.threshold]
        record = times, peaks.record.values, peaks.places, thresholds, words
        return plot_peaks(ax, record, curve, annual, confidence, scale_for_levels(curve.levels))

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
        """Repeat the fit on resamples of whole years, which keep their own peaks and outages.

        Each year starts in the calmest season, so that a stormy winter stays whole.

        Parameters
        ----------
        n_resamples : int
            The number of resamples. A 95% interval needs at least 39, and often a few hundred.
        method, block
            Leave these out, because whole years are always the blocks that are resampled.
        rng, workers, progress
            These work as in `FitResult.bootstrap`.

        Returns
        -------
        Bootstrap
            The fits to the resamples. Its return periods are in years too, and each resample has
            its own rate of peaks.
        """
        if method != "plain" or block is not None:
            raise ValueError(
                "The bootstrap of a fit to peaks always resamples whole years. Leave out method= "
                "and block=."
            )
        found = resample_years(self._fit, self._peaks, n_resamples, rng, workers, progress)
        resamples = year_bootstrap(Bootstrap(found[0]), self._peak_rate, found[1])
        warn_of(resamples.findings)
        return resamples

    def to_json(self) -> str:
        """Return the fit and the whole record as strict, versioned JSON, for `from_json`."""
        return fits.dump(self._fit, peaks=encode_peaks(self._peaks))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, PeaksResult)
            and self._origin == other._origin
            and np.array_equal(self._peaks.labels, other._peaks.labels)
        )

    __hash__ = FitResult.__hash__

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("peaks", *fits.pickled(self._fit), encode_peaks(self._peaks))

    def __repr__(self) -> str:
        return f"<PeaksResult: {self._fit.family.name}, {self._extent}>"

    @property
    def _origin(self) -> Any:
        return fits.Identity(self._fit), self._peak_rate

    @property
    def _extent(self) -> str:
        return f"{self._peak_rate.size:,} {self._peak_rate.noun}s in {self.years:.4g} years"

    @cached_property
    def _distribution(self) -> UncertainDistribution:
        """A plain fit would point to `autofit`, which knows nothing of years."""
        found = super()._distribution
        if not found.out_of_range or (threshold := self._peaks.threshold) is None:
            return found
        text = (
            f"This fit describes only the {self._peaks.noun}s beyond its threshold of "
            f"{threshold:.6g}, and was asked about others. Ask further out, or leave fu= out."
        )
        return replace(found, out_of_range=text)

    @cached_property
    def _check(self) -> FitCheck:
        found = on_annual_maxima(self._peaks.by_year, self._year_counts)
        return _PeaksCheck(self, self._fit, messages(found))

    @cached_property
    def _ensemble(self) -> TailAverage:
        return (
            super()._ensemble if self._fit.draws is None else _PeaksAverage(self._fit, self._peaks)
        )

    @cached_property
    def _periods(self) -> Array:
        """Those of the summary that the fit can answer."""
        periods = PERIODS[self.rate * PERIODS > 1]
        if self._distribution.refusal:
            return periods[:0]
        return periods[self._distribution.describes(quantiles(self._peaks.sign, self._p(periods)))]

    def _p(self, periods: Array) -> Array:
        return 1 / (self.rate * periods)

    @cached_property
    @quiet
    def _year_counts(self) -> YearCounts:
        distribution, sign, peaks = self._distribution, self._peaks.sign, self._peaks.by_year
        levels = between_ties(peaks, distribution.quantiles(sign, self._p(self._periods)))
        x = (levels - distribution.units.loc) / distribution.units.scale
        shares = distribution.central(Measure("probability", sign, x, np.zeros(x.size)))
        return count_years(peaks, levels, self.rate * shares)

    @cached_property
    @quiet
    def _findings_on_peaks(self) -> tuple[Finding, ...]:
        peaks = self._peaks.by_year
        checks = *on_annual_maxima(peaks, self._year_counts), *on_drift(peaks)
        return *checks, *self._peaks.findings, *self._on_negative_levels()

    def _on_negative_levels(self) -> tuple[Finding, ...]:
        if self._peaks.sign > 0 or self._peaks.values.min() < 0 or _FAR_PERIOD not in self._periods:
            return ()
        if self._year_counts.levels[self._periods == _FAR_PERIOD] >= 0:
            return ()
        text = (
            f"No value is negative, but the {_FAR_PERIOD}-year level is. If the values cannot pass "
            "0, as with a river's flow, fit their logarithms."
        )
        return (note("negative-level", text),)

    def _table(self) -> dict[str, Any]:
        level, counts = self.return_level(self._periods), self._year_counts
        ends = {"estimate": level.estimate, "low": level.low, "high": level.high}
        return ends | {"expected": counts.expected, "observed": counts.observed}

    @quiet
    def _report(self) -> Report:
        shapes, table = super()._report(), self._table()
        rows: list[tuple[str, ...]] = [
            ("years", "level", "2.5%", "97.5%", "years past it", "expected")
        ]
        for period, *ends, expected, observed in zip(self._periods, *table.values(), strict=True):
            levels = (figure(value, ends[2] - ends[1]) for value in ends)
            rows.append((f"{period:g}", *levels, str(observed), f"{expected:.1f}"))
        apart = "" if self._lists_events else f", with a run of {self._peaks.describe_run()}"
        lines = [
            f"{self.rate:.4g} {self._peak_rate.noun}s a year{apart}",
            *(f"{name} = {v}{f' (std. error {se})' * bool(se)}" for name, v, se in shapes.rows[1:]),
            *self._figures(),
            f"The fit {'passes' if self._check.ok else 'FAILS'} its check against the data",
        ]
        title = f"Return levels from {self._fit.family.name} fitted to {self._extent}"
        return Report(title, rows, lines, self.notes)


class _PeaksCheck(FitCheck):
    def __init__(self, result: PeaksResult, fit: Fit, more: tuple[str, ...]) -> None:
        super().__init__(fit)
        self._result, self.ok, self.findings = result, self.ok and not more, self.findings + more

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("check", self._result)


class _PeaksAverage(EnsembleInYears, TailAverage):
    def __init__(self, fit: Fit, peaks: PeakRecord) -> None:
        super().__init__(fit)
        self._peaks = peaks
        self._count_in_years(peaks.rate)

    def to_json(self) -> str:
        """Return JSON text with the underlying fit, from which `from_json` rebuilds these draws."""
        return fits.dump(self._fit, ensemble=True, peaks=encode_peaks(self._peaks))

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (PeaksResult(self._fit, self._peaks), "ensemble")

    @property
    def _origin(self) -> Any:
        return fits.Identity(self._fit), self._peak_rate


def findings_on_peaks(result: PeaksResult) -> tuple[Finding, ...]:
    """Those that the fit itself did not make."""
    return result._findings_on_peaks


def peaks_result_from(fit: Fit, saved: Mapping[str, Any]) -> PeaksResult:
    peaks = decode_peaks(saved)
    sample = fit.problem.sample
    fitted = np.sort(sample.stand_ins)
    margin = max(sample.resolution, sample.lattice)  # which values may have been moved by
    if peaks.places.size != sample.size or not np.allclose(
        np.sort(peaks.values), fitted, 1e-9, margin
    ):
        raise ValueError("its peaks are not those that were fitted")
    return PeaksResult(fit, peaks)


@tagged("peaks")
def _unpickled(
    family: Family, contents: dict[str, Any], version: int, peaks: Mapping[str, Any]
) -> PeaksResult:
    return peaks_result_from(fits.rebuild(family, contents, version), peaks)
