"""The classes of what evtmix returns, for annotations and ``isinstance``.

Their constructors are private: get instances from the functions in `evtmix`. Like
``numpy.typing``, this module is imported by name, and ``from evtmix import *`` leaves it out.

Examples
--------
>>> import evtmix
>>> from evtmix.typing import Frozen
>>> def capital(dist: Frozen) -> float:
...     return float(dist.ppf(0.995) - dist.mean())
>>> round(capital(evtmix.gpd(0, 1, 0)), 2)
4.3
"""

from evtmix._core.findings import Finding
from evtmix._families.adapter import Family
from evtmix._families.frozen import Frozen
from evtmix._families.objects import KernelFamily, ObjectFamily
from evtmix._results.backtesting import Backtest
from evtmix._results.base import DerivedResult
from evtmix._results.batch import Batch
from evtmix._results.bootstrap import Bootstrap
from evtmix._results.check import FitCheck
from evtmix._results.comparison import Comparison
from evtmix._results.derived_batch import DerivedBatch
from evtmix._results.ensemble import Ensemble
from evtmix._results.estimate import RiskEstimate
from evtmix._results.peaks import PeaksResult
from evtmix._results.peaks_batch import PeaksBatch
from evtmix._results.posterior import Posterior
from evtmix._results.regression import PeaksRegressionResult, RegressionResult
from evtmix._results.result import FitResult, Profile
from evtmix._results.tail_average import TailAverage
from evtmix._series.clusters import Clusters
from evtmix._series.extremal import ExtremalIndex
from evtmix._thresholds.diagnostics import Diagnostic, Stability
from evtmix._thresholds.selection import Selection

__all__ = [
    "Backtest",
    "Batch",
    "Bootstrap",
    "Clusters",
    "Comparison",
    "DerivedBatch",
    "DerivedResult",
    "Diagnostic",
    "Ensemble",
    "ExtremalIndex",
    "Family",
    "Finding",
    "FitCheck",
    "FitResult",
    "Frozen",
    "KernelFamily",
    "ObjectFamily",
    "PeaksBatch",
    "PeaksRegressionResult",
    "PeaksResult",
    "Posterior",
    "Profile",
    "RegressionResult",
    "RiskEstimate",
    "Selection",
    "Stability",
    "TailAverage",
]
