"""Extreme value mixture distributions that drop into scipy.stats.

``autofit(x).value_at_risk(0.999)`` gives a far quantile with its interval. ``gng(*gng.fit(x))``
fits a family as scipy does. ``fit(gng, x)`` gives the same fit with standard errors, notes, plots
and a bootstrap, and ``sample_posterior(gng, x)`` a Bayesian one.

``fit_peaks`` gives return levels in years from a time series, ``regress`` lets a distribution
depend on covariates, and ``fit_many`` fits many series at once. A result's ``total`` describes the
sum of a year's losses. The public interface is exactly ``__all__``.
"""

from evtmix import _former_places  # noqa: F401
from evtmix._api.autofit import autofit
from evtmix._api.fit import fit, from_json
from evtmix._api.fit_many import fit_many
from evtmix._api.fit_peaks import fit_peaks
from evtmix._api.posterior import sample_posterior
from evtmix._api.regress import regress
from evtmix._bulks.gamma_mixture import GammaMixture
from evtmix._bulks.kernel.centres import Centres
from evtmix._bulks.spline import Spline
from evtmix._core.findings import FitWarning
from evtmix._families.builders import cdfmix, splice, transformed, with_atom
from evtmix._families.named import (
    bckden,
    bckdengpd,
    bckdengpdcon,
    betagpd,
    betagpdcon,
    dwm,
    gammagpd,
    gammagpdcon,
    gkg,
    gkgcon,
    gng,
    gngcon,
    gpd,
    gpd_l,
    gtg,
    gtgcon,
    hpd,
    hpdcon,
    itm,
    itmgng,
    itmnormgpd,
    itmweibullgpd,
    kden,
    kdengpd,
    kdengpdcon,
    lognormgpd,
    lognormgpdcon,
    mgamma,
    mgammagpd,
    mgammagpdcon,
    normgpd,
    normgpdcon,
    psden,
    psdengpd,
    psdengpdcon,
    transnorm,
    transweibull,
    weibullgpd,
    weibullgpdcon,
)
from evtmix._inference.bayes.point_process import PointProcessPrior, QuantilePrior
from evtmix._periods.compound import compound
from evtmix._results.backtesting import backtest
from evtmix._results.comparison import compare
from evtmix._results.result import FitResult
from evtmix._risk.functions import (
    exceedance_probability,
    expected_shortfall,
    layer_loss,
    mean_excess,
    return_level,
    return_period,
    value_at_risk,
)
from evtmix._series.clusters import decluster
from evtmix._series.extremal import extremal_index
from evtmix._thresholds.diagnostics import hill, mean_residual_life, parameter_stability, pickands
from evtmix._thresholds.selection import select_threshold

__all__ = [
    "Centres",
    "FitResult",
    "FitWarning",
    "GammaMixture",
    "PointProcessPrior",
    "QuantilePrior",
    "Spline",
    "autofit",
    "backtest",
    "bckden",
    "bckdengpd",
    "bckdengpdcon",
    "betagpd",
    "betagpdcon",
    "cdfmix",
    "compare",
    "compound",
    "decluster",
    "dwm",
    "exceedance_probability",
    "expected_shortfall",
    "extremal_index",
    "fit",
    "fit_many",
    "fit_peaks",
    "from_json",
    "gammagpd",
    "gammagpdcon",
    "gkg",
    "gkgcon",
    "gng",
    "gngcon",
    "gpd",
    "gpd_l",
    "gtg",
    "gtgcon",
    "hill",
    "hpd",
    "hpdcon",
    "itm",
    "itmgng",
    "itmnormgpd",
    "itmweibullgpd",
    "kden",
    "kdengpd",
    "kdengpdcon",
    "layer_loss",
    "lognormgpd",
    "lognormgpdcon",
    "mean_excess",
    "mean_residual_life",
    "mgamma",
    "mgammagpd",
    "mgammagpdcon",
    "normgpd",
    "normgpdcon",
    "parameter_stability",
    "pickands",
    "psden",
    "psdengpd",
    "psdengpdcon",
    "regress",
    "return_level",
    "return_period",
    "sample_posterior",
    "select_threshold",
    "splice",
    "transformed",
    "transnorm",
    "transweibull",
    "value_at_risk",
    "weibullgpd",
    "weibullgpdcon",
    "with_atom",
]
