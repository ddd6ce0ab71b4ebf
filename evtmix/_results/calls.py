"""The source of a call that repeats a fit."""

from typing import Any

from evtmix._core.scipy_hooks import frozen_parts
from evtmix._families.adapter import Family
from evtmix._families.named import FAMILIES
from evtmix._fitting.options import Options


def fit_call(family: Family, options: Options) -> str:
    keywords = (f"{name}={_source(value)}" for name, value in options.keywords.items())
    return f"evtmix.fit({', '.join([_source(family), 'data', *keywords])})"


def _source(value: Any) -> str:
    if isinstance(value, Family):
        if value.name in FAMILIES:
            return f"evtmix.{value.name}"
        recipe = value._recipe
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
