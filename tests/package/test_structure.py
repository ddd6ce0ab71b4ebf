"""No import cycles, no reading of other modules' private names, and no tests of a model's type."""

import ast
import graphlib
import importlib
from collections import defaultdict
from pathlib import Path

from evtmix._core.model import Model
from evtmix._fitting.base import Fitter
from evtmix._fitting.bulks.base import BulkSearch

ROOT = Path(__file__).parents[2]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "evtmix").rglob("*.py")
}


def nodes(module, kind):
    return (node for node in ast.walk(TREES[module]) if isinstance(node, kind))


def imported_by(module):
    """Those inside functions and under TYPE_CHECKING count too."""
    names = {alias.name for node in nodes(module, ast.Import) for alias in node.names}
    for node in nodes(module, ast.ImportFrom):
        names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return names & TREES.keys()


def test_no_module_imports_itself_through_others():
    graphlib.TopologicalSorter({module: imported_by(module) for module in TREES}).prepare()


def test_no_package_imports_itself_through_the_packages_beside_it():
    graph = defaultdict(set)
    for module in TREES:
        for other in imported_by(module):
            own, theirs = module.split("."), other.split(".")
            depth = next(i for i, (a, b) in enumerate(zip(own, theirs, strict=False), 1) if a != b)
            graph[tuple(own[:depth])].add(tuple(theirs[:depth]))
    graphlib.TopologicalSorter(graph).prepare()


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def is_own_object(node):
    return ast.unparse(node) in ("self", "cls", "super()", "type(self)")


def private_reads(module):
    """Those of an attribute that no class in the module defines, and imports of a private name."""
    defined = {"_replace", "_asdict", "_make", "_fields"}  # which are public on a named tuple
    for cls in nodes(module, ast.ClassDef):
        for node in ast.walk(cls):
            if isinstance(node, ast.FunctionDef):
                defined.add(node.name)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                if isinstance(node, ast.Name):
                    defined.add(node.id)
                elif isinstance(node, ast.Attribute) and is_own_object(node.value):
                    defined.add(node.attr)
    for node in nodes(module, ast.Attribute):
        if is_private(node.attr) and node.attr not in defined and not is_own_object(node.value):
            yield node.attr
    for node in nodes(module, ast.ImportFrom):
        for alias in node.names:
            if is_private(alias.name) and f"{node.module}.{alias.name}" not in TREES:
                yield alias.name


def test_no_module_reads_the_private_attributes_of_another():
    ours = TREES.keys() - {"evtmix._core.scipy_hooks"}
    found = {(module, name) for module in ours for name in private_reads(module)}
    # Before Python 3.14 a pool has no public way to stop its workers after an interrupt.
    assert found <= {("evtmix._inference.workers", "_processes")}


def test_shared_code_never_asks_which_model_or_fitter_it_has():
    # Each of these serves one kind of family only.
    specific = {"evtmix._fitting.methods.ddp", "evtmix._likelihood.kernel"}
    found = []
    for module in TREES.keys() - specific:
        names = vars(importlib.import_module(module.removesuffix(".__init__")))
        for_mypy = {node.test for node in nodes(module, ast.Assert)}
        for call in nodes(module, ast.Call):
            if getattr(call.func, "id", "") != "isinstance" or call in for_mypy:
                continue
            for node in ast.walk(call.args[1]):
                kind = names.get(getattr(node, "id", None))
                if isinstance(kind, type) and issubclass(kind, Model | Fitter | BulkSearch):
                    found.append(f"{module}: {ast.unparse(call)}")
    assert not found
