"""The kernel bulks as models: centres first, then a bandwidth."""

import functools
import math
from typing import Any

from evtmix._bulks.kernel.asymmetric import BetaKernel, GammaKernel
from evtmix._bulks.kernel.base import Estimator
from evtmix._bulks.kernel.centres import Centres, check_centres, distinct_centres
from evtmix._bulks.kernel.interpolation import BandwidthInterpolator
from evtmix._bulks.kernel.plain import Copula, CutNorm, LogTrans, Plain, Reflect
from evtmix._bulks.kernel.strip import Strip
from evtmix._bulks.kernel.variable import estimator_of
from evtmix._core.law import Law, law_per_value
from evtmix._core.model import Model, ObjectModel, Shape, scale
from evtmix._numerics.arrays import Real
from evtmix._numerics.kernels import KERNELS

# Steps in the log of the bandwidth, at which six nodes interpolate to about 1e-12 and 1e-6 a value.
_FINE_STEP, _COARSE_STEP = 0.02, 0.15

_CORRECTIONS: dict[str, type[Estimator]] = {
    "simple": Strip,
    "renorm": Strip,
    "cutnorm": CutNorm,
    "reflect": Reflect,
    "logtrans": LogTrans,
    "gamma1": GammaKernel,
    "gamma2": GammaKernel,
    "beta1": BetaKernel,
    "beta2": BetaKernel,
    "copula": Copula,
}


@functools.lru_cache(maxsize=2)
def _recent(kind: type[Estimator], centres: Centres, bandwidth: float) -> Estimator:
    """An estimate keeps its tables, so successive calls on one distribution share them."""
    return estimator_of(kind, centres, bandwidth)


class BoundKernel(Model):
    def __init__(self, centres: Centres, corrected: bool) -> None:
        self.centres, self.corrected = centres, corrected
        self.kind = _CORRECTIONS[centres.bcmethod or "simple"] if corrected else Plain
        unit: Any = "none" if self.kind.unitless else "scale"
        self.shapes = (Shape("bandwidth", unit, 0.0, self.kind.bandwidth_limit(centres)),)

    def law(self, *values: Real) -> Law:
        return law_per_value(lambda width: _recent(self.kind, self.centres, float(width)), *values)

    @property
    def widest_support(self) -> tuple[float, float]:
        return 0.0 if self.corrected else -math.inf, self.centres.xmax or math.inf

    def for_many_draws(self, *, exact: bool) -> Model:
        # A compact kernel's functions have kinks in the bandwidth, which limit any interpolation.
        kinked = KERNELS[self.centres.kernel].bends.size > 0
        if exact and kinked:
            return self
        step = _FINE_STEP if exact or kinked else _COARSE_STEP
        return BandwidthInterpolator(self, self.kind, self.centres, step, rough=not exact)

    @property
    def improper_reason(self) -> str | None:
        centres = self.centres
        negative = centres.nn == "none" and centres.bcmethod in (None, "simple")
        if self.corrected and (negative or not centres.proper):
            return (
                "With proper=False or nn='none' the curve is not a density, so it has only pdf, "
                "cdf and a likelihood. Use proper=True with nn='jf96' or 'zero' for the rest."
            )
        return None


class KernelBulk(ObjectModel):
    object_name = "centres"
    shapes = (scale("bandwidth"),)

    def __init__(self, corrected: bool) -> None:
        self.corrected = corrected

    @property
    def widest_support(self) -> tuple[float, float]:
        return 0.0 if self.corrected else -math.inf, math.inf

    def coerce(self, obj: Any) -> Centres:
        centres = obj if isinstance(obj, Centres) else Centres(obj)
        if self.corrected and centres.bcmethod is None and distinct_centres(centres)[0][0] < 0:
            check_centres(centres)
        if not self.corrected and centres.bcmethod is not None:
            raise ValueError(
                f"These centres ask for bcmethod={centres.bcmethod!r}, which this family does not "
                "apply. Use bckden or bckdengpd, or leave bcmethod out."
            )
        return centres

    def bind(self, obj: Any) -> BoundKernel:
        return BoundKernel(obj, self.corrected)
