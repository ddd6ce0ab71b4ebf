"""No test or example draws numbers that differ from run to run."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from scipy import stats

import evtmix
from tests import unseeded

ROOT = Path(__file__).parents[2]
X = np.random.default_rng(0).exponential(size=200)


def seeded_too_late():
    stats.norm.rvs()
    np.random.seed(0)  # noqa: NPY002


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda: evtmix.gpd.rvs(0, 1, 0), "global state"),
        (seeded_too_late, "global state"),
        (lambda: np.random.default_rng().normal(), r"test_seeds.py:\d+"),
        (lambda: evtmix.fit(evtmix.gpd, X, fu=0).bootstrap(2), r"test_seeds.py:\d+. Pass rng="),
    ],
)
@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
def test_the_guard_fails_unseeded_draws(draw, words):
    np.random.seed(0)  # noqa: NPY002, for the guard that is around this test itself
    with pytest.raises(pytest.fail.Exception, match=words), unseeded.only_seeded("It"):
        draw()


def test_the_guard_is_on_and_allows_seeds_and_unused_generators():
    assert np.random.default_rng is unseeded.default_rng
    with unseeded.only_seeded("It"):
        np.random.default_rng()
        np.random.default_rng(0).normal()
        np.random.seed(0)  # noqa: NPY002
        stats.norm.rvs()


def test_nothing_draws_where_the_guard_cannot_see():
    assert settings.default.derandomize and settings.default.database is None
    unseen = re.compile(
        r"(RandomState|SeedSequence|PCG64|MT19937|Philox|SFC64)\((None)?\)"
        r"|^\s*(import|from) (random|secrets)\b|derandomize=[F]alse",
        re.MULTILINE,
    )
    patterns = ("README.md", "docs/*.md", "docs/examples/*.py", "tests/**/*.py", "evtmix/**/*.py")
    for path in (path for pattern in patterns for path in ROOT.glob(pattern)):
        assert not unseen.search(path.read_text(encoding="utf-8")), path
