"""The log-likelihood of exact values with its derivatives, for a model whose scores are known."""

from collections.abc import Iterator

import numpy as np

from evtmix._data.empirical import Empirical
from evtmix._models.scores import Scores
from evtmix._numerics.arrays import Array, Index, blocks

# The scores keep many tables at once, so each has this share of the usual block.
_TEMPORARIES = 4


class ScoredLikelihood:
    """Each method takes the model's shapes in the rows of `values`, with a column for each law.

    Derivatives are in the shapes numbered `free`, and `joins` says whether a join's place or width
    is among them. The log-likelihood of a law that is not valid is nan or −inf.
    """

    def __init__(self, scores: Scores, data: Empirical, free: Index, joins: bool) -> None:
        self.scores, self.x, self.weights = scores, data.x, data.row_weights
        self.free, self.joins = free, joins
        self._count = self.weights.sum()

    def _blocks(self, values: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        """For a few laws at a time: which they are, their log-likelihoods, their scores before
        the total is divided by, and what that takes from each score."""
        for part in blocks(values.shape[1], _TEMPORARIES * self.x.size):
            logs, scores, total, slopes = self.scores(self.x, values[:, part], self.joins)
            loglik = np.einsum("ij,j->i", logs, self.weights) - self._count * np.log(total)
            table = np.array([scores[row] for row in self.free.tolist()])
            yield part, loglik, table, slopes[self.free] / total

    def gradient(self, values: Array) -> tuple[Array, Array]:
        """The log-likelihoods, and a row of derivatives for each."""
        loglik, gradient = np.empty(values.shape[1]), np.empty((self.free.size, values.shape[1]))
        for part, found, scores, shift in self._blocks(values):
            loglik[part] = found
            gradient[:, part] = np.einsum("kij,j->ki", scores, self.weights) - self._count * shift
        return loglik, gradient.T

    def information(self, values: Array) -> tuple[Array, Array, Array]:
        """Those, and the weighted sum of the scores' outer products."""
        count, size = values.shape[1], self.free.size
        loglik, gradient = np.empty(count), np.empty((count, size))
        information = np.empty((count, size, size))
        for part, found, scores, shift in self._blocks(values):
            scores -= shift[..., None]
            weighted = scores * self.weights
            loglik[part], gradient[part] = found, np.einsum("kij->ik", weighted)
            information[part] = weighted.transpose(1, 0, 2) @ scores.transpose(1, 2, 0)
        return loglik, gradient, information
