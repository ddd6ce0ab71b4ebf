"""Fits of real and awkward samples, over families, methods and options.

Each run must end in one of our own errors, or in a distribution with mass 1 that passes its check
or warns. First come the default fits of every named family. The rest are drawn by their numbers,
and each then does one more thing that a user would.
"""

import pickle
import warnings

import numpy as np
from scipy import stats

import evtmix
from evtmix._families.named import FAMILIES
from tests.awkward import KINDS, awkward, density_mass, is_ours, outcome
from tests.catalogue import BUILT, SMOOTH
from tests.datasets import NAMES, load

SOURCES = [*NAMES, *((kind, n) for n in (30, 100, 1000, 10**5) for kind in KINDS)]
DEFAULTS = [(name, source) for source in SOURCES for name in FAMILIES]
EVERY = FAMILIES | {name: dist.dist for name, dist in BUILT.items()}
SPLICED = [name for name in EVERY if "gpd" in name or name in ("gng", "gkg", "kden-lower")]
SPLICED = [name for name in SPLICED if name not in SMOOTH and not name.endswith("con")]


def describe(kind, x, rng):
    """The data and the options for one kind of row."""
    low, high = np.quantile(x, [0.2, 0.93])
    step = 10 ** np.floor(np.log10(np.ptp(np.quantile(x, [0.1, 0.9])) / 5))
    return {
        "plain": lambda: (x, {}),
        "counts": lambda: (x, {"counts": rng.integers(0, rng.choice([4, 10**6]), x.size)}),
        "weights": lambda: (x, {"weights": rng.lognormal(0, rng.choice([0.5, 2]), x.size)}),
        "truncation": lambda: (x[x >= low], {"truncation": (low, None)}),
        "deductibles": lambda: (
            x,
            {"truncation": (np.where((x >= low) & (rng.random(x.size) < 0.5), low, x.min()), None)},
        ),
        "resolution": lambda: (np.ceil(x / step) * step, {"resolution": step}),
        "limit": lambda: (stats.CensoredData.right_censored(np.minimum(x, high), x > high), {}),
        "limit and weights": lambda: (
            stats.CensoredData.right_censored(np.minimum(x, high), x > high),
            {"weights": rng.uniform(1, 5, x.size)},
        ),
    }[kind]()


ROWS = (
    "counts",
    "weights",
    "truncation",
    "deductibles",
    "resolution",
    "limit",
    "limit and weights",
)


def assert_measured(measure):
    assert not np.isnan(measure.estimate), f"{measure!r}"
    assert measure.low <= measure.high, f"{measure!r}"


def assert_same(result, again):
    assert again.dist.ppf(0.99) == result.dist.ppf(0.99) and again.notes == result.notes


# What a user does next, and how often: intervals and resamples cost many fits.
THEN = {
    "check": (4, lambda r: r.check().summary()),
    "json": (3, lambda r: assert_same(r, evtmix.from_json(r.to_json()))),
    "pickle": (2, lambda r: assert_same(r, pickle.loads(pickle.dumps(r)))),
    "quantile": (2, lambda r: assert_measured(r.value_at_risk(0.995))),
    "shortfall": (1, lambda r: assert_measured(r.expected_shortfall(0.99))),
    "bootstrap": (1, lambda r: r.bootstrap(2, rng=0, progress=False).summary()),
    "blocks": (0.5, lambda r: r.bootstrap(2, block="auto", rng=0, progress=False).summary()),
    "backtest": (0.5, lambda r: evtmix.backtest(r, r.dist.rvs(50, random_state=0), 0.99).summary()),
    "compare": (0.3, lambda r: evtmix.compare([r]).summary()),
}


def case(number):
    """A label, the family, the data, the options, and what is done with the result."""
    if number < len(DEFAULTS):
        name, source = DEFAULTS[number]
        x = load(source) if isinstance(source, str) else awkward(*source)
        return (name, source), FAMILIES[name], x, {}, None
    rng = np.random.default_rng(number)

    def pick(choices, odds=None):
        return list(choices)[rng.choice(len(choices), p=odds and np.divide(odds, sum(odds)))]

    call = pick(("autofit", "tail", "atom", "mle", "any"), (6, 6, 1, 5, 1))
    name = {"autofit": None, "any": pick(EVERY)}.get(call, pick(SPLICED))
    source = pick([*NAMES, *KINDS]), pick((30, 100, 400, 2000), (2, 3, 3, 1))
    if source[0] in NAMES:
        x = rng.permutation(load(source[0]))[: source[1]]
    else:
        x = awkward(*source, number)
    family, rows = EVERY.get(name), pick(("plain", *ROWS))
    if call == "atom":
        family, x = evtmix.with_atom(family), x * (rng.random(x.size) < 0.7)
    data, options = describe(rows, x, rng)
    if call == "tail" or (call == "atom" and rng.random() < 0.5):
        options["method"] = "tail"
    if call == "autofit" and rng.random() < 0.3:
        options["tails"] = pick(("upper", "lower", "both"))
    then = pick(THEN, [odds for odds, _ in THEN.values()])
    return (call, name, source, rows, options.get("tails"), then), family, data, options, then


def assert_batch_agrees(family, data, options, result):
    """A batch of the data and a dead cell must end as the lone fit did."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", evtmix.FitWarning)
        batch = evtmix.fit_many(family, [data, np.nan * data], axis=1, progress=False, **options)
    assert not batch.ok[1] and (result.check().ok or not batch.ok[0])
    assert np.isclose(batch[0].dist.ppf(0.99), result.dist.ppf(0.99), rtol=1e-6, atol=0)


def ending(family, data, options, then):
    result = outcome(family, data, **options)
    if isinstance(result, ValueError):
        return f"refused {result!s:.200}"
    if then == "json" and family and isinstance(data, np.ndarray):
        assert_batch_agrees(family, data, options, result)
    dist = result.dist
    if "patom" in result.params:
        rest = {name: value for name, value in result.params.items() if name != "patom"}
        dist = result.family._recipe.args[0](**rest)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", evtmix.FitWarning)
        mass = density_mass(dist)
        assert abs(mass - 1) < 1e-3, f"the mass is {mass}"
        try:
            if then:
                THEN[then][1](result)
        except ValueError as error:
            if not is_ours(error):
                raise
    return "passed" if result.check().ok else "warned"


def run(draw):
    label, *arguments = case(draw.number)
    draw.label += label
    return ending(*arguments)
