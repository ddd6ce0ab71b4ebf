import warnings

import numpy as np
import pytest
from scipy import ndimage, special, stats

import evtmix
from evtmix import FitWarning, PointProcessPrior, QuantilePrior, kdengpd, normgpd, sample_posterior
from evtmix._inference.bayes import setup
from evtmix._inference.bayes.mcmc import Sampler
from evtmix._likelihood.spliced import SplicedLikelihood
from tests.catalogue import EVERY, NAMED
from tests.marks import short_chains, wrong_model

X = np.sort(np.random.default_rng(0).standard_t(5, 200))
N, SPREAD = X.size, stats.iqr(X) / 1.34


def threshold_nodes():
    """Nodes that are equally likely when the tail fraction is log-uniform."""
    fractions = np.geomspace(0.25, N**-0.5, 161)[1::2]
    return np.interp(-np.log(fractions), -np.log((N - np.arange(N) - 0.5) / N), X)


def normal_bulk(u):
    """Log weights on a grid, and the tail fraction at each."""
    mean, log_sd = np.meshgrid(np.linspace(-0.5, 0.5, 25), np.linspace(-0.2, 0.6, 25))
    bulk = stats.norm(mean.ravel(), np.exp(log_sd.ravel()))
    prior = stats.norm.logpdf(mean, np.median(X), 3 * SPREAD) + stats.norm.logpdf(
        log_sd, np.log(SPREAD), 3
    )
    loglik = bulk.logpdf(X[u >= X, None]).sum(axis=0) + np.sum(u < X) * bulk.logsf(u)
    return prior.ravel() + loglik, bulk.sf(u)


WIDTHS = np.geomspace(0.08, 3, 40)
_KERNELS = stats.norm.pdf((X[:, None] - X)[..., None], scale=WIDTHS) * (1 - np.eye(N))[..., None]
LEFT_OUT = np.log(_KERNELS.sum(axis=1) / (N - 1) + 1e-300)


def kernel_bulk(u):
    k = np.sum(u < X)
    logs = LEFT_OUT[: N - k].sum(axis=0) - (N - k) * np.log(
        stats.norm.cdf(u, X[:, None], WIDTHS).mean(axis=0)
    )
    whole = special.logsumexp(logs + stats.norm.logpdf(np.log(WIDTHS / SPREAD), 0, 3))
    phi = stats.beta.ppf((np.arange(40) + 0.5) / 40, k + 0.5, N - k + 0.5)
    return np.full(40, whole + special.betaln(k + 0.5, N - k + 0.5)), phi


@pytest.mark.parametrize(("family", "bulk"), [(normgpd, normal_bulk), (kdengpd, kernel_bulk)])
def test_against_direct_quadrature(family, bulk):
    posterior = sample_posterior(family, X, draws=4000, rng=0)
    levels = np.array([0.025, 0.5, 0.975])
    ends = np.quantile(tail_quantiles(posterior.draws), levels)
    log_sigma, xi = (
        a.ravel() for a in np.meshgrid(np.linspace(-2, 1.5, 60), np.linspace(-0.99, 1.6, 70))
    )
    tail = stats.genpareto(xi, scale=np.exp(log_sigma))
    prior = stats.norm.logpdf(log_sigma, np.log(SPREAD), 3) + stats.norm.logpdf(xi, 0, 0.5)
    nodes, marginal, below = threshold_nodes(), [], []
    for u in nodes:
        bulk_logs, phi = bulk(u)
        tail_logs = prior + tail.logpdf(X[u < X, None] - u).sum(axis=0)
        marginal.append(special.logsumexp(bulk_logs) + special.logsumexp(tail_logs))
        # The 0.999 quantile is below q when φ·(1 − G(q − u)) < 0.001.
        order = np.argsort(phi)
        share = np.append(0, np.cumsum(special.softmax(bulk_logs)[order]))
        bound = 0.001 / (tail.sf(ends[:, None] - u) + 1e-300)
        below.append(share[phi[order].searchsorted(bound)] @ special.softmax(tail_logs))
    marginal = special.softmax(marginal)
    sampled = [np.mean(posterior.draws["u"] <= edge) for edge in (nodes[1:] + nodes[:-1]) / 2]
    np.testing.assert_allclose(sampled, np.cumsum(marginal)[:-1], atol=0.025)
    assert np.all(np.abs(marginal @ below - levels) < [0.007, 0.02, 0.007])


