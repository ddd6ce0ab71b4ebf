"""docs/findings.md lists the codes that the source gives, with their severities."""

import ast
import importlib
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[2]
SEVERITIES = {"note": "note", "warning": "warning", "warn": "warning"}


def codes_in_source():
    found = defaultdict(set)
    for path in (ROOT / "evtmix").rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        if name == "evtmix._core.findings":
            continue
        for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if not isinstance(call, ast.Call):
                continue
            func = call.func
            makers = [func.body, func.orelse] if isinstance(func, ast.IfExp) else [func]
            for maker in makers:
                if isinstance(maker, ast.Name) and maker.id in SEVERITIES:
                    code = call.args[0]
                    if isinstance(code, ast.Name):
                        code = ast.Constant(getattr(importlib.import_module(name), code.id))
                    found[code.value].add(SEVERITIES[maker.id])
    found["threshold-at-prior-edge"].add("warning")  # as the main cause of a failed check
    return found


def test_the_manual_lists_every_code_once_with_its_severity():
    page = (ROOT / "docs" / "findings.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([a-z-]+)` \| ([a-z ]+) \| .+ \|$", page, re.MULTILINE)
    assert len(rows) == len(dict(rows))
    assert {code: set(kinds.split(" or ")) for code, kinds in rows} == codes_in_source()
