"""The GPD by L-moments (Hosking and Wallis, 1987)."""

from evtmix._core.errors import option_error
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.gpd import estimate_over_threshold
from evtmix._fitting.request import Request
from evtmix._gpd.search import fit_lmoments


def serves(fitter: Fitter) -> bool:
    return fitter.lone_tail is not None


def fit(fitter: Fitter, request: Request) -> Estimate:
    (side,) = fitter.sides
    if {side.sigma, side.xi} & set(request.fixed):
        raise option_error(
            f"method='lmoments' takes no held {side.sigma} or {side.xi}. To fix either of them, "
            "use the default method."
        )
    return estimate_over_threshold(
        request, side, lambda used, u: fit_lmoments(used.repeated().values - u)
    )
