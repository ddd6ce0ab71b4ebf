"""The one class that presents a model as a scipy.stats distribution.

It replaces scipy's public methods outright, so none of scipy's generic fallbacks can run and an
object can be a shape. The private hooks at the end serve the scipy tools that bypass those
methods: ``stats.fit`` and ``stats.make_distribution``.
"""

import copy
import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, stats

from evtmix._core import expectation
from evtmix._core.errors import plain
from evtmix._core.findings import warn_of
from evtmix._core.law import Law
from evtmix._core.model import Model
from evtmix._core.scipy_hooks import random_state_from, shape_info
from evtmix._families.arguments import Call, Setting, are_immutable, parse, read_points, split_off
from evtmix._families.frozen import Frozen as Frozen
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.problem import Problem, prepare
from evtmix._numerics.arrays import Array, Real, quiet


class Family(stats.rv_continuous):
    """A family of distributions, with the interface of ``scipy.stats.rv_continuous``.

    `gng` and the other named families are instances of this class, and so are the families that
    `splice`, `cdfmix`, `transformed` and `with_atom` build. Call a family with values for its
    parameters to get a `Frozen` distribution. The parameters may be arrays, which broadcast, and
    invalid values give nan. As in scipy, ``shapes`` names all the parameters other than ``loc`` and
    ``scale``.

    Examples
    --------
    >>> from evtmix import normgpd
    >>> normgpd.shapes
    'nmean, nsd, u, sigmau, xi, phiu'
    >>> normgpd.sf([1.5, 3.5], 0, 1, 1.5, 1, 0.5, 0.1).round(6).tolist()
    [0.1, 0.025]
    """

    _last: Call | None = None

    def __init__(
        self,
        model: Model,
        fitter: Fitter | None,
        name: str,
        doc: str,
        recipe: "functools.partial[Family]",
    ) -> None:
        # `recipe` makes the family again. It is all that a pickle or a saved fit holds, so
        # neither depends on the classes behind the family.
        self._model, self._fitter, self._recipe = model, fitter, recipe
        a, b = map(float, quiet(lambda: model.widest_support)())
        super().__init__(a=a, b=b, name=name, shapes=", ".join(model.names) or None)
        self.__doc__ = doc

    def __repr__(self) -> str:
        return f"<evtmix family {self.name}({self.shapes or ''})>"

    def __reduce__(self) -> tuple[Any, ...]:
        shared = self._random_state is random_state_from(None)
        badvalue = () if self.badvalue != self.badvalue else (self.badvalue,)
        return restore, (self._recipe, None if shared else self._random_state, *badvalue)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, _last=None)
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = copy.copy(self)
        if self._random_state is not random_state_from(None):
            twin.random_state = copy.deepcopy(self._random_state, memo)
        return twin

    def freeze(self, *args: Any, **kwds: Any) -> Frozen:
        """Return the distribution with these values of the parameters."""
        return Frozen(self, self._model, *args, **kwds)

    def __call__(self, *args: Any, **kwds: Any) -> Frozen:
        return self.freeze(*args, **kwds)

    def fit(self, data: Any, *guesses: Any, **options: Any) -> tuple[Any, ...]:
        """Estimate the family's parameters from data. No starting values are needed.

        Parameters
        ----------
        data : array_like or scipy.stats.CensoredData
            The values of one variable. They are never changed.
        *guesses
            Optional starting values, in the order of the family's parameters.
        **options
            The options below, and any that the family's own docstring lists. As in scipy, you can
            fix a parameter at a value by putting ``f`` or ``fix_`` before its name, or by its
            position, as in ``fxi=``, ``fix_xi=`` or ``f3=``. ``loc`` and ``scale`` stay at 0 and 1,
            unless ``floc=`` or ``fscale=`` fixes them at other values.

        Returns
        -------
        tuple
            The parameters, ending with loc and scale, so that ``family(*family.fit(x))`` is the
            fitted distribution. `evtmix.fit` gives the same fit with standard errors and notes.

        Other Parameters
        ----------------
        method : {"mle", "tail", "MM", "lmoments", "ddp"}
            The method of estimation. The default, "mle", is maximum likelihood, which describes the
            data as a whole best. Use "tail" for far quantiles. It averages over thresholds, and
            works for `gpd`, `gpd_l` and the spliced families whose names do not end in ``con``.
            "MM" is the method of moments, for families whose parameters are all numbers. "lmoments"
            uses L-moments, for `gpd` and `gpd_l`. "ddp" is the data-driven procedure of Mendes and
            Lopes, for `gng` and `gtg`.
        thresholds : array_like, pair of them, or str
            The thresholds to try. For two tails, give a pair (lower, upper). You may instead name a
            method of `select_threshold`.
        refine : bool
            Whether to go on searching between the candidate thresholds once the best is found.
        tail_fraction : {"bulk", "free"}, or a pair of them
            How the probability beyond a threshold is set. With "bulk" it is what the curve fitted
            to the ordinary values (the bulk) would put there. With "free" it is the share of the
            data that lies there.
        priors : dict
            For ``method="tail"``, a prior for each tail's shape ξ, as a frozen scipy distribution
            under the parameter's name. An example is ``{"xi": stats.norm(0, 0.2)}``.
        criterion : {"loglik", "msd"}
            For ``method="ddp"``, whether the likelihood or the mean squared distance chooses the
            thresholds.
        counts : array_like
            The number of times that each value was observed.
        weights : array_like
            The relative weight of each value, as in a survey.
        truncation : (low, high)
            The range outside which values were never recorded, as with losses under a deductible.
            Each end is None, a number, or an array with a number for each value.
        resolution : float
            The step to which the values were rounded.
        nan_policy : {"raise", "omit"}
            Whether missing values raise an error or are left out.
        optimizer : callable or str
            An optimizer, as in scipy. It starts from evtmix's estimate, and its answer is kept if
            it is better.

        Warns
        -----
        FitWarning
            The warning is given if the estimate should not be trusted, as when the data contradict
            it.
        """
        problem, estimate = solve(self, data, guesses, options)
        return (*estimate.params.values(), *problem.options.placement)

    def _setting(self, args: Sequence[Any], kwds: Mapping[str, Any]) -> Setting:
        """The model at these arguments. It is kept for the next call, if they cannot change.

        A frozen distribution has a copy of its family, and so builds its law and tables once.
        """
        given, names = (*args, *kwds.values()), tuple(kwds)
        if (last := self._last) is not None and last.serves(given, names):
            return last.setting
        setting = Setting(self._model, parse(self._model, args, kwds))
        if are_immutable(given):
            self._last = Call(given, names, setting)
        return setting

    def _marked(self, result: Any, setting: Setting, x: Any = 0.0, *, unit: bool = False) -> Any:
        """`result`, with `badvalue` where the shapes or `x` are invalid.

        With `unit`, `x` is a probability.
        """
        if self.badvalue != self.badvalue:  # nan, which those places hold already
            return result
        x = np.asarray(x, dtype=float)
        valid = (x >= 0) & (x <= 1) if unit else ~np.isnan(x)
        return np.where(valid & setting.ok, result, self.badvalue)[()]

    @quiet
    def pdf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the density at `x`."""
        setting = self._setting(args, kwds)
        standard = setting.at_points(lambda law, z: law.pdf(z), x, (0, 0))
        return self._marked(standard / setting.scale, setting, x)

    @quiet
    def logpdf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the log of the density at `x`."""
        setting = self._setting(args, kwds)
        return self._marked(setting.logpdf(x), setting, x)

    @quiet
    def cdf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the probability of a value at or below `x`."""
        setting = self._setting(args, kwds)
        if setting.model.improper_reason is not None:  # such a curve need not end at 1
            x = np.minimum(read_points(x), 1e150)
        return self._marked(setting.at_points(lambda law, z: law.cdf(z), x, (0, 1)), setting, x)

    @quiet
    def logcdf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the log of `cdf`. It stays precise where `cdf` underflows to 0."""
        setting = self._setting(args, kwds)
        logs = setting.at_points(lambda law, z: law.logcdf(z), x, (-np.inf, 0))
        return self._marked(logs, setting, x)

    @quiet
    def sf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the probability of a value above `x`. It stays precise in the far tail."""
        setting = self._setting(args, kwds)
        setting.require_density()
        return self._marked(setting.at_points(lambda law, z: law.sf(z), x, (1, 0)), setting, x)

    @quiet
    def logsf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the log of `sf`. It stays precise where `sf` underflows to 0."""
        setting = self._setting(args, kwds)
        setting.require_density()
        logs = setting.at_points(lambda law, z: law.logsf(z), x, (0, -np.inf))
        return self._marked(logs, setting, x)

    @quiet
    def ppf(self, q: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the quantile at a probability. This is the inverse of `cdf`."""
        setting = self._setting(args, kwds)
        return self._marked(setting.quantile(-1, q), setting, q, unit=True)

    @quiet
    def isf(self, q: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the value passed with a given probability. It stays precise in the far tail."""
        setting = self._setting(args, kwds)
        return self._marked(setting.quantile(1, q), setting, q, unit=True)

    def interval(self, confidence: ArrayLike, *args: Any, **kwds: Any) -> tuple[Any, Any]:
        """Return the central range that contains the probability `confidence`."""
        return super().interval(read_points(confidence), *args, **kwds)

    @quiet
    def support(self, *args: Any, **kwds: Any) -> tuple[Any, Any]:
        """Return the least and the greatest possible value."""
        setting = self._setting(args, kwds)
        low, high = setting.support()
        return self._marked(low, setting), self._marked(high, setting)

    @quiet
    def rvs(self, *args: Any, **kwds: Any) -> Any:
        """Draw random values. ``size=`` and ``random_state=`` work as in scipy."""
        args, (size, seed) = split_off(self._model, args, kwds, size=None, random_state=None)
        setting = self._setting(args, kwds)
        if not setting.can_draw:
            raise ValueError(
                f"Domain error in arguments: see help({self.name}) for the valid values of the "
                "parameters. The scale must not be negative."
            )
        return setting.draws(size, self._random_state if seed is None else random_state_from(seed))

    @quiet
    def stats(self, *args: Any, **kwds: Any) -> Any:
        """Return the mean, variance, skewness or excess kurtosis, as ``moments="mv"`` selects."""
        args, (moments,) = split_off(self._model, args, kwds, moments="mv")
        wanted = "".join(letter for letter in "mvsk" if letter in moments)

        def describe(law: Law, loc: float, scale: float) -> list[float]:
            pairs = zip(wanted, expectation.describe(law, wanted), strict=True)
            return [{"m": loc + scale * v, "v": scale**2 * v}.get(key, v) for key, v in pairs]

        setting = self._setting(args, kwds)
        found = self._marked(setting.each(describe, len(wanted)), setting)
        return found[0] if len(wanted) == 1 else tuple(found)

    @quiet
    def moment(self, order: int, *args: Any, **kwds: Any) -> Any:
        """Return E[X^order]. It is ±inf if it diverges, or nan if it does so both ways."""
        order = plain(order)
        if np.ndim(order) or not 0 <= order < math.inf or order != int(order):
            raise ValueError(f"The order must be a whole number, 0 or more, not {order}.")
        setting = self._setting(args, kwds)
        (found,) = setting.each(
            lambda law, loc, scale: scale**order * expectation.moment(law, int(order), -loc / scale)
        )
        return self._marked(found, setting)

    @quiet
    def entropy(self, *args: Any, **kwds: Any) -> Any:
        """Return the differential entropy."""
        setting = self._setting(args, kwds)
        (found,) = setting.each(
            lambda law, _, scale: _entropy(law) + law.continuous_mass * np.log(scale)
        )
        return self._marked(found, setting)

    @quiet
    def expect(
        self,
        func: Callable[[float], float] | None = None,
        args: Sequence[Any] = (),
        loc: float = 0,
        scale: float = 1,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> Any:
        """Return E[func(X)] over lb < X < ub, or conditional on that range if `conditional`.

        The integration adapts to the distribution's own scale and thresholds. Of scipy's options
        for ``quad``, it uses ``points=`` and ``complex_func=``, and needs no tolerances or limits.
        """
        points, is_complex = _read_quad_options(kwds)
        if is_complex and func is not None:
            real, imaginary = (
                self.expect(part, args, loc, scale, lb, ub, conditional, points=points)
                for part in (lambda x: func(x).real, lambda x: func(x).imag)
            )
            return real + 1j * imaginary

        def safely(x: float) -> float:
            try:
                return x if func is None else func(x)
            except OverflowError:  # the far tail is probed, to see how much of it counts
                return math.inf

        f = np.asarray if func is None else np.vectorize(safely, otypes=[float])

        def expected(law: Law, loc: float, scale: float) -> Real:
            low = -math.inf if lb is None else (float(lb) - loc) / scale
            high = math.inf if ub is None else (float(ub) - loc) / scale
            ends = min(low, high), max(low, high)
            total = expected_value(law, lambda z: f(loc + scale * z), *ends, (points - loc) / scale)
            if conditional:
                return np.divide(total, expected_value(law, np.ones_like, *ends))
            return total if low <= high else -total

        setting = self._setting(args, {"loc": loc, "scale": scale})
        return self._marked(setting.each(expected)[0], setting)

    @quiet
    def nnlf(self, theta: Sequence[Any], x: ArrayLike) -> Any:
        """Return the negative log-likelihood at `theta`: the parameters, then loc and scale.

        The sum is along the first axis of `x`.
        """
        *shapes, loc, scale = theta
        logs = self._setting(shapes, {"loc": loc, "scale": scale}).logpdf(x)
        total = -np.sum(np.atleast_1d(logs), axis=0)
        return np.where(np.isnan(total), np.inf, total)[()]

    # The hooks that scipy's own tools call.

    _pdf, _logpdf, _cdf, _logcdf, _sf, _logsf = pdf, logpdf, cdf, logcdf, sf, logsf
    _ppf, _isf, _rvs, _munp, _entropy, _get_support = ppf, isf, rvs, moment, entropy, support

    def _stats(self, *args: Any, **kwds: Any) -> tuple[Array, ...]:
        return self.stats(*args, **(kwds | {"moments": "mvsk"}))

    @quiet
    def _argcheck(self, *args: Any, **kwds: Any) -> Real:
        return self._setting(args, kwds).ok

    def _shape_info(self) -> list[Any]:
        if (obj := self._model.object_name) is not None:
            raise TypeError(
                "This tool needs numeric shapes, but this family's first parameter is an object. "
                f"Pass {self.name}.bind({obj})."
            )
        return [
            shape_info(s.name, s.low, s.high, (s.closed, s.closed_above))
            for s in self._model.shapes
        ]

    def _parse_args(self, *args: Any, **kwds: Any) -> tuple[tuple[Any, ...], Any, Any]:
        *shapes, loc, scale = parse(self._model, args, kwds).values()
        return tuple(shapes), loc, scale

    def _attach_methods(self) -> None:
        """Leave out scipy's argument parsers and generic fallbacks."""

    def _construct_doc(self, *args: Any, **kwds: Any) -> None:
        """Leave out scipy's docstring template."""


def expected_value(
    law: Law, f: Callable[[Array], Array], low: float, high: float, points: Real = ()
) -> float:
    """∫ f dF from `low` to `high`, by the law's own method if it has one."""
    exact = law.exact_expectation(f, low, high, points)
    return expectation.integrate(law, f, low, high, points) if exact is None else exact


def _entropy(law: Law) -> float:
    exact = law.exact_entropy()
    return expectation.entropy(law) if exact is None else exact


def _read_quad_options(options: Mapping[str, Any]) -> tuple[Array, bool]:
    """The two of ``quad``'s options that bear on an expectation: `points` and `complex_func`."""
    if options.get("weight") is not None:
        raise TypeError("expect takes no weight=. Multiply func by the weight instead.")
    if unknown := set(options) - set(inspect.signature(integrate.quad).parameters):
        raise TypeError(
            f"Unknown arguments: {', '.join(sorted(unknown))}. Pass the family's parameters as "
            "args=(…)."
        )
    points = () if options.get("points") is None else options["points"]
    return np.ravel(points).astype(float), bool(options.get("complex_func"))


def restore(recipe: Callable[[], Family], random_state: Any, badvalue: float = math.nan) -> Family:
    """Unpickle a family. Saved pickles name this function, so it must stay where it is."""
    family = recipe()
    if random_state is not None or not np.array_equal(badvalue, family.badvalue, equal_nan=True):
        family = copy.copy(family)
        family.random_state, family.badvalue = random_state, badvalue
    return family


def standard_law(family: Family, shapes: Sequence[Any]) -> Law:
    """The law of a family at valid scalar shapes, which must be a true distribution."""
    setting = family._setting(shapes, {})
    setting.require_density()
    assert setting.law is not None
    return setting.law


def fitter_of(family: Any) -> Fitter:
    if not isinstance(family, Family):
        raise TypeError(
            f"Expected an evtmix family such as evtmix.gng, not {family!r}. Pass the family "
            "itself, without values for its parameters. To add tails to a scipy family, use "
            "evtmix.splice."
        )
    if family._fitter is None:
        raise TypeError(f"{family.name} is for evaluation only. Fit the family that it came from.")
    return family._fitter


def can_be_fitted(family: Family) -> bool:
    return family._fitter is not None


def model_of(family: Family) -> Model:
    return family._model


def recipe_of(family: Family) -> "functools.partial[Family]":
    """The call that makes the family again."""
    return family._recipe


def solve(
    family: Family, data: Any, guesses: Sequence[Any], options: Mapping[str, Any]
) -> tuple[Problem, Estimate]:
    """Fit for a public function, and give the estimate's warnings."""
    rest = dict(options)
    optimizer = rest.pop("optimizer", None)
    problem = prepare(fitter_of(family), data, guesses, rest)
    estimate = problem.solve(optimizer)
    warn_of(estimate.findings)
    return problem, estimate
