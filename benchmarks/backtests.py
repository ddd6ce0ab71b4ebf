"""The size and the power of the backtest of an expected shortfall, at the 5% level."""

import numpy as np
from scipy import stats

import evtmix
from benchmarks.harness import report

LEVEL, BREACHES, SAMPLES = 0.975, 25, 1000
POPULATIONS = {"normal": stats.norm(), "t(5)": stats.t(5), "t(3)": stats.t(3)}


def rejections(dist, understated=0.0):
    """The percentage of samples that the test rejects, and that Student's t-test would.

    Only the breaches enter the test, so only they are drawn. The forecast shortfall is too small
    by the share `understated`.
    """
    rng = np.random.default_rng(0)
    level = evtmix.value_at_risk(dist, LEVEL)
    shortfall = (1 - understated) * evtmix.expected_shortfall(dist, LEVEL)
    samples = dist.isf((1 - LEVEL) * rng.random((SAMPLES, BREACHES)))
    ours = [evtmix.backtest(level, x, LEVEL, shortfall=shortfall).shortfall_pvalue for x in samples]
    students = stats.ttest_1samp(samples, shortfall, axis=1, alternative="greater").pvalue
    return 100 * np.mean(np.array([ours, students]) <= 0.05, axis=1)


if __name__ == "__main__":
    for name, dist in POPULATIONS.items():
        size, students = rejections(dist)
        report(f"right shortfalls rejected, {name}", size, 8, "%")
        report(f"right shortfalls rejected, {name}", size, 2, "%", at_least=True)
        print(f"  a t-test rejects {students:.1f}%")
        print(f"  of shortfalls 15% too small, it rejects {rejections(dist, 0.15)[0]:.1f}%")
