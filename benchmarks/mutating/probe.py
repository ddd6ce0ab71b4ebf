"""Record every number that the public interface hands to a test, whether or not it is asserted on.

A change alters a result if some call then returns numbers that the unchanged code never returns at
that line of the tests. So a new block size or starting value counts only if an answer moves.
"""

import functools
import inspect
import re
import sys
import types
import zlib
from collections.abc import Mapping

import numpy as np

import evtmix
from benchmarks.mutating.changes import ROOT

# Four significant figures are what a report quotes, and optimisers' own noise lies below them.
RTOL, ATOL = 1e-4, 1e-10
KEPT = 200  # values of each array, evenly spaced
TESTS = str(ROOT / "tests")
INTERFACE = (ROOT / "tests" / "package" / "interface.txt").read_text(encoding="utf-8")
MEMBERS = sorted(set(re.findall(r"^\w+\.(\w+)", INTERFACE, re.MULTILINE)))
SEEN = []  # (place, numbers)


def numbers(value):
    """The numbers in a value. Lazy attributes are left alone, since reading them costs time."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [number for part in value[:KEPT] for number in numbers(part)]
    if type(value).__name__ == "Finding":
        return [zlib.crc32(value.code.encode())]
    if type(value).__module__.startswith("evtmix"):
        stored = getattr(value, "__dict__", {})
        eager = ("params", "loglik") if isinstance(value, evtmix.FitResult) else ()
        return numbers([getattr(value, n) for n in MEMBERS if n in stored or n in eager])
    if isinstance(value, int | float) or hasattr(value, "__array__"):
        array = np.asarray(value).ravel()
        if array.dtype.kind in "biuf":
            return array[:: 1 + array.size // KEPT].astype(float).tolist()
    return []


def watched(function, name):
    @functools.wraps(function)
    def wrapper(*args, **keywords):
        value = function(*args, **keywords)
        caller = sys._getframe(1)
        path = caller.f_code.co_filename
        if path.startswith(TESTS) and (found := numbers(value)):
            SEEN.append((f"{name} at {path[len(TESTS) + 1 :]}:{caller.f_lineno}", np.array(found)))
        return value

    return wrapper


def install():
    for name in evtmix.__all__:
        function = getattr(evtmix, name)
        # The builders of families return no numbers, and saved files know them by identity.
        if isinstance(function, types.FunctionType) and "builders" not in function.__module__:
            setattr(evtmix, name, watched(function, name))
            setattr(sys.modules[function.__module__], name, getattr(evtmix, name))
    modules = [module for name, module in sys.modules.items() if name.startswith("evtmix.")]
    classes = {value for m in modules for value in vars(m).values() if isinstance(value, type)}
    members = [
        (cls, name, inspect.getattr_static(cls, name, None))
        for cls in classes
        if cls.__module__.startswith("evtmix")
        for name in MEMBERS
    ]
    for cls, name, member in members:
        if isinstance(member, types.FunctionType):
            setattr(cls, name, watched(member, name))
        elif isinstance(member, property):
            setattr(cls, name, member.getter(watched(member.fget, name)))
        elif isinstance(member, functools.cached_property) and name in vars(cls):
            # The descriptor's own frame lies between the test and its function.
            get = watched(functools.cached_property.__get__, name)
            member.__class__ = type("watched_property", (type(member),), {"__get__": get})


class Baseline:
    """What the unchanged code returns at each place in the tests."""

    def __init__(self):
        self.returned = {}

    def add(self, seen):
        for place, values in seen:
            self.returned.setdefault((place, values.size), {})[values.tobytes()] = values

    def first_difference(self, seen):
        for place, values in seen:
            known = self.returned.get((place, values.size))
            if known is None:
                return place
            if values.tobytes() not in known:
                close = np.isclose(values, list(known.values()), RTOL, ATOL, equal_nan=True)
                if not close.all(axis=1).any():
                    return place
        return None
