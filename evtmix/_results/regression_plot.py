"""The numbers behind the plot of a regression."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._core.seeds import stratified_levels
from evtmix._data.observations import Observations
from evtmix._data.turnbull import empirical_distribution
from evtmix._numerics.arrays import Array, Index, thin
from evtmix._plots.regression import Panel, plot_regression
from evtmix._plots.scales import ValueScale, scale_for
from evtmix._regression.columns import DAYS_PER_YEAR, as_dates
from evtmix._regression.partial import PartialEffects
from evtmix._regression.terms import Cycle, Factor, Line, Term

# A panel shows this many rows at random, and besides them this many at each end.
_TYPICAL, _EXTREME = 6000, 150
_GRID = 120


def draw_regression(
    ax: Any, partial: PartialEffects, levels: Mapping[str, tuple[int, float]]
) -> Any:
    """`levels` holds the sign and the tail probability of each quantile, by its name."""
    model = partial.model
    shown = _shown_rows(model.residuals.values)
    found = [_panel(partial, term, shown, levels) for term in model.terms]
    values = np.concatenate([panel.y for panel in found] or [model.rows.values])
    name = "Value" if len(found) < 2 else "Value, with the other terms at their average"
    return plot_regression(
        ax, found, name.replace(" the other ", "\nthe other "), _scale(values), _qq(partial)
    )


def _scale(values: Array) -> ValueScale:
    return scale_for(Observations(np.sort(values[np.isfinite(values)])))


def _shown_rows(residuals: Array) -> Index:
    order = np.argsort(residuals)
    typical = np.flatnonzero(stratified_levels(order.size, 0) * order.size < _TYPICAL)
    return np.unique(np.concatenate([typical, order[:_EXTREME], order[-_EXTREME:]]))


def _panel(
    partial: PartialEffects, term: Term, shown: Index, levels: Mapping[str, tuple[int, float]]
) -> Panel:
    model, label = partial.model, term.column
    known, x = model.covariates.known[label], model.residuals.columns[label].values[shown]
    y, x_scale = model.carried(shown, partial.predictors(term, x)), ValueScale()
    if isinstance(term, Factor):
        grid = np.arange(float(term.n_levels))
    elif isinstance(term, Cycle):
        start = (
            known.extent[0] if np.ptp(known.extent) <= term.period and known.extent[0] < 0 else 0.0
        )
        grid, x = start + np.linspace(0, term.period, _GRID), start + (x - start) % term.period
    else:
        x_scale = _scale(x) if term.warp is not None and known.kind == "number" else x_scale
        x_scale = ValueScale() if x_scale.kind == "log" and known.extent[0] <= 0 else x_scale
        grid = x_scale.spaced(*known.extent, _GRID)
    curves = {
        name: partial.quantiles(term, grid, sign, np.array([p]))[0]
        for name, (sign, p) in levels.items()
    }
    curves = {name: values for name, values in curves.items() if np.isfinite(values).any()}
    if isinstance(term, Factor):
        x = x + 0.6 * (stratified_levels(x.size, 1) - 0.5)
        return Panel(label, x, y, grid, curves, [known.text(level) for level in grid])
    if known.kind != "date":
        return Panel(label, x, y, grid, curves, (), x_scale)
    if isinstance(term, Line):
        return Panel(label, as_dates(x), y, as_dates(grid), curves)
    label = f"{label}: day of the {'year' if term.period == 1 else 'cycle'}"
    return Panel(label, x * DAYS_PER_YEAR, y, grid * DAYS_PER_YEAR, curves)


def _qq(partial: PartialEffects) -> tuple[Array, Array, ValueScale]:
    fit = partial.model.fit
    data = empirical_distribution(fit.used)
    above = (np.cumsum(data.row_weights[::-1]) - data.row_weights[::-1] / 2)[::-1] / data.total
    rows = np.arange(data.x.size) if data.open_side is None else np.flatnonzero(data.open_side == 0)
    rows = rows[thin(rows.size, 150)]
    fitted = fit.on_whole_sample.quantile(1, fit.fraction * above[rows][None])[0]
    return fitted, data.x[rows], scale_for(fit.used)
