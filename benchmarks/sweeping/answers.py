"""What every answer of a result must satisfy, and what a user does next with any result."""

import contextlib
import operator
import pickle
import warnings

import numpy as np

import evtmix
from tests.awkward import is_ours

_ROUNDING = 1e-9  # relative, between figures that were found in different ways


def is_refusal(error):
    """One of our own errors. A text that we have just saved must never be called damaged."""
    return isinstance(error, ValueError) and is_ours(error) and "is damaged" not in str(error)


@contextlib.contextmanager
def unless_refused():
    try:
        yield
    except ValueError as error:
        if not is_refusal(error):
            raise


@contextlib.contextmanager
def never_refused(what):
    try:
        yield
    except ValueError as error:
        raise AssertionError(f"{what} refuses: {error}") from error


@contextlib.contextmanager
def fit_warnings():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", evtmix.FitWarning)
        yield caught


def figures(measure):
    return np.array([measure.estimate, measure.low, measure.high], dtype=float)


def in_order(first, second):
    """Whether first ≤ second, but for rounding, wherever both are known."""
    with np.errstate(invalid="ignore"):
        return not np.any((first > second) & ~np.isclose(first, second, _ROUNDING, 1e-300))


def measured(ask, excused=False):
    """The answer, which lies in its interval and is nan only with a warning or where `excused`."""
    with fit_warnings() as caught:
        found = estimate, low, high = figures(measure := ask())
    silent = np.isnan(found) & ~np.asarray(excused)
    assert caught or not silent.any(), f"a silent nan: {found.tolist()}"
    assert in_order(low, estimate) and in_order(estimate, high), f"outside: {found.tolist()}"
    assert str(measure) and len(measure.to_frame()) == estimate.size
    return measure


def question(draw, values):
    """One of the six risk methods, with arguments that suit data like the `values`."""
    name = draw.pick(
        *("value_at_risk", "expected_shortfall", "return_level"),
        *("exceedance_probability", "return_period", "layer_loss"),
    )
    if name in ("value_at_risk", "expected_shortfall"):
        return operator.methodcaller(name, draw.pick(0.5, 0.99, 0.995, 1 - 1e-7))
    if name == "return_level":
        return operator.methodcaller(name, draw.pick(2, 100, 10**4))
    x = float(np.nanquantile(values, draw.pick(0, 0.01, 0.99, 1))) * draw.pick(1, 1, 100)
    limit = [draw.pick(1, np.inf) * (abs(x) or 1)] if name == "layer_loss" else []
    return operator.methodcaller(name, x, *limit)


def combine(draw, first, second):
    """Arithmetic on two estimates of one result, and on one of them and a number."""
    operation = draw.pick(operator.add, operator.sub, operator.mul, operator.truediv)
    number = draw.pick(-2.5, 300, 1e-12)
    for pair in ((first, number), (number, first), (first, second)):
        unknown = np.isnan(figures(first)).any(0) | np.isnan(figures(second)).any(0)
        measured(lambda pair=pair: operation(*pair), unknown)


def pickled(result):
    return pickle.loads(pickle.dumps(result))


def reopen(draw, result):
    if not hasattr(result, "to_json") or draw.chance("pickle", 0.3):
        return pickled(result)
    return evtmix.from_json(result.to_json())


def examine(draw, result, values, excused=False, copy=None):
    """Ask two questions, and then combine the answers or ask a saved copy the same."""
    with never_refused("its summary"):
        assert result.summary()
    answers = []
    for _ in range(2):
        ask = question(draw, values)
        with unless_refused():
            answers.append((ask, measured(lambda ask=ask: ask(result), excused)))
    if not answers:
        return "refused"
    with unless_refused():
        if draw.chance("arithmetic", 0.5):
            combine(draw, answers[0][1], answers[-1][1])
        else:
            again = copy() if copy else reopen(draw, result)
            assert type(again) is type(result) and again.findings == result.findings
            with never_refused("only the saved copy"):
                for ask, answer in answers:
                    np.testing.assert_allclose(figures(ask(again)), figures(answer), _ROUNDING)
    return "passed"


def derive(draw, result, values, has_rate=False):
    """A result that follows from `result` by one call."""
    method = draw.pick("scaled", "maximum", "maximum", "minimum", "total", "total")
    if method == "scaled":
        return result.scaled(draw.pick(0, 0, -3, 1e6), draw.pick(1e-6, 1.07, 1e6))
    counting = {} if has_rate and draw.chance("own rate", 0.7) else draw.period()
    return getattr(result, method)(**counting, **(draw.cover(values) if method == "total" else {}))


def assert_distribution(dist, inverts=True):
    p = np.array([1e-5, 0.01, 0.5, 0.99, 1 - 1e-5])
    q = dist.ppf(p)
    assert not np.isnan(q).any() and in_order(q[:-1], q[1:]), f"quantiles {q}"
    p, q = p[np.isfinite(q)], q[np.isfinite(q)]
    step = np.maximum(_ROUNDING * np.abs(q), 1e-300)
    below, above = dist.cdf(q - step), dist.cdf(q + step)
    low, high = (p, p) if inverts else (1, 0)
    assert np.all((below <= low + 1e-6) & (above >= high - 1e-6)), f"cdf {below}, {above} at {q}"
    assert np.all(dist.pdf(q) >= 0), f"densities {dist.pdf(q)}"
