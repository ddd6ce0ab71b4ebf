"""The named families. Each is a choice of parts, its formula and an example."""

import functools
from typing import Any, NamedTuple

from scipy import stats

from evtmix._bulks.parametric import Beta, Gamma, Lognormal, Normal, Weibull
from evtmix._bulks.scipy_bulk import ScipyBulk
from evtmix._families import docs
from evtmix._families.adapter import Family
from evtmix._families.objects import KernelFamily, ObjectFamily, make_family
from evtmix._fitting.base import Fitter
from evtmix._fitting.bulks.base import BulkSearch
from evtmix._fitting.bulks.gamma_mixture import MixtureSearch
from evtmix._fitting.bulks.kernel import KernelSearch
from evtmix._fitting.bulks.parametric import ParametricSearch
from evtmix._fitting.bulks.spline import SplineSearch
from evtmix._fitting.gpd import GPDFitter
from evtmix._fitting.smooth.fitter import SmoothFitter
from evtmix._fitting.smooth.starts import (
    DynamicStarts,
    HybridStarts,
    TransformStarts,
    TransitionStarts,
)
from evtmix._fitting.spliced.fitter import BulkFitter, SpliceFitter
from evtmix._models.sides import LEFT, SIDES, UPPER

FAMILIES: dict[str, Family] = {}
# The search behind each family that is a bulk alone, to which `splice` can add tails.
BULKS: dict[str, BulkSearch] = {}
# The source of arguments at which each family's docstring, and the test suite, freeze it.
EXAMPLES: dict[str, str] = {}


def named(name: str) -> Family:
    """Saved pickles name this function, so it must stay here."""
    return FAMILIES[name]


def _register(name: str, fitter: Fitter, formula: str, example: str) -> Any:
    doc = docs.describe(name, fitter.model, formula, example)
    FAMILIES[name] = make_family(fitter, name, doc, functools.partial(named, name))
    EXAMPLES[name] = example
    return FAMILIES[name]


class _Bulk(NamedTuple):
    search: BulkSearch
    formula: str
    example: str
    threshold: float  # for the examples


def _alone(name: str, bulk: _Bulk) -> Any:
    BULKS[name] = bulk.search
    title, _, density = bulk.formula.partition(":")
    return _register(
        name, BulkFitter(bulk.search), f"A {title} density.\n\n   {density}", bulk.example
    )


def _spliced(name: str, bulk: _Bulk, tails: str = "upper") -> Any:
    continuous, sides = name.endswith("con"), SIDES[tails]
    scale = "" if continuous else "0.5, "
    example = ", ".join([bulk.example, *(f"{s.sign * bulk.threshold}, {scale}0.2" for s in sides)])
    formula = docs.splice_formula(bulk.formula, tails, continuous)
    return _register(name, SpliceFitter(bulk.search, sides, continuous), formula, example)


_NORMAL = _Bulk(ParametricSearch(Normal()), "normal", "0, 1", 1.2)
_STUDENT = _Bulk(ParametricSearch(ScipyBulk(stats.t)), "Student t", "4, 0, 1", 1.5)
_GAMMA = _Bulk(ParametricSearch(Gamma()), "gamma", "2, 1", 3.5)
_WEIBULL = _Bulk(ParametricSearch(Weibull()), "Weibull", "1.5, 1", 1.6)
_LOGNORMAL = _Bulk(ParametricSearch(Lognormal()), "lognormal", "0, 0.5", 1.8)
_BETA = _Bulk(
    ParametricSearch(Beta()), "beta: u lies in (0, 1), and the tail may pass 1", "2, 4", 0.55
)
_KERNEL = _Bulk(
    KernelSearch(corrected=False),
    "kernel: h(x) = avg k((x − cⱼ)/λ)/λ over the centres",
    "[-1.2, -0.4, 0, 0.3, 1.1], 0.6",
    1.2,
)
_CORRECTED = _Bulk(
    KernelSearch(corrected=True),
    "boundary-corrected kernel: h(x) = avg k((x − cⱼ)/λ)/λ, corrected to live on x ≥ 0",
    "[0.1, 0.4, 0.9, 1.5, 2.6], 0.6",
    2.2,
)
_MIXTURE = _Bulk(
    MixtureSearch(),
    "gamma mixture: h(x) = Σ wₖ·Gamma(x; shapeₖ, scaleₖ)",
    "GammaMixture([0.4, 0.6], [3, 20], [0.4, 0.25])",
    6,
)
_SPLINE = _Bulk(
    SplineSearch(),
    "P-spline: h(x) ∝ exp Σ βⱼ·Bⱼ(x), with B-splines Bⱼ on a finite range",
    "Spline([-4, 0, 1, 0, -3], range(-5, 12, 2), 3)",
    3.8,
)

gpd: Family = _register(
    "gpd",
    GPDFitter(UPPER),
    """The generalised Pareto distribution above a threshold.

    1 − F(x) = (1 + ξ(x − u)/σ)^(−1/ξ) for x ≥ u, which is exp(−(x − u)/σ) at ξ = 0

``fit(x, fu=u)`` fits the values above u and ignores the rest, so it gives the distribution
of exceedances only. With no threshold, u is the minimum and every value counts.
``fit`` also takes ``method="lmoments"``.""",
    "1, 0.5, 0.2",
)
gpd_l: Family = _register(
    "gpd_l",
    GPDFitter(LEFT),
    """The generalised Pareto distribution below a threshold, which is the mirror image of `gpd`.

    F(x) = (1 + ξ(ul − x)/σ)^(−1/ξ) for x ≤ ul, which is exp(−(ul − x)/σ) at ξ = 0

``fit(x, ful=ul)`` fits the values below ul and ignores the rest, so it gives the distribution
of exceedances only. With no threshold, ul is the maximum and every value counts.
``fit`` also takes ``method="lmoments"``.""",
    "-1, 0.5, 0.2",
)

