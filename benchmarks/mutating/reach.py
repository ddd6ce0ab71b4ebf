"""A pytest plugin that records each test's CPU time and the statements of evtmix that it runs.

    python -m benchmarks.mutating.reach --reach=build/reach.jsonl [pytest's arguments]

Each statement inside a function is compiled with one store into a byte array before it. That costs
far less than a tracer, so the times are close to those of a plain run. Work that tests share,
through a fixture or `functools.cache`, counts towards the reach of every test that uses it.
"""

import ast
import builtins
import contextlib
import functools
import json
import os
import re
import sys
from importlib.machinery import PathFinder, SourceFileLoader

import pytest

STATEMENTS = []  # "module:line", in the order of their flags
FLAGS = bytearray(100_000)  # several times as many as the package has statements
SHARED = {}  # the flags raised by each fixture and cached call, and the seconds that it took
USED = set()  # the keys of SHARED that the current test has used
BUILT = set()  # and those that it was the first to use


def cpu_seconds():
    return sum(os.times()[:4])


def flag_statements(node, module, inside=False):
    inside = inside or isinstance(node, ast.FunctionDef)
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            flag_statements(child, module, inside)
    for field in ("body", "orelse", "finalbody") if inside else ():
        flagged = []
        for statement in getattr(node, field, ()):
            if not (isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)):
                flag = ast.parse(f"__reached__[{len(STATEMENTS)}] = 1").body[0]
                flagged.append(ast.increment_lineno(flag, statement.lineno - 1))
                STATEMENTS.append(f"{module}:{statement.lineno}")
            flagged.append(statement)
        if flagged:
            setattr(node, field, flagged)


class FlaggingLoader(SourceFileLoader):
    def get_code(self, fullname):
        tree = ast.parse(self.get_data(self.path))
        flag_statements(tree, fullname)
        return compile(tree, self.path, "exec", dont_inherit=True)

    @classmethod
    def find_spec(cls, name, path=None, target=None):
        spec = PathFinder.find_spec(name, path) if name.startswith("evtmix.") else None
        if spec:
            spec.loader = cls(name, spec.origin)
        return spec


def take_flags():
    raised = {match.start() for match in re.finditer(b"\x01", FLAGS)}
    FLAGS[:] = bytes(len(FLAGS))
    return raised


@contextlib.contextmanager
def shared(key):
    before, start = take_flags(), cpu_seconds()
    try:
        yield
    finally:
        SHARED[key] = take_flags(), cpu_seconds() - start
        BUILT.add(key)
        for index in before | SHARED[key][0]:
            FLAGS[index] = 1


def cache(function, plain=functools.cache):
    """`functools.cache`, which in a test module also credits each caller with the cached work."""
    if not getattr(function, "__module__", "").startswith("tests"):
        return plain(function)

    @plain
    def first(*args, **keywords):
        with shared((function, args, *keywords.items())):
            return function(*args, **keywords)

    @functools.wraps(function)
    def every(*args, **keywords):
        USED.add((function, args, *keywords.items()))
        return first(*args, **keywords)

    return every


def pytest_addoption(parser):
    parser.addoption("--reach", help="the file to which one line is added for each test")


@pytest.hookimpl(wrapper=True)
def pytest_fixture_setup(fixturedef):
    with shared(fixturedef.argname):
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    take_flags()
    USED.clear()
    BUILT.clear()
    start = cpu_seconds()
    outcome = yield
    seconds = cpu_seconds() - start
    used = (USED | set(item.fixturenames)) & SHARED.keys()
    raised = take_flags().union(*(SHARED[key][0] for key in used))
    row = {
        "test": item.nodeid,
        "seconds": seconds,
        "alone": seconds + sum(SHARED[key][1] for key in used - BUILT),
        "statements": [STATEMENTS[index] for index in sorted(raised)],
    }
    with open(item.config.getoption("reach"), "a") as file:
        print(json.dumps(row), file=file)
    return outcome


if __name__ == "__main__":
    # pytest imports evtmix for its warning filters before it loads any plugin.
    builtins.__reached__ = FLAGS
    functools.cache = cache
    sys.meta_path.insert(0, FlaggingLoader)
    # By default pytest would take a module such as tail_test.py for its own, and load it itself.
    options = ["-o", "python_files=test_*.py", *sys.argv[1:]]
    sys.exit(pytest.main(options, plugins=[sys.modules[__name__]]))
