"""`gpd` and `gpd_l` for many series in one pass.

It settles those whose fit alone would surely return with no warning. The rest are left to that fit,
so every error and warning has one source.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from evtmix._batch.members import Served, Task
from evtmix._batch.table import SeriesTable
from evtmix._checks.screen import Ties, surely_pass
from evtmix._core.limits import MIN_DISTINCT, MIN_EXCEEDANCES, MIN_TAIL_SHAPE
from evtmix._data.codes import find_codes, may_hold_codes
from evtmix._data.excesses import Excesses
from evtmix._data.lattice import TOLERANCE, step_bounds
from evtmix._data.observations import Observations
from evtmix._data.reading import LARGEST, NARROWEST, with_ties_merged
from evtmix._fitting.base import Fitter
from evtmix._fitting.data_notes import CAP_TIES, MOST_IN_AN_ATOM
from evtmix._fitting.notes import NEAR_BOUND
from evtmix._fitting.option_table import value_of
from evtmix._fitting.options import Options
from evtmix._fitting.problem import Problem
from evtmix._fitting.request import Request
from evtmix._gpd.region import MOST_UNBINNED
from evtmix._gpd.search import fit_tails
from evtmix._gpd.search_many import fit_regular_tails
from evtmix._inference.tail_profile import plain_tail, profile_intervals
from evtmix._numerics.arrays import Array, Index, Mask, blocks
from evtmix._numerics.ragged import Ragged
from evtmix._risk.measures import joined

# For u, σ, ξ, loc and scale, the default or else any valid value.
_DEFAULTS = (0.0, 1.0, 0.0, 0.0, 1.0)


def _held(fitter: Fitter) -> list[str]:
    """The keywords that hold those five."""
    return ["f" + name for name in (*fitter.model.names, "loc", "scale")]


def serves(fitter: Fitter, table: SeriesTable) -> bool:
    return (
        fitter.lone_tail is not None
        and table.columns.keys() <= {"data", "mask"}
        and {*table.each, *table.shared} <= {*_held(fitter), "nan_policy", "method"}
        and value_of(table.shared, "method") == "mle"
    )


def solve(fitter: Fitter, table: SeriesTable) -> Array:
    """For a table with one axis of series, a row for each: u, σ, ξ, loc, scale and the share of
    the values beyond u. They are nan for a series that is not settled."""
    given = table.shared | table.each
    sign, (fu, fsigma, fxi, *_) = fitter.sides[0].sign, _held(fitter)
    found = np.empty((table.count, len(_DEFAULTS) + 1))
    u, sigma, xi, loc, scale, fraction = found.T
    for column, name, default in zip(found.T, _held(fitter), _DEFAULTS, strict=False):
        column[:] = given.get(name, default)
    x, sizes, valid = sorted_series(table)
    valid &= np.isfinite(found[:, :-1]).all(axis=1) & (sigma > 0) & (scale > 0) & _is_regular(xi)
    excesses, steps = {}, step_bounds(x, sizes) if valid.any() else sizes
    suspect = may_hold_codes(x, sizes) if valid.any() else valid
    for row in np.flatnonzero(valid).tolist():
        own, placement = Observations(x[row, : sizes[row]]), (loc[row], scale[row])
        read = own if steps[row] >= 0 else with_ties_merged(own)
        if (suspect[row] or read is not own) and find_codes(read):
            continue
        sample = read.rescaled(*placement)
        if fu in given or ("floc" in given and _starts_at_loc(fitter, sample)):
            values = _beyond(sample, sign, u[row])
            if values.size and values[0] - sign * u[row] < TOLERANCE * steps[row] / scale[row]:
                merged = with_ties_merged(own).rescaled(*placement)  # which may tie some to u
                values = _beyond(merged, sign, u[row])
        else:
            values, u[row] = sign * sample.values[::sign], sample.values[::sign][0]
        if values.size >= MIN_EXCEEDANCES and values[0] < values[-1] < LARGEST:
            excesses[row] = values - sign * u[row]
    settled = np.zeros(table.count, dtype=bool)
    if excesses:
        rows, y = np.array(list(excesses)), Ragged.of(list(excesses.values()))
        held = [v[rows] if name in given else None for name, v in ((fsigma, sigma), (fxi, xi))]
        sigma[rows], xi[rows] = _fit(y, *held)
        fraction[rows], settled[rows] = y.sizes / sizes[rows], are_sound(y, sigma[rows], xi[rows])
    return np.where(settled[:, None], found, np.nan)


def sorted_series(table: SeriesTable) -> tuple[Array, Index, Mask]:
    """Each series ascending, with what is missing last; how many are not; and if it may be read."""
    data, masked = table.columns["data"], 0
    x = data.astype(np.float32 if data.dtype == np.float32 else float, order="C")  # to sort faster
    if (mask := table.columns.get("mask")) is not None:
        x[mask], masked = np.nan, np.count_nonzero(mask, axis=1)
    x.sort(axis=1)
    x = x.astype(float, copy=False)
    sizes = table.length - np.count_nonzero(np.isnan(x), axis=1)
    valid = sizes >= MIN_EXCEEDANCES
    if table.shared.get("nan_policy") != "omit":
        valid &= sizes + masked == table.length
    if valid.any():
        low, high = x[:, 0], x[np.arange(table.count), sizes - 1]
        valid &= (np.maximum(-low, high) < LARGEST) & (high - low > NARROWEST)
    return x, sizes, valid


def plain_problems(fitter: Fitter, table: SeriesTable, *, codes: bool = True) -> dict[int, Problem]:
    """By row, what `prepare` makes of each series that has nothing amiss, without checking the
    shared options again. Unless `codes`, those with codes for missing values are left out too."""
    x, sizes, valid = sorted_series(table)
    for name, values in table.each.items():
        valid &= np.isfinite(values) & ((values > 0) | (name != "fscale"))
    if not valid.any():
        return {}
    found, steps = {}, step_bounds(x, sizes)
    suspect = np.zeros(table.count, dtype=bool) if codes else may_hold_codes(x, sizes)
    for row in np.flatnonzero(valid).tolist():
        own = Observations(x[row, : sizes[row]])
        sample = with_ties_merged(own) if steps[row] else own
        if not codes and (suspect[row] or np.isnan(steps[row])) and find_codes(sample):
            continue
        keywords = table.shared | {name: float(v[row]) for name, v in table.each.items()}
        found[row] = Problem(fitter, sample, Options(keywords, {}, table.revision))
        if implied := fitter.implied_options(found[row].request):
            found[row] = Problem(fitter, sample, Options(keywords | implied, {}, table.revision))
    return found


def profile_answers(
    fitter: Fitter, table: SeriesTable, tasks: Sequence[Task], confidence: float
) -> Iterator[Served]:
    """The intervals that `profile_intervals` serves, for series fitted by maximum likelihood."""
    problems = plain_problems(fitter, table)
    tails = {i: plain_tail(problem, tasks[i].params) for i, problem in problems.items()}
    plain = [(i, own._replace(rate_error=tasks[i].rate_error)) for i, own in tails.items() if own]
    # A region takes many copies of its excesses, so blocks keep memory to some megabytes.
    most = max((own.excesses.size for _, own in plain), default=1)
    for part in blocks(len(plain), 2 * min(most, MOST_UNBINNED)):
        rows, fits = zip(*plain[part], strict=True)
        measure, owners = joined([tasks[i].measure for i in rows])
        values = profile_intervals(fits, measure, owners, confidence)
        yield from map(Served, rows, np.hsplit(values, np.flatnonzero(np.diff(owners)) + 1))


def _beyond(sample: Observations, sign: int, u: float) -> Array:
    """The values beyond `u`, times `sign` and ascending."""
    values = sample.tied_to(u).values
    if sign > 0:
        return values[values.searchsorted(u, "right") :]
    return -values[: values.searchsorted(u)][::-1]


def _starts_at_loc(fitter: Fitter, sample: Observations) -> bool:
    return bool(fitter.implied_options(Request(sample, loc_given=True)))


def _is_regular(xi: Array) -> Mask:
    return xi > MIN_TAIL_SHAPE + 2 * NEAR_BOUND


def _fit(samples: Ragged, sigma: Array | None, xi: Array | None) -> tuple[Array, Array]:
    if sigma is None and xi is None:
        return fit_regular_tails(samples)
    found = np.full((2, samples.sizes.size), np.nan)
    for i, y in enumerate(np.split(samples.values, samples.stops[:-1])):
        scale, shape = (None if v is None else float(v[i]) for v in (sigma, xi))
        (fit,) = fit_tails([Excesses(y)], sigma=scale, xi=shape)
        if np.isfinite(fit.loglik):
            found[:, i] = fit.sigma, fit.xi
    return found[0], found[1]


def are_sound(y: Ragged, sigma: Array, xi: Array) -> Mask:
    """Whether each fit passes its check, on values that are varied and have no cap or atom."""
    ties = Ties.of(y)
    copies = ties.stops - ties.starts
    return (
        _is_regular(xi)
        & (y.reduce(np.add, 1 / copies) > MIN_DISTINCT - 0.5)
        & (copies[y.stops - 1] < CAP_TIES)
        & (y.reduce(np.maximum, copies) <= MOST_IN_AN_ATOM * y.sizes)
        & surely_pass(y, ties, sigma, xi)
    )
