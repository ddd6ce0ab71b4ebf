"""Families whose first shape is an object: kernel centres, a gamma mixture or a spline."""

import functools
import math
from typing import Any

import numpy as np

from evtmix._families.adapter import Family, model_of, solve
from evtmix._families.arguments import parse
from evtmix._fitting.base import Fitter
from evtmix._likelihood.kernel import CrossValidation
from evtmix._numerics.arrays import quiet


class ObjectFamily(Family):
    """A family whose first parameter is a `Centres`, a `GammaMixture` or a `Spline`.

    That parameter is one immutable object, and does not broadcast. ``fit`` returns it first.

    Examples
    --------
    >>> from evtmix import GammaMixture, mgammagpd
    >>> mgammagpd.bind(GammaMixture([0.4, 0.6], [3, 20], [0.4, 0.25])).shapes
    'u, sigmau, xi, phiu'
    """

    def bind(self, held: Any, /) -> Family:
        """Fix the first parameter, and return a family for tools that accept only numbers.

        Use the new family only to evaluate the distribution. ``stats.fit`` and
        ``stats.goodness_of_fit`` are invalid on the data that are a kernel family's own centres,
        because the ordinary likelihood then sends the bandwidth to 0.

        Parameters
        ----------
        held : Centres, GammaMixture or Spline
            The value of the first parameter.

        Returns
        -------
        Family
            The same family without that parameter.
        """
        return _Bound(self, self._model.coerce(held))


class _Bound(Family):
    def __init__(self, parent: ObjectFamily, obj: Any) -> None:
        self._parent, self._object = parent, obj
        doc = f"{parent.name}, with its {model_of(parent).object_name} bound to {obj!r}."
        recipe = functools.partial(parent.bind, obj)
        super().__init__(model_of(parent).bind(obj), None, parent.name, doc, recipe)

    def fit(self, data: Any, *guesses: Any, **options: Any) -> tuple[Any, ...]:
        """Fit the original family with its first parameter fixed, and return the others."""
        # Positions count from the first numeric shape here.
        named = {f"f{i}": f"f{name}" for i, name in enumerate(self._model.names)}
        options = {named.get(key, key): value for key, value in options.items()}
        problem, estimate = solve(
            self._parent, data, (None, *guesses), options | {"f0": self._object}
        )
        return (*estimate.params.values(), *problem.options.placement)[1:]


class KernelFamily(ObjectFamily):
    """A family that smooths the ordinary values with kernels. Its first parameter is a `Centres`.

    Examples
    --------
    >>> import numpy as np
    >>> from evtmix import kden
    >>> centres, bandwidth, *_ = kden.fit(np.random.default_rng(0).normal(size=200))
    >>> int(kden.loo_loglik(centres, [bandwidth / 2, bandwidth, 2 * bandwidth]).argmax())
    1
    """

    @quiet
    def loo_loglik(self, *args: Any, **kwds: Any) -> Any:
        """Return the leave-one-out log-likelihood of the centres, which `fit` maximises.

        If a value is repeated far more often than its neighbours, all its copies are left out
        together.

        Parameters
        ----------
        *args, **kwds
            The family's parameters, with loc and scale. Those that are numbers broadcast.

        Returns
        -------
        float or ndarray
            The log-likelihood, which is −inf where the parameters are invalid.
        """
        params = parse(self._model, args, kwds)
        centres = self._model.coerce(params.pop("centres"))
        given = {name: value for name, value in params.items() if value is not None}
        arrays = np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in given.values()))
        flat = {name: array.ravel() for name, array in zip(given, arrays, strict=True)}
        scores = CrossValidation(centres)
        loglik = scores.likelihood(self._model.bind(centres), flat)
        loglik -= scores.data.total * np.log(flat["scale"])
        return np.where(flat["scale"] > 0, loglik, -math.inf).reshape(arrays[0].shape)[()]


def make_family(fitter: Fitter, name: str, doc: str, recipe: "functools.partial[Family]") -> Any:
    """A family of the class that suits its model."""
    kinds = {None: Family, "centres": KernelFamily if fitter.atom is None else ObjectFamily}
    kind = kinds.get(fitter.model.object_name, ObjectFamily)
    return kind(fitter.model, fitter, name, doc, recipe)
