"""Findings survive saving, and those that were saved as bare text get their codes."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest

import evtmix
import evtmix.typing
from evtmix import fit, from_json, gpd
from tests.marks import wrong_model
from tests.saving.test_saving import resealed

SAVED = Path(__file__).parents[1] / "saved"
X = np.random.default_rng(0).lognormal(size=400)
EVEN = np.linspace(1, 2, 60)
CASES = {
    "exceedances-only": lambda: fit(gpd, X, fu=1),
    "missing-value-code": lambda: fit(gpd, np.append(X, [99999] * 5), fu=1),
    "ties-at-extreme": lambda: fit(gpd, np.minimum(X, 3), fu=1),
    "atom-in-data": lambda: fit(evtmix.lognormgpd, np.append(X, [0.5] * 200), fu=2),
    "atom-fitted": lambda: fit(evtmix.with_atom(gpd), np.append(X, [0] * 50)),
    "fails-check": lambda: fit(evtmix.normgpd, X, fu=5),
    "shape-on-bound": lambda: fit(gpd, EVEN),
    "penalty-chosen": lambda: fit(evtmix.psden, X[X < 3], penalty=[1, 10]),
    "chains-not-mixed": lambda: evtmix.sample_posterior(gpd, X, fu=1, draws=10, warmup=10, rng=0),
}


def as_version_2(result):
    saved = json.loads(result.to_json()) | {"version": 2}
    found = saved.pop("findings")
    if saved["format"] == "evtmix-ensemble":
        return resealed(saved | {"notes": [each["message"] for each in found]})
    for kind in ("note", "warning"):
        saved[kind + "s"] = [each["message"] for each in found if each["severity"] == kind]
    return resealed(saved)


@pytest.mark.parametrize("code", CASES)
def test_a_code_is_given_saved_and_recovered_from_its_text(code):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = CASES[code]()
    assert code in [found.code for found in result.findings]
    warned = [(f.code, f.message) for f in result.findings if f.severity == "warning"]
    assert [(each.message.code, str(each.message)) for each in caught] == warned
    for text in (result.to_json(), as_version_2(result)):
        assert from_json(text).findings == result.findings
    assert pickle.loads(pickle.dumps(result)).findings == result.findings


@wrong_model
def test_a_posterior_saved_as_text_knows_that_its_joined_message_was_a_warning():
    capped = evtmix.sample_posterior(gpd, np.minimum(X, 3), fu=1, draws=50, warmup=50, rng=0)
    first = from_json(as_version_2(capped)).findings[0]
    assert (first.code, first.severity) == ("ties-at-extreme", "warning")


def test_an_unknown_message_and_an_unknown_code_are_kept():
    result = fit(gpd, X, fu=1)
    old = json.loads(as_version_2(result)) | {"warnings": ["Take care."]}
    assert from_json(resealed(old)).findings[0] == evtmix.typing.Finding(
        "unclassified", "warning", "Take care."
    )
    new = json.loads(result.to_json())
    new["findings"][0]["code"] = "from-a-later-release"
    assert from_json(resealed(new)).findings[0].code == "from-a-later-release"


@pytest.mark.parametrize(
    "findings",
    [
        None,
        {},
        ["text"],
        [{"code": "a", "severity": "grave", "message": "b"}],
        [{"code": 1, "severity": "note", "message": "b"}],
    ],
)
def test_damaged_findings_are_refused(findings):
    saved = json.loads(fit(gpd, X, fu=1).to_json()) | {"findings": findings}
    with pytest.raises(ValueError, match="damaged"):
        from_json(resealed(saved))


def test_a_batch_pickled_with_notes_and_warnings_opens_with_findings():
    batch = pickle.loads((SAVED / "v2" / "batch.pickle").read_bytes())
    assert [(f.code, f.severity) for f in batch[0].findings[:2]] == [
        ("fails-check", "warning"),
        ("tail-fraction-off", "note"),
    ]
    assert batch[0].notes[0] == batch.messages[0]


def test_version_3_ensembles_keep_their_findings():
    path = SAVED / "v3" / "ensembles" / "posterior.json"
    saved, posterior = json.loads(path.read_text()), from_json(path.read_text())
    assert posterior.findings[0].code == "chains-not-mixed"
    assert [vars(found) for found in posterior.findings] == saved["findings"]
