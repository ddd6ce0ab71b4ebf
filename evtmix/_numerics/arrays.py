"""Array types and small helpers for them."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# A float or an array of floats. NumPy's own types cannot follow a value that may be either.
Real: TypeAlias = Any

# Elements in a temporary that still sits in the processor's cache.
BLOCK = 1 << 15

_P = ParamSpec("_P")
_R = TypeVar("_R")


def quiet(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Silence floating-point warnings for the length of a call.

    Every public entry point wears this, and inner code relies on inf and nan arithmetic.
    ``np.errstate`` is itself a decorator, but before NumPy 2 that form is not thread-safe.
    """

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def blocks(count: int, width: int = 1) -> Iterator[slice]:
    """Slices over `count` rows, each small enough that rows × `width` stays in cache."""
    step = max(1, BLOCK // max(width, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def read_only(values: Any) -> Array:
    """A float copy that cannot be written to."""
    copy = np.array(values, dtype=np.float64)
    copy.flags.writeable = False
    return copy


def sorted_quantile(ordered: Array, p: Real, weights: Array | None = None) -> Real:
    """Linearly interpolated quantiles along the last axis, which is already sorted.

    `weights` count the copies of each value.
    """
    running = None if weights is None else np.cumsum(weights)
    last = ordered.shape[-1] - 1
    position = np.asarray(p) * (last if running is None else max(running[-1] - 1, 0))
    rank = position.astype(np.intp)
    # The allowance keeps a whole sum of fractional weights whole.
    below, above = (
        np.minimum(r if running is None else running.searchsorted(r + 1e-6, "right"), last)
        for r in (rank, rank + 1)
    )
    return ordered[..., below] + (position - rank) * (ordered[..., above] - ordered[..., below])


def lower_quantile(values: Array, p: float) -> float:
    """As ``np.quantile(values, p, method="lower")``, in a fraction of its time."""
    rank, least = int(p * (values.size - 1)), values.min()
    # NumPy's partition is five times slower where many values are tied, as dry days are.
    if (tied := int(np.count_nonzero(values == least))) > rank:
        return float(least)
    if tied > 1:
        values, rank = values.compress(values > least), rank - tied
    return float(np.partition(values, rank)[rank])


def central_prefix(terms: Array) -> Array:
    """An array c with c[j] − c[i] = terms[i:j].sum(), along the last axis.

    It accumulates outwards from the middle, so a huge or infinite term at either end spoils
    only the sums that include it.
    """
    middle = terms.shape[-1] // 2
    prefix = np.zeros((*terms.shape[:-1], terms.shape[-1] + 1))
    prefix[..., middle + 1 :] = np.cumsum(terms[..., middle:], axis=-1)
    prefix[..., :middle] = -np.cumsum(terms[..., :middle][..., ::-1], axis=-1)[..., ::-1]
    return prefix


def product(a: Array, b: Array) -> Array:
    """The matrix product, in pieces too small for BLAS to thread.

    Waking its threads costs a hundred times such a product when the cores are busy.
    """
    result = np.empty((len(a), b.shape[1]))
    for rows in blocks(len(a), b.size // 6):
        np.matmul(a[rows], b, out=result[rows])
    return result


def thin(count: int, most: int = 500) -> Index:
    """Indices that keep both ends whole and thin out the middle."""
    if count <= 3 * most:
        return np.arange(count)
    outer = np.geomspace(1, count, most).astype(np.intp) - 1
    even = np.linspace(0, count - 1, most).astype(np.intp)
    return np.unique(np.concatenate([outer, even, count - 1 - outer]))
