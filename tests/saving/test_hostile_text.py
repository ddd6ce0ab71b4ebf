"""Text with a right checksum and contents that no fit gave. benchmarks/fuzz.py looks for more."""

import json
import tracemalloc

import pytest
from scipy import stats

import evtmix
from evtmix._saving.values import read_family
from tests.saving.test_saving import SAVED, resealed

KERNEL = json.loads((SAVED / "v1" / "bckdengpd.json").read_text())
TAIL = json.loads((SAVED / "v2" / "tail.json").read_text())
NORM = {"scipy": "norm"}
PADDED = [1] * 5000 + ["x" * 5000]  # 100 MB as an array of text


def built(builder, *parts):
    return {"builder": builder, "parts": parts}


def fit_of(family, **params):
    params = dict.fromkeys(read_family(family).shapes.split(", "), 0.5) | params
    changes = {"family": family, "params": params, "options": {}, "candidates": {}, "profile": []}
    return resealed(KERNEL | changes)


def with_prior(prior):
    options = TAIL["options"] | {"priors": {"type": "priors", "xi": prior}}
    return resealed(TAIL | {"options": options})


@pytest.mark.parametrize(
    "changes",
    [
        {"options": {"extracentres": PADDED}},
        {"options": {"thresholds": [PADDED]}},
        {"guesses": {"centres": PADDED}},
        {"params": {"centres": {"type": "Centres", "data": PADDED}}},
        {"params": {"centres": {"type": "Spline", "knots": PADDED}}},
    ],
)
def test_a_long_word_in_a_list_takes_no_memory(changes):
    text = resealed(KERNEL | changes)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="where a number or a word should"):
            evtmix.from_json(text)
        assert tracemalloc.get_traced_memory()[1] < 200 * len(text)
    finally:
        tracemalloc.stop()


def test_no_borrowed_function_is_called_at_the_texts_shapes(monkeypatch):
    """Some take minutes there, as irwinhall's do at n = 10⁶, and others warn."""
    for name in ("_cdf", "_sf", "_ppf", "_isf", "_pdf", "_logpdf"):
        monkeypatch.setattr(type(stats.gamma), name, lambda *_: pytest.fail("it was evaluated"))
    gamma = {"scipy": "gamma"}
    for family in (built("splice", gamma), built("transformed", gamma)):
        assert evtmix.from_json(fit_of(family, a=1e9)).params["a"] == 1e9
        with pytest.raises(ValueError, match="params are invalid"):
            evtmix.from_json(fit_of(family, a=-1))
    prior = {"family": gamma, "arguments": [1e9, 0.0, 1.0]}
    assert json.dumps(prior) in evtmix.from_json(with_prior(prior)).to_json()


@pytest.mark.parametrize("innermost", [NORM, {"name": "gpd"}])
def test_deeply_nested_families_open_at_once(innermost):
    family = innermost
    for _ in range(13):  # which takes hours to evaluate
        family = built("splice", family)
    assert evtmix.from_json(fit_of(family)).family.name.count("upper") == 13


def test_a_family_of_very_many_parts_is_refused():
    family = NORM
    for _ in range(3):
        family = built("cdfmix", *[family] * 6)
    with pytest.raises(ValueError, match="100 parts, and this one has 259"):
        evtmix.from_json(resealed(KERNEL | {"family": family}))


@pytest.mark.parametrize(
    "prior",
    [
        3,
        {"family": NORM, "arguments": [0, -1]},
        {"family": NORM, "arguments": ["inf", 1]},
        {"family": {"scipy": "gamma"}, "arguments": [-1, 0, 1]},
        {"family": {"name": "gpd"}, "arguments": [0, -1, 0, 0, 1]},
        {"family": {"name": "gpd"}, "arguments": [0, 1, 0, 0, -1]},
    ],
)
def test_invalid_priors_are_refused(prior):
    with pytest.raises(ValueError, match="damaged"):
        evtmix.from_json(with_prior(prior))


TOTAL = {"method": "total", "frequency": 9, "past_counts": None, "periods": 1, "layer": None}
TOTAL["net"] = False


def test_opening_makes_none_of_the_calls_after_a_fit(monkeypatch):
    saved = json.loads(fit_of(built("splice", {"scipy": "gamma"})))
    for name in ("_cdf", "_sf", "_ppf", "_isf", "_pdf", "_logpdf"):
        monkeypatch.setattr(type(stats.gamma), name, lambda *_: pytest.fail("it was evaluated"))
    again = evtmix.from_json(resealed(saved | {"derived": [TOTAL] * 20})).to_json()
    assert json.loads(again)["derived"] == [TOTAL] * 20


@pytest.mark.parametrize(
    "call",
    [
        TOTAL | {"frequency": -1},
        TOTAL | {"layer": [1, 0]},
        {"method": "scaled", "loc": [0] * 3000, "scale": [[1]] * 3000, "labels": None},
    ],
)
def test_a_call_with_invalid_arguments_is_refused_on_opening(call):
    with pytest.raises(ValueError, match="damaged"):
        evtmix.from_json(resealed(KERNEL | {"derived": [call]}))
