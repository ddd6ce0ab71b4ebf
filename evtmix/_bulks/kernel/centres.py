"""The centres of a kernel estimate, with the choices that shape it."""

import math
import numbers
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evtmix._core.errors import check_choice, option_error, plain
from evtmix._core.object_parameter import ObjectParameter, arguments_of
from evtmix._data.columns import read_numbers, read_rows
from evtmix._data.labels import check_labels, row_labels
from evtmix._data.weights import combined, read_weights
from evtmix._numerics.arrays import Array, Mask, read_only
from evtmix._numerics.kernels import ALIASES, KERNELS

BOUNDED = ("beta1", "beta2", "copula")
CORRECTIONS = ("simple", "renorm", "cutnorm", "reflect", "logtrans", "gamma1", "gamma2", *BOUNDED)
# Each distinct width costs a sum of its own. This many powers of 2 span twelve decades.
MOST_WIDTHS = 40


class Centres(ObjectParameter):
    """The values that a kernel estimate smooths, with the way in which it smooths them.

    A kernel estimate puts a small bump, the kernel, on each of these centres and adds the bumps up.
    A `Centres` is the first parameter of every kernel family. It is immutable and keeps its own
    copy of the data. Wherever one is expected, a plain array stands for ``Centres(array)``.

    Parameters
    ----------
    data : array_like
        The values on which the kernels are centred.
    kernel : str
        The form of the bumps. For "gaussian" (or "normal"), the bandwidth is the standard
        deviation. For the others it is the half-width. They are "uniform" (or "rectangular"),
        "triangular", "epanechnikov", "biweight", "triweight", "tricube", "parzen", "cosine" and
        "optcosine".
    bcmethod : str, optional
        How a ``bckden`` family corrects the estimate near its boundary. The default is "simple".
        That, "renorm", "cutnorm", "reflect" and "logtrans" use `kernel` on [0, ∞). "gamma1" and
        "gamma2" use kernels of their own on [0, ∞), and "beta1", "beta2" and "copula" use their own
        on [0, `xmax`].
    nn : {"jf96", "zero", "none"}
        How the "simple" correction keeps the density from going negative.
    proper : bool
        Whether to rescale the curve so that it integrates to 1. Without that, or with
        ``nn="none"``, the curve is not a density. It then serves only to match published results,
        and has only a pdf, a cdf and a likelihood.
    offset : float
        The amount that "logtrans" adds to the data before it takes logs.
    xmax : float, optional
        The upper bound for "beta1", "beta2" and "copula".
    extracentres : array_like, optional
        Further centres, which add to the density but are not observations in the likelihood.
    counts : array_like, optional
        How many times each centre is repeated. The likelihood leaves out one copy at a time.
    weights : array_like, optional
        Relative weights, which are rescaled to sum to (Σw)²/Σw². An extra centre then weighs 1.
    widths : array_like, optional
        The bandwidth of each centre, as a multiple of the family's. Equal centres share a width,
        and there may be at most 40 different widths. ``method="tail"`` sets them where the data are
        sparse.

    Examples
    --------
    >>> from evtmix import Centres, kden
    >>> float(kden.pdf(0.0, Centres([-1.0, 0.0, 4.0], kernel="uniform"), 2.0).round(4))
    0.1667
    """

    __module__ = "evtmix"
    _fields = (
        "data",
        "kernel",
        "bcmethod",
        "nn",
        "proper",
        "offset",
        "xmax",
        "extracentres",
        "counts",
        "weights",
        "widths",
    )

    data: Array
    kernel: str
    bcmethod: str | None
    nn: str
    proper: bool
    offset: float
    xmax: float | None
    extracentres: Array | None
    counts: Array | None
    weights: Array | None
    widths: Array | None

    def __init__(
        self,
        data: ArrayLike,
        *,
        kernel: str = "gaussian",
        bcmethod: str | None = None,
        nn: str = "jf96",
        proper: bool = True,
        offset: float = 0,
        xmax: float | None = None,
        extracentres: ArrayLike | None = None,
        counts: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        widths: ArrayLike | None = None,
    ) -> None:
        values, kept = read_rows(data, name="centres")
        everything = np.ones(values.size, dtype=bool)
        repeats, sizes, kept = read_weights(counts, weights, everything if kept is None else kept)
        paired = {"centres": data, "counts": counts, "weights": weights}
        check_labels({name: row_labels(column) for name, column in paired.items()})
        values = values[kept]
        if values.size == 0:
            raise ValueError("There are no centres. Give at least one value.")
        extra = (
            np.empty(0) if extracentres is None else read_numbers(extracentres, name="extracentres")
        )
        check_choice("kernel", kernel, (*KERNELS, *ALIASES))
        proper, offset, xmax = plain(proper), plain(offset), plain(xmax)
        check_correction(bcmethod, offset, xmax)
        if not isinstance(proper, bool | np.bool_):
            raise TypeError(f"proper must be True or False, not {proper!r}.")
        self._set(
            data=read_only(values),
            kernel=ALIASES.get(kernel, kernel),
            bcmethod=bcmethod,
            nn=check_choice("nn", nn, ("jf96", "zero", "none")),
            proper=bool(proper),
            offset=float(offset),
            xmax=None if xmax is None else float(xmax),
            extracentres=read_only(extra) if extra.size else None,
            counts=None if repeats is None else read_only(repeats[kept]),
            weights=None if sizes is None else read_only(sizes[kept]),
            widths=None if widths is None else read_only(_read_widths(widths, kept, values, nn)),
        )
        if bcmethod is not None:
            check_centres(self)

    @cached_property
    def _row_weights(self) -> tuple[Array | None, Array | None]:
        return combined(self.counts, self.weights)

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        extra = () if self.extracentres is None else (self.extracentres,)
        every = np.concatenate([self.data, *extra])
        if (weights := self._row_weights[0]) is None:
            values, counts = np.unique(every, return_counts=True)
            return values, counts.astype(float)
        values, which = np.unique(every, return_inverse=True)
        weights = np.append(weights, np.ones(every.size - weights.size))
        return values, np.bincount(which, weights).astype(float)

    @cached_property
    def _by_width(self) -> "list[tuple[float, Centres]]":
        points, weights = self._distinct
        each = np.ones(points.size)
        each[points.searchsorted(self.data)] = self.widths
        groups = []
        for width in np.unique(each).tolist():
            # Not through the constructor, since these weights must keep their scale.
            group, own = object.__new__(Centres), each == width
            vars(group).update(arguments_of(self), data=points[own], counts=weights[own])
            vars(group).update(weights=None, extracentres=None, widths=None)
            vars(group).update(_distinct=(group.data, group.counts))
            groups.append((width, group))
        return groups


