"""Runs batches in this process, in local processes or on a Dask cluster, and returns them in order."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from .. import checks

MAX_WORKERS = 512


def _single_threaded(task: Callable[[Any], Any], batch: Any) -> Any:
    """BLAS rounds differently with more threads, and results must not depend on where they were made."""
    with threadpool_limits(1):
        return task(batch)


def _follow_parent() -> None:
    """The parent handles Ctrl-C; a worker only must not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _executor(workers: int, scheduler: str | None) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """With a count of the batches that it can run at once."""
    if scheduler is None:
        pool = ProcessPoolExecutor(workers, initializer=_follow_parent)
        try:
            yield pool, lambda: workers
        finally:
            pool.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('a scheduler needs Dask; in the project\'s folder, run pip install ".[cluster]"') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"scheduler {scheduler}: cannot connect: {error}") from None
    with client:
        yield client.get_executor(pure=False), lambda: max(sum(client.nthreads().values()), 1)


def in_order(
    task: Callable[[Any], Any], batches: Iterable[Any], count: int, workers: int | None, scheduler: str | None
) -> Iterator[Any]:
    """task(batch) for each of `count` batches, with only a few under way at a time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(cores if workers is None else checks.whole("workers", workers, 1, MAX_WORKERS), count)
    if scheduler is None and workers <= 1:
        yield from (_single_threaded(task, batch) for batch in batches)
        return
    with _executor(workers, scheduler) as (executor, capacity):
        pending: deque[Future[Any]] = deque()
        for batch in batches:
            pending.append(executor.submit(_single_threaded, task, batch))
            while len(pending) > 2 * capacity():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
