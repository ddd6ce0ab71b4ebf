"""A risk measure with its interval, which users can print, index and compute with."""

import copy
import html
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from evtmix._batch.axes import aligned, is_labelled
from evtmix._batch.layout import Layout
from evtmix._core.findings import Finding, in_order_of_severity, messages, note, warn_of, warning
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report, data_frame, figure, label_text
from evtmix._data.arrays import filled, joint_mask, read_array, with_mask
from evtmix._data.labels import check_paired, row_labels
from evtmix._inference.estimates import DISAGREEMENT, differ, disagreement_text, lies_outside
from evtmix._numerics.arrays import Array, quiet
from evtmix._results.arithmetic import (
    SYMBOLS,
    Ends,
    EstimateDraws,
    Operation,
    combined_draws,
    ends_with_number,
    flat_places,
    interval_of_draws,
)
from evtmix._results.estimate_plot import plot_estimate

_COLUMNS = "estimate", "low", "high"
# The arguments of risk methods that are in the data's units.
_LEVEL_ARGUMENTS = "x", "attachment", "limit"
# A table longer than a screen or two prints only this many rows at each end.
_MOST_ROWS, _END_ROWS = 100, 10
# A title's term may be this long, which is a printed line.
_LONGEST_NAME = 80


@dataclass(frozen=True, eq=False, repr=False)
class RiskEstimate:
    """An estimate of a risk measure with its interval. It prints as a table.

    If ``found`` is such an estimate, then ``float(found)``, ``numpy.asarray(found)`` and
    ``f"{found:.1f}"`` give the estimate alone, and ``found[i]`` gives one element with its
    interval.

    You can use ``+``, ``-``, ``*`` and ``/`` with numbers, or between two estimates from the same
    fit, and the answer has an interval too. For two estimates that interval is computed from the
    same draws of the parameters, so it allows for their dependence.

    Attributes
    ----------
    estimate, low, high : float or ndarray
        The estimate and the two ends of its interval, each with the shape of the argument. An end
        is infinite where the data do not bound it.
    method : str
        The name of the method that gave the interval.

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.gpd.rvs(0, 1, 0.2, size=500, random_state=1)
    >>> found = evtmix.fit(evtmix.gpd, x, fu=1).value_at_risk([0.99, 0.999])
    >>> found.estimate.shape, found.method
    ((2,), 'profile likelihood')
    >>> ratio = found[1] / found[0]
    >>> bool(1 < ratio.low < ratio.estimate < ratio.high)
    True
    """

    estimate: Any
    low: Any
    high: Any
    method: str
    _title: str = field(default="")
    _arguments: dict[str, Any] = field(default_factory=dict)
    _findings: tuple[Finding, ...] = ()
    _units: dict[str, str] = field(default_factory=dict)
    _layout: Layout | None = None

    # It is no field, so that a pickle or a dataclasses function does not copy the whole fit.
    _in_draws: ClassVar[EstimateDraws | None] = None
    # NumPy's and pandas' operators then defer to ours, and no ufunc drops an interval in silence.
    __array_ufunc__, __pandas_priority__ = None, 5000

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and notes that are printed under the table, each as a `Finding`."""
        return self._findings

    def to_frame(self) -> Any:
        """Return a pandas table of ``estimate``, ``low`` and ``high``.

        It is indexed by the argument, and for a result of `fit_many` by the series' labels too.
        """
        columns = {name: self._column(name).ravel() for name in _COLUMNS}
        if (layout := self._layout) is None or not layout.labels:
            return data_frame(columns, self._index())
        varied = {name: v for name, v in self._arguments.items() if not _is_constant(v)}
        if None in layout.dims and not varied:  # as for a list of one period
            varied = dict(itertools.islice(self._arguments.items(), 1))
        return layout.frame(columns, varied)

    def to_xarray(self) -> Any:
        """Return an xarray Dataset of ``estimate``, ``low`` and ``high``.

        Its coordinates are the arguments, and for a result of `fit_many` those of the data too. If
        those data had a ``units`` attribute, so do the levels and losses that are in their units.
        """
        columns = {name: self._column(name) for name in _COLUMNS}
        layout = self._layout or Layout.bare(np.shape(self.estimate))
        attrs = {"title": self._title, "method": self.method}
        measured = _COLUMNS if layout.in_units else ()
        found = layout.with_arguments(self._arguments).dataset(columns, attrs, measured)
        levels = (name for name in self._arguments if name.partition(" ")[0] in _LEVEL_ARGUMENTS)
        for name, unit in layout.named_apart(
            self._units | dict.fromkeys(levels, layout.units)
        ).items():
            if unit and name in found.coords:
                found[name].attrs["units"] = unit.strip()
        return found

    @quiet
    def plot(self, ax: Any = None) -> Any:
        """Draw each estimate with its interval, or draw a map if they form a two-dimensional grid.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. By default a new figure is made. If there are several maps, such as one
            for each of two periods, give axes for each.

        Returns
        -------
        matplotlib axes
        """
        layout = self._layout or Layout.bare(np.shape(self.estimate))
        name, suffix = _split_title(self._title)
        words = name, f"Each estimate{suffix}"
        return plot_estimate(ax, layout, self._arguments, self._column, words, self._units)

    def __float__(self) -> float:
        if np.size(self.estimate) != 1:
            raise TypeError(
                f"This estimate has {np.size(self.estimate):,} elements, so it is not one number. "
                "Pick one with estimate[i], or use numpy.asarray."
            )
        return float(filled(self.estimate).item())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError(
                "An estimate becomes an array only as a copy. To avoid the copy, use its .estimate."
            )
        return np.array(filled(self.estimate), dtype=dtype)

    def __format__(self, spec: str) -> str:
        if not spec:
            return str(self)
        return np.array2string(filled(self.estimate), formatter={"all": lambda v: format(v, spec)})

    def __getitem__(self, index: Any) -> "RiskEstimate":
        shape = np.shape(self.estimate)
        if not shape and index is not Ellipsis and index != ():
            raise IndexError(
                "This estimate is one number, and has no elements to pick from. Use its "
                "estimate, low and high."
            )
        places = flat_places(shape)[index]

        def pick(values: Any) -> Any:
            return values.ravel()[np.ravel(places)].reshape(np.shape(places))[()]

        return self._following(
            pick(np.asanyarray(self.estimate)),
            lambda: (pick(np.asanyarray(self.low)), pick(np.asanyarray(self.high))),
            self._in_draws and self._in_draws.at(places),
            self._title,
            {name: np.asarray(pick(values)) for name, values in self._arguments.items()},
            self._layout and self._layout.at(index),
        )

    def __iter__(self) -> Iterator["RiskEstimate"]:
        if not np.ndim(self.estimate):
            raise TypeError("This estimate is one number. Its parts are estimate, low and high.")
        return map(self.__getitem__, range(len(self.estimate)))

    def __add__(self, other: Any) -> "RiskEstimate":
        return self._operated(np.add, other)

    def __radd__(self, other: Any) -> "RiskEstimate":
        return self._operated(np.add, other, on_left=True)

    def __sub__(self, other: Any) -> "RiskEstimate":
        return self._operated(np.subtract, other)

    def __rsub__(self, other: Any) -> "RiskEstimate":
        return self._operated(np.subtract, other, on_left=True)

    def __mul__(self, other: Any) -> "RiskEstimate":
        return self._operated(np.multiply, other)

    def __rmul__(self, other: Any) -> "RiskEstimate":
        return self._operated(np.multiply, other, on_left=True)

    def __truediv__(self, other: Any) -> "RiskEstimate":
        return self._operated(np.divide, other)

    def __rtruediv__(self, other: Any) -> "RiskEstimate":
        return self._operated(np.divide, other, on_left=True)

    def __neg__(self) -> "RiskEstimate":
        return -1 * self

    def __pos__(self) -> "RiskEstimate":
        return self

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def __reduce__(self) -> tuple[Any, ...]:
        *plain, layout = (getattr(self, f.name) for f in fields(self))
        return rebuild, ("risk estimate", *plain, layout and layout.as_plain())

    def __copy__(self) -> "RiskEstimate":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "RiskEstimate":
        twin = copy.copy(self)
        vars(twin).update(copy.deepcopy({k: v for k, v in vars(self).items() if k in _COLUMNS}))
        return twin

    @quiet
    def _operated(self, operation: Operation, other: Any, *, on_left: bool = False) -> Any:
        """`operation` on this and `other`, which may be `on_left` of it."""
        if isinstance(other, RiskEstimate):
            return _between(operation, other, self) if on_left else _between(operation, self, other)
        if self._layout is not None and self._layout.shape and is_labelled(other):
            other = aligned(other, "numbers", self._layout.as_axes(), "the estimate")
        elif self._in_draws is not None:
            check_paired("estimate", self._in_draws.labels, {"numbers": other})
        if other is None:  # which NumPy would read as nan
            return NotImplemented
        try:
            number = read_array(other, "number")
        except ValueError:
            return NotImplemented
        if np.isinf(number).any() or (operation is np.divide and not on_left and not number.all()):
            raise ValueError("An estimate cannot be divided by 0, or combined with an infinity.")

        def in_order(own: Any, given: Any) -> Any:
            return operation(given, own) if on_left else operation(own, given)

        mask = joint_mask(self.estimate, other)

        def ends() -> Ends:
            own = filled(self.low), filled(self.high)
            low, high = ends_with_number(operation, own, number, on_left=on_left)
            return with_mask(low[()], mask), with_mask(high[()], mask)

        estimate = in_order(filled(self.estimate), number)
        if operation is np.multiply:
            estimate = np.where((number == 0) & np.isinf(filled(self.estimate)), 0.0, estimate)[()]
        name, suffix = _split_title(self._title)
        terms = [_bracketed(name), f"{number.item():g}" if number.size == 1 else "an array"]
        return self._following(
            with_mask(estimate, mask),
            ends,
            self._in_draws and self._in_draws.with_number(in_order, number),
            f" {SYMBOLS[operation]} ".join(terms[::-1] if on_left else terms) + suffix,
            _spread(self._arguments, np.shape(estimate)),
            # A number may convert the units, as a factor of 1,000 or a shift of 273.15 does.
            self._layout and self._layout.broadcast_to(np.shape(estimate))._replace(in_units=False),
        )

    def _following(
        self,
        estimate: Any,
        ends: Callable[[], Ends],
        drawn: EstimateDraws | None,
        title: str,
        arguments: dict[str, Any],
        layout: Layout | None,
    ) -> "RiskEstimate":
        """An estimate that follows from this one alone."""
        found = RiskEstimate(
            estimate, *ends(), self.method, title, arguments, self._findings, self._units, layout
        )
        return with_draws(found, drawn)

    def _column(self, name: str) -> Array:
        return filled(getattr(self, name))

    def _index(self) -> dict[str, Any]:
        """The arguments as flat columns. Beside labels, those that never vary are left out."""
        columns = {name: np.ravel(values) for name, values in self._arguments.items()}
        if any(values.dtype.kind != "f" for values in columns.values()):
            constant = {n for n, v in columns.items() if v.dtype.kind == "f" and _is_constant(v)}
            return {name: values for name, values in columns.items() if name not in constant}
        return columns

    def _report(self) -> Report:
        count = np.size(self.estimate)
        shown = np.arange(count)
        if is_cut := count > _MOST_ROWS:
            shown = np.r_[:_END_ROWS, count - _END_ROWS : count]
        given, units = self._arguments, self._units
        if (layout := self._layout) is not None:
            labels = {own.name: layout.spread(own) for own in layout.labels}
            given, units = labels | layout.named_apart(given), layout.named_apart(units)
        columns = [
            [label_text(value) + units.get(name, "") for value in np.asarray(values).flat[shown]]
            for name, values in given.items()
        ]
        figures = np.array([filled(getattr(self, name)).ravel()[shown] for name in _COLUMNS])
        widths = [high - low for low, high in figures[1:].T.tolist()]
        columns += [list(map(figure, values, widths)) for values in figures.tolist()]
        rows = [(*given, *_COLUMNS), *zip(*columns, strict=True)]
        lines = []
        if is_cut:
            rows.insert(_END_ROWS + 1, ("…",) * len(columns))
            lines.append(f"There are {count:,} rows in all. to_frame() gives every one.")
        return Report(f"{self._title} ({self.method})", rows, lines, messages(self._findings))


class DeferredEstimate(RiskEstimate):
    """One whose `low` and `high` are found on first use, as a batch's are.

    One that ``dataclasses.replace`` makes has all its fields at once, like any other estimate.
    """

    _find_ends: Callable[[], Ends]
    _recipe: tuple[Any, ...] | None = None

    @staticmethod
    def of(
        known: Mapping[str, Any], ends: Callable[[], Ends], recipe: tuple[Any, ...] | None = None
    ) -> "DeferredEstimate":
        """`known` holds the other fields. A pickle holds the arguments of `rebuild` in `recipe`."""
        found = object.__new__(DeferredEstimate)
        vars(found).update(known, _find_ends=ends, _recipe=recipe)
        return found

    @cached_property
    def _ends(self) -> Ends:
        return self._find_ends()

    @cached_property
    def low(self) -> Any:
        return self._ends[0]

    @cached_property
    def high(self) -> Any:
        return self._ends[1]

    @property
    def _has_ends(self) -> bool:
        return not vars(self).keys().isdisjoint({"_ends", "low"})

    def _following(
        self,
        estimate: Any,
        ends: Callable[[], Ends],
        drawn: EstimateDraws | None,
        title: str,
        arguments: dict[str, Any],
        layout: Layout | None,
    ) -> RiskEstimate:
        if self._has_ends or not np.ndim(estimate):
            return super()._following(estimate, ends, drawn, title, arguments, layout)
        known: dict[str, Any] = {
            "method": self.method,
            "_findings": self._findings,
            "_units": self._units,
        }
        known |= {"estimate": estimate, "_title": title, "_arguments": arguments, "_layout": layout}
        return with_draws(DeferredEstimate.of(known, ends), drawn)

    def __repr__(self) -> str:
        if self._has_ends:
            return super().__repr__()
        periods = "".join(f"Periods count{unit}.\n" for unit in self._units.values() if unit)
        return (
            f"{self._title} ({self.method})\n\nestimate\n{self.estimate}\n\n"
            f"{periods}low and high are found on first use."
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def __reduce__(self) -> tuple[Any, ...]:
        if self._recipe is None:
            return super().__reduce__()
        return rebuild, (*self._recipe, self.estimate, vars(self).get("_ends"))


@tagged("risk estimate")
def _unpickled(*plain: Any) -> RiskEstimate:
    """Earlier releases had fewer fields."""
    found = RiskEstimate(*plain)
    vars(found)["_layout"] = found._layout and Layout.from_plain(found._layout)
    return found


def report_of(estimate: RiskEstimate) -> Report:
    return estimate._report()


def labels_of(given: Any) -> Any:
    """The pandas index along an estimate or a column, or else None."""
    if isinstance(given, RiskEstimate):
        return given._in_draws and given._in_draws.labels
    return row_labels(given)


def with_draws(estimate: RiskEstimate, drawn: EstimateDraws | None) -> RiskEstimate:
    vars(estimate)["_in_draws"] = drawn
    return estimate


def _between(operation: Operation, first: RiskEstimate, second: RiskEstimate) -> RiskEstimate:
    drawn = combined_draws(operation, first._in_draws, second._in_draws)
    own = np.broadcast_arrays(filled(first.estimate), filled(second.estimate))
    estimate = operation(*own)
    values, method = interval_of_draws(drawn, ~np.isnan(own[0]) & ~np.isnan(own[1]))
    if operation is np.divide:
        spans_zero = (filled(second.low) < 0) & (filled(second.high) > 0) & ~np.isnan(values[1])
        values[1:] = (
            np.where(spans_zero, -np.inf, values[1]),
            np.where(spans_zero, np.inf, values[2]),
        )
    findings = dict.fromkeys((*first.findings, *second.findings))
    if np.any(apart := (outside := lies_outside(estimate, values)) & differ(estimate, values[0])):
        text = disagreement_text("", estimate[apart].flat[0], values[0][apart].flat[0])
        findings[note(DISAGREEMENT, text)] = None
    if np.any(np.isnan(estimate) & ~np.isnan(own[0]) & ~np.isnan(own[1])):
        text = (
            "The result is nan where it is undefined, as 0/0 and the difference of two infinite "
            "estimates are. Print each of the two estimates to see which values they have."
        )
        findings[undefined := warning("undefined-arithmetic", text)] = None
        warn_of([undefined])
    values[0] = np.where(outside, values[0], estimate)
    arguments, units = _spread(first._arguments, estimate.shape), dict(first._units)
    for name, column in _spread(second._arguments, estimate.shape).items():
        if name in arguments and np.array_equal(arguments[name], column, column.dtype.kind == "f"):
            continue
        free = next(
            n for i in itertools.count(1) if (n := name + f" {i}" * (i > 1)) not in arguments
        )
        arguments[free], units[free] = column, second._units.get(name, "")
    (left, suffix), (right, _) = _split_title(first._title), _split_title(second._title)
    mask = joint_mask(first.estimate, second.estimate)
    layout = _joint_layout(operation, first, second)
    found = RiskEstimate(
        *(with_mask(row[()], mask) for row in values),  # type: ignore[call-arg]
        method or first.method,
        f"{_bracketed(left)} {SYMBOLS[operation]} {_bracketed(right)}{suffix}",
        arguments,
        in_order_of_severity(findings),
        units,
        layout and layout.broadcast_to(estimate.shape),
    )
    return with_draws(found, drawn)


def _joint_layout(operation: Operation, first: RiskEstimate, second: RiskEstimate) -> Layout | None:
    """That of the larger. Only a sum or a difference keeps the units that both have."""
    one, other = first._layout, second._layout
    larger = one if np.size(first.estimate) >= np.size(second.estimate) else other
    if larger is None or one is None or other is None or one.units != other.units:
        return larger and larger._replace(units=None)
    keeps = operation in (np.add, np.subtract) and one.in_units and other.in_units
    return larger._replace(in_units=keeps)


def _spread(arguments: Mapping[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    return {name: np.broadcast_to(values, shape) for name, values in arguments.items()}


def _split_title(title: str) -> tuple[str, str]:
    """What is estimated, and the words on its interval."""
    name, mark, rest = title.rpartition(", with a ")
    return (name, mark + rest) if mark else (title, "")


def _bracketed(name: str) -> str:
    """The name as one term of a formula. That of a long sum would grow without end."""
    if len(name) > _LONGEST_NAME:
        return "…"
    return f"({name})" if any(f" {symbol} " in name for symbol in SYMBOLS.values()) else name


def _is_constant(values: Array) -> bool:
    return np.unique(values[~np.isnan(values)]).size <= 1
