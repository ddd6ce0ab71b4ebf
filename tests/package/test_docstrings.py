"""Every public name has numpydoc that matches its signature, and an example that runs."""

import doctest
import functools
import inspect
import re

import pytest
from scipy import stats

import evtmix
import evtmix.typing

PUBLIC = {name: getattr(m, name) for m in (evtmix, evtmix.typing) for name in m.__all__}
FAMILIES = [name for name, value in PUBLIC.items() if isinstance(value, evtmix.typing.Family)]
CLASSES = [name for name, value in PUBLIC.items() if inspect.isclass(value)]
FUNCTIONS = [name for name in PUBLIC if name not in (*FAMILIES, *CLASSES)]


def sections(documented):
    parts = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(documented.__doc__ or ""))
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def described(documented, section="Parameters"):
    lines = re.findall(r"^\S.*", sections(documented).get(section, ""), re.MULTILINE)
    return {name for line in lines for name in re.findall(r"\w+", line.partition(" :")[0])}


def parameters(function):
    return set(inspect.signature(function).parameters) - {"self"}


def check_function(function):
    wanted, found = parameters(function), described(function)
    # Keywords that arrive through **options may be described one by one.
    assert wanted <= found and (found <= wanted or "options" in wanted), function
    assert "Returns" in sections(function), function


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name):
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_describes_its_shapes(name):
    family = PUBLIC[name]
    assert described(family) == {*family.shapes.split(", "), "loc", "scale"}
    assert "phi" not in family.shapes or "``scale`` by keyword" in family.__doc__


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_parameters_and_its_result(name):
    check_function(PUBLIC[name])


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_members(name):
    cls = PUBLIC[name]
    if name not in evtmix.typing.__all__ and not issubclass(cls, Warning):
        assert described(cls) == parameters(cls)
    elif hasattr(cls, "__dataclass_fields__"):
        listed = set().union(*(described(base, "Attributes") for base in cls.__mro__))
        assert {field for field in cls.__dataclass_fields__ if field[0] != "_"} <= listed
    for base in (base for base in cls.__mro__ if base.__module__.startswith("evtmix")):
        for key, member in vars(base).items():
            if key[0] == "_" or (key != "fit" and hasattr(stats.norm, key)):  # scipy describes it
                continue
            if isinstance(member, property | functools.cached_property) or callable(member):
                assert member.__doc__, key
            if inspect.isfunction(member) and parameters(member):
                check_function(member)
