import pickle

import numpy as np
import pytest
from scipy import stats

import evtmix
from tests.catalogue import NAMED

X = NAMED["gng"].rvs(800, random_state=0)


def test_members_agree_with_one_another():
    result = evtmix.fit(evtmix.gng, X, tail_fraction="free")
    assert tuple(result.params.values()) == evtmix.gng.fit(X, tail_fraction="free")
    assert evtmix.gng(**result.params).ppf(0.999) == result.dist.ppf(0.999)
    assert (result.n_params, result.n_observations) == (10, 800)
    assert result.bic == pytest.approx(10 * np.log(800) - 2 * result.dist.logpdf(X).sum())
    assert pickle.loads(pickle.dumps(result)) == result != evtmix.fit(evtmix.gng, X)


def test_a_result_is_detached_from_its_inputs_and_outputs():
    x, thresholds = X.copy(), [0.5, 1.0]
    result = evtmix.fit(evtmix.normgpd, x, thresholds=thresholds)
    before = result.to_json()
    x[:], thresholds[0], result.params["xi"] = 0, 9, 9
    result.profile.loglik[:] = 0
    assert result.to_json() == before


def test_an_ordinary_fit_is_silent(capsys, recwarn):
    assert "xil" in evtmix.fit(evtmix.gng, X).summary()
    assert capsys.readouterr() == ("", "") and not recwarn


def test_the_summary_keeps_the_digits_that_matter():
    assert "1000000001.2" in evtmix.fit(evtmix.normgpd, 1e9 + X, fu=1e9 + 1.25).summary()


def test_a_notebook_gets_a_table_with_user_text_escaped():
    bulk = type(stats.logistic)(name="<script>alert(1)</script>")
    html = evtmix.fit(evtmix.splice(bulk), X)._repr_html_()
    assert "<td>sigmau</td>" in html and "&lt;script&gt;" in html and "<script>" not in html
