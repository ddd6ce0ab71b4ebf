"""The public interface is a promise: lines may be added to interface.txt, and never changed."""

import inspect
from pathlib import Path

import numpy as np

import evtmix
import evtmix.typing


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(label, instance):
    """Public members that we define, leaving out those that scipy does."""
    ours = [vars(cls) for cls in type(instance).__mro__ if cls.__module__.startswith("evtmix")]
    own = () if hasattr(instance, "rvs") else vars(instance)
    for name in sorted(set(own).union(*ours)):
        if not name.startswith("_"):
            value = getattr(instance, name, None)
            yield f"{label}.{name}{signature(value) if inspect.ismethod(value) else ''}"


def interface():
    for name in sorted(evtmix.__all__):
        value = getattr(evtmix, name)
        if hasattr(value, "rvs"):
            yield f"{name}: {value.shapes}"
        else:
            yield name if name in ("FitResult", "FitWarning") else name + signature(value)
    x = np.random.default_rng(0).lognormal(size=300)
    result = evtmix.fit(evtmix.gammagpd, x)
    for label, instance in {
        "family": evtmix.kden,
        "result": result,
        "profile": result.profile,
        "bootstrap": result.bootstrap(2, rng=0),
        "posterior": evtmix.sample_posterior(evtmix.gpd, x, rng=0),
        "average": evtmix.autofit(x).ensemble,
        "check": result.check(),
        "comparison": evtmix.compare([result]),
        "backtest": evtmix.backtest(result, x, 0.99),
        "clusters": evtmix.decluster(x, 2),
        "extremal": evtmix.extremal_index(x, 2),
        "batch": evtmix.fit_many(evtmix.gpd, x[:, None], fu=1),
        "risk": result.value_at_risk(0.99),
        "peaks": evtmix.fit_peaks(x, sample_rate=30, run=1),
        "derived": result.scaled(1, 2),
        "finding": evtmix.fit(evtmix.gpd, x, fu=1).findings[0],
        "selection": evtmix.select_threshold(x, method="gonzalez-b"),
        "diagnostic": evtmix.hill(x),
        "stability": evtmix.parameter_stability(x),
        "centres": evtmix.Centres(x),
    }.items():
        yield from members(label, instance)


def test_names_and_signatures_are_pinned():
    assert list(interface()) == (Path(__file__).parent / "interface.txt").read_text().splitlines()


def test_nothing_is_public_by_accident():
    public = {name for name in vars(evtmix) if not name.startswith("_")}
    assert public == {*evtmix.__all__, "typing"}
