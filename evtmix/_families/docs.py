"""The families' docstrings, put together from the same parts as the families."""

import re
import textwrap

from evtmix._core.model import Model
from evtmix._fitting.option_table import OPTIONS, names_in

GPD = (
    "The generalised Pareto distribution (GPD) gives the probability 1 − G(y) = (1 + ξy/σ)^(−1/ξ) "
    "to passing the threshold by more than y ≥ 0."
)
_SHAPE = "The tail is heavy if ξ > 0, is exponential if ξ = 0, and has an end if ξ < 0."
_FRACTION = "If it is omitted or None, it is the probability that the bulk's own curve puts there."

_MEANINGS = {
    "nmean": "The normal's mean.",
    "nsd": "The normal's standard deviation.",
    "gshape": "The gamma's shape.",
    "gscale": "The gamma's scale.",
    "wshape": "The Weibull's shape.",
    "wscale": "The Weibull's scale.",
    "lnmean": "The mean of the lognormal's log.",
    "lnsd": "The standard deviation of the lognormal's log.",
    "bshape1": "The beta's first shape.",
    "bshape2": "The beta's second shape.",
    "df": "The degrees of freedom.",
    "bloc": "The location of the bulk.",
    "bscale": "The scale of the bulk.",
    "u": "The threshold, at which the tail begins.",
    "ul": "The lower threshold.",
    "ur": "The upper threshold.",
    "sigmau": "The tail's scale σ, which sets how far values pass the threshold.",
    "sigmaul": "The lower tail's scale σ.",
    "sigmaur": "The upper tail's scale σ.",
    "xi": f"The tail's shape ξ. {_SHAPE}",
    "xil": f"The lower tail's shape ξ. {_SHAPE}",
    "xir": f"The upper tail's shape ξ. {_SHAPE}",
    "phiu": f"The probability φ above u. {_FRACTION}",
    "phiul": f"The probability below ul. {_FRACTION}",
    "phiur": f"The probability above ur. {_FRACTION}",
    "cmu": "The value at which the GPD's weight p(x) passes a half.",
    "ctau": "How gradually the weight passes from the Weibull to the GPD. At 0 it is a step.",
    "epsilon": "The half-width ε of the transition around a threshold. At 0 the join is sharp.",
    "beta": "The power β. The tail is unchanged at 1, heavier below 1, and lighter above 1.",
    "patom": "The probability of the atom, which is the one value with a probability of its own.",
    "bandwidth": "The width λ of the kernels. It is the standard deviation of a gaussian kernel, "
    "and the half-width of any other.",
}
_OBJECTS = {
    "centres": (
        "Centres or array_like",
        "The values cⱼ on which the kernels are centred, which are usually the data. A `Centres` "
        "also names the kernel and any boundary correction.",
    ),
    "components": ("GammaMixture", "The weights, shapes and scales of the gamma components."),
    "spline": ("Spline", "The coefficients, knots and degree of the spline."),
}


def _listed(group: str) -> str:
    """A group's keywords, with their defaults."""
    defaults = {name: OPTIONS[name].default for name in names_in(group)}
    *first, last = (f"``{k}={'' if v is None else format(v, 'g')}``" for k, v in defaults.items())
    return f"{', '.join(first)} and {last}"


_FIT_NOTES = {
    "centres": "``fit`` maximises the leave-one-out likelihood, ``loo_loglik``, and takes the "
    "keywords of `Centres`. ``bind(centres)`` gives a family whose parameters are all numbers. "
    "Use that only to evaluate the distribution, because ``stats.fit`` and ``goodness_of_fit`` "
    "are invalid on the data that are its centres.",
    "components": "``fit`` takes the number of gamma components as ``components=``. By default "
    "it chooses the number by BIC.",
    "spline": f"``fit`` takes {_listed('spline')}. If you give several penalties, it chooses "
    "one by cross-validation.",
}
# The papers that define the named families, under a pattern for their names.
_REFERENCES = {
    "gpd(_l)?": "Pickands, J. (1975). Statistical inference using extreme order statistics. "
    "Annals of Statistics, 3, 119–131.",
    "(norm|gamma|weibull|lognorm|beta)gpd.*": "Behrens, C. N., Lopes, H. F. and Gamerman, D. "
    "(2004). Bayesian analysis of extreme events with threshold estimation. Statistical "
    "Modelling, 4, 227–244.",
    "g[nt]g.*": "Mendes, B. V. M. and Lopes, H. F. (2004). Data driven estimates for mixtures. "
    "Computational Statistics and Data Analysis, 47, 583–598.",
    "(.*kdengpd|gkg).*": "MacDonald, A., Scarrott, C. J., Lee, D., Darlow, B., Reale, M. and "
    "Russell, G. (2011). A flexible extreme value mixture model. Computational Statistics and "
    "Data Analysis, 55, 2137–2157.",
    "mgammagpd.*": "do Nascimento, F. F., Gamerman, D. and Lopes, H. F. (2012). A semiparametric "
    "Bayesian approach to extreme value estimation. Statistics and Computing, 22, 661–675.",
    "psden.*": "Eilers, P. H. C. and Marx, B. D. (1996). Flexible smoothing with B-splines and "
    "penalties. Statistical Science, 11, 89–121.",
    "hpd.*": "Carreau, J. and Bengio, Y. (2009). A hybrid Pareto model for asymmetric fat-tailed "
    "data: the univariate case. Extremes, 12, 53–76.",
    "dwm": "Frigessi, A., Haug, O. and Rue, H. (2002). A dynamic mixture model for unsupervised "
    "tail estimation without threshold selection. Extremes, 5, 219–235.",
    "(itm|trans).*": "Holden, L. and Haug, O. (2013). A mixture model for unsupervised tail "
    "estimation. arXiv:0902.4137.",
    "(?!gtg|trans).*": "Hu, Y. and Scarrott, C. (2018). evmix: an R package for extreme value "
    "mixture modeling, threshold estimation and boundary corrected kernel density estimation. "
    "Journal of Statistical Software, 84(5).",
}


