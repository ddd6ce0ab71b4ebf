"""Two checks that need no known answer. benchmarks/invariance.py runs them at length.

Invariance: an answer stays the same when the same data are presented in another way.
Consistency: a large sample gives back the true quantiles, however it was recorded.
"""

import itertools
import re
import warnings
import zlib
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import evtmix
from tests.catalogue import NAMED, shapes_of

# The ways of recording a sample that leave its true quantiles known.
RECORDINGS = ("rounded", "weighted", "truncated", "censored")
# "tied" is rounding that is not declared, and "held" gives the fit its thresholds.
OPTIONS = (*RECORDINGS, "counted", "tied", "held")
# Two answers agree if they differ by under this share of the interval's width. Searches and the
# ends of profile intervals stop at about a tenth of that.
TOLERANCE = 0.01
# The wording of every refusal of a kind of row, all of which docs/data.md lists.
REFUSAL = re.compile(r"^(The data (have|are binned)|[\d,]+ values are censored).*?, and .* needs ")


def pairs(options):
    """With each option alone, and with none. Rounding cannot be both declared and undeclared."""
    every = (itertools.combinations(options, count) for count in (0, 1, 2))
    return [each for each in itertools.chain(*every) if each != ("rounded", "tied")]


def seed_for(name, options):
    """Each case has a sample of its own, which is the same in the tests and in the benchmark."""
    return zlib.crc32(repr((name, options)).encode())


@dataclass(frozen=True)
class Rows:
    """A sample with its options, as `sign` × (`origin` + `unit` × the values that were drawn)."""

    x: np.ndarray
    capped: np.ndarray
    columns: dict[str, np.ndarray]
    step: float | None
    thresholds: tuple[float, ...]
    unit: float = 1.0
    origin: float = 0.0
    sign: int = 1
    container: Any = np.asarray
    in_grid: bool = False

    def take(self, rows):
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, x=self.x[rows], capped=self.capped[rows], columns=columns)

    def shown(self, x):
        return self.origin + self.sign * self.unit * np.asarray(x)

    def as_drawn(self, shown):
        return (shown - self.origin) / (self.sign * self.unit)

    @property
    def tail(self):
        return "upper" if self.sign > 0 else "lower"

    def arguments(self):
        """The data, and the keywords that describe them."""
        rows = self.take(np.argsort(self.capped, kind="stable"))  # as CensoredData orders them
        data, options = self.shown(rows.x), dict(rows.columns)
        if "truncation" in options:
            options["truncation"] = self.shown(options["truncation"])
        if rows.capped.any():
            side = "right" if self.sign > 0 else "left"
            data = stats.CensoredData(data[~rows.capped], **{side: data[rows.capped]})
        else:
            data = self.container(data)
        options = {name: self.container(column) for name, column in options.items()}
        if "truncation" in options:
            options["truncation"] = (options["truncation"], None)[:: self.sign]
        if np.isnan(self.x).any():
            options["nan_policy"] = "omit"
        return data, options | ({"resolution": self.unit * self.step} if self.step else {})


def threshold_names(family):
    return [name for name in family.shapes.split(", ") if name in ("u", "ul", "ur")]


def draw(truth, options, size, seed):
    """Of `size` values from `truth`, what is recorded under the `options`."""
    rng = np.random.default_rng(seed)
    x, columns = truth.rvs(size, random_state=rng), {}
    thresholds = tuple(shapes_of(truth)[name] for name in threshold_names(truth.dist))
    # The upper threshold lies on the edge of a declared bin, or else on a tied value.
    step = (truth.ppf(0.75) - truth.ppf(0.25)) / 8
    if thresholds:
        step = thresholds[-1] / (np.ceil(thresholds[-1] / step) + 0.5 * ("rounded" in options))
    kept, capped = np.ones(size, bool), np.zeros(size, bool)
    if "weighted" in options:  # a survey that takes fewer of the large values
        chance = rng.uniform(0.5, 1, size) * np.where(x > truth.ppf(0.8), 0.6, 1)
        kept, columns["weights"] = rng.random(size) < chance, 1 / chance
    if "counted" in options:
        columns["counts"] = rng.choice([1, 2], size, p=[0.8, 0.2])
    if "truncated" in options:  # each deductible is in the middle of a bin
        deductibles = step * np.ceil(truth.ppf([0.01, 0.15, 0.3]) / step)
        columns["truncation"] = rng.choice(deductibles, size)
        kept &= x >= columns["truncation"]
    limit = rng.choice(step * (np.round(truth.ppf([0.98, 0.997]) / step) + 0.5), size)
    if "censored" in options:
        capped = x > limit
    if "rounded" in options:
        x = step * np.round(x / step)
    elif "tied" in options:
        x = step * np.ceil(x / step)
    rows = Rows(
        np.where(capped, limit, x),
        capped,
        columns,
        step if "rounded" in options else None,
        thresholds if "held" in options else (),
    )
    return rows.take(kept)


