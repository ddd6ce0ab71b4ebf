"""The fits of many series, and their risk measures."""

import numbers
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._batch import saved_text
from evtmix._batch.answers import SeriesFits
from evtmix._batch.members import Fits
from evtmix._batch.pickling import (
    pickled_arguments,
    pickled_family,
    pickled_fits,
    unpickled_arguments,
    unpickled_fits,
)
from evtmix._batch.reading import Arguments
from evtmix._core.findings import Finding, warning
from evtmix._core.pickles import rebuild, tagged
from evtmix._families.adapter import Family, fitter_of, model_of
from evtmix._families.frozen import Frozen
from evtmix._gpd.settings import FIRST_REVISION
from evtmix._inference.profile import PROFILE_METHOD
from evtmix._inference.threshold_average import AVERAGE_METHOD
from evtmix._inference.workers import Workers
from evtmix._numerics.arrays import Array, Mask, quiet
from evtmix._procedures.automatic import AUTOFIT, Automatic, possible_families
from evtmix._results.derived_batch import Derivable
from evtmix._results.questions import Question
from evtmix._results.result import FitResult
from evtmix._results.series_view import SeriesView
from evtmix._saving.values import encode_all

# A summary shows the first of these that is beyond every threshold.
_LEVELS = 0.99, 0.999, 0.9999, 0.99999, 0.999999


