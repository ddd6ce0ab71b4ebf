"""The code in the manual and the examples runs."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

from tests import manual

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda p: p.name)
def test_page(page):
    text = page.read_text(encoding="utf-8")
    for block, printed in manual.run(text):
        assert block[2] is None or manual.agree(block[2], printed), (
            f"The manual shows\n{block[2]}\nbut the code prints\n{printed}\n"
            "If that is right, run python -m tests.manual, and check the text around it."
        )
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("losses", "Return level, with a 95% interval"),
        ("returns", "99.9%"),
        ("kernels", "bckdengpd fitted to 2,167"),
        ("compare", "fails its check"),
        ("layer", "95% interval"),
        ("rainfall", "Chance of a dry day: 0.470"),
        ("heat", "peaks in 90.91 years"),
        ("surge", "100-year surge"),
    ],
)
def test_example(name, expected, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, "figure.png"])
    runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"))
    output = capsys.readouterr().out
    assert expected in output and not re.search(r"\bnan\b", output)


def test_shown_output_must_have_the_same_words_and_numbers():
    assert manual.agree("level  1,204.3  0.12", "level 1,204.4 0.13")
    for other in (
        "level 1,214.3 0.12",
        "level 1,204.3 0.14",
        "levels 1,204.3 0.12",
        "level 1,204.3",
    ):
        assert not manual.agree("level  1,204.3  0.12", other)


def test_a_users_script_passes_strict_mypy(tmp_path):
    script = ROOT / "tests" / "package" / "user_script.py"
    # As for an installed package, errors inside evtmix itself are not the user's concern.
    options = ["--strict", "--follow-imports=silent", "--config-file=", f"--cache-dir={tmp_path}"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, script], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
