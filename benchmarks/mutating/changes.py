"""The one-line changes that can be made to the numerical code, and how a process takes one on."""

import ast
import copy
import random
import sys
import types
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
NOT_NUMERICAL = {"_api", "_plots", "_saving"}
OPERATORS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
COMPARISONS = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE}
TEXT_OR_SEQUENCE = ast.JoinedStr | ast.List | ast.Tuple


class Change(NamedTuple):
    module: str
    span: tuple  # the changed node's first line and column, and its last
    before: str
    after: str
    lines: tuple  # the first lines of the statements that the change acts on

    @property
    def name(self):
        place = f"{self.module.removeprefix('evtmix.')}:{self.span[0]}:{self.span[1]}"
        return f"{place}  {self.before}  ->  {self.after}"


def span_of(node):
    return node.lineno, node.col_offset, node.end_lineno, node.end_col_offset


def is_text_or_sequence(node):
    if isinstance(node, ast.BinOp):
        return is_text_or_sequence(node.left) or is_text_or_sequence(node.right)
    return isinstance(node, TEXT_OR_SEQUENCE) or isinstance(getattr(node, "value", None), str)


def changed(node):
    """The changed form of a node, or None if no rule applies to it."""
    new = copy.copy(node)
    match node:
        case ast.BinOp(op=op) | ast.AugAssign(op=op) if type(op) in OPERATORS:
            new.op = OPERATORS[type(op)]()
            return None if is_text_or_sequence(node) else new
        case ast.Compare(ops=[op, *others]) if type(op) in COMPARISONS:
            new.ops = [COMPARISONS[type(op)](), *others]
        case ast.UnaryOp(op=ast.USub()):
            new.op = ast.UAdd()
        case ast.Constant(value=value) if type(value) in (int, float):
            new.value = value + 1 if value in (0, 1, 2) else value * 2
        case _:
            return None
    return new


def parts(node):
    """A node and those within it, but for indices and axes, where a change would only crash."""
    yield node
    for field, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            skipped = field in ("slice", "annotation") or getattr(child, "arg", None) == "axis"
            if isinstance(child, ast.expr | ast.keyword | ast.comprehension) and not skipped:
                yield from () if isinstance(child, ast.JoinedStr) else parts(child)


def source_of(module):
    return ROOT.joinpath(*module.split(".")).with_suffix(".py")


def changes_in(module):
    tree = ast.parse(source_of(module).read_text(encoding="utf-8"))
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    inner = dict.fromkeys(
        node
        for function in functions
        for node in ast.walk(function)
        if isinstance(node, ast.stmt)
        and not isinstance(node, ast.FunctionDef | ast.Raise | ast.Assert)
    )
    acts_on = {statement: (statement.lineno,) for statement in inner}
    for statement in tree.body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=ast.Constant()):
                acts_on[statement] = tuple(
                    user.lineno
                    for user in inner
                    if any(getattr(node, "id", None) == name for node in parts(user))
                )
    for statement, lines in acts_on.items():
        for node in parts(statement) if lines else ():
            if new := changed(node):
                yield Change(module, span_of(node), ast.unparse(node), ast.unparse(new), lines)


def sample(count, seed):
    """One change from each of `count` equal stretches of the code, so every layer has its share."""
    paths = sorted(path.relative_to(ROOT) for path in (ROOT / "evtmix").glob("_*/**/*.py"))
    modules = [".".join(p.with_suffix("").parts) for p in paths if p.parts[1] not in NOT_NUMERICAL]
    every = [change for module in modules for change in changes_in(module)]
    rng = random.Random(seed)
    cuts = [len(every) * i // count for i in range(count + 1)]
    chosen = [rng.choice(every[cuts[i] : cuts[i + 1]]) for i in range(count)]
    rng.shuffle(chosen)
    return chosen


def code_objects(code):
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from code_objects(constant)


def apply(change, functions):
    """Make the change in this process's memory. `functions` holds every live function."""

    class Changer(ast.NodeTransformer):
        def visit(self, node):
            found = hasattr(node, "lineno") and span_of(node) == change.span
            return (found and changed(node)) or self.generic_visit(node)

    module = sys.modules[change.module]
    tree = ast.parse(source_of(change.module).read_text(encoding="utf-8"))
    old = list(code_objects(compile(tree, module.__file__, "exec", dont_inherit=True)))
    tree = Changer().visit(tree)
    new = code_objects(compile(tree, module.__file__, "exec", dont_inherit=True))
    replacements = {a: b for a, b in zip(old, new, strict=True) if a != b}
    assert replacements, f"{change.name} changed nothing"
    for function in functions:
        if function.__code__.co_filename == module.__file__:
            function.__code__ = replacements.get(function.__code__, function.__code__)
    ours = [vars(other) for name, other in sys.modules.items() if name.startswith("evtmix.")]
    for statement in tree.body:
        if isinstance(statement, ast.Assign) and statement.lineno == change.span[0]:
            name = statement.targets[0].id
            before = getattr(module, name)
            for names in ours:
                if names.get(name) is before:
                    names[name] = statement.value.value
    for names in ours:
        for value in names.values():
            if hasattr(value, "cache_clear"):
                value.cache_clear()
