"""The rescaling of each series of a batch, and each one's extreme or total over a period."""

import copy
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evtmix._batch.answers import SeriesFits
from evtmix._batch.axes import Axes, aligned, as_numbers
from evtmix._batch.members import NUMERICAL_ERRORS
from evtmix._batch.reading import per_series
from evtmix._core.errors import is_option_error, plain
from evtmix._core.findings import Finding
from evtmix._core.pickles import rebuild, tagged
from evtmix._data.arrays import read_array
from evtmix._inference.profile import DRAWS_METHOD, PROFILE_METHOD
from evtmix._numerics.arrays import Array, Mask, quiet
from evtmix._periods.frequency import read_frequency
from evtmix._periods.losses import read_cover
from evtmix._results.arithmetic import count_shares
from evtmix._results.base import DerivedResult, read_placement
from evtmix._results.batch_questions import BatchQuestions
from evtmix._results.derivations import period_unit
from evtmix._results.questions import Question
from evtmix._results.series_view import SeriesView

_TAILS = {"maximum": "upper", "minimum": "lower", "total": "upper"}


class Derivable(BatchQuestions):
    """A batch from which others derive, as results do from one fit."""

    _series: SeriesFits

    def scaled(self, loc: ArrayLike = 0, scale: ArrayLike = 1) -> "DerivedBatch":
        """Return the batch for ``loc + scale * X``, where X is what each series describes.

        Parameters
        ----------
        loc, scale : array_like
            The shift and the factor, as numbers or as arrays with an entry for each series. `scale`
            must be positive. Where either is NaN, so is every answer. The intervals treat them as
            known.

        Returns
        -------
        DerivedBatch
            It has risk methods such as ``value_at_risk``, ``summary`` and ``plot``.
        """
        read_placement(loc, scale)
        given = {"loc": loc, "scale": scale}
        each = {name: per_series(value, name, self._axes) for name, value in given.items()}
        return DerivedBatch(self, "scaled", {}, each)

    def maximum(
        self, frequency: Any = None, *, past_counts: Any = None, periods: float = 1
    ) -> "DerivedBatch":
        """Return the batch for each series' largest value in a period, as in `FitResult.maximum`.

        Parameters
        ----------
        frequency : array_like or frozen discrete distribution, optional
            The number of observations in one period. An array gives one mean count for each
            series. In a batch of peaks, each series uses its own yearly rate if this is left out.
        past_counts : array_like, optional
            The numbers of observations in earlier periods, as an alternative to `frequency`. The
            periods run along the first axis, and any other axes are those of the batch.
        periods : float
            How many periods to take together, such as 50 for a design life of 50 years.

        Returns
        -------
        DerivedBatch
            It has risk methods such as ``value_at_risk``, ``summary`` and ``plot``.
        """
        return self._over_period("maximum", frequency, past_counts, periods)

    def minimum(
        self, frequency: Any = None, *, past_counts: Any = None, periods: float = 1
    ) -> "DerivedBatch":
        """Return the batch for each series' least value in a period, as in `FitResult.minimum`.

        Parameters
        ----------
        frequency, past_counts, periods
            These work as in `maximum`.

        Returns
        -------
        DerivedBatch
            It has the risk methods, which default to the lower tail, ``summary`` and ``plot``.
        """
        return self._over_period("minimum", frequency, past_counts, periods)

    def total(
        self,
        frequency: Any = None,
        *,
        past_counts: Any = None,
        periods: float = 1,
        layer: ArrayLike | None = None,
        net: bool = False,
    ) -> "DerivedBatch":
        """Return the batch for the sum of each series' losses in a period. See `FitResult.total`.

        Parameters
        ----------
        frequency, past_counts, periods
            These work as in `maximum`.
        layer : (attachment, limit), optional
            If this is given, only the part of each loss that falls in the layer is summed. The
            layer is the same for all the series.
        net : bool
            If this is true, the sum is of what is left of each loss after the layer has paid.

        Returns
        -------
        DerivedBatch
            It has risk methods such as ``value_at_risk``, ``summary`` and ``plot``.
        """
        read_cover(layer, net)
        pair = None if layer is None else tuple(read_array(layer, "layer").tolist())
        return self._over_period(
            "total", frequency, past_counts, periods, layer=pair, net=bool(net)
        )

    @abstractmethod
    def _view(self, row: int, tail: str, in_time: bool) -> SeriesView:
        """From the fit of that series to what this batch describes."""

    @quiet
    def _over_period(
        self, method: str, frequency: Any, past_counts: Any, periods: Any, **others: Any
    ) -> "DerivedBatch":
        each, given = {}, {"frequency": plain(frequency), "past_counts": past_counts}
        if np.ndim(frequency):
            each["frequency"], given["frequency"] = (
                per_series(frequency, "frequency", self._axes),
                1.0,
            )
        if past_counts is not None and (counts := as_numbers(past_counts, "past_counts")).ndim > 1:
            each["past_counts"], given["past_counts"] = (
                self._counts(past_counts, counts.shape),
                [1, 1],
            )
        has_own = frequency is past_counts is None and self._knows_counts
        read_frequency(**{"frequency": 1.0} if has_own else given, periods=periods)
        shared = {
            name: copy.deepcopy(v) if name == "past_counts" else v
            for name, v in given.items()
            if name not in each
        }
        found = DerivedBatch(self, method, shared | {"periods": plain(periods)} | others, each)
        for row in np.flatnonzero(found._fitted)[:1].tolist():
            try:
                found._view(row, found._tail, False).result(self._series.fit(row))
            except NUMERICAL_ERRORS as error:  # any other is that series' own, when it is asked
                if is_option_error(error):
                    raise
        return found

    @property
    def _knows_counts(self) -> bool:
        """Whether each series knows how many of its values come in a year."""
        return False

    def _counts(self, given: Any, shape: tuple[int, ...]) -> Array:
        """With a row for each series."""
        axes, first = self._axes, Axes.of(given, shape)
        names = axes.names and first.names and (first.names[0], *axes.names)
        over = Axes((shape[0], *axes.shape), names, (None, *axes.labels))
        counts = np.broadcast_to(
            aligned(given, "past_counts", over, "the periods and the batch"), over.shape
        )
        return np.array(counts.reshape(shape[0], -1).T, dtype=float)


