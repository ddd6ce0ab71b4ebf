"""A real Dask cluster, on loopback and with no dashboard."""

import contextlib

from distributed import Client, LocalCluster


@contextlib.contextmanager
def local_client(directory):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(directory)}
    # The scheduler's own HTTP server stays on loopback too.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client
