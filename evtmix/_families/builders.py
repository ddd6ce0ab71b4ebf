"""New families from scipy's. Saved pickles name these functions, so they must stay here."""

import functools
import math
import numbers
from typing import Any

import numpy as np
from scipy import stats

from evtmix._bulks.scipy_bulk import ScipyBulk
from evtmix._core.errors import check_choice, check_count, plain
from evtmix._core.limits import MAX_CDF_COMPONENTS
from evtmix._families import docs
from evtmix._families.adapter import Family, can_be_fitted, fitter_of, model_of
from evtmix._families.named import BULKS
from evtmix._families.objects import ObjectFamily, make_family
from evtmix._fitting.atom import AtomFitter
from evtmix._fitting.base import Fitter
from evtmix._fitting.bulks.parametric import ParametricSearch
from evtmix._fitting.smooth.fitter import SmoothFitter
from evtmix._fitting.smooth.starts import ComponentStarts, TransformStarts
from evtmix._fitting.spliced.fitter import BulkFitter, SpliceFitter
from evtmix._models.sides import SIDES

_TAIL_NAMES = {name for sides in SIDES.values() for side in sides for name in side[1:]}


def splice(bulk: Any, *, tails: str = "upper", continuous: bool = False) -> Family:
    """Build a family with `bulk` in the middle and a generalised Pareto tail at one end or both.

    Parameters
    ----------
    bulk : scipy.stats.rv_continuous
        The family for the ordinary values, short of the thresholds. It may be any continuous scipy
        family, or one of `kden`, `bckden`, `mgamma` and `psden`. A scipy family's own parameters
        come first, followed by its location and scale as ``bloc, bscale``. If one of its names is
        already used by a tail, it gains the prefix b. If its support has a finite end with no tail
        beyond it, ``fit`` keeps that end at its standard place, such as 0 for a gamma, unless you
        fix it elsewhere or give a starting value.
    tails : {"upper", "lower", "both"}
        The ends that get a tail. An upper tail adds the parameters ``u, sigmau, xi, [phiu]``, and a
        lower tail adds ``ul, sigmaul, xil, [phiul]``. With both, they are named as in `gng`.
    continuous : bool
        Whether each tail's scale is set so that the density is continuous, as in `normgpdcon`.

    Returns
    -------
    Family
        The new family. If the bulk is a kernel estimate, a gamma mixture or a spline, the first
        parameter is the object that describes it.

    References
    ----------
    .. [1] Behrens, C. N., Lopes, H. F. and Gamerman, D. (2004). Bayesian analysis of extreme
       events with threshold estimation. Statistical Modelling, 4, 227–244.

    Examples
    --------
    >>> from scipy import stats
    >>> from evtmix import splice
    >>> splice(stats.logistic, tails="lower").shapes
    'bloc, bscale, ul, sigmaul, xil, phiul'
    """
    check_choice("tails", tails, SIDES)
    continuous = plain(continuous)
    if not isinstance(continuous, bool | np.bool_):
        raise TypeError(f"continuous must be True or False, not {continuous!r}.")
    if isinstance(bulk, ObjectFamily) and bulk.name in BULKS:
        search = BULKS[bulk.name]
    else:
        search = ParametricSearch(ScipyBulk(_check_family(bulk), _TAIL_NAMES))
    fitter = SpliceFitter(search, SIDES[tails], bool(continuous))
    name = f"{bulk.name}_{tails}_gpd{'con' * bool(continuous)}"
    formula = docs.splice_formula(bulk.name, tails, bool(continuous))
    recipe = functools.partial(splice, bulk, tails=tails, continuous=bool(continuous))
    return _build(fitter, name, formula, recipe)


def cdfmix(*components: Any) -> Family:
    """Build a family that passes smoothly from each component to the next, from left to right.

    Parameters
    ----------
    *components : scipy.stats.rv_continuous
        Two to six continuous scipy families. The new family's parameters start with those of each
        component, including ``loc`` and ``scale``, with the suffixes ``_1``, ``_2`` and so on. Then
        comes each threshold with the half-width of the transition around it:
        ``u_1, epsilon_1, u_2, …``. ``fit`` treats a finite outer end of the support as it does for
        `splice`.

    Returns
    -------
    Family
        The new family, whose docstring gives its formula.

    References
    ----------
    .. [1] Holden, L. and Haug, O. (2013). A mixture model for unsupervised tail estimation.
       arXiv:0902.4137.

    Examples
    --------
    >>> from scipy import stats
    >>> from evtmix import cdfmix
    >>> cdfmix(stats.norm, stats.t).shapes
    'loc_1, scale_1, df_2, loc_2, scale_2, u_1, epsilon_1'
    """
    check_count("The number of components", len(components), 2, MAX_CDF_COMPONENTS)
    parts = [
        ScipyBulk(_check_family(family), ("u", "epsilon"), ("loc", "scale"), f"_{j}")
        for j, family in enumerate(components, 1)
    ]
    names = [family.name for family in components]
    formula = f"A smooth passage through {', '.join(names)}.\n\n{docs.MIXING}"
    recipe = functools.partial(cdfmix, *components)
    return _build(
        SmoothFitter(ComponentStarts(parts)), "_".join(["cdfmix", *names]), formula, recipe
    )


