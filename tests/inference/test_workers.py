import functools
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent import futures

import numpy as np
import pytest

import evtmix
from evtmix._inference.workers import process_count, run_tasks
from tests.catalogue import NAMED
from tests.cluster import local_client
from tests.marks import wrong_model

X = NAMED["kdengpd"].rvs(300, random_state=0)


def draws(workers):
    return (
        evtmix.fit(evtmix.normgpd, X).bootstrap(70, rng=1, workers=workers).draws,
        evtmix.sample_posterior(evtmix.kdengpd, X, draws=400, rng=1, workers=workers).draws,
    )


@pytest.fixture(scope="module")
def alone():
    return draws(1)


def test_one_seed_gives_one_answer_on_processes_maps_and_executors(alone):
    spawn = multiprocessing.get_context("spawn")
    with futures.ThreadPoolExecutor(3) as threads, futures.ProcessPoolExecutor(1, spawn) as fresh:
        for workers in (2, map, threads, fresh):
            np.testing.assert_equal(draws(workers), alone)


def test_one_seed_gives_one_answer_on_a_dask_cluster(alone, tmp_path):
    with local_client(tmp_path) as client:
        for workers in (client.get_executor(), client.map):
            np.testing.assert_equal(draws(workers), alone)


def test_work_goes_out_in_batches():
    sizes = []

    def counting(job, batches):
        sizes.extend(map(len, batches))
        return map(job, batches)

    found = run_tasks(lambda rng: rng.random(), 1000, 0, counting, None, "task")
    assert sum(sizes) == len(set(found)) == 1000 and len(sizes) <= 64


def test_windows_gets_no_more_processes_than_its_pool_takes(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "linux")
        assert process_count(-1) == 128
        patch.setattr(sys, "platform", "win32")
        assert [process_count(workers) for workers in (-1, 62, 8)] == [61, 61, 8]


def fail_or_hang(rng):
    if rng.random() < 0.5:
        raise ZeroDivisionError("from a worker")
    time.sleep(600)


def die(rng):
    os._exit(1)


@pytest.mark.parametrize(
    ("task", "error"), [(fail_or_hang, ZeroDivisionError), (die, futures.BrokenExecutor)]
)
def test_a_workers_error_arrives_promptly_and_leaves_no_process(task, error):
    start, before = time.monotonic(), set(multiprocessing.active_children())
    with pytest.raises(error):
        run_tasks(task, 8, 0, 8, None, "task")
    assert time.monotonic() - start < 30 and set(multiprocessing.active_children()) <= before


SCRIPT = """
import multiprocessing, threading, time
import evtmix

def announce():
    while len(multiprocessing.active_children()) < 2:
        time.sleep(0.05)
    time.sleep(0.3)
    print("running", flush=True)

threading.Thread(target=announce, daemon=True).start()
result = evtmix.fit(evtmix.gng, evtmix.gng.rvs(0, 1, -1, 1, 0, 1, 1, 0, size=5000, random_state=0))
try:
    {call}
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize(
    "call",
    [
        "result.bootstrap(10**6, workers=2, rng=0)",
        "evtmix.fit_many(evtmix.itmgng, result.dist.rvs((500, 500), random_state=0), workers=2)",
    ],
)
def test_ctrl_c_arrives_promptly_and_leaves_no_process(call):
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    script += SCRIPT.format(call=call)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", script], start_new_session=True, **pipes
    ) as process:
        try:
            assert process.stdout.readline() == "running\n"
            os.killpg(process.pid, signal.SIGINT)
            assert process.communicate(timeout=20) == ("interrupted\n", "")
        finally:
            process.kill()
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


def long_calls():
    """Each would take from several seconds to hours."""
    x = np.random.default_rng(0).lognormal(size=3000)
    result = evtmix.fit(evtmix.lognormgpd, x)
    return {
        "fit": lambda: evtmix.fit(evtmix.mgammagpd, x, components=8, resolution=1e-3),
        "fit_many": lambda: evtmix.fit_many(evtmix.dwm, np.tile(x, (200, 1)), axis=1),
        "bootstrap": lambda: result.bootstrap(10**6, rng=0),
        "posterior": lambda: evtmix.sample_posterior(evtmix.hpd, x, draws=10**5, rng=0),
        "compare": lambda: evtmix.compare([result] * 100),
        "select_threshold": lambda: evtmix.select_threshold(x, n_resamples=10**6),
    }


@wrong_model
@pytest.mark.skipif(sys.platform == "win32", reason="needs an interval timer")
@pytest.mark.parametrize(
    "name", ["fit", "fit_many", "bootstrap", "posterior", "compare", "select_threshold"]
)
def test_no_long_call_swallows_or_delays_an_interrupt(name):
    call, before = long_calls()[name], signal.signal(signal.SIGPROF, signal.default_int_handler)
    start = time.thread_time()
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_PROF, 0.15)
            call()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
    assert time.thread_time() - start < 1


@wrong_model
def test_comparisons_and_selectors_count_their_fits(capsys):
    fits = [evtmix.fit(evtmix.gpd, X, fxi=xi) for xi in (0.0, 0.2)]
    u = np.quantile(X, [0.5, 0.6, 0.7])
    for call, shown in (
        (functools.partial(evtmix.compare, fits), "20/20"),
        (functools.partial(evtmix.select_threshold, X, thresholds=u, n_resamples=5), "15/15"),
        (functools.partial(evtmix.select_threshold, X, thresholds=u, method="gonzalez-b"), "3/3"),
    ):
        call()
        assert capsys.readouterr().err == ""
        call(progress=True)
        assert shown in capsys.readouterr().err


@wrong_model
def test_progress_shows_only_when_watched_or_asked_for(capsys, monkeypatch):
    result = evtmix.fit(evtmix.gpd, X)
    result.bootstrap(5, rng=0)
    assert capsys.readouterr().err == ""
    result.bootstrap(5, progress=True, rng=0)
    assert "5/5" in capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run_tasks(lambda rng: time.sleep(1.1), 2, 0, 1, None, "task")
    assert "2/2" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    assert result.bootstrap(5, progress=True, rng=0).n_resamples == 5