class Batch(Derivable):
    """The fits to many series, as `fit_many` returns them.

    ``batch[i]``, or ``batch[i, j]`` on a grid, is the result of the series at that position, and
    ``batch.loc[label]`` is that of the series with that label. If that series could not be fitted,
    they raise its error.

    The arguments of the risk methods broadcast against `shape`, so each series may have its own
    ``sample_rate`` or ``extremal_index``. With ``outer=True``, every series answers for every value
    of the argument. For fits by maximum likelihood the estimates are computed at once, and ``low``
    and ``high`` on first use.

    If the argument for a series is NaN, so is its answer. The answer is also NaN if the argument is
    invalid or the series cannot answer, and one warning then covers all such series.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> x = np.random.default_rng(0).exponential(size=(1000, 2, 3))
    >>> batch = evtmix.fit_many(evtmix.gpd, x, fu=2)
    >>> batch.return_level([100, 1000], outer=True).estimate.shape
    (2, 2, 3)
    >>> batch[1, 2] == evtmix.fit(evtmix.gpd, x[:, 1, 2], fu=2)
    True
    """

    def __init__(
        self,
        family: Family | Automatic,
        arguments: Arguments,
        fits: Fits,
        workers: Workers = 1,
        progress: bool | None = None,
    ) -> None:
        self._family, self._arguments, self._fits = family, arguments, fits
        self._table = arguments.table()
        if family is AUTOFIT:
            self._tail = fitter_of(possible_families(arguments.shared.get("tails"))[0]).own_tail
        else:
            self._tail = fitter_of(family).own_tail
        self._axes = arguments.others
        # An executor may be closed by the time that intervals are wanted.
        processes = int(workers) if isinstance(workers, numbers.Integral) else 1
        self._series = SeriesFits(family, self._table, fits, processes, progress)

    @property
    def family(self) -> Family:
        """The family that was fitted. With `autofit`, all the series must have chosen the same."""
        if len(families := self._families) != 1:
            chosen = ", ".join(family.name for family in families) or "none"
            raise AttributeError(
                f"The series have no one family, since autofit chose {chosen}. Use "
                "batch[i].family, or the column of that name in to_frame()."
            )
        return families[0]

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name, with loc and scale. Each is an array with an entry per series.

        The entry is nan for a series that could not be fitted, or None if the parameter is an
        object. With `autofit` the same holds for a series whose family has no such parameter.
        """
        return {name: v.reshape(self.shape).copy() for name, v in self._fits.params.items()}

    @property
    def dist(self) -> Frozen:
        """The fitted distributions, as one frozen distribution with arrays of parameters.

        For `gpd` and `gpd_l` they describe only the values beyond the threshold.
        """
        if name := model_of(self.family).object_name:
            raise AttributeError(
                f"The {name} of {self.family.name} do not broadcast, so the batch has no one "
                "distribution. Use batch[i].dist, or the batch's risk methods."
            )
        return self.family(*self.params.values())

    @property
    def exceedance_fraction(self) -> Array:
        """The share of each series that its fit used. It is below 1 only for `gpd` and `gpd_l`."""
        return self._fits.fraction.reshape(self.shape).copy()

    @property
    def priors(self) -> dict[str, Any]:
        """The prior for each tail's shape ξ, by name, as a frozen scipy distribution.

        The priors were either estimated by ``pool=True`` or given, and other batches have none.
        Pass them as ``priors=`` with ``method="tail"`` to fit another series in the same way.
        """
        return dict(self._table.shared.get("priors", {}))

    @property
    def ok(self) -> Mask:
        """Whether each series was fitted, and would give no warning if it were fitted alone."""
        found = np.ones(self._table.count, dtype=bool)
        found[list(self._fits.messages)] = False
        return found.reshape(self.shape)

    @property
    def messages(self) -> dict[Any, str]:
        """The error or the warning of each series that is not `ok`, by its index in the batch."""
        return {self._index(row): text for row, text in sorted(self._fits.messages.items())}

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The one warning that `fit_many` gave, if any series is not `ok`.

        The findings of a single series are in ``batch[i].findings``.
        """
        failed = np.count_nonzero(~self._fits.fitted)
        counts = {
            "could not be fitted (nan)": failed,
            "gave a warning": len(self._fits.messages) - failed,
        }
        if not (found := [f"{count:,} {what}" for what, count in counts.items() if count]):
            return ()
        text = (
            f"Of {self._table.count:,} series, {' and '.join(found)}. See the batch's ok and "
            f"messages. {self._first(self._fits.messages)}"
        )
        return (warning("series-not-ok", text),)

    def to_frame(self) -> Any:
        """Return a pandas table with the numeric parameters and ``ok`` for each series."""
        return self._layout.frame(self._columns(), {})

    def to_xarray(self) -> Any:
        """Return the columns of `to_frame` as an xarray Dataset, with the data's coordinates."""
        measured, fitted = {"loc", "scale"}, self._fits.fitted
        loc, scale = (self._fits.params[name][fitted] for name in ("loc", "scale"))
        if not loc.any() and (scale == 1).all():  # or else the shapes are on a scale of their own
            shapes = (shape for family in self._families for shape in model_of(family).shapes)
            measured = {shape.name for shape in shapes if shape.unit in ("location", "scale")}
        return self._layout.dataset(self._columns(), {}, measured)

    def to_json(self) -> str:
        """Return the batch as strict, versioned JSON text, which `from_json` reads back.

        The text includes the data, their labels, the fits and any priors.
        """
        return saved_text.dump(self._family, self._arguments, self._fits)

    @quiet
    def __getitem__(self, index: Any) -> FitResult:
        if not self._fitted[row := self._row(index)]:
            raise ValueError(f"{self._name(row)} has no fit. {self._fits.messages[row]}")
        return self._member(row)

    def __repr__(self) -> str:
        count = self._table.count
        return (
            f"<{self._title} with shape {self.shape}: "
            f"{count - len(self._fits.messages):,} of {count:,} ok>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, (
            "many",
            pickled_family(self._family),
            pickled_arguments(self._arguments),
            pickled_fits(self._fits),
        )

    @property
    def _title(self) -> str:
        return f"Batch of {self._family.name}"

    @property
    def _families(self) -> list[Family]:
        return self._fits.families if self._family is AUTOFIT else [self._family]

    def _member(self, row: int) -> FitResult:
        return FitResult(self._series.fit(row))

    def _columns(self) -> dict[str, Any]:
        """By row."""
        columns = {name: v for name, v in self._fits.params.items() if v.dtype.kind == "f"}
        if self._family is AUTOFIT:
            chosen = map(self._fits.chosen.get, range(self._table.count))
            columns = {
                "family": np.array([own.family.name if own else "" for own in chosen])
            } | columns
        return columns | {"ok": self.ok.ravel()}

    def _described(self) -> tuple[str, dict[str, Any]]:
        shapes = (side.xi for family in self._families for side in fitter_of(family).sides)
        shown = {"family", "years", "rate", "ok", *shapes}
        columns = {name: values for name, values in self._columns().items() if name in shown}
        return repr(self)[1:-1], columns

    def _view(self, row: int, tail: str, in_time: bool) -> SeriesView:
        return SeriesView(tail, in_time)

    def _series_for(self, question: Question) -> SeriesFits:
        return self._series

    @property
    def _placement(self) -> tuple[Array, Array]:
        loc, scale = (self._fits.params[name].reshape(self.shape) for name in ("loc", "scale"))
        return loc, scale

    @cached_property
    def _fitted(self) -> Mask:
        return self._fits.fitted

    @property
    def _method(self) -> str:
        return AVERAGE_METHOD if self._table.shared.get("method") == "tail" else PROFILE_METHOD

    @property
    def _shown_level(self) -> float:
        least = self._fits.fraction[self._fitted].min(initial=1)
        return next((level for level in _LEVELS if 1 - level < least), _LEVELS[-1])


@tagged("batch")
def _restore(
    family: Family,
    columns: dict[str, Any],
    each: dict[str, Array],
    shared: dict[str, Any],
    others: tuple[Any, ...],
    params: dict[str, Any],
    fraction: Array,
    messages: dict[int, str],
    estimates: dict[int, dict[str, Any]],
    revision: int = FIRST_REVISION,
) -> Batch:
    """As the first releases pickled a batch."""
    arguments = unpickled_arguments((columns, each, encode_all(shared), others, revision, None))
    return Batch(family, arguments, unpickled_fits((params, fraction, messages, estimates, {})))


@tagged("many")
def _unpickled(family: Family | None, arguments: tuple[Any, ...], fits: tuple[Any, ...]) -> Batch:
    return Batch(family or AUTOFIT, unpickled_arguments(arguments), unpickled_fits(fits))
