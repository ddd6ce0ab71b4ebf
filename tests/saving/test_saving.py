import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import evtmix
from evtmix import fit, from_json
from evtmix._saving import strict_json
from tests.catalogue import EVERY
from tests.marks import wrong_model

SAVED = Path(__file__).parents[1] / "saved"
X = np.random.default_rng(0).lognormal(0, 0.6, 80)
TEXT = fit(evtmix.bckdengpd, X, thresholds=[1, 1.5, 99], extracentres=[0.5]).to_json()


def resealed(saved):
    saved.pop("checksum", None)
    return json.dumps(saved | {"checksum": strict_json.checksum(saved)})


@pytest.mark.parametrize("name", EVERY)
def test_every_family_reads_back_equal(name):
    result = fit(EVERY[name].dist, EVERY[name].rvs(400, random_state=4))
    text = result.to_json()
    json.loads(text, parse_constant=pytest.fail)
    back = from_json(text)
    assert back == result and back.to_json() == text
    assert back.params == result.params and back.summary() == result.summary()


@pytest.mark.filterwarnings("ignore:xi is on its bound")  # as it may be with 80 values
@pytest.mark.parametrize(
    ("family", "data", "options"),
    [
        (
            evtmix.gng,
            X,
            {"thresholds": ([0.6, 0.7], "eqd"), "tail_fraction": ("free", "bulk"), "fxil": 0},
        ),
        (
            evtmix.gammagpd,
            stats.CensoredData(X, right=[3, 3], left=[0.2]),
            {"floc": -1, "fscale": 2},
        ),
        (evtmix.bckden, X, {"bcmethod": "beta1", "xmax": np.float32(9)}),
        (evtmix.psdengpd, X, {"penalty": np.array([1, 10]), "xrange": (0, 9), "nseg": np.int64(5)}),
        (
            evtmix.mgammagpd,
            X,
            {"fcomponents": evtmix.GammaMixture([1], [3], [0.4]), "refine": True},
        ),
    ],
)
@wrong_model
def test_options_survive_so_a_bootstrap_repeats(family, data, options):
    result = fit(family, data, **options)
    ours, theirs = (r.bootstrap(3, rng=0).draws for r in (result, from_json(result.to_json())))
    np.testing.assert_equal(ours, theirs)


def test_floats_are_exact():
    values = [0.1, -0.0, 5e-324, 1.7976931348623157e308, np.inf, -np.inf, np.nan]
    text = json.dumps(strict_json.encode_floats(values), allow_nan=False)
    assert strict_json.decode_floats(json.loads(text)).tobytes() == np.array(values).tobytes()
    assert np.isnan(from_json(TEXT).profile.loglik[-1])


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("v*/*.json")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_released_samples_still_open_whole(path):
    saved, result = json.loads(path.read_text()), from_json(path.read_bytes())
    again = json.loads(result.to_json())
    for key in ("family", "sample", "options", "params", "loglik", "candidates", "profile"):
        assert again[key] == saved[key]
    if saved["version"] < 3:
        found = [(each["severity"], each["message"]) for each in again["findings"]]
        assert found == [(kind, text) for kind in ("warning", "note") for text in saved[kind + "s"]]
    else:
        assert again["findings"] == saved["findings"]
    assert "unclassified" not in {found.code for found in result.findings}
    expected = json.loads((SAVED / "quantiles.json").read_text())[path.stem]
    assert result.dist.ppf([0.5, 0.999]) == pytest.approx(expected, rel=1e-9)
    assert result.family.name in result.summary()


def test_released_pickles_still_open():
    result, *dists = pickle.loads((SAVED / "v1" / "objects.pickle").read_bytes())
    assert result == from_json((SAVED / "v1" / "gng.json").read_text())
    expected = json.loads((SAVED / "quantiles.json").read_text())["objects"]
    assert [dist.ppf(0.9) for dist in dists] == pytest.approx(expected, rel=1e-9)


def test_a_released_pickle_of_every_kind_still_opens():
    kinds = pickle.loads((SAVED / "v1" / "kinds.pickle").read_bytes())
    for name, expected in json.loads((SAVED / "kinds.json").read_text()).items():
        dist = getattr(kinds[name], "predictive", kinds[name])
        assert dist.ppf(0.9) == pytest.approx(expected, rel=1e-9), name
    x = X.round(4)
    assert kinds["named"] is evtmix.gng
    assert kinds["seeded"].rvs(0, 1, 1, 1, 0) == evtmix.normgpd.rvs(0, 1, 1, 1, 0, random_state=1)
    again = fit(evtmix.gammagpd, x, thresholds=[1.0, 1.3])
    assert kinds["result"].params == pytest.approx(again.params, rel=1e-5)
    assert kinds["profile"].loglik == pytest.approx(again.profile.loglik)
    assert kinds["selection"].threshold == evtmix.select_threshold(x, n_resamples=5).threshold
    assert kinds["diagnostic"].axis.tolist() == [0.8, 1.2]
    stability = evtmix.parameter_stability(x, thresholds=[0.8, 1.2])
    assert kinds["stability"].modified_scale.low == pytest.approx(stability.modified_scale.low)
    assert kinds["point process prior"].mean.tolist() == [3, 1, 0.1]
    assert kinds["quantile prior"].scales.tolist() == [0.2, 0.4, 1]