def transformed(base: Any) -> Family:
    """Build a family that bends the upper tail of `base` beyond a threshold, as `transnorm` does.

    Parameters
    ----------
    base : scipy.stats.rv_continuous
        Any continuous scipy family. Its own parameters come first, followed by
        ``bloc, bscale, u, beta``. ``fit`` treats a finite end of its support as it does for
        `splice`.

    Returns
    -------
    Family
        The new family, whose docstring gives its formula.

    References
    ----------
    .. [1] Holden, L. and Haug, O. (2013). A mixture model for unsupervised tail estimation.
       arXiv:0902.4137.

    Examples
    --------
    >>> from scipy import stats
    >>> from evtmix import transformed
    >>> transformed(stats.gamma).shapes
    'a, bloc, bscale, u, beta'
    """
    fitter = SmoothFitter(TransformStarts(ScipyBulk(_check_family(base), ("u", "beta"))))
    formula = f"The {base.name} family with its upper tail transformed.\n\n{docs.TRANSFORM}"
    return _build(fitter, f"transformed_{base.name}", formula, functools.partial(transformed, base))


def with_atom(family: Any, at: float = 0.0) -> Any:
    """Build a family in which one value has a probability of its own, as zero does in rainfall.

    Such a value is called an atom. The new parameter ``patom`` is the probability of exactly `at`,
    and all other values follow `family`. The ``cdf`` jumps by ``patom`` there, and moments and risk
    measures include the atom. The ``pdf`` describes only the continuous part, so it integrates to 1
    − ``patom``. ``fit`` fits `family` to the other values, and passes its options on.

    Parameters
    ----------
    family : scipy.stats.rv_continuous
        Any continuous family from evtmix or scipy. ``patom`` becomes the first parameter, or the
        second if the first is an object such as `Centres`. A scipy family's location and scale
        become ``bloc, bscale``, as in `splice`.
    at : float
        The value that has its own probability, before ``loc`` and ``scale`` are applied.

    Returns
    -------
    Family
        The new family. Its ``fit`` does not accept truncation, or censored values whose range
        includes the atom.

    Examples
    --------
    >>> from scipy import stats
    >>> from evtmix import with_atom
    >>> rain = with_atom(stats.gamma)
    >>> rain.shapes
    'patom, a, bloc, bscale'
    >>> float(rain.cdf(0, 0.4, 2, 0, 1))
    0.4
    """
    at = plain(at)
    if isinstance(at, bool) or not (isinstance(at, numbers.Real) and math.isfinite(at)):
        raise ValueError(
            f"at={at!r} is invalid. Give the one finite value that is to have a probability of "
            "its own."
        )
    if isinstance(family, Family) and can_be_fitted(family):
        fitter = fitter_of(family)
        if fitter.atom is not None:
            raise TypeError(
                f"{family.name} has an atom already, which is a value with a probability of its "
                "own. A family can have only one."
            )
    else:
        fitter = BulkFitter(ParametricSearch(ScipyBulk(_check_family(family), ("patom",))))
    formula = (
        f"The {family.name} family with a point mass at {at:g}.\n\n"
        f"    F(x) = patom·[x ≥ {at:g}] + (1 − patom)·H(x)\n\nH is the cdf of {family.name}."
    )
    recipe = functools.partial(with_atom, family, at=float(at))
    return _build(AtomFitter(fitter, float(at)), f"{family.name}_atom", formula, recipe)


def _build(fitter: Fitter, name: str, formula: str, recipe: "functools.partial[Family]") -> Family:
    return make_family(fitter, name, docs.describe(name, fitter.model, formula), recipe)


def _check_family(family: Any) -> Any:
    if not isinstance(family, stats.rv_continuous) or isinstance(family, ObjectFamily):
        raise TypeError(
            f"Expected a continuous scipy family with numeric shapes, not {family!r}. Pass the "
            "family itself, such as scipy.stats.gamma, without freezing it."
        )
    if isinstance(family, Family) and model_of(family).atom is not None:
        raise TypeError(
            f"{family.name} has an atom, and so is not continuous. Build the continuous family "
            "first, and apply with_atom last."
        )
    return family
