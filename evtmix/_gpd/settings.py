"""The constants of ``method="tail"`` that have changed between releases.

A fit records its revision of them, so that whatever is computed from it later uses the same ones.
A revision that has been released must never be edited. Add another.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple


class Student(NamedTuple):
    """The centre and scale of a Student t distribution of ξ."""

    centre: float
    scale: float


class Quadrature(NamedTuple):
    """How finely a posterior is integrated.

    A grid has this many `rows` of ξ and `columns` of σ, and is placed by a search that has
    `search_rows`. The greatest excesses, which decide ξ and the support, are `kept` as they are.
    The rest go in panels of this `panel_width` in the fourth root of the count above them, which
    gives each panel about the same error in the log-likelihood. In a very heavy tail that would
    leave values of quite different sizes together, so a panel is halved while they differ by more
    than the `panel_ratio`. The mode of σ only centres a row, so Newton's method for it stops at a
    step of under `mode_step` standard deviations. With σ held, a posterior can rise steeply from
    the least shape that holds the data, so there are `held_scale_rows`, which cost little.
    """

    rows: int
    columns: int
    search_rows: int
    kept: int
    panel_width: float
    mode_step: float
    held_scale_rows: int
    panel_ratio: float = math.inf


@dataclass(frozen=True)
class Settings:
    """The default prior on ξ, the standard deviation of the drift's narrow step in log σ and in ξ
    alike, and the quadratures of a tail and of a band below it.

    The prior is a mixture. Over k exceedances its `heavy` part has the weight
    `heavy_share`·k/(k + `heavy_count`), so that a few large values cannot select it.
    """

    ordinary: Student
    heavy: Student
    heavy_share: float
    heavy_count: float
    narrow_step: float
    quadrature: Quadrature
    band_quadrature: Quadrature


# The rows of the first lie about half a standard deviation apart. The second takes two thirds of
# the time. Beside a far finer one, both typically err by 0.1% to 0.4% of an interval's width, where
# the finite number of draws adds 1% to 2%. Wider panels would bias heavy tails. Its ratio is seldom
# reached unless ξ is near 1 or more.
_FINER = Quadrature(28, 15, 20, kept=10, panel_width=0.33, mode_step=1, held_scale_rows=28)
_FASTER = Quadrature(
    24, 13, 12, kept=6, panel_width=0.4, mode_step=3, held_scale_rows=200, panel_ratio=2
)
# A band's scale is only integrated over, which needs fewer columns than drawing it. Its shape is
# often cut off at −1, which needs more rows. A band of few values says little about its shape, so
# the range that the search gives it matters, and that is the same in every revision.
_FOR_BANDS = _FASTER._replace(rows=28, columns=9, search_rows=_FINER.search_rows)

# All were chosen on the league. The first prior draws every shape towards 0.15, which puts the far
# quantiles of heavy tails about 30% too low. The second adds a heavy part, with as little weight as
# brings that near 10%, since more raises the error on lognormal and real tails. Its ordinary part
# is lower and its steps are shorter, which wins back on light tails most of what that costs.
REVISIONS = {
    1: Settings(Student(0.15, 0.28), Student(0.95, 0.2), 0.0, 150, 0.2, _FINER, _FINER),
    2: Settings(Student(0.08, 0.26), Student(0.95, 0.2), 0.6, 150, 0.15, _FINER, _FINER),
    3: Settings(Student(0.08, 0.26), Student(0.95, 0.2), 0.6, 150, 0.15, _FASTER, _FOR_BANDS),
}
# What was saved with no record of its revision has the first.
FIRST_REVISION, LATEST_REVISION = min(REVISIONS), max(REVISIONS)