def tail_quantiles(draws):
    return draws["u"] + stats.genpareto.isf(
        0.001 / draws["phiu"], draws["xi"], scale=draws["sigmau"]
    )


def follows(draws, dist):
    return stats.kstest(np.ravel(draws), dist.cdf).statistic < 0.035


@pytest.fixture
def prior_only(monkeypatch):
    monkeypatch.setattr(SplicedLikelihood, "__call__", lambda self, params: 0.0)
    return lambda family, **options: sample_posterior(family, np.exp(X), rng=0, **options)


@wrong_model
def test_default_priors_are_recovered(prior_only):
    x = np.sort(np.exp(X))
    spread, draws = stats.iqr(x) / 1.34, prior_only(normgpd, tail_fraction="free").draws
    assert follows(draws["nmean"], stats.norm(np.median(x), 3 * spread))
    assert follows(draws["nsd"], stats.lognorm(3, scale=spread))
    assert follows(draws["sigmau"], stats.lognorm(3, scale=spread))
    assert follows(draws["xi"], stats.truncnorm(-2, np.inf, scale=0.5))
    assert follows(draws["phiu"], stats.beta(0.5, 0.5))
    fraction = np.interp(draws["u"], x, (N - np.arange(N) - 0.5) / N)
    assert follows(fraction, stats.loguniform(N**-0.5, 0.25))
    draws = prior_only(evtmix.lognormgpdcon, tail_fraction="free").draws
    assert follows(draws["lnmean"], stats.norm(np.log(spread), 3))
    assert follows(draws["lnsd"], stats.lognorm(3))


@wrong_model
def test_the_users_priors_are_recovered(prior_only):
    priors = {
        "u": stats.triang(0.3, 1, 3),
        "bandwidth": stats.gamma(3),
        "xi": stats.uniform(0, 0.4),
    }
    priors["phiu"] = stats.beta(2, 8)
    draws = prior_only(kdengpd, priors=priors).draws
    assert all(follows(draws[name], prior) for name, prior in priors.items())


@wrong_model
def test_the_point_process_priors_are_recovered(prior_only):
    mean, sd = np.array([3, 2, 0.1]), np.array([0.5, 0.2, 0.05])
    prior = PointProcessPrior(mean, np.diag(sd**2), blocks=4)
    draws = prior_only(kdengpd, priors={"upper": prior}).point_process(4)
    assert all(
        follows(v, stats.norm(m, s)) for v, m, s in zip(draws.values(), mean, sd, strict=True)
    )
    shapes, scales = [400, 500, 600], [0.0125, 0.0095, 0.008]
    prior = QuantilePrior(shapes, scales, blocks=4, origin=1)
    mu, sigma, xi = prior_only(kdengpd, priors={"upper": prior}).point_process(4).values()
    levels = [1, *(stats.genextreme.isf(p, -xi, mu, sigma) for p in (0.1, 0.01, 0.001))]
    for low, high, shape, scale in zip(levels, levels[1:], shapes, scales, strict=False):
        assert follows(high - low, stats.gamma(shape, scale=scale))


@wrong_model
def test_a_tails_prior_is_in_the_datas_units():
    prior = PointProcessPrior([2.5, 0.8, 0.1], 0.01**2 * np.eye(3), blocks=10)
    options = {"floc": -3, "fscale": 10, "tail_fraction": "free", "draws": 500, "rng": 0}
    draws = sample_posterior(normgpd, X, priors={"upper": prior}, **options).point_process(10)
    assert [values.mean() for values in draws.values()] == pytest.approx(prior.mean, abs=0.01)


