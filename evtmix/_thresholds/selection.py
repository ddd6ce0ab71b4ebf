"""Choosing one threshold automatically."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evtmix._core.errors import check_choice, check_count
from evtmix._core.limits import MIN_TAIL_SHAPE
from evtmix._core.seeds import generator
from evtmix._core.tables import data_frame
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array, quiet
from evtmix._plots.thresholds import plot_scores
from evtmix._thresholds.eqd import eqd
from evtmix._thresholds.gonzalez import mean_log_density, rise_over_mean
from evtmix._thresholds.oriented import orient, read_candidates, read_oriented, written_out

SELECTORS = {
    "eqd": "Expected quantile discrepancy",
    "gonzalez-a": "Mean log density",
    "gonzalez-b": "Rise of the mean log density",
}


@dataclass(frozen=True, eq=False)
class Selection:
    """A chosen threshold with the scores of its rivals, as `select_threshold` returns it.

    Attributes
    ----------
    threshold : float
        The threshold that was chosen.
    candidates, score : ndarray
        The usable candidates in ascending order, and the score of each. The least score wins
        for "eqd", and the greatest for the González methods.
    method, tail : str
        The method and the tail that were asked for.

    Examples
    --------
    >>> from evtmix import gpd, select_threshold
    >>> choice = select_threshold(gpd.rvs(0, 1, 0.2, size=300, random_state=1), thresholds=[0, 1])
    >>> choice.candidates.tolist(), choice.threshold
    ([0.0, 1.0], 0.0)
    """

    threshold: float
    candidates: Array
    score: Array
    method: str
    tail: str

    def to_frame(self) -> Any:
        """Return a pandas table of each candidate's ``score``, and whether it was ``chosen``."""
        columns = {"score": self.score, "chosen": self.candidates == self.threshold}
        return data_frame(columns, {"threshold": self.candidates})

    def plot(self, ax: Any = None) -> Any:
        """Draw the score against the candidates, marking the choice.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib axes
        """
        return plot_scores(ax, self.candidates, self.score, self.threshold, SELECTORS[self.method])


@quiet
def select_threshold(
    data: ArrayLike,
    *,
    method: str = "eqd",
    thresholds: ArrayLike | None = None,
    tail: str = "upper",
    fxi: float | None = None,
    bandwidth: float | str = "bcv",
    kernel: str = "gaussian",
    n_resamples: int = 100,
    rng: int | np.random.Generator | None = None,
    nan_policy: str = "raise",
    counts: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    truncation: Any = None,
    resolution: float | None = None,
    progress: bool | None = None,
) -> Selection:
    """Choose the threshold beyond which a generalised Pareto distribution (GPD) fits the data.

    Parameters
    ----------
    data : array_like
        The values of one variable.
    method : {"eqd", "gonzalez-a", "gonzalez-b"}
        "eqd" (Murphy, Tawn and Varty) minimises the gap between fitted and observed quantiles
        over resamples. The other two (González, Rodriguez and Sued) score a kernel estimate
        joined to a GPD. Prefer B to A, which drifts outwards when the bandwidth is small.
    thresholds : array_like, optional
        The candidate thresholds. For "eqd" the default is the 0, 5, …, 95% quantiles. For the other
        methods it is 100 even steps from the 75% order statistic to the last threshold with 20
        values beyond it. Where values are tied, the candidates move to the middle of the gap
        between distinct values.
    tail : {"upper", "lower"}
        The tail to use. Thresholds stay in the data's units and sign.
    fxi : float, optional
        A value at which to fix the GPD's shape ξ.
    bandwidth : float, "ucv" or "bcv"
        The kernels' width, for the González methods. Give a number, or choose it by unbiased
        ("ucv") or biased ("bcv") cross-validation.
    kernel : str
        The kernel for the González methods, named as in `Centres`.
    n_resamples : int
        The number of resamples at each candidate, for "eqd".
    rng : int or Generator, optional
        The seed or generator for "eqd". By default a fixed seed is used, so that the choice is
        repeatable.
    nan_policy : {"raise", "omit"}
        Whether missing values raise an error or are left out.
    counts, weights, truncation, resolution : optional
        These are described in `Family.fit`. The methods need exact values in rank order, so they
        accept only counts, and truncation at a single point short of the tail.
    progress : bool, optional
        Whether to show a tqdm bar. By default a long run does, on a terminal or in a notebook,
        when tqdm is installed.

    Returns
    -------
    Selection
        The chosen ``threshold``, with each candidate's score and ``plot``.

    References
    ----------
    .. [1] Murphy, C., Tawn, J. A. and Varty, Z. Automated threshold selection and associated
       inference uncertainty for univariate extremes. arXiv:2310.17999.
    .. [2] González, J., Rodriguez, D. and Sued, M. (2013). Threshold selection for extremes under
       a semiparametric model. Statistical Methods & Applications, 22, 481–500.

    Examples
    --------
    >>> import numpy as np
    >>> from evtmix import select_threshold
    >>> rng = np.random.default_rng(1)
    >>> x = np.append(rng.uniform(0, 5, 1900), 5 + rng.exponential(2, 100))
    >>> round(select_threshold(x, method="gonzalez-b").threshold)
    5
    """
    check_choice("method", method, SELECTORS)
    n_resamples = check_count("n_resamples", n_resamples)
    if fxi is not None and not (isinstance(fxi, numbers.Real) and MIN_TAIL_SHAPE <= fxi < math.inf):
        raise ValueError(f"fxi={fxi!r} is invalid. Fix the tail's shape at a number, -1 or more.")
    sample, sign = read_oriented(
        data,
        tail,
        nan_policy,
        counts=counts,
        weights=weights,
        truncation=truncation,
        resolution=resolution,
    )
    given = None if thresholds is None else orient(read_candidates(thresholds), sign)
    x = written_out(sample if given is None else sample.tied_to(given), "select_threshold")
    u, score = _scores(x, method, given, fxi, bandwidth, kernel, n_resamples, rng, progress)
    best = u[_ranking(method, score)[0]]
    return Selection(float(sign * best), orient(u, sign), score[::sign], method, tail)


def rank_thresholds(sample: Observations, method: str, sign: int) -> Array:
    """A method's default candidates, best first."""
    u, score = _scores(
        written_out(
            sample if sign > 0 else sample.mirrored(), f"thresholds={method!r}", rounded=True
        ),
        method,
    )
    return sign * u[_ranking(method, score)]


def _scores(
    x: Array,
    method: str,
    u: Array | None = None,
    xi: float | None = None,
    bandwidth: float | str = "bcv",
    kernel: str = "gaussian",
    n_resamples: int = 100,
    rng: int | np.random.Generator | None = None,
    progress: bool | None = False,
) -> tuple[Array, Array]:
    if method == "eqd":
        u, score = eqd(x, u, xi, n_resamples, generator(0 if rng is None else rng), progress)
    else:
        u, score = mean_log_density(x, u, xi, bandwidth, kernel, progress)
    if not (fitted := np.isfinite(score)).any():
        raise ValueError(
            "The tail's likelihood has no maximum at any candidate, as values tie just beyond "
            "each. Give thresholds that lie between the distinct values."
        )
    return u[fitted], rise_over_mean(score[fitted]) if method == "gonzalez-b" else score[fitted]


def _ranking(method: str, score: Array) -> Any:
    return np.argsort(score if method == "eqd" else -score, kind="stable")
