"""Runs batches in this process, in local processes or on a Dask cluster, and returns them in order."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from ico_common.processes import WorkerPool, core_count

from ..core import backends, checks

MAX_WORKERS = 512
FEWEST_BATCHES = 16  # so that a short run still fills the workers, and shows progress
WORKER_TIMEOUT = 20.0  # seconds without any worker; enough for a cluster to restart one, or to start one on demand
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.5
_DIED = "a worker died, perhaps killed for lack of memory; try fewer --workers"


@dataclass(frozen=True)
class Resources:
    """Where a run is computed. None of this changes its result."""

    workers: int | None = None  # local processes; by default, one a core
    scheduler: str | None = None  # a Dask scheduler's address
    progress: bool = False


def _reproducibly(task: Callable[[Any], Any], backend: str, batch: Any) -> Any:
    """Run a task with a fixed backend and one BLAS thread, so that it rounds alike on every worker."""
    with threadpool_limits(1), backends.pinned(backend):
        return task(batch)


class _Processes:
    def __init__(self, pool: WorkerPool, workers: int) -> None:
        self.submit, self._workers = pool.submit, workers

    def capacity(self) -> int:
        return self._workers

    def result(self, future: Future[Any]) -> Any:
        return future.result()


@contextmanager
def _local(workers: int) -> Iterator[_Processes]:
    pool = WorkerPool(workers)
    try:
        yield _Processes(pool, workers)
    except BrokenExecutor:
        raise BrokenExecutor(_DIED) from None
    finally:
        pool.shutdown(cancel_futures=True)


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address

    def _lost(self) -> BrokenExecutor:
        return BrokenExecutor(f"scheduler {self.address}: the connection was lost")

    def _threads(self) -> int:
        if self.client.status != "running":
            raise self._lost()
        try:
            return int(sum(self.client.nthreads(callback_timeout=WORKER_TIMEOUT).values()))
        except (OSError, CancelledError, RuntimeError, AttributeError):
            raise self._lost() from None

    def capacity(self) -> int:
        return max(self._threads(), 1)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return self.client.submit(function, *arguments, pure=False)
        except Exception:
            self._threads()  # raises if the scheduler is the cause
            raise

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        last_worker = time.monotonic()
        while True:
            try:
                return future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                if self._threads():
                    last_worker = time.monotonic()
                elif time.monotonic() - last_worker > WORKER_TIMEOUT:
                    cause = f"has had no workers for {WORKER_TIMEOUT:g} s; start some with `dask worker`"
                    raise BrokenExecutor(f"scheduler {self.address} {cause}") from None
            except KilledWorker:
                raise BrokenExecutor(
                    f"scheduler {self.address}: its workers keep dying, perhaps for lack of memory"
                ) from None
            except (CancelledError, ConnectionError):
                raise self._lost() from None
            except Exception:
                self._threads()
                raise


@contextmanager
def _quiet(*names: str) -> Iterator[None]:
    """Silence these loggers. Dask logs a traceback for each failure that we report in one line."""
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels):
            logger.setLevel(level)


@contextmanager
def _dask(address: str) -> Iterator[_Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('a scheduler needs Dask; in the project\'s folder, run pip install ".[cluster]"') from None
    with _quiet("distributed", "distributed.client", "tornado"):
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ValueError(f"scheduler {address}: cannot connect: {error}") from None
        try:
            yield _Cluster(client, address)
        finally:
            with suppress(OSError, CancelledError):
                client.close(timeout=_CONNECT_SECONDS)


Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@contextmanager
def started(count: int, resources: Resources, backend: str) -> Iterator[Mapper]:
    """Start workers for `count` batches at a time. Yield a function that maps a task over batches, in order."""
    asked = core_count() if resources.workers is None else checks.whole("workers", resources.workers, 1, MAX_WORKERS)
    workers = min(asked, count)
    if resources.scheduler is None and workers <= 1:
        yield lambda task, batches: (_reproducibly(task, backend, batch) for batch in batches)
        return
    with _local(workers) if resources.scheduler is None else _dask(resources.scheduler) as pool:

        def mapped(task: Callable[[Any], Any], batches: Iterable[Any]) -> Iterator[Any]:
            pending: deque[Any] = deque()
            for batch in batches:
                pending.append(pool.submit(_reproducibly, task, backend, batch))
                while len(pending) > 2 * pool.capacity():
                    yield pool.result(pending.popleft())
            while pending:
                yield pool.result(pending.popleft())

        yield mapped


def in_order(
    task: Callable[[Any], Any], batches: Iterable[Any], count: int, resources: Resources, backend: str
) -> Iterator[Any]:
    """Yield task(batch) for each of `count` batches in order, with only a few under way at a time."""
    with started(count, resources, backend) as mapped:
        yield from mapped(task, batches)
