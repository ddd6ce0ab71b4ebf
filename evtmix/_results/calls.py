"""The source of a call that repeats a fit."""

from typing import Any

import numpy as np

from evtmix._core.scipy_hooks import frozen_parts
from evtmix._families.adapter import Family, recipe_of
from evtmix._families.named import FAMILIES
from evtmix._fitting.problem import Problem


def fit_call(family: Family, problem: Problem) -> str:
    """Columns that go with the data are named, as the data are."""
    sample = problem.sample
    keywords = [f"{name}={_source(value)}" for name, value in problem.options.keywords.items()]
    columns = {
        "counts": np.any(sample.counts != 1),
        "weights": sample.unit_weights is not None,
        "truncation": sample.truncation is not None,
    }
    keywords += [f"{name}={name}" for name, given in columns.items() if given]
    keywords += [f"resolution={sample.resolution!r}"] * bool(sample.resolution)
    return f"evtmix.fit({', '.join([_source(family), 'data', *keywords])})"


def _source(value: Any) -> str:
    if isinstance(value, Family):
        if value.name in FAMILIES:
            return f"evtmix.{value.name}"
        recipe = recipe_of(value)
        parts = [*map(_source, recipe.args), *(f"{k}={v!r}" for k, v in recipe.keywords.items())]
        return f"evtmix.{recipe.func.__name__}({', '.join(parts)})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_source(v)}" for key, v in value.items()) + "}"
    if hasattr(value, "dist"):
        shapes, *placement = frozen_parts(value)
        numbers = (repr(float(v)) for v in (*shapes, *placement) if v is not None)
        return f"{_source(value.dist)}({', '.join(numbers)})"
    if hasattr(value, "rvs"):
        return f"stats.{value.name}"
    return (
        f"<{len(value):,} values>" if isinstance(value, list) and len(value) > 30 else repr(value)
    )
