"""The manual's map of 100-year levels, on a real Dask cluster."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import evtmix
from tests.cluster import local_client

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "grid.py"


def test_the_example_runs(tmp_path):
    command = [sys.executable, EXAMPLE, tmp_path / "map.png"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "cells on land" in output and "nan" not in output.lower()
    assert (tmp_path / "map.png").exists()


def test_the_map_does_not_depend_on_the_chunks(tmp_path):
    example = runpy.run_path(str(EXAMPLE))
    rain = example["simulate"](6, 8, -1)[0].compute()
    assert rain[:1, 6:].isnull().all()  # so that one of the small chunks is all at sea
    priors = example["learn_priors"](rain)
    whole = example["levels_of_chunk"](rain, priors)
    with local_client(tmp_path):
        for chunks in ({"lat": 1, "lon": 3}, {"lat": 4, "lon": 8}):
            chunked = example["simulate"](6, 8, chunks)[0]
            learnt = example["learn_priors"](chunked)
            assert learnt["xi"].args == priors["xi"].args
            found = example["lazy_levels"](chunked, learnt).compute()
            xr.testing.assert_allclose(found, whole, rtol=1e-9)
    lone = evtmix.fit_peaks(rain[4, 2], priors=priors).return_level(100)
    cell = found.isel(lat=4, lon=2)
    np.testing.assert_allclose(
        [cell.estimate, cell.low, cell.high], [lone.estimate, lone.low, lone.high], 1e-6
    )
