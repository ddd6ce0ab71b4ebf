"""Running seeded tasks in batches: here, in processes, or on whatever the user supplies."""

import contextlib
import functools
import os
import signal
import sys
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent import futures
from typing import Any, TypeAlias, TypeVar

import numpy as np

from evtmix._core.errors import check_count

Seed: TypeAlias = int | np.random.Generator | None
Workers: TypeAlias = int | Callable[..., Iterable[Any]] | futures.Executor

_T = TypeVar("_T")
_BATCHES = 64


def run_tasks(
    task: Callable[[np.random.Generator], _T],
    count: int,
    rng: Seed,
    workers: Workers,
    progress: bool | None,
    unit: str,
) -> list[_T]:
    """`count` results of `task`. Each has its own stream, so batching cannot change them."""
    entropy = np.random.default_rng(rng).integers(2**63, size=4).tolist()
    size = -(-count // _BATCHES)
    batches = [range(start, min(start + size, count)) for start in range(0, count, size)]
    job = functools.partial(_run_batch, task, entropy)
    results: dict[int, _T] = {}
    with (
        contextlib.closing(_dispatch(job, batches, workers)) as done,
        _bar(count, progress, unit) as bar,
    ):
        for batch in done:
            results |= batch
            if bar is not None:
                bar.update(len(batch))
    return [results[i] for i in range(count)]


def _run_batch(
    task: Callable[[np.random.Generator], _T], entropy: list[int], batch: range
) -> dict[int, _T]:
    return {
        i: task(np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(i,))))
        for i in batch
    }


def _dispatch(
    job: Callable[[range], _T], batches: Sequence[range], workers: Workers
) -> Generator[_T, None, None]:
    if isinstance(workers, futures.Executor):
        yield from _gather(workers, job, batches)
    elif callable(workers):
        yield from workers(job, batches)
    elif (count := _process_count(workers)) == 1:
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


def _gather(
    executor: futures.Executor,
    job: Callable[[range], _T],
    batches: Sequence[range],
    cancel: bool = True,
) -> Generator[_T, None, None]:
    pending = [executor.submit(job, batch) for batch in batches]
    try:
        for future in futures.as_completed(pending):
            yield future.result()
    finally:
        for future in pending if cancel else ():
            future.cancel()


def _process_count(workers: Any) -> int:
    if workers == -1:
        return os.cpu_count() or 1
    try:
        return check_count("workers", workers)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"workers={workers!r} is invalid. Give a number of processes, -1 for one on each "
            "core, a map-like callable, or an Executor such as a Dask client.get_executor()."
        ) from None


def _bar(total: int, progress: bool | None, unit: str) -> Any:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        return contextlib.nullcontext()
    try:
        from tqdm.auto import tqdm
    except ImportError:
        return contextlib.nullcontext()
    return tqdm(total=total, unit=unit, delay=0 if progress else 2)
