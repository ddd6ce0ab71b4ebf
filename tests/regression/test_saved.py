"""Regressions that were saved earlier, and saved text that is damaged."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import evtmix
from evtmix._saving.strict_json import checksum

SAVED = Path(__file__).parents[1] / "saved" / "v3" / "regression"
ANSWERS = json.loads((SAVED / "answers.json").read_text())


def answer(model, row):
    found = model.at(row).return_level(100)
    return [float(found.estimate), float(found.low), float(found.high)]


@pytest.mark.parametrize("name", ANSWERS)
def test_stored_text_gives_the_same_answers(name):
    text, (row, expected) = (SAVED / f"{name}.json").read_text(), ANSWERS[name]
    model = evtmix.from_json(text)
    np.testing.assert_allclose(answer(model, row), expected, rtol=1e-4)
    assert json.loads(model.to_json())["regression"] == json.loads(text)["regression"]


def test_a_stored_pickle_gives_the_same_answers():
    at, dist = pickle.loads((SAVED / "results.pickle").read_bytes())
    estimate, _, high = ANSWERS["whole"][1]
    assert [dist.isf(0.01), at.return_level(100).high] == pytest.approx([estimate, high], rel=1e-4)


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: saved["rows"]["values"].pop(),
        lambda saved: saved["residuals"]["values"].pop(),
        lambda saved: saved["columns"][1]["values"].__setitem__(0, 7),
        lambda saved: saved["effects"]["predictors"][0][0].pop(),
        lambda saved: saved["effects"]["terms"][0].update(n_curves=10**9),
        lambda saved: saved["effects"]["terms"][0].update(column="other"),
        lambda saved: saved["effects"].update(offsets=[1, 0, -1]),
    ],
)
def test_damage_is_reported(damage):
    saved = json.loads((SAVED / "whole.json").read_text())
    del saved["checksum"]
    damage(saved["regression"])
    with pytest.raises(ValueError, match="damaged"):
        evtmix.from_json(json.dumps(saved | {"checksum": checksum(saved)}))


@pytest.mark.parametrize("name", ANSWERS)
def test_the_plot_has_a_panel_for_each_term_and_one_for_the_residuals(name):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    axes = evtmix.from_json((SAVED / f"{name}.json").read_text()).plot()
    assert [ax.get_xlabel() for ax in axes] == [*ANSWERS[name][0], "Fitted quantile"]
    assert all(np.isfinite(line.get_ydata()).any() for line in axes[0].lines)
    pyplot.close("all")
