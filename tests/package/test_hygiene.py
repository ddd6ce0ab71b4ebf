"""The layers, what importing costs, and sharing a process with other code."""

import ast
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import evtmix
from tests.catalogue import NAMED

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "evtmix"


def imports():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield path.relative_to(PACKAGE), node.module
            elif isinstance(node, ast.Import):
                yield from ((path.relative_to(PACKAGE), alias.name) for alias in node.names)


def test_imports_point_down_the_layers_in_the_map():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    layers = [
        "__init__",
        "typing",
        *re.findall(r"^\| `(_[a-z_]+)(?:/|\.py)` \|", page, re.MULTILINE),
    ]
    for path, module in imports():
        if module.startswith("evtmix."):
            own, other = path.parts[0].removesuffix(".py"), module.split(".")[1]
            assert layers.index(own) <= layers.index(other), f"{path} imports {module}"


def test_only_numpy_and_scipy_are_needed_and_one_module_reads_scipys_internals():
    optional = {"tables.py": {"pandas"}, "canvas.py": {"matplotlib"}, "progress.py": {"tqdm"}}
    optional["calendars.py"] = {"pandas", "xarray", "cftime"}
    optional |= {"axes.py": {"pandas"}, "layout.py": {"xarray"}}
    for path, module in imports():
        top, allowed = module.split(".")[0], optional.get(path.name, ())
        assert top in {"evtmix", "numpy", "scipy", *sys.stdlib_module_names, *allowed}
        assert not (top == "scipy" and "._" in module) or path.name == "scipy_hooks.py"


def test_importing_loads_nothing_optional():
    code = "import sys, evtmix; print(list({'matplotlib', 'tqdm', 'pandas'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def work(name):
    x = NAMED[name].rvs(400, random_state=0)
    result = evtmix.fit(NAMED[name].dist, x)
    return result.to_json(), result.summary(), result.dist.ppf([0.3, 0.999]).tolist()


def test_threads_give_the_answers_that_they_give_alone():
    names = ["gngcon", "kdengpd", "bckdengpd", "mgammagpd", "psdengpd", "dwm", "gammagpd"] * 2
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(work, names)) == list(map(work, names))


def test_global_random_state_and_error_settings_are_left_alone():
    before = repr(np.random.get_state())  # noqa: NPY002
    with np.errstate(all="raise"):
        x = NAMED["gkg"].rvs(400, random_state=0)
        for name in ("gng", "gkg", "bckdengpd", "itmweibullgpd", "mgamma"):
            work(name)
        evtmix.fit(evtmix.gng, x, thresholds="eqd").bootstrap(2, rng=0).predictive.ppf(0.9)
        evtmix.expected_shortfall(
            evtmix.sample_posterior(evtmix.kdengpd, x, rng=0).predictive, 0.99
        )
        assert set(np.geterr().values()) == {"raise"}
    assert repr(np.random.get_state()) == before  # noqa: NPY002


def test_the_source_never_touches_the_warning_filters():
    """They belong to every thread, so putting them back can undo or prolong another's change."""
    banned = {"catch_warnings", "simplefilter", "filterwarnings", "resetwarnings"}
    banned |= {"suppress_warnings", "showwarning"}
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = {getattr(node, field, None) for field in ("attr", "id", "name")}
            assert not names & banned, f"{path}:{node.lineno}"
