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

    `gng` and the other named families are instances, as is what `splice`, `cdfmix`, `transformed`
    and `with_atom` build. Shapes broadcast, and invalid ones give nan. Calling a family with its
    shapes gives a `Frozen` distribution.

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
        """The distribution at these shapes."""
        return Frozen(self, self._model, *args, **kwds)

    def __call__(self, *args: Any, **kwds: Any) -> Frozen:
        return self.freeze(*args, **kwds)

    def fit(self, data: Any, *guesses: Any, **options: Any) -> tuple[Any, ...]:
        """Estimate the shapes, with no need of starting values.

        Parameters
        ----------
        data : array_like or scipy.stats.CensoredData
            One variable. It is never changed.
        *guesses
            Optional starting values, in the order of the shapes.
        **options
            Those below, and any that the family's own docstring lists. As in scipy, ``fxi=``,
            ``fix_xi=`` or ``f3=`` holds a shape. ``loc`` and ``scale`` stay at 0 and 1 unless
            ``floc=`` or ``fscale=`` holds them elsewhere.

        Returns
        -------
        tuple
            The shapes, then loc and scale, so ``family(*family.fit(x))`` is the fitted
            distribution. `evtmix.fit` gives the same fit with standard errors and notes.

        Other Parameters
        ----------------
        method : {"mle", "tail", "MM", "lmoments", "ddp"}
            "mle", the default, describes all the data best. "tail" is for far quantiles, and
            serves `gpd`, `gpd_l` and the spliced families but the ``con`` forms. "MM" is for
            numeric shapes, "lmoments" for `gpd` and `gpd_l`, and "ddp" for `gng` and `gtg`.
        thresholds : array_like, pair of them, or str
            Candidates, as (lower, upper) for two tails; or a method of `select_threshold`.
        refine : bool
            Whether to free the threshold after the best candidate is found.
        tail_fraction : {"bulk", "free"}, or a pair of them
            Whether a tail's probability is the bulk's own mass there, or the sample's share.
        priors : dict
            For "tail": a frozen scipy distribution for a tail's shape, under its name.
        criterion : {"loglik", "msd"}
            For "ddp": what chooses the thresholds.
        counts : array_like
            How many times each row is repeated.
        weights : array_like
            Each row's relative weight, as in a survey.
        truncation : (low, high)
            Only values in this range were recorded. Each end is None, a number, or one a row.
        resolution : float
            The step to which the values were rounded.
        nan_policy : {"raise", "omit"}
            What to do with missing values.
        optimizer : callable or str
            As in scipy. It starts from our estimate, and is kept if it does better.

        Warns
        -----
        FitWarning
            If the estimate should not be trusted, as when the data contradict it.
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
        """The density at `x`."""
        setting = self._setting(args, kwds)
        standard = setting.at_points(lambda law, z: law.pdf(z), x, (0, 0))
        return self._marked(standard / setting.scale, setting, x)

    @quiet
    def logpdf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """The log of the density at `x`."""
        setting = self._setting(args, kwds)
        return self._marked(setting.logpdf(x), setting, x)

    @quiet
    def cdf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """The probability of a value at or below `x`."""
        setting = self._setting(args, kwds)
        if setting.model.improper_reason is not None:  # such a curve need not end at 1
            x = np.minimum(read_points(x), 1e150)
        return self._marked(setting.at_points(lambda law, z: law.cdf(z), x, (0, 1)), setting, x)

    @quiet
    def logcdf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """The log of `cdf`, precise where that underflows."""
        setting = self._setting(args, kwds)
        logs = setting.at_points(lambda law, z: law.logcdf(z), x, (-np.inf, 0))
        return self._marked(logs, setting, x)

    @quiet
    def sf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """The probability of a value above `x`, precise in the far tail."""
        setting = self._setting(args, kwds)
        setting.require_density()
        return self._marked(setting.at_points(lambda law, z: law.sf(z), x, (1, 0)), setting, x)

    @quiet
    def logsf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """The log of `sf`, precise where that underflows."""
        setting = self._setting(args, kwds)
        setting.require_density()
        logs = setting.at_points(lambda law, z: law.logsf(z), x, (0, -np.inf))
        return self._marked(logs, setting, x)

    @quiet
    def ppf(self, q: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """The inverse of `cdf`."""
        setting = self._setting(args, kwds)
        return self._marked(setting.quantile(-1, q), setting, q, unit=True)

    @quiet
    def isf(self, q: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """The inverse of `sf`, precise in the far tail."""
        setting = self._setting(args, kwds)
        return self._marked(setting.quantile(1, q), setting, q, unit=True)

    def interval(self, confidence: ArrayLike, *args: Any, **kwds: Any) -> tuple[Any, Any]:
        """The central range that holds the probability `confidence`."""
        return super().interval(read_points(confidence), *args, **kwds)

    @quiet
    def support(self, *args: Any, **kwds: Any) -> tuple[Any, Any]:
        """The least and the greatest possible value."""
        setting = self._setting(args, kwds)
        low, high = setting.support()
        return self._marked(low, setting), self._marked(high, setting)

    @quiet
    def rvs(self, *args: Any, **kwds: Any) -> Any:
        """Random draws, with ``size=`` and ``random_state=`` as in scipy."""
        args, (size, seed) = split_off(self._model, args, kwds, size=None, random_state=None)
        setting = self._setting(args, kwds)
        if not setting.can_draw:
            raise ValueError(
                f"Domain error in arguments: see help({self.name}) for the valid shapes. "
                "The scale must not be negative."
            )
        return setting.draws(size, self._random_state if seed is None else random_state_from(seed))

    @quiet
    def stats(self, *args: Any, **kwds: Any) -> Any:
        """The mean, variance, skewness and excess kurtosis named in ``moments="mv"``."""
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
        """E[X^order]: ±inf where it diverges, or nan where it does so both ways."""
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
        """The differential entropy."""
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
        """E[func(X)] over lb < X < ub, or given that if `conditional`.

        The quadrature follows the distribution's own scale and joins. Of scipy's options for
        ``quad``, ``points=`` and ``complex_func=`` are honoured, and tolerances and limits are
        not needed.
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
        """The negative log-likelihood at `theta`: the shapes, then loc and scale.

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
            raise TypeError(f"This tool needs numeric shapes. Pass {self.name}.bind({obj}).")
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
            f"Unknown arguments: {', '.join(sorted(unknown))}. Pass the shapes as args=(…)."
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
            "itself, without shapes; splice() gives a scipy family tails."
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
