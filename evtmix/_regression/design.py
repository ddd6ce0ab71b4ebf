"""The functions of all the terms at some rows, and the sums of products that a fit needs."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from evtmix._numerics.arrays import Array, Index, Mask
from evtmix._regression.rows import Column
from evtmix._regression.terms import Factor, Term

# Rows whose weighted copy is made at once. It then stays in the processor's cache.
_CHUNK = 1024
# A factor with this many levels is quicker to multiply as a dense matrix.
_MOST_DENSE_LEVELS = 6


class Group(NamedTuple):
    """The `places` of one `Component`'s coefficients, and the `term` that it belongs to."""

    places: slice
    term: Term
    is_curve: bool
    serves: str


def _is_sparse(term: Term) -> bool:
    return isinstance(term, Factor) and term.n_levels > _MOST_DENSE_LEVELS


class Design:
    """A matrix X with a row for each row of the data. Its first column is the intercept's.

    It is held transposed, with the factors of many levels last and sparse, so that they cost
    little.
    """

    def __init__(self, terms: Sequence[Term], columns: Mapping[str, Column], size: int) -> None:
        self.groups: list[Group] = []
        self._dense = np.ones((1 + sum(t.width for t in terms if not _is_sparse(t)), size))
        self.width, levels = 1, []
        for term in sorted(terms, key=lambda term: (isinstance(term, Factor), _is_sparse(term))):
            for basis, is_curve, serves in term.components(columns[term.column].values):
                places = slice(self.width, self.width + basis.shape[0])
                self.groups.append(Group(places, term, is_curve, serves))
                self.width = places.stop
                if _is_sparse(term):
                    levels.append(basis)
                else:
                    self._dense[places] = basis.toarray() if sparse.issparse(basis) else basis
        self._levels: Any = sparse.vstack(levels, format="csc") if levels else None

    def of_term(self, term: Term) -> Mask:
        """Which columns are that term's."""
        own = np.zeros(self.width, dtype=bool)
        for group in self.groups:
            own[group.places] = group.term == term
        return own

    @property
    def size(self) -> int:
        return self._dense.shape[1]

    def take(self, rows: Index) -> "Design":
        taken = copy.copy(self)
        vars(taken)["_dense"] = np.take(self._dense, rows, axis=1)
        vars(taken)["_levels"] = None if self._levels is None else self._levels[:, rows]
        return taken

    def times(self, coefficients: Array) -> Array:
        """Xβ, for each β along the last axis."""
        split = len(self._dense)
        found = coefficients[..., :split] @ self._dense
        if self._levels is not None:
            found += (
                self._levels.T @ coefficients[..., split:].reshape(-1, self.width - split).T
            ).T.reshape(found.shape)
        return found

    def sums(self, values: Array) -> Array:
        """Xᵀv."""
        found = self._dense @ values
        return found if self._levels is None else np.append(found, self._levels @ values)

    def block_sums(self, values: Array, blocks: Index) -> Array:
        """Xᵀv over the rows of each block, with a column for each."""
        count = int(blocks.max()) + 1
        if np.all(blocks[1:] >= blocks[:-1]):  # as rows in order of time have them
            starts = np.flatnonzero(np.diff(blocks, prepend=-1))
            found = np.zeros((len(self._dense), count))
            found[:, blocks[starts]] = [np.add.reduceat(v * values, starts) for v in self._dense]
        else:
            found = np.array([np.bincount(blocks, v * values) for v in self._dense])
        if self._levels is None:
            return found
        by_block = sparse.csr_array((values, blocks, np.arange(self.size + 1)), (self.size, count))
        return np.vstack([found, (self._levels @ by_block).toarray()])

    def gram(self, weights: Array) -> Array:
        """XᵀWX."""
        split, found = len(self._dense), np.zeros((self.width, self.width))
        roots = np.sqrt(weights) if weights.min(initial=0) >= 0 else None
        for start in range(0, self.size, _CHUNK):
            rows = slice(start, start + _CHUNK)
            part = self._dense[:, rows] * (weights if roots is None else roots)[rows]
            found[:split, :split] += part @ (self._dense[:, rows] if roots is None else part).T
        if self._levels is not None:
            weighted = self._levels.copy()
            weighted.data *= np.repeat(weights, np.diff(weighted.indptr))
            found[split:, split:] = (weighted @ self._levels.T).toarray()
            for start in range(0, self.size, 8 * _CHUNK):
                rows = slice(start, start + 8 * _CHUNK)
                found[split:, :split] += weighted[:, rows] @ self._dense[:, rows].T
            found[:split, split:] = found[split:, :split].T
        return found

    def quadratic(self, matrix: Array) -> Array:
        """The diagonal of XMXᵀ."""
        found = np.empty(self.size)
        for start in range(0, self.size, _CHUNK):
            part = self.take(np.arange(start, min(start + _CHUNK, self.size)))
            found[start : start + _CHUNK] = part.paired(part.times(matrix))
        return found

    def paired(self, other: Array) -> Array:
        """The diagonal of X times `other`."""
        split = len(self._dense)
        found = np.einsum("ij,ij->j", self._dense, other[:split])
        if self._levels is not None:
            found += np.ravel(self._levels.multiply(other[split:]).sum(axis=0))
        return found
