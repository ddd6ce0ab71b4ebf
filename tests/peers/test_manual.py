"""The manual's code for the clients runs."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

import evtmix


@pytest.mark.skipif(sys.version_info < (3, 12), reason="ArviZ 1 needs Python 3.12")
@pytest.mark.filterwarnings("ignore:.*distribution is not recommended:RuntimeWarning")
def test_the_page_on_clients(monkeypatch, capsys):
    """Blocks marked py need the peers extra, so the test of every other page leaves them out."""
    monkeypatch.setattr(evtmix.gpd, "badvalue", np.nan)  # to undo what pyextremes sets
    text = (Path(__file__).parents[2] / "docs" / "scipy.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```py(?:thon)?\n(.*?)```", text, re.DOTALL)), {})
    output = capsys.readouterr().out
    assert "r_hat" in output and not re.search(r"\bnan\b", output)
