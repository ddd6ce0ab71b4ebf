"""Running seeded tasks in batches: here, in processes, or on whatever the user supplies."""

import contextlib
import functools
import os
import signal
import sys
from collections.abc import Callable, Generator, Iterable, Sequence, Sized
from concurrent import futures
from typing import Any, TypeAlias, TypeVar

import numpy as np

from evtmix._core.errors import check_count
from evtmix._core.progress import progress_bar
from evtmix._core.seeds import generator

Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Workers: TypeAlias = int | Callable[..., Iterable[Any]] | futures.Executor

_T = TypeVar("_T")
_B = TypeVar("_B", bound=Sized)
BATCHES = 64
# The most processes that one pool can wait for on Windows.
_WINDOWS_PROCESSES = 61


def run_tasks(
    task: Callable[[np.random.Generator], _T],
    count: int,
    rng: Seed,
    workers: Workers,
    progress: bool | None,
    unit: str,
) -> list[_T]:
    """`count` results of `task`. Each has its own stream, so batching cannot change them."""
    entropy = generator(rng).integers(2**63, size=4).tolist()
    size = -(-count // BATCHES)
    batches = [range(start, min(start + size, count)) for start in range(0, count, size)]
    job = functools.partial(_run_batch, task, entropy)
    results: dict[int, _T] = {}
    run_batches(job, batches, results.update, workers, progress, unit)
    return [results[i] for i in range(count)]


def run_batches(
    job: Callable[[_B], Sized],
    batches: Sequence[Any],
    collect: Callable[[Any], None],
    workers: Workers,
    progress: bool | None,
    unit: str,
) -> None:
    """Pass each ``job(batch)`` to `collect`, in any order. Both have a length in `unit`s."""
    with (
        contextlib.closing(_dispatch(job, batches, workers)) as done,
        progress_bar(sum(map(len, batches)), progress, unit) as advance,
    ):
        for results in done:
            collect(results)
            advance(len(results))


def _run_batch(
    task: Callable[[np.random.Generator], _T], entropy: list[int], batch: range
) -> dict[int, _T]:
    return {
        i: task(np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(i,))))
        for i in batch
    }


def _dispatch(
    job: Callable[[_B], _T], batches: Sequence[_B], workers: Workers
) -> Generator[_T, None, None]:
    if isinstance(workers, futures.Executor):
        yield from _gather(workers, job, batches)
    elif callable(workers):
        yield from _resolve(workers(job, batches))
    elif (count := process_count(workers)) == 1 or not batches:
        yield from map(job, batches)
    else:
        # Ctrl-C is for the parent alone, which then stops the workers itself.
        pool = futures.ProcessPoolExecutor(
            min(count, len(batches)),
            initializer=signal.signal,
            initargs=(signal.SIGINT, signal.SIG_IGN),
        )
        try:
            yield from _gather(pool, job, batches, cancel=False)
        except BaseException:
            # Shutting down would wait for running batches. Before Python 3.14 there is no
            # public way to end them.
            for process in list(pool._processes.values()):
                process.kill()
            raise
        finally:
            pool.shutdown()


def _resolve(returned: Iterable[Any]) -> Generator[Any, None, None]:
    """What a map returned: results, or as from Dask's ``client.map`` a list of their futures."""
    try:
        for item in returned:
            yield item.result() if hasattr(item, "cancel") else item
    except BaseException:
        for item in returned if isinstance(returned, list) else ():
            if hasattr(item, "cancel"):
                item.cancel()
        raise


def _gather(
    executor: futures.Executor,
    job: Callable[[_B], _T],
    batches: Sequence[_B],
    cancel: bool = True,
) -> Generator[_T, None, None]:
    pending = [executor.submit(job, batch) for batch in batches]
    try:
        for future in futures.as_completed(pending):
            yield future.result()
    finally:
        for future in pending if cancel else ():
            future.cancel()


def process_count(workers: Any) -> int:
    try:
        count = (os.cpu_count() or 1) if workers == -1 else check_count("workers", workers)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"The value of workers is invalid: {error} It may be a number of processes, -1 for "
            "one on each core, a map-like callable, or an Executor such as a Dask "
            "client.get_executor()."
        ) from None
    return min(count, _WINDOWS_PROCESSES) if sys.platform == "win32" else count