def row_weights_of(centres: Centres) -> tuple[Array | None, Array | None]:
    """The weight of each of `data`, and of each observation in it."""
    return centres._row_weights


def distinct_centres(centres: Centres) -> tuple[Array, Array]:
    """The distinct centres in ascending order, extra ones included, and the weight of each."""
    return centres._distinct


def centres_by_width(centres: Centres) -> list[tuple[float, Centres]]:
    """Each width, with the distinct centres that have it. Extra centres have the width 1."""
    return centres._by_width


def _read_widths(given: ArrayLike, kept: Mask, values: Array, nn: str) -> Array:
    """Those of the rows that are `kept`, whose centres are the `values`."""
    widths = read_numbers(given, name="widths")
    if widths.size != kept.size or not np.all(widths > 0):
        raise ValueError(f"widths must hold a positive number for each of {kept.size:,} centres.")
    widths, order = widths[kept], np.argsort(values, kind="stable")
    if np.any((np.diff(values[order]) == 0) & (np.diff(widths[order]) != 0)):
        raise ValueError("Equal centres have different widths. Give them the same one.")
    if (count := np.unique(widths).size) > MOST_WIDTHS:
        raise ValueError(
            f"There are {count:,} distinct widths, and the limit is {MOST_WIDTHS}. Round them, "
            "for example to powers of 2."
        )
    if nn == "none":
        raise option_error("widths cannot be used with nn='none'. Use nn='jf96' or 'zero'.")
    return widths


def check_correction(bcmethod: Any, offset: Any, xmax: Any) -> None:
    if bcmethod is not None:
        check_choice("bcmethod", bcmethod, CORRECTIONS)
    if not (isinstance(offset, numbers.Real) and 0 <= float(offset) < math.inf):
        raise option_error(f"offset={offset!r} is invalid. Give a finite number, 0 or more.")
    if offset and bcmethod != "logtrans":
        raise option_error("offset belongs to bcmethod='logtrans'. Choose that, or leave it out.")
    if bcmethod not in BOUNDED:
        if xmax is not None:
            raise option_error(
                f"xmax belongs to the corrections {BOUNDED}. Choose one, or omit it."
            )
    elif not (isinstance(xmax, numbers.Real) and 0 < float(xmax) < math.inf):
        raise option_error(
            f"bcmethod={bcmethod!r} needs the upper end of its support. Give xmax=, a finite "
            "number above the lower end."
        )


def holds_its_ends(bcmethod: str | None, offset: float) -> bool:
    """Whether a centre can lie on the boundary itself."""
    return bcmethod in (None, "simple", "renorm", "cutnorm", "reflect") or offset > 0


def check_centres(centres: Centres) -> None:
    """Refuse centres that a boundary correction cannot use."""
    values, counts = centres._distinct
    top = math.inf if centres.xmax is None else centres.xmax
    closed = holds_its_ends(centres.bcmethod, centres.offset)
    outside = (values < 0) | (values > top) if closed else (values <= 0) | (values >= top)
    if outside.any():
        interval = f"[0, {top:g})" if closed else f"(0, {top:g})"
        raise ValueError(
            f"{counts[outside].sum():,.0f} centres lie outside {interval}, the support of "
            f"bcmethod={centres.bcmethod or 'simple'!r}. Remove them, shift them, or use kden."
        )
