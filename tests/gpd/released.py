"""Fits by ``method="tail"`` as the first release saved them, with the answers that it gave.

The stored files were written by running this file under that release. They must never be rewritten
under a later one.
"""

import json
import pickle
from pathlib import Path

import numpy as np

import evtmix

SAVED = Path(__file__).parents[1] / "saved"
PICKLE, ANSWERS = SAVED / "v2" / "tail.pickle", SAVED / "tail_answers.json"
HEAVY = np.random.default_rng(0).pareto(1.2, size=(200, 2)).round(4)


def ends(risk):
    return np.ravel([risk.estimate, risk.low, risk.high]).tolist()


def answers(stored):
    """Estimates and intervals from the pickled objects, and from a fit that was saved as text."""
    result, batch = stored["result"], stored["batch"]
    text = evtmix.from_json((SAVED / "v2" / "tail.json").read_text())
    return {
        "text": ends(text.value_at_risk(0.999)),
        "result": ends(result.value_at_risk(0.999)),
        "predictive": [float(result.ensemble.predictive.isf(0.001))],
        "bootstrap": ends(result.bootstrap(40, rng=0).value_at_risk(0.99)),
        "batch": ends(batch.value_at_risk(0.999)),
        "member": ends(batch[1].return_level(500)),
        "deferred interval": ends(stored["risk"]),
    }


if __name__ == "__main__":
    many = evtmix.fit_many(evtmix.gpd, HEAVY, method="tail")
    objects = {
        "result": evtmix.fit(evtmix.gpd, HEAVY[:, 0], method="tail"),
        "batch": many,
        "risk": many.value_at_risk(0.995),
    }
    PICKLE.write_bytes(pickle.dumps(objects, protocol=4))
    ANSWERS.write_text(json.dumps(answers(objects), indent=1) + "\n")
