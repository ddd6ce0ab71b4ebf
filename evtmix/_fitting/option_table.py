"""The keywords of a fit, with one row for each: how it is read, saved, printed and broadcast.

To add an option, add its row here and describe it in the docstring of ``Family.fit``. The keywords
that hold parameters, such as ``fxi=``, come from each model's own names and have no rows.
"""

import functools
import numbers
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import stats

from evtmix._core.errors import check_choice, option_error, plain
from evtmix._core.limits import MAX_CANDIDATE_PAIRS
from evtmix._core.model import Model
from evtmix._data.observations import Observations
from evtmix._data.reading import read_resolution
from evtmix._thresholds.oriented import read_candidates
from evtmix._thresholds.selection import SELECTORS

Keywords = Mapping[str, Any]


def _detached(value: Any, *_: Any) -> Any:
    """A scalar, or nested lists of them, that shares no memory with the caller's object."""
    if isinstance(value, str):
        return value
    array = np.ma.asarray(value)
    if array.dtype == object and array.ndim:
        return [_detached(plain(item)) for item in array.tolist()]
    return array.tolist()


def _unchanged(value: Any, *_: Any) -> Any:
    return value


def _read_nan_policy(value: Any, *_: Any) -> str | None:
    return None if check_choice("nan_policy", value, ("raise", "omit")) == "raise" else "omit"


def _read_method(value: Any, *_: Any) -> Any:
    """The table of methods says which of them serve the model."""
    return value.lower() if isinstance(value, str) else value


def _read_refine(value: Any, *_: Any) -> bool | None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"refine must be True or False, not {value!r}.")
    return bool(value) or None


def _read_thresholds(given: Any, model: Model, earlier: Keywords) -> list[Any]:
    """For each threshold: its candidates, a selector's name, or None."""
    thresholds = model.with_role("threshold")
    if len(thresholds) == 1:
        # A list that holds the one entry is how the checked options spell it.
        wrapped = isinstance(given, list) and len(given) == 1
        given = given if wrapped and not isinstance(plain(given[0]), numbers.Real) else [given]
    entries: list[Any] = []
    for shape, entry in zip(
        thresholds, _for_each(len(thresholds), given, "thresholds"), strict=True
    ):
        if "f" + shape.name in earlier and entry is not None:
            if not isinstance(given, str) or len(thresholds) == 1:
                raise ValueError(
                    f"f{shape.name} fixes the threshold that thresholds= would choose. Give just "
                    "one of them."
                )
            entry = None
        if isinstance(entry, str):
            check_choice("thresholds", entry, SELECTORS)
        elif entry is not None:
            entry = read_candidates(entry).tolist()
        entries.append(entry)
    count = np.prod([float(len(entry)) for entry in entries if isinstance(entry, list)])
    if count > MAX_CANDIDATE_PAIRS:
        raise ValueError(
            f"The thresholds make {count:,.0f} combinations, past the limit of "
            f"{MAX_CANDIDATE_PAIRS:,}. Use a coarser grid with refine=True."
        )
    return entries


def _read_tail_fraction(given: Any, model: Model, _: Keywords) -> list[str]:
    words = _for_each(len(model.with_role("fraction")), given, "tail_fraction")
    return [check_choice("tail_fraction", word, ("bulk", "free")) for word in words]


def _for_each(count: int, value: Any, name: str) -> list[Any]:
    """One entry for each of `count` tails, from one word for all or a sequence."""
    if isinstance(value, str):
        return [value] * count
    if not hasattr(value, "__len__") or len(value) != count:
        form = "(lower, upper)" if count == 2 else "left to right"
        raise ValueError(f"{name} needs one entry for each of this family's {count} joins: {form}.")
    return [plain(entry) for entry in value]


def _read_priors(priors: Any, *_: Any) -> dict[str, Any]:
    if not isinstance(priors, Mapping):
        raise TypeError("priors must be a dict, such as {'xi': stats.norm(0, 0.2)}.")
    return {name: check_prior(name, prior) for name, prior in priors.items()}


def check_prior(name: str, prior: Any) -> Any:
    """`prior`, if it is one continuous distribution."""
    if not isinstance(getattr(prior, "dist", None), stats.rv_continuous):
        raise TypeError(
            f"The prior for {name} must be a frozen continuous scipy distribution, such as "
            f"stats.norm(0, 1), not {prior!r}."
        )
    if np.ndim(median := prior.median()) or not np.isfinite(median):
        raise ValueError(
            f"The prior for {name} has invalid or array shapes. Give each of its parameters one "
            "valid number."
        )
    return prior


