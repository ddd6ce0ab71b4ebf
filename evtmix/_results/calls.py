"""The source of a call that repeats a fit."""

from typing import Any

from evtmix._core.scipy_hooks import frozen_parts
from evtmix._families.adapter import Family, recipe_of
from evtmix._families.named import FAMILIES
from evtmix._fitting.option_table import OPTIONS
from evtmix._fitting.problem import Problem

# A list of more values than this would fill several lines.
_LONGEST = 30


def fit_call(family: Family, problem: Problem) -> str:
    """Options with no effect are left out. Columns and long lists are named, as the data are."""
    keywords = [
        f"{name}={name if isinstance(value, list) and len(value) > _LONGEST else _source(value)}"
        for name, value in problem.options.effective.items()
    ]
    for name, option in OPTIONS.items():
        if value := option.in_sample(problem.sample):
            keywords.append(f"{name}={name if value is True else repr(value)}")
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
    return repr(value)