def test_point_process_draws_give_the_same_exceedance_rates():
    posterior = sample_posterior(evtmix.gng, 5 + 2 * X, floc=5, fscale=2, rng=0)
    for tail, sign in (("upper", 1), ("lower", -1)):
        mu, sigma, xi = posterior.point_process(10, tail=tail).values()
        beyond = (evtmix.gng.sf if sign > 0 else evtmix.gng.cdf)(2.7 * sign, **posterior.draws)
        rate = -stats.genextreme.logcdf(sign * (5 + 2 * 2.7 * sign), -xi, mu, sigma)
        np.testing.assert_allclose(rate, beyond * N / 10, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("name", ["kdengpd", "gngcon", "lognormgpd"])
def test_a_change_of_units_changes_only_the_units(name):
    family, x = NAMED[name].dist, NAMED[name].rvs(400, random_state=0)
    plain, scaled = (sample_posterior(family, unit * x, draws=500, rng=0) for unit in (1, 1e7))
    for shape, unit in {
        "xi": 1,
        "xir": 1,
        "u": 1e7,
        "ul": 1e7,
        "sigmau": 1e7,
        "bandwidth": 1e7,
    }.items():
        if shape in plain.draws:
            # Draw for draw: the rounding errors differ, as they would on another processor.
            expected = plain.draws[shape]
            np.testing.assert_allclose(
                scaled.draws[shape] / unit, expected, atol=expected.std() / 100
            )
    assert scaled.predictive.ppf(0.99) / 1e7 == pytest.approx(plain.predictive.ppf(0.99), rel=0.01)


def assert_covers(posterior, truth, n=500):
    """The truth lies within four posterior standard deviations, and those are of the right size:
    that of a share of `n` values, or down to a third of it where a model adds knowledge."""
    x, p = truth.isf(0.05), 0.05
    period = posterior.return_period(x, confidence=0.68)
    low, high = 1 / period.high, 1 / period.low
    sd = (high - low) / 2
    assert abs((low + high) / 2 - p) < 4 * sd and 1 / 3 < sd / np.sqrt(p * (1 - p) / n) < 1.3
    assert truth.sf(posterior.predictive.isf(0.02)) == pytest.approx(0.02, abs=0.015)


def test_intervals_cover_at_their_stated_rate():
    truth = evtmix.gpd(0, 1, 0.2)
    ends = np.array(
        [
            sample_posterior(
                evtmix.gpd, truth.rvs(100, random_state=seed), fu=0, draws=300, chains=2, rng=0
            ).interval("xi", confidence=0.5)
            for seed in range(60)
        ]
    )
    assert stats.binomtest(np.sum((ends[:, 0] < 0.2) & (ends[:, 1] > 0.2)), 60).pvalue > 0.01


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("gpd", "gammagpdcon", "betagpd", "gtg", "gkgcon", "bckdengpd")),
        *((name, {}) for name in ("logistic-lower", "hpd")),
        ("kdengpd", {"kernel": "epanechnikov", "tail_fraction": "bulk"}),
        ("normgpd", {"fu": 1.2, "fxi": 0.2}),
        ("weibullgpd", {"thresholds": [1.2, 1.6]}),
    ],
)
def test_families_and_options_cover_their_truth(name, options):
    truth = EVERY[name]
    posterior = sample_posterior(
        truth.dist, truth.rvs(500, random_state=1), draws=800, rng=0, **options
    )
    assert all(values.shape == (4, 800) for values in posterior.draws.values())
    assert_covers(posterior, truth)
    if "fu" in options:
        assert posterior.interval("xi") == (0.2, 0.2) and "u" not in posterior.rhat
    if "thresholds" in options:
        assert set(posterior.draws["u"].ravel()) <= {1.2, 1.6}


@pytest.mark.parametrize(
    ("name", "held"),
    [
        ("dwm", {"fctau": 0.3}),
        ("itmweibullgpd", {"fepsilon": 0.4}),
        ("transweibull", {"fbeta": 0.4}),
    ],
)
def test_smooth_joins_cover_their_truth(name, held):
    truth = EVERY[name]
    x = truth.rvs(500, random_state=1)
    # These chains are kept short for speed, so they may well warn.
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        posterior = sample_posterior(truth.dist, x, draws=150, warmup=150, chains=2, rng=0, **held)
    assert max(posterior.rhat.values()) < 1.1
    assert_covers(posterior, truth)