def splice_formula(bulk: str, tails: str, continuous: bool) -> str:
    """`bulk` names the bulk, and may go on after a colon to define its density."""
    name, _, density = bulk.partition(":")
    where, lines = {
        "upper": (
            "a GPD upper tail",
            ["κ·H(x) up to u, with κ = (1 − φ)/H(u)", "1 − φ·(1 − G(x − u)) above"],
        ),
        "lower": (
            "a GPD lower tail",
            [
                "φ·(1 − G(ul − x)) below ul",
                "1 − κ·(1 − H(x)) from ul, with κ = (1 − φ)/(1 − H(ul))",
            ],
        ),
        "both": (
            "a GPD in each tail",
            [
                "φl·(1 − Gl(ul − x)) below ul",
                "φl + κ·(H(x) − H(ul)) between, with κ = (1 − φl − φr)/(H(ur) − H(ul))",
                "1 − φr·(1 − Gr(x − ur)) above ur",
            ],
        ),
    }[tails]
    formula = "    F(x) = " + "\n           ".join(lines)
    text = (
        "The bulk describes the ordinary values, and a tail describes those beyond a threshold. "
        "F is the cdf of the whole distribution, and φ is the probability of a tail. "
        f"h and H are the bulk's density and cdf{':' * bool(density)}{density}. {GPD}"
    )
    if continuous:
        text += " A tail's scale is set to σ = φ/(κ·h(u)), which makes the density continuous."
    title = f"A {name} bulk with {where}{', joined continuously' * continuous}."
    return f"{title}\n\n{formula}\n\n{textwrap.fill(text, 88)}"


def _indented(meaning: str) -> str:
    return textwrap.indent(textwrap.fill(meaning, 84), "    ")


def describe(name: str, model: Model, formula: str, example: str | None = None) -> str:
    """A whole docstring. `example` is the source of arguments at which to freeze the family."""
    lines = [formula, "", "Parameters", "----------"]
    if model.object_name is not None:
        kind, meaning = _OBJECTS[model.object_name]
        lines += [f"{model.object_name} : {kind}", _indented(meaning)]
    for shape in model.shapes:
        optional = ", optional" * (shape.role == "fraction")
        stem = (
            shape.name.rpartition("_")[0]
            if shape.name[-1].isdigit() and "_" in shape.name
            else shape.name
        )
        meaning = _MEANINGS.get(stem, "This parameter has the same meaning as in its scipy family.")
        lines += [f"{shape.name} : array_like{optional}", _indented(meaning)]
    lines += [
        "loc, scale : array_like, optional",
        "    A shift and a factor, as in scipy. The other parameters describe (x − loc)/scale.",
    ]
    notes = [
        "Every method of ``scipy.stats.rv_continuous`` works, and invalid parameters give nan. "
        f"``{name}(*{name}.fit(x))`` is the fitted distribution; see ``help({name}.fit)``."
    ]
    if any(shape.role == "fraction" for shape in model.shapes):
        notes.append(
            "If you leave out a tail's probability φ, pass ``loc`` and ``scale`` by keyword."
        )
    if model.object_name is not None:
        notes.append(_FIT_NOTES[model.object_name])
    lines += ["", "Notes", "-----", "\n\n".join(textwrap.fill(note, 88) for note in notes)]
    if example is not None:
        lines += ["", "References", "----------"]
        papers = (text for pattern, text in _REFERENCES.items() if re.fullmatch(pattern, name))
        for i, paper in enumerate(papers, 1):
            lines.append(textwrap.fill(f".. [{i}] {paper}", 88, subsequent_indent="   "))
        helpers = "".join(
            f"{helper}, " for helper in ("GammaMixture", "Spline") if helper in example
        )
        lines += [
            "",
            "Examples",
            "--------",
            f">>> from evtmix import {helpers}{name}",
            f">>> truth = {name}({example})",
            ">>> x = truth.rvs(2000, random_state=1)",
            f">>> fitted = {name}(*{name}.fit(x))",
            ">>> round(float(fitted.cdf(truth.ppf(0.9))), 1)",
            "0.9",
        ]
    return "\n".join(lines) + "\n"


MIXING = """\
Each component describes one interval between thresholds. The cdf Fⱼ of component j is
evaluated at sⱼ(x), which equals x well inside that interval and levels off smoothly within
ε of each threshold uⱼ (Holden and Haug, 2013):

    F(x) = Σ [Fⱼ(sⱼ(x)) − Fⱼ(uⱼ₋₁)] / Σ [Fⱼ(uⱼ) − Fⱼ(uⱼ₋₁)]

The transitions must not overlap, and each component's support must cover its interval."""

TRANSFORM = """\
    F(x) = H(t(x)),   t(x) = x up to u, and u + (u − m)·[((x − m)/(u − m))^β − 1]/β above

H is the cdf of the base family. The point m < u is the lower end of its support, or its
median if it has no lower end. The idea is Holden and Haug's (2013), and this form of t is
evtmix's own choice."""

HYBRID = f"""\
    f(x) = h(x)/(1 + H(u)) up to u, and g(x − u)/(1 + H(u)) above

h and H are the normal's density and cdf, and g is a GPD density with σ = 1/h(u).
{textwrap.fill(GPD, 88)}
The tail has over half of the probability, so the family suits skewed data only."""
