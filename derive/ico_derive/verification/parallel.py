"""A parallel map that runs the oracle and Numba on other cores, while this process calls the code under test."""

import multiprocessing
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

from ico_common.console import on_compilation
from ico_common.processes import WorkerPool, core_count

from ..arguments import whole_number

MAX_WORKERS = 1024
Map = Callable[..., Iterable[Any]]
_POINTS_PER_TASK = 16  # enough to hide the cost of sending the solid along
_announcements: list[Callable[[], None]] = []  # none, or the one in force
_unpickled = lru_cache(maxsize=1)(pickle.loads)  # so that a particle keeps its caches from point to point


def _call(pickled: bytes, *arguments: Any) -> Any:
    return _unpickled(pickled)(*arguments)


def say_when_numba_compiles(message: str) -> None:
    """Print this once, from the first process that compiles, even a worker that starts later."""
    is_first_call = not _announcements
    _announcements[:] = [partial(_say_once, multiprocessing.Semaphore(), message)]
    if is_first_call:
        on_compilation(lambda: _announcements[0]())


def _say_once(semaphore: Any, message: str) -> None:
    if semaphore.acquire(block=False):
        print(message, file=sys.stderr)


@contextmanager
def eager_map(workers: int | None = None) -> Iterator[Map]:
    """Yield a `map` whose work starts at once, on this many processes or else on one for each core."""
    workers = core_count() if workers is None else whole_number("workers", workers, 1, MAX_WORKERS)
    if workers < 2 or multiprocessing.current_process().daemon:
        yield map
        return
    pool = WorkerPool(workers, partial(on_compilation, *_announcements) if _announcements else None)

    def parallel_map(function: Callable[..., Any], *lists: Any) -> Iterable[Any]:
        # The pool would pickle it in a thread of its own, while this one still adds to the solid's caches.
        frozen = partial(_call, pickle.dumps(function))
        return pool.map(frozen, *lists, chunksize=_POINTS_PER_TASK)

    try:
        yield parallel_map
    finally:
        pool.shutdown(cancel_futures=True)
