"""`profile` holds the likelihood maximised at each candidate."""

import pickle

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import fit
from tests.catalogue import EVERY

pytestmark = pytest.mark.filterwarnings("ignore::evtmix.FitWarning")


def assert_is_a_profile(family, data, places, **options):
    result = fit(family, data, **options)
    profile = result.profile
    assert np.nanmax(profile.loglik) <= result.loglik + 1e-3
    grids = profile.candidates if len(profile.names) > 1 else [profile.candidates]
    for share in places:
        index = [round(share * (grid.size - 1)) for grid in grids]
        fixed = {f"f{u}": grid[i] for u, grid, i in zip(profile.names, grids, index, strict=True)}
        expected = fit(family, data, **options, **fixed).loglik
        assert profile.loglik[*index] == pytest.approx(expected, abs=1e-3)
    return result


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("normgpdcon", "weibullgpd", "gng", "kdengpd", "gkgcon")),
        *((name, {}) for name in ("bckdengpd", "psdengpdcon", "logistic-lower")),
        ("gammagpd", {"tail_fraction": "free"}),
        ("kdengpd", {"tail_fraction": "free"}),
        ("mgammagpd", {"components": 2}),
    ],
)
def test_a_splices_profile_holds_each_candidates_own_fit(name, options):
    family, x = EVERY[name].dist, EVERY[name].rvs(3000 if not options else 800, random_state=1)
    result = assert_is_a_profile(family, x, (0, 0.45, 1), **options)
    assert np.nanmax(result.profile.loglik) == result.loglik


def test_so_does_that_of_censored_data():
    x = EVERY["gammagpd"].rvs(600, random_state=0)
    limit = np.random.default_rng(0).exponential(10, 600)
    data = stats.CensoredData.right_censored(np.minimum(x, limit), x > limit)
    result = assert_is_a_profile(evtmix.gammagpd, data, (0, 0.45, 0.8))
    assert np.nanmax(result.profile.loglik) == result.loglik


def test_so_does_that_of_a_smooth_join():
    x = np.random.default_rng(0).lognormal(size=2000)
    result = assert_is_a_profile(evtmix.itmweibullgpd, x, (10 / 12,))
    assert result.profile.loglik[10] == pytest.approx(-2804.4, abs=0.05)


def test_a_profile_is_in_the_datas_units_whenever_it_is_computed():
    x = 5 + 2 * EVERY["hpdcon"].rvs(300, random_state=0)
    result = fit(evtmix.hpdcon, x, floc=5, fscale=2, thresholds=[5, 7])
    early = pickle.loads(pickle.dumps(result))
    alone = [fit(evtmix.hpdcon, x, fu=u).loglik for u in (5, 7)]
    assert result.profile.loglik == pytest.approx(alone, abs=1e-4) and early == result
    assert early.profile.loglik.tolist() == result.profile.loglik.tolist()


def test_a_note_says_when_the_candidates_straddle_a_jump_in_the_density():
    truth = evtmix.gammagpd(2, 1, 3.5, 0.5, 0.2)
    x = truth.rvs(20_000, random_state=0)
    coarse, fine = (evtmix.fit(truth.dist, x, refine=refine) for refine in (False, True))
    assert [found.code for found in coarse.findings] == ["thresholds-too-coarse"]
    assert not fine.findings and fine.params["u"] == pytest.approx(3.5, abs=0.01)
