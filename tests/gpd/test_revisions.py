"""A saved fit keeps the constants of the release that made it."""

import json
import pickle

import pytest

import evtmix
from evtmix._saving import strict_json
from tests.gpd.released import ANSWERS, HEAVY, PICKLE, answers


@pytest.mark.parametrize("saved_again", [False, True])
def test_released_fits_keep_their_estimates_and_intervals(saved_again):
    stored = pickle.loads(PICKLE.read_bytes())
    if saved_again:
        stored = pickle.loads(pickle.dumps(stored))
        stored["result"] = evtmix.from_json(stored["result"].to_json())
    found = answers(stored)
    for name, expected in json.loads(ANSWERS.read_text()).items():
        assert found[name] == pytest.approx(expected, rel=1e-7), name


def test_new_fits_keep_the_new_constants():
    batch = pickle.loads(pickle.dumps(evtmix.fit_many(evtmix.gpd, HEAVY, method="tail")))
    result = evtmix.fit(evtmix.gpd, HEAVY[:, 0], method="tail")
    assert batch[0] == result
    assert result.params["xi"] > pickle.loads(PICKLE.read_bytes())["result"].params["xi"]
    first, second = (
        fit.bootstrap(40, rng=0).value_at_risk(0.99).high
        for fit in (result, evtmix.from_json(result.to_json()))
    )
    assert first == second


@pytest.mark.parametrize("revision", [0, 1.5, 99, "2", None, [2]])
def test_an_unknown_revision_is_refused(revision):
    saved = json.loads(evtmix.fit(evtmix.gpd, HEAVY[:, 0], method="tail").to_json())
    del saved["checksum"]
    saved["revision"] = revision
    with pytest.raises(ValueError, match=r"damaged|revision"):
        evtmix.from_json(json.dumps(saved | {"checksum": strict_json.checksum(saved)}))