@dataclass(frozen=True)
class Fit:
    """A way to estimate quantiles, with a `truth` that it can describe. `mirror` is the family of
    the negated data. With no `family` it is autofit."""

    truth: Any
    family: Any = None
    mirror: Any = None
    keywords: dict[str, Any] = field(default_factory=dict)
    levels: tuple[float, ...] = (0.6, 0.93, 0.99, 0.999)
    always: tuple[str, ...] = ()
    never: tuple[str, ...] = ()

    @property
    def can_negate(self):
        return self.mirror is not None if self.family else self.truth.support()[0] < 0

    def __call__(self, rows):
        """The rows low, estimate and high, in the units in which the values were drawn."""
        family, (data, options) = self.family if rows.sign > 0 else self.mirror, rows.arguments()
        scale = rows.unit if "beta" in self.truth.dist.name else 1.0  # whose bulk ends at 1
        held = (rows.shown(rows.thresholds)[:: rows.sign] - rows.origin) / scale
        names = threshold_names(family or self.truth.dist)
        options |= self.keywords | {"f" + name: u for name, u in zip(names, held, strict=False)}
        options |= {"floc": rows.origin} if rows.origin else {}
        options |= {"fscale": scale} if scale != 1 else {}
        if family is None:
            result = evtmix.autofit(data, **options)
        elif rows.in_grid and not rows.capped.any():
            grid = np.column_stack([np.full(len(data), np.nan), data])
            result = evtmix.fit_many(family, grid, **options)
            if not result.ok[1]:
                result = result[1]
        else:
            result = evtmix.fit(family, data, **options)
        found = [result.value_at_risk(level, tail=rows.tail) for level in self.levels]
        ends = [[np.ravel(v)[-1] for v in (f.low, f.estimate, f.high)] for f in found]
        return rows.as_drawn(np.transpose(ends)[:: rows.sign])


@dataclass(frozen=True)
class Diagnosis:
    """A threshold diagnostic, whose values have the data's units to this `power`."""

    function: Any
    power: int
    truth: Any = NAMED["lognormgpd"]
    always: tuple[str, ...] = ()
    never: tuple[str, ...] = ()
    can_negate: bool = True

    def __call__(self, rows):
        data, options = rows.arguments()
        if rows.thresholds:
            options["thresholds"] = rows.shown(rows.thresholds)
        found = self.function(data, tail=rows.tail, **options)
        ends = np.array([found.low, found.estimate, found.high])
        return (
            ends[:, np.argsort(rows.sign * found.thresholds, kind="stable")] / rows.unit**self.power
        )


def _subjects():
    mirrors = {
        name: NAMED[name].dist for name in NAMED if "ul" in threshold_names(NAMED[name].dist)
    }
    mirrors["normgpd"] = evtmix.splice(stats.norm, tails="lower")
    mirrors["kdengpd"] = evtmix.splice(evtmix.kden, tails="lower")
    fits = {name: Fit(truth, truth.dist, mirrors.get(name)) for name, truth in NAMED.items()}
    fits["gpd"] = Fit(NAMED["lognormgpd"], evtmix.gpd, evtmix.gpd_l, levels=(0.93, 0.99, 0.999))
    del fits["gpd_l"]  # which is tried as that mirror
    for name, fit in list(fits.items()):
        if name.endswith("den"):  # which has no tail, and so no interval beyond the data
            fits[name] = replace(fit, levels=(0.6, 0.9))
        if re.fullmatch(r"(?!itm).*gpd|g[nkt]g", name):
            fits[f"{name}, tail"] = replace(fit, keywords={"method": "tail"})
    fits["gpd"] = gpd = replace(fits["gpd"], always=("held",))
    return fits | {
        "gpd, lmoments": replace(gpd, keywords={"method": "lmoments"}),
        "gpd, eqd": replace(gpd, keywords={"thresholds": "eqd"}, always=(), never=("held",)),
        "gng, ddp": replace(fits["gng"], keywords={"method": "ddp"}),
        "gng, free": replace(fits["gng"], keywords={"tail_fraction": "free"}),
        "autofit, one tail": Fit(NAMED["gammagpd"]),
        "autofit, two tails": Fit(NAMED["gng"]),
        "mean_residual_life": Diagnosis(evtmix.mean_residual_life, 1),
        "parameter_stability": Diagnosis(evtmix.parameter_stability, 0),
        "pickands": Diagnosis(evtmix.pickands, 0, never=("held",)),
    }