class Tabulated:
    """A density in two coordinates, interpolated: many calls on a few points each cost far less."""

    threshold_priors = ()

    batches_only = False

    def __init__(self, density, proposal):
        mean, root = proposal.conditional.mean[0], proposal.conditional.root[0]
        self.transform, self.step = density.transform, np.linalg.norm(root, axis=1) / 10
        self.corner = mean - 100 * self.step
        t = self.corner + self.step * np.indices((201, 201)).reshape(2, -1).T
        self.logs = np.maximum(density(np.empty((len(t), 0)), t), -1e4).reshape(201, 201)

    def __call__(self, u, t):
        places = ((t - self.corner) / self.step).T
        return ndimage.map_coordinates(self.logs, places, order=1, cval=-1e4)


@pytest.mark.parametrize("walks", [False, True])
def test_the_general_sampler_against_quadrature(walks, monkeypatch):
    if walks:  # random-walk steps with next to no independent proposals
        monkeypatch.setattr(setup, "tune", lambda d, p, _: Sampler(Tabulated(d, p), p, 1, 16, True))
    x = evtmix.hpd.rvs(0, 1, 0.3, size=60, random_state=0)
    draws = sample_posterior(evtmix.hpd, x, fnmean=0, draws=1000, warmup=100, rng=0).draws
    sd, xi = np.meshgrid(np.geomspace(0.3, 3, 150), np.linspace(-0.5, 1.5, 201))
    logs = evtmix.hpd.logpdf(x[:, None, None], 0, sd, xi).sum(axis=0) + stats.norm.logpdf(
        xi, 0, 0.5
    )
    weights = special.softmax(logs + stats.norm.logpdf(np.log(sd * 1.34 / stats.iqr(x)), 0, 3)).sum(
        axis=1
    )
    sampled = [np.mean(draws["xi"] < edge + 0.005) for edge in xi[:, 0]]
    np.testing.assert_allclose(sampled, np.cumsum(weights), atol=0.025)


@short_chains
def test_a_kernel_predictive_averages_the_draws():
    posterior, seen, x = sample_posterior(kdengpd, X, draws=40, rng=0), [], [-4, 0, 1, 6]
    posterior.interval(lambda d: seen.append([d.cdf(x), d.pdf(x)]) or 0)
    dist = posterior.predictive
    np.testing.assert_allclose([dist.cdf(x), dist.pdf(x)], np.mean(seen, axis=0), rtol=1e-9)
    assert stats.kstest(dist.rvs(300, random_state=0), dist.cdf).pvalue > 1e-3


def test_rounded_data_keep_the_bandwidths_floor():
    draws = sample_posterior(kdengpd, (3 * X).round(), draws=500, rng=0).draws
    assert 0.7 <= draws["bandwidth"].min() < 0.75


def test_censored_data():
    data = stats.CensoredData.right_censored(np.minimum(X, 2.5), X > 2.5)
    posterior = sample_posterior(normgpd, data, fu=0.5, draws=500, rng=0)
    assert posterior.predictive.sf(2.5) == pytest.approx(np.mean(X > 2.5), abs=0.015)


def test_chains_that_have_not_mixed_warn():
    with pytest.warns(FitWarning, match="have not mixed"):
        assert "have not mixed" in sample_posterior(normgpd, X, draws=10, rng=0).summary()


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        (evtmix.psdengpd, {}, "does not support psdengpd"),
        (evtmix.kden, {}, "does not support kden"),
        (normgpd, {"priors": {"shape": stats.norm()}}, "'shape', which is unknown"),
        (normgpd, {"priors": {"phiu": stats.beta(1, 1)}}, "set by the bulk"),
        (normgpd, {"priors": {"xi": 0.1}}, "frozen"),
        (normgpd, {"priors": {"u": stats.uniform(50, 1)}}, "no room"),
        (normgpd, {"priors": {"nsd": stats.uniform(-2, 1)}}, "no room"),
        (
            normgpd,
            {"priors": {"xi": stats.uniform(-0.9, 0.1), "sigmau": stats.uniform(0, 0.1)}},
            "no room",
        ),
        (normgpd, {"priors": {"upper": PointProcessPrior([0] * 3, np.eye(3), blocks=1)}}, "'free'"),
        (normgpd, {"refine": True}, "Leave them out"),
        (normgpd, {"chains": 0}, "1 or more"),
    ],
)
def test_errors(family, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sample_posterior(family, X, rng=0, **options)
