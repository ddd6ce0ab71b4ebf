"""Our families in other people's code."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from scipy import stats
from statsmodels.distributions.copula.api import CopulaDistribution, GaussianCopula
from statsmodels.graphics.gofplots import qqplot

import evtmix
from tests.catalogue import NAMED

X = np.round(1000 * NAMED["gammagpd"].rvs(600, random_state=0))


def test_columns_and_tables():
    expected = evtmix.gammagpd.fit(X)
    for data in (
        pd.Series(X, index=range(600, 0, -1)),
        pd.Series([*X, None], dtype="Int64"),
        pd.Series([*X, None], dtype="Float32"),
        pd.DataFrame({"loss": pd.array([*X, None], dtype="Int32")}),
        pl.Series([*X, None]),
        pl.DataFrame({"loss": X.astype(int)}),
    ):
        assert evtmix.gammagpd.fit(data, nan_policy="omit") == expected
    with pytest.raises(ValueError, match="nan_policy"):
        evtmix.gammagpd.fit(pd.Series([*X, None], dtype="Int64"))
    with pytest.raises(TypeError, match="not text"):
        evtmix.gammagpd.fit(pd.Series(X).astype(str))


def test_groupby_apply():
    groups = pd.DataFrame({"line": np.arange(600) % 2, "loss": X}).groupby("line")["loss"]
    results = groups.apply(lambda losses: evtmix.fit(evtmix.gammagpd, losses, fu=2500))
    assert results[1] == evtmix.fit(evtmix.gammagpd, X[1::2], fu=2500)
    assert groups.apply(evtmix.gammagpd.fit)[0] == evtmix.gammagpd.fit(X[::2])


@pytest.mark.parametrize("name", ["gng", "kdengpd"])
def test_qqplot(name):
    dist = NAMED[name]
    x = dist.rvs(300, random_state=0)
    expected = dist.ppf(np.arange(1, 301) / 301)
    for options in (
        {"dist": dist},
        {"dist": dist.dist, "distargs": (*dist.args, None, None)[: dist.dist.numargs]},
    ):
        np.testing.assert_allclose(qqplot(x, **options).axes[0].lines[0].get_xdata(), expected)
    pyplot.close("all")


def test_copula_marginals():
    marginals = [NAMED["gng"], NAMED["bckdengpd"]]
    joint = CopulaDistribution(GaussianCopula(0.6), marginals)
    draws = joint.rvs(2000, None, None, 0)
    assert all(
        stats.kstest(x, d.cdf).pvalue > 1e-3 for x, d in zip(draws.T, marginals, strict=True)
    )
    assert stats.kendalltau(*draws.T).statistic == pytest.approx(
        2 / np.pi * np.arcsin(0.6), abs=0.04
    )
    assert np.isfinite(joint.logpdf(draws[:5])).all()