class DerivedBatch(Derivable):
    """A batch that ``scaled``, ``maximum``, ``minimum`` or ``total`` derived from another.

    It has the original batch's labels and risk methods. ``derived[i]`` and ``derived.loc[label]``
    give the `DerivedResult` of one series, with its ``dist``. A series that would raise an error on
    its own, such as one with negative losses in a total, gives NaN. One warning covers all such
    series.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> x = np.random.default_rng(0).exponential(size=(2000, 2))
    >>> batch = evtmix.fit_many(evtmix.gpd, x, fu=1)
    >>> levels = batch.maximum([20, 400]).return_level(10)
    >>> bool(np.isclose(levels.high[1], batch[1].maximum(400).return_level(10).high))
    True
    """

    def __init__(
        self, parent: Derivable, method: str, shared: dict[str, Any], each: dict[str, Array]
    ) -> None:
        self._parent, self._step, self._shared, self._each = parent, method, shared, each
        self._axes, self._series = parent._axes, parent._series
        self._tail, self._time = _TAILS.get(method, parent._tail), parent._time
        if method == "scaled":  # which may convert the units
            self._axes = self._axes._replace(units=None)
        else:
            in_years = not each and shared["frequency"] is shared["past_counts"] is None
            self._time = period_unit(in_years, shared["periods"])

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The findings of the original batch. Each estimate carries any findings of its own."""
        return self._parent.findings

    def to_frame(self) -> Any:
        """Return the estimates of `summary` for every series, with intervals, as a pandas table."""
        return self._headline().to_frame()

    def to_xarray(self) -> Any:
        """Return the table of `to_frame` as an xarray Dataset, with the data's coordinates."""
        return self._headline().to_xarray()

    def __getitem__(self, index: Any) -> DerivedResult:
        return getattr(self._parent[index], self._step)(**self._arguments(self._row(index)))

    def __repr__(self) -> str:
        return f"<DerivedBatch: {self._described()[0]}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("derived batch", self._parent, self._step, self._shared, self._each)

    def _arguments(self, row: int) -> dict[str, Any]:
        own = {name: values[row] for name, values in self._each.items()}
        if "past_counts" in own:  # a series may have been watched for fewer periods than the rest
            own["past_counts"] = own["past_counts"][~np.isnan(own["past_counts"])]
        return self._shared | own

    def _view(self, row: int, tail: str, in_time: bool) -> SeriesView:
        view, arguments = self._parent._view(row, tail, in_time), self._arguments(row)
        step = self._step, arguments | ({"labels": None} if self._step == "scaled" else {})
        return replace(view, steps=(*view.steps, step))

    def _series_for(self, question: Question) -> SeriesFits:
        if self._step == "scaled":  # which changes only the placement
            return self._parent._series_for(question)
        tail, in_time = question.tail, question.in_time
        return replace(self._series, views=lambda row: self._view(row, tail, in_time))

    def _described(self) -> tuple[str, dict[str, Any]]:
        what = (
            "loc + scale × X"
            if self._step == "scaled"
            else f"{self._step.capitalize()} over {self._time.one}"
        )
        if (layer := self._shared.get("layer")) is not None:
            what += (
                f", {'net of' if self._shared['net'] else 'ceded to'} {layer[1]:g} xs {layer[0]:g}"
            )
        columns = {name: values for name, values in self._each.items() if values.ndim == 1}
        return (
            f"{what}, for each series of a {self._parent._described()[0].partition(':')[0]}",
            columns,
        )

    @property
    def _knows_counts(self) -> bool:
        return self._step == "scaled" and self._parent._knows_counts

    @cached_property
    def _placement(self) -> tuple[Array, Array]:
        if self._step == "total":
            return np.zeros(self.shape), np.ones(self.shape)
        loc, scale = self._parent._placement
        if self._step != "scaled":
            return loc, scale
        shift, factor = (self._each[name].reshape(self.shape) for name in ("loc", "scale"))
        return shift + factor * loc, factor * scale

    @cached_property
    def _fitted(self) -> Mask:
        known = [~np.isnan(values) for values in self._each.values() if values.ndim == 1]
        return np.all([self._parent._fitted, *known], axis=0)

    @property
    def _method(self) -> str:
        method = self._parent._method
        return DRAWS_METHOD if self._step == "total" and method == PROFILE_METHOD else method

    @property
    def _shown_level(self) -> float:
        return self._parent._shown_level

    @property
    def _count_shares(self) -> tuple[Array, ...]:
        given = (self._shared | self._each).get("past_counts")
        return (*self._parent._count_shares, *count_shares(given))

    @property
    def _origin(self) -> Any:
        return self._parent._origin


tagged("derived batch")(DerivedBatch)
