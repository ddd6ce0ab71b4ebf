"""The example that filters returns with the arch package runs, and shows what the manual says."""

import re
import runpy
import sys
from pathlib import Path

from matplotlib import pyplot


def test_the_garch_filter_improves_the_backtest(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["rolling", str(tmp_path / "figure.png")])
    runpy.run_path(str(Path(__file__).parents[2] / "docs" / "examples" / "rolling.py"))
    pyplot.close("all")
    output = capsys.readouterr().out
    assert re.findall(r"Basel zone: (\w+)", output) == ["red", "green"]
    assert re.findall(r"(\d+) breaches, 40.3 expected", output) == ["70", "46"]
    assert len(re.findall(r"\nshortfall +\d", output)) == 2 and not re.search(r"\bnan\b", output)
    assert (tmp_path / "figure.png").exists()
