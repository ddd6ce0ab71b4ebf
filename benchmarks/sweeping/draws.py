"""The random choices of one run, and the data and counts that several parts share."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.awkward import KINDS, awkward
from tests.datasets import NAMES, load

COUNTS = {
    "rare": 1e-3,
    "few": 2,
    "usual": 200,
    "many": 1e6,
    "exactly-1": stats.binom(1, 1),
    "exactly-365": stats.binom(365, 1),
    "none": stats.binom(5, 0),
    "dispersed": stats.nbinom(0.3, 0.01),
    "shifted": stats.poisson(3, loc=2),
    "uniform": stats.randint(0, 12),
}
PAST_COUNTS = [[40], [0, 0, 1], [7, 7, 7, 7], [90, 110, 95, 130, 80], [0, 500, 2, 1, 30]]


class Draw:
    """Choices that follow from the run's `number`. Its `label` lists those made so far."""

    def __init__(self, number):
        self.number, self.rng, self.label = number, np.random.default_rng(number), []

    def pick(self, *choices):
        choice = choices[self.rng.integers(len(choices))]
        self.label.append(getattr(choice, "name", None) or getattr(choice, "__name__", choice))
        return choice

    def value(self, table):
        return table[self.pick(*table)]

    def chance(self, word, probability):
        if happens := self.rng.random() < probability:
            self.label.append(word)
        return happens

    def sample(self, *sizes):
        """A stretch of real data, in its own order, or an awkward sample."""
        source, size = self.pick(*NAMES, "plain", "plain", *KINDS), self.pick(*sizes)
        if source in KINDS:
            return awkward(source, size, self.number)
        return np.resize(np.roll(load(source), -self.rng.integers(1000)), size)

    def period(self):
        """The arguments of `maximum`, `minimum` and `total` that count the observations."""
        periods = {"periods": self.pick(1, 1, 1, 50)}
        if self.chance("past_counts", 0.3):
            return periods | {"past_counts": self.pick(*PAST_COUNTS)}
        return periods | {"frequency": self.value(COUNTS)}

    def cover(self, values):
        """No layer, or one that starts inside the `values` or beyond them."""
        if self.chance("gross", 0.4):
            return {}
        attachment = abs(np.nanquantile(values, self.pick(0, 0.5, 0.97, 1))) * self.pick(1, 1, 30)
        limit = self.pick(1e-3, 1, 1, np.inf) * (attachment or 1)
        return {"layer": (attachment, limit), "net": self.chance("net", 0.3)}

    def dates(self, size):
        step, zone = self.pick("D", "D", "D", "B", "6h", "W"), self.pick(None, None, "Europe/Oslo")
        return pd.date_range("1969-07-03 12:00", periods=size, freq=step, tz=zone)

    def with_gaps(self, x):
        place, kind = np.arange(len(x)), self.pick("whole", "whole", "holes", "outage", "season")
        missing = {
            "whole": place < 0,
            "holes": self.rng.random(len(x)) < 0.3,
            "outage": abs(place / len(x) - 0.4) < 0.3,
            "season": place % 365 > 100,
        }
        return np.where(missing[kind], np.nan, x)