class Option(NamedTuple):
    """One keyword. Given as None, it is left out.

    `group` says which fits take it. All take "data" and "search". A model takes "threshold" and
    "fraction" if it has such shapes, a method takes the group of its own name, and a fitter lists
    the rest in its `option_groups`.

    ``read(value, model, earlier)`` checks it, given the keywords that were read before it, and
    gives its one spelling or else None to leave it out. Checks that need the data are made where
    it is used. If reading `evaluates` a distribution, a saved value is not read again.

    It is `saved` among a fit's "options", as part of its "sample", or "never". It is printed
    unless it is at its `default`, or it does not apply: ``applies(keywords)`` is then false. For
    one that is saved in the sample, ``in_sample(sample)`` gives its value, or True for a column.

    In a `batch` it is "shared", or may have a value for each "series" or for each "observation".
    """

    group: str
    read: Callable[[Any, Model, Keywords], Any] = _detached
    default: Any = None
    applies: Callable[[Keywords], bool] = lambda keywords: True
    saved: Literal["options", "sample", "never"] = "options"
    in_sample: Callable[[Observations], Any] = lambda sample: None
    batch: Literal["shared", "series", "observation"] = "shared"
    evaluates: bool = False

    def has_effect(self, value: Any, keywords: Keywords) -> bool:
        """Whether leaving out this checked `value` might change the fit."""
        for_each_tail = self.group in _ROLES and isinstance(value, list)
        entries = value if for_each_tail else [value]
        return self.applies(keywords) and any(entry != self.default for entry in entries)


def _column(in_sample: Callable[[Observations], bool]) -> Option:
    """It is checked together with the data."""
    return Option("data", _unchanged, saved="sample", in_sample=in_sample, batch="observation")


_ROLES = ("threshold", "fraction")

# In the order in which they are read and printed.
OPTIONS = {
    "nan_policy": Option("data", _read_nan_policy, "raise"),
    "counts": _column(lambda sample: bool(np.any(sample.counts != 1))),
    "weights": _column(lambda sample: sample.unit_weights is not None),
    "truncation": _column(lambda sample: sample.truncation is not None),
    "resolution": Option(
        "data",
        lambda value, *_: read_resolution(value),
        saved="sample",
        in_sample=lambda sample: sample.resolution,
        batch="series",
    ),
    "method": Option("search", _read_method, "mle"),
    "optimizer": Option("search", _unchanged, saved="never"),
    "refine": Option("threshold", _read_refine, False),
    "thresholds": Option("threshold", _read_thresholds),
    "tail_fraction": Option(
        "fraction", _read_tail_fraction, "bulk", lambda given: given.get("method") != "tail"
    ),
    "kernel": Option("kernel", default="gaussian"),
    "extracentres": Option("kernel"),
    "bcmethod": Option("boundary"),
    "nn": Option("boundary", default="jf96"),
    "proper": Option("boundary", default=True),
    "offset": Option("boundary", default=0),
    "xmax": Option("boundary"),
    "components": Option("mixture"),
    "nseg": Option("spline", default=10),
    "degree": Option("spline", default=3),
    "penalty": Option("spline", default=10.0),
    "penalty_order": Option("spline", default=2),
    "xrange": Option("spline"),
    "knots": Option("spline"),
    "priors": Option("tail", _read_priors, {}, evaluates=True),
    "criterion": Option("ddp", default="loglik"),
}


@functools.cache
def names_in(*groups: str) -> tuple[str, ...]:
    return tuple(name for name, option in OPTIONS.items() if option.group in groups)


# The keywords that describe the data, wherever data are taken.
DATA_KEYWORDS = names_in("data")


def groups_of(model: Model) -> list[str]:
    """Those that a model takes with any fitter and any method."""
    return ["data", "search", *(role for role in _ROLES if model.with_role(role))]


def in_groups(keywords: Keywords, *groups: str) -> dict[str, Any]:
    return {name: keywords[name] for name in names_in(*groups) if name in keywords}


def value_of(keywords: Keywords, name: str) -> Any:
    """As it was given, or else its default."""
    return keywords.get(name, OPTIONS[name].default)


def refuse_options(given: Keywords, function: str, remedies: Mapping[str, str]) -> None:
    """Refuse what a `function` cannot honour. `remedies` are by an option's name or its group."""
    for name, option in OPTIONS.items():
        remedy = remedies.get(name, remedies.get(option.group))
        if remedy is not None and given.get(name) is not None:
            raise option_error(f"{function} does not take {name}=. {remedy}")