def test_version_2_ensembles_and_pickles_still_open():
    expected = json.loads((SAVED / "quantiles.json").read_text())
    opened = {
        path.stem: from_json(path.read_text()) for path in (SAVED / "v2" / "ensembles").iterdir()
    }
    opened |= pickle.loads((SAVED / "v2" / "kinds.pickle").read_bytes())
    assert len(opened) == 10
    for name, source in opened.items():
        found = source.ppf(0.9) if hasattr(source, "ppf") else source.value_at_risk(0.9).estimate
        assert found == pytest.approx(expected[name], rel=1e-8), name


def test_version_1_has_no_order_and_version_2_keeps_the_users():
    assert (
        "order"
        not in json.loads(from_json((SAVED / "v1" / "gng.json").read_text()).to_json())["sample"]
    )
    saved = json.loads(from_json(TEXT).to_json())["sample"]
    assert X[saved["order"]].tolist() == saved["values"]


ROWS = {
    "counts": (X, {"counts": 1 + np.arange(80) % 3}),
    "weights": (X, {"weights": 1 + X}),
    "truncation": (X, {"truncation": (np.minimum(X, 0.5), None)}),
    "resolution": (X.round(1), {"resolution": 0.1}),
}


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")  # of so few values and draws
@pytest.mark.parametrize("kind", ["bootstrap", "posterior", "tail", "kernel"])
@pytest.mark.parametrize("rows", ROWS)
def test_ensembles_read_back_whole(kind, rows):
    data, options = ROWS[rows]
    if kind == "posterior":
        ours = evtmix.sample_posterior(
            evtmix.gpd, data, fu=1, draws=50, warmup=20, rng=0, **options
        )
    elif kind == "kernel":
        ours = fit(evtmix.kdengpd, data, **{} if rows == "truncation" else options).bootstrap(
            4, rng=0
        )
    else:
        result = fit(evtmix.lognormgpd, data, method="tail", **options)
        assert from_json(result.to_json()) == result
        ours = result.ensemble if kind == "tail" else result.bootstrap(4, rng=0)
    for back in (from_json(ours.to_json()), pickle.loads(pickle.dumps(ours))):
        assert back.to_json() == ours.to_json() and back.summary() == ours.summary()
        assert repr(back.value_at_risk(0.95)) == repr(ours.value_at_risk(0.95))
        np.testing.assert_equal(back.draws, ours.draws)


def test_a_family_that_scipy_lacks_refuses_at_saving():
    class Mine(type(stats.norm)):
        pass

    with pytest.raises(ValueError, match="cannot be saved"):
        fit(evtmix.splice(Mine(name="norm")), X).to_json()


def test_reformatted_and_reencoded_text_opens():
    expected = from_json(TEXT)
    pretty = json.dumps(json.loads(TEXT), indent=2, sort_keys=True).replace("\n", "\r\n")
    for text in (
        pretty,
        "\ufeff" + TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("99.0", "99"),
    ):
        assert from_json(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace('"version": 3', '"version": 4'), "newer.*Upgrade"),
        (TEXT.replace('"loglik": -', '"loglik": '), "checksum"),
        (TEXT[:-20], "damaged"),
        ("[]", "not a saved evtmix fit"),
        (TEXT.replace("99.0", "NaN"), "not strict"),
        (TEXT.replace('"version": 3', '"version": 3, "version": 3'), "repeats"),
        ("[" * 10**6, "limit of 32"),
        (b"\xff\xfe\x00", "damaged"),
        *(
            (resealed(json.loads(TEXT) | {"family": family}), "missing or unknown")
            for family in ({"name": "os.system"}, {"scipy": "__builtins__"}, {"builder": "eval"})
        ),
    ],
    ids=range(11),
)
def test_bad_text(text, message):
    with pytest.raises(ValueError, match=message):
        from_json(text)


def test_oversized_text_and_paths_are_refused(monkeypatch):
    monkeypatch.setattr(strict_json, "MAX_JSON_CHARACTERS", 100)
    with pytest.raises(ValueError, match="past the limit"):
        from_json(TEXT)
    with pytest.raises(TypeError, match="read_bytes"):
        from_json(Path("fit.json"))


@settings(max_examples=300)
@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.text(max_size=4))
def test_damaged_text_is_refused_or_means_the_same(start, length, patch):
    try:
        result = from_json(TEXT[:start] + patch + TEXT[start + length :])
    except ValueError as error:
        assert "damaged" in str(error) or "newer" in str(error)
    else:
        assert result == from_json(TEXT)


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=300)
@given(st.data(), JSON)
def test_wrong_contents_under_a_right_checksum_are_refused_or_usable(data, value):
    node = saved = json.loads(TEXT)
    key = data.draw(st.sampled_from(list(node)))
    while isinstance(node[key], dict) and node[key] and data.draw(st.booleans()):
        node = node[key]
        key = data.draw(st.sampled_from(list(node)))
    node[key] = value
    try:
        result = from_json(resealed(saved))
    except ValueError as error:
        assert "damaged" in str(error) or "newer" in str(error)
    else:
        assert not np.isnan(result.dist.cdf(1.0))