SUBJECTS = _subjects()


def _with_missing_rows(rows, rng):
    if rows.capped.any():  # CensoredData takes no nan
        return rows
    more = rows.take(np.append(np.arange(rows.x.size), np.arange(20)))
    return replace(more, x=np.append(rows.x, np.full(20, np.nan)))


def _in_another_container(rows, rng):
    def series(column):
        return pd.Series(column, index=np.arange(len(column))[::-1])

    return replace(rows, container=(list, series, np.ma.masked_array)[rng.integers(3)])


def _with_weights_rescaled(rows, rng):
    factors = {"weights": 1e3}
    return replace(rows, columns={k: v * factors.get(k, 1) for k, v in rows.columns.items()})


def _with_thresholds_moved(rows, rng):
    factor = 1 + rng.choice([-1e-9, 1e-9])
    return replace(rows, thresholds=tuple(factor * u for u in rows.thresholds))


CHANGES = {
    "units": lambda rows, rng: replace(rows, unit=10 ** rng.uniform(-6, 6)),
    "origin": lambda rows, rng: replace(rows, origin=rows.unit * rng.uniform(-20, 20)),
    "negation": lambda rows, rng: replace(rows, sign=-1),
    "missing rows": _with_missing_rows,
    "order": lambda rows, rng: rows.take(rng.permutation(rows.x.size)),
    "threshold": _with_thresholds_moved,
    "weights": _with_weights_rescaled,
    "container": _in_another_container,
    "grid": lambda rows, rng: replace(rows, in_grid=True),
}


class Outcome(NamedTuple):
    """`faults` is empty if the check passed, or if the options were `refused` as documented."""

    faults: list[str]
    refused: bool = False


def _answer(subject, rows):
    """The subject's answer, or the text of its error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", evtmix.FitWarning)
        try:
            return subject(rows)
        except ValueError as error:
            return str(error)


def _outside(answer):
    low, estimate, high = answer
    inside = (low <= estimate) & (estimate <= high) | np.isnan(low) & np.isnan(high)
    return [] if inside.all() else [f"an estimate is outside its interval: {answer.T.tolist()}"]


def _difference(first, second):
    """In words, or None if the answers agree."""
    if isinstance(second, str):
        return f"gives the error {second!r}"
    if first.shape != second.shape:
        return f"gives {second.shape[1]} values in place of {first.shape[1]}"
    with np.errstate(invalid="ignore"):
        width = np.where(np.isfinite(first[2] - first[0]), first[2] - first[0], np.abs(first[1]))
        same = np.isclose(first, second, rtol=1e-9, atol=0, equal_nan=True)
        gap = np.where(same, 0, np.abs(first - second) / np.maximum(width, 1e-300)).max()
    return None if gap <= TOLERANCE else f"moves the answer by {gap:.2g} of the interval's width"


def invariance(name, options, seed, size=800):
    """Make all the changes at once, and only if that alters the answer, each alone."""
    subject = SUBJECTS[name]
    rows = draw(subject.truth, {*options, *subject.always}, size, seed)
    if isinstance(first := _answer(subject, rows), str):
        return Outcome([], True) if REFUSAL.match(first) else Outcome([first])

    def difference(changes):
        changed = rows
        for change in changes:
            rng = np.random.default_rng([seed, list(CHANGES).index(change)])
            changed = CHANGES[change](changed, rng)
        return _difference(first, _answer(subject, changed))

    changes = [change for change in CHANGES if change != "negation" or subject.can_negate]
    if (together := difference(changes)) is None:
        return Outcome(_outside(first))
    alone = (f"{change} {found}" for change in changes if (found := difference([change])))
    return Outcome([*_outside(first), next(alone, f"all changes together {together}")])


def consistency(name, options, seed, size=20_000):
    """Each true quantile must be within the interval's width of its estimate. That is about four
    standard errors, which a sound estimate misses once in 10,000 times."""
    fit = SUBJECTS[name]
    rows = draw(fit.truth, {*options, *fit.always}, size, seed)
    if isinstance(answer := _answer(fit, rows), str):
        return Outcome([], True) if REFUSAL.match(answer) else Outcome([answer])
    recorded = fit.truth.sf(np.min(rows.columns.get("truncation", -np.inf)))
    truth, (low, estimate, high) = fit.truth.isf((1 - np.array(fit.levels)) * recorded), answer
    errors = (estimate - truth) / (high - low)
    wrong = [
        f"the {level} quantile is off by {error:+.2g} of the interval's width"
        for level, error in zip(fit.levels, errors, strict=True)
        if not abs(error) <= 1
    ]
    return Outcome(_outside(answer) + wrong)
