"""Every row of the option table is documented, saved, printed and broadcast as it says."""

import inspect
import re

import numpy as np
import pytest
from scipy import stats

import evtmix
import evtmix.typing
from evtmix._data.reading import read_observations
from evtmix._fitting.option_table import DATA_KEYWORDS, OPTIONS, names_in, refuse_options

X = np.random.default_rng(0).lognormal(0, 0.6, 200)
COLUMNS = {
    "counts": np.arange(X.size) % 2 + 1,
    "weights": np.linspace(1, 2, X.size),
    "truncation": (0.1, None),
    "extracentres": np.linspace(0.5, 1.5, 40),
}


def call_in(result):
    return result.summary().partition("To repeat: ")[2].splitlines()[0]


def test_every_option_is_documented_and_no_other():
    section = inspect.getdoc(evtmix.typing.Family.fit).partition("Other Parameters")[2]
    bulks = {"kernel": evtmix.Centres, "boundary": evtmix.Centres}
    bulks |= {"mixture": evtmix.mgamma, "spline": evtmix.psden}
    general = {name for name, option in OPTIONS.items() if option.group not in bulks}
    assert set(re.findall(r"^(\w+) : ", section, re.MULTILINE)) == general
    for group, documented in bulks.items():
        for name in names_in(group):
            assert re.search(rf"\b{name}( :|=)", documented.__doc__)


def test_the_table_agrees_with_the_signatures_that_take_its_options():
    centres = inspect.signature(evtmix.Centres).parameters
    for name in names_in("kernel", "boundary"):
        assert centres[name].default == OPTIONS[name].default
    assert set(inspect.signature(read_observations).parameters) == {"data", "least", *DATA_KEYWORDS}


@pytest.mark.parametrize(
    ("family", "options"),
    [
        (evtmix.gpd, {"floc": 0, "fscale": 1, "priors": {}, "nan_policy": "raise"}),
        (evtmix.lognormgpd, {"tail_fraction": "free", "refine": False, "thresholds": [None]}),
        (evtmix.bckdengpd, {"kernel": "gaussian", "nn": "jf96", "proper": True, "offset": 0}),
        (evtmix.psdengpd, {"nseg": 10, "degree": 3, "penalty": 10, "penalty_order": 2}),
    ],
)
def test_the_call_leaves_out_what_has_no_effect_and_repeats_the_fit(family, options):
    result = evtmix.fit(family, X, method="tail", **options)
    assert call_in(result) == f"evtmix.fit(evtmix.{family.name}, data, method='tail')"
    assert "jf96" not in result.summary()
    again = eval(call_in(result), {"evtmix": evtmix, "data": X})
    assert again == result and again.summary() == result.summary()


@pytest.mark.parametrize(
    ("family", "options"),
    [
        (evtmix.gpd, {"counts": COLUMNS["counts"], "fscale": 2, "nan_policy": "omit"}),
        (evtmix.gpd, {"weights": COLUMNS["weights"], "truncation": COLUMNS["truncation"]}),
        (evtmix.gpd, {"priors": {"xi": stats.norm(0, 0.2)}, "thresholds": [1, 1.2]}),
        (evtmix.kdengpd, {"kernel": "biweight", "extracentres": COLUMNS["extracentres"]}),
    ],
)
def test_the_call_has_every_option_that_matters(family, options):
    result = evtmix.fit(family, X, method="tail", **options)
    call = call_in(evtmix.from_json(result.to_json()))
    assert all(f"{name}=" in call for name in options)
    assert eval(call, {"evtmix": evtmix, "stats": stats, "data": X, **COLUMNS}) == result


def test_options_are_refused_by_name_or_by_group():
    remedies = {"data": "Give plain values.", "counts": "Repeat the rows."}
    refuse_options({"weights": None, "method": "tail"}, "this", remedies)
    with pytest.raises(ValueError, match=r"this does not take counts=\. Repeat the rows"):
        refuse_options({"counts": X}, "this", remedies)
    with pytest.raises(ValueError, match=r"resolution=\. Give plain values"):
        refuse_options({"resolution": 1}, "this", remedies)
