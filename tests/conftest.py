import gc
import os

from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
# The suite already runs a process on each core, and idle BLAS threads would spin against them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=10,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_configure(config):
    # It imports NumPy, which must come after the settings above.
    config.pluginmanager.import_plugin("tests.unseeded")


def pytest_collection_finish():
    # Spare the collector from walking every module and test item again and again.
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)
