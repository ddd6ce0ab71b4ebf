"""What every regression has: linear predictors with their errors, and from them a distribution at
any rows."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evtmix._checks.verdict import Verdict
from evtmix._core.findings import Finding
from evtmix._data.columns import which_rows
from evtmix._families.frozen import Frozen
from evtmix._fitting.checking import checked_signs
from evtmix._inference.estimates import UncertainDistribution
from evtmix._inference.fit import Fit
from evtmix._numerics.arrays import Array, Index
from evtmix._regression.covariates import Covariates, NewRows
from evtmix._regression.design import Design
from evtmix._regression.errors import paired_normals
from evtmix._regression.rows import Rows
from evtmix._regression.terms import Factor, Term
from evtmix._risk.distributions import Distributions
from evtmix._risk.members import Members

# Clear of the streams of the errors in the coefficients.
_FIRST_LEVEL_STREAM = 100


@dataclass(frozen=True, eq=False)
class Regression(ABC):
    """A model of the `rows`. Its `residuals` are rows too, with values from which the effects have
    been taken out, and `fit` is the fit to those. `findings` are those made on the way."""

    rows: Rows
    covariates: Covariates
    residuals: Rows
    fit: Fit
    findings: tuple[Finding, ...]

    @property
    @abstractmethod
    def terms(self) -> Sequence[Term]: ...

    @property
    @abstractmethod
    def coefficients(self) -> Array:
        """With a row for each predictor, and a column for each of a `Design`'s."""

    @property
    @abstractmethod
    def errors(self) -> Array:
        """Draws of their errors, with the axes (predictor, draw, column)."""

    @property
    @abstractmethod
    def shared(self) -> UncertainDistribution:
        """The distribution that all rows share, with as many draws as `errors` has."""

    @property
    @abstractmethod
    def signs(self) -> Sequence[int]:
        """Those of the ends that have a GPD."""

    @property
    @abstractmethod
    def bulk_predictors(self) -> Sequence[int]:
        """Those that act on all the values. The others act on a tail."""

    @property
    @abstractmethod
    def design_effect(self) -> float:
        """That of dependence in time on the count of a tail's values."""

    @abstractmethod
    def level_deviations(self, term: Factor, design: Design) -> Array:
        """For each predictor, the standard deviation of the effect of one more level."""

    @abstractmethod
    def conditional(
        self, shared: Distributions, fitted: Array, drawn: Callable[[], Array]
    ) -> Distributions:
        """At rows with the `fitted` predictors, whose axes are (predictor, row). ``drawn()`` gives
        those for each of the `shared` distributions, along an axis between."""

    @abstractmethod
    def frozen(self, predictors: Array) -> Frozen:
        """At rows of any shape, which follows that of the predictors' own axis."""

    @abstractmethod
    def carried(self, rows: Index, predictors: Array) -> Array:
        """The values that those `rows` of the `residuals` would have had with those predictors."""

    @abstractmethod
    def threshold(self, predictors: Array) -> Array | None:
        """Each row's, if the model describes nothing short of it."""

    def moved(self, fitted: Array, errors: Array) -> Array:
        """The predictors of each draw."""
        return fitted[:, None] + errors

    @property
    def sign(self) -> int:
        """That of the tail that a question is about unless it says otherwise."""
        return max(self.signs)

    @property
    def residual_signs(self) -> Sequence[int]:
        """The ends of the residuals that stand for `signs`."""
        return checked_signs(self.fit.law)

    @cached_property
    def verdict(self) -> Verdict:
        """On the residuals. Codes for missing data are sought among the values themselves. Where
        those are rounded and left so, no smooth distribution could follow the body of their
        excesses."""
        found, values = self.fit.verdict._replace(codes=()), self.rows.values
        is_rounded = self.fit.problem.fitter.lone_tail and np.unique(values).size < values.size / 2
        return found._replace(body=None) if is_rounded else found

    def at(self, rows: NewRows) -> "AtRows":
        found = AtRows(self, rows)
        if rows.findings and (bad := np.isnan(np.ravel(found.frozen().support()[0]))).any():
            raise ValueError(
                f"The covariates lie so far outside the range of the data in {which_rows(bad)} "
                "that their effects overflow. Check that they are in the units that were fitted."
            )
        return found


@dataclass(frozen=True, eq=False)
class AtRows:
    """A `model` at some `rows`, which are its members in their flat order."""

    model: Regression
    rows: NewRows

    @cached_property
    def design(self) -> Design:
        return Design(self.model.terms, self.rows.columns, self.rows.size)

    @cached_property
    def predictors(self) -> Array:
        return self.design.times(self.model.coefficients)

    @property
    def members(self) -> Index | None:
        """In the rows' shape, or None for a single row."""
        return np.arange(self.rows.size).reshape(self.rows.shape) if self.rows.shape else None

    def distribution(
        self, pick: Callable[[Distributions, Index], Distributions] | None = None
    ) -> UncertainDistribution:
        """Of one value at each row, or else of what another `pick` gives."""
        pick = pick or self.pick
        if self.rows.shape:
            return self.model.shared.map(lambda shared: Members(shared, pick))
        return self.model.shared.map(lambda shared: pick(shared, np.zeros(1, dtype=np.intp)))

    def frozen(self) -> Frozen:
        return self.model.frozen(self.predictors.reshape(len(self.predictors), *self.rows.shape))

    def pick(self, shared: Distributions, members: Index) -> Distributions:
        fitted = self.predictors[:, members]

        def drawn() -> Array:
            return (
                fitted[:, None]
                if shared.count == 1
                else self.model.moved(fitted, self._errors(members))
            )

        return self.model.conditional(shared, fitted, functools.cache(drawn))

    def _errors(self, members: Index) -> Array:
        found = self.design.take(members).times(self.model.errors)
        for term in (term for term in self.model.terms if isinstance(term, Factor)):
            places = self.rows.columns[term.column].values[members]
            for place in np.unique(places[places < 0]):
                deviations = self.model.level_deviations(term, self.design)
                stream = _FIRST_LEVEL_STREAM + int(-place) % 2**31
                normals = paired_normals(stream, found.shape[1], len(found))
                found[:, :, places == place] += (normals * deviations).T[:, :, None]
        return found