normgpd: Family = _spliced("normgpd", _NORMAL)
normgpdcon: Family = _spliced("normgpdcon", _NORMAL)
gammagpd: Family = _spliced("gammagpd", _GAMMA)
gammagpdcon: Family = _spliced("gammagpdcon", _GAMMA)
weibullgpd: Family = _spliced("weibullgpd", _WEIBULL)
weibullgpdcon: Family = _spliced("weibullgpdcon", _WEIBULL)
lognormgpd: Family = _spliced("lognormgpd", _LOGNORMAL)
lognormgpdcon: Family = _spliced("lognormgpdcon", _LOGNORMAL)
betagpd: Family = _spliced("betagpd", _BETA)
betagpdcon: Family = _spliced("betagpdcon", _BETA)
gng: Family = _spliced("gng", _NORMAL, "both")
gngcon: Family = _spliced("gngcon", _NORMAL, "both")
gtg: Family = _spliced("gtg", _STUDENT, "both")
gtgcon: Family = _spliced("gtgcon", _STUDENT, "both")

kden: KernelFamily = _alone("kden", _KERNEL)
kdengpd: KernelFamily = _spliced("kdengpd", _KERNEL)
kdengpdcon: KernelFamily = _spliced("kdengpdcon", _KERNEL)
gkg: KernelFamily = _spliced("gkg", _KERNEL, "both")
gkgcon: KernelFamily = _spliced("gkgcon", _KERNEL, "both")
bckden: KernelFamily = _alone("bckden", _CORRECTED)
bckdengpd: KernelFamily = _spliced("bckdengpd", _CORRECTED)
bckdengpdcon: KernelFamily = _spliced("bckdengpdcon", _CORRECTED)

mgamma: ObjectFamily = _alone("mgamma", _MIXTURE)
mgammagpd: ObjectFamily = _spliced("mgammagpd", _MIXTURE)
mgammagpdcon: ObjectFamily = _spliced("mgammagpdcon", _MIXTURE)
psden: ObjectFamily = _alone("psden", _SPLINE)
psdengpd: ObjectFamily = _spliced("psdengpd", _SPLINE)
psdengpdcon: ObjectFamily = _spliced("psdengpdcon", _SPLINE)

hpd: Family = _register(
    "hpd",
    SmoothFitter(HybridStarts(smooth=True)),
    f"The hybrid Pareto, whose density and slope are continuous.\n\n{docs.HYBRID}\n"
    "Here ξ > −1 and u = nmean + nsd·√W((1 + ξ)²/2π), with Lambert's W.",
    "0, 1, 0.2",
)
hpdcon: Family = _register(
    "hpdcon",
    SmoothFitter(HybridStarts(smooth=False)),
    f"The hybrid Pareto with a free threshold, whose density is continuous.\n\n{docs.HYBRID}",
    "0, 1, 0.8, 0.2",
)
dwm: Family = _register(
    "dwm",
    SmoothFitter(DynamicStarts()),
    """The dynamically weighted mixture of a Weibull density h and a GPD density g from 0.

    f(x) = [(1 − p(x))·h(x) + p(x)·g(x)]/Z for x > 0,   p(x) = ½ + arctan((x − cmu)/ctau)/π

Z makes it integrate to 1 (Frigessi, Haug and Rue, 2002).""",
    "2, 1, 1.5, 0.3, 1, 0.2",
)
itmnormgpd: Family = _register(
    "itmnormgpd",
    SmoothFitter(TransitionStarts(Normal(), SIDES["upper"])),
    f"A normal that passes smoothly into a GPD starting at u. Also called itm.\n\n{docs.MIXING}",
    "0, 1, 0.5, 0.8, 1.5, 0.2",
)
itm: Family = itmnormgpd
itmweibullgpd: Family = _register(
    "itmweibullgpd",
    SmoothFitter(TransitionStarts(Weibull(), SIDES["upper"])),
    f"A Weibull that passes smoothly into a GPD starting at u ≥ ε.\n\n{docs.MIXING}",
    "2, 1, 0.4, 1.2, 1, 0.2",
)
itmgng: Family = _register(
    "itmgng",
    SmoothFitter(TransitionStarts(Normal(), SIDES["both"])),
    f"A normal that passes smoothly into a GPD starting at each threshold.\n\n{docs.MIXING}",
    "0, 1, 0.4, -0.8, 1.5, 0.1, 0.9, 2, 0.2",
)
transnorm: Family = _register(
    "transnorm",
    SmoothFitter(TransformStarts(Normal())),
    f"A normal with its upper tail transformed.\n\n{docs.TRANSFORM}",
    "0, 1, 0.8, 0.4",
)
transweibull: Family = _register(
    "transweibull",
    SmoothFitter(TransformStarts(Weibull())),
    f"A Weibull with its upper tail transformed.\n\n{docs.TRANSFORM}",
    "2, 1, 1.2, 0.4",
)
