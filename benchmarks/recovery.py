"""How often a default fit falls short of the true parameters' likelihood, over random truths."""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import evtmix
from tests.catalogue import EVERY, SMOOTH, random_truth, shortfall


def run(name, seed):
    warnings.simplefilter("ignore", evtmix.FitWarning)
    rng = np.random.default_rng(seed)
    truth = random_truth(EVERY[name], rng)
    return shortfall(truth, truth.rvs((300, 1000, 5000)[seed % 3], random_state=rng))


def main(count=60):
    with ProcessPoolExecutor() as pool:
        for name in (*SMOOTH, "mgamma", "mgammagpd", "mgammagpdcon"):
            gaps = np.array(list(pool.map(run, [name] * count, range(count))))
            missed = np.flatnonzero(gaps > 1e-6).tolist()
            print(
                f"{name:<16} short in {len(missed)} of {count} {missed or ''}; gain over the "
                f"truth: least {-gaps.max():.2f}, mean {-gaps.mean():.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
