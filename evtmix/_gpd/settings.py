"""The constants of ``method="tail"`` that have changed between releases.

A fit records its revision of them, so that whatever is computed from it later uses the same ones.
A revision that has been released must never be edited. Add another.
"""

from dataclasses import dataclass
from typing import NamedTuple


class Student(NamedTuple):
    """The centre and scale of a Student t distribution of ξ."""

    centre: float
    scale: float


@dataclass(frozen=True)
class Settings:
    """The default prior on ξ, and the standard deviation of the drift's narrow step.

    The prior is a mixture. Over k exceedances its `heavy` part has the weight
    `heavy_share`·k/(k + `heavy_count`), so that a few large values cannot select it.
    """

    ordinary: Student
    heavy: Student
    heavy_share: float
    heavy_count: float
    narrow_step: float


# All were chosen on the league. The first prior draws every shape towards 0.15, which puts the far
# quantiles of heavy tails about 30% too low. The second adds a heavy part, with as little weight as
# brings that near 10%, since more raises the error on lognormal and real tails. Its ordinary part
# is lower and its steps are shorter, which wins back on light tails most of what that costs.
REVISIONS = {
    1: Settings(Student(0.15, 0.28), Student(0.95, 0.2), 0.0, 150, narrow_step=0.2),
    2: Settings(Student(0.08, 0.26), Student(0.95, 0.2), 0.6, 150, narrow_step=0.15),
}
# What was saved with no record of its revision has the first.
FIRST_REVISION, LATEST_REVISION = min(REVISIONS), max(REVISIONS)
