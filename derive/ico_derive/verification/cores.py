"""Runs the oracle and the compiler on the other cores, while this process calls the code under test."""

import multiprocessing
import os
import pickle
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

Map = Callable[..., Iterable[Any]]
_POINTS_A_TASK = 16  # enough to hide the cost of sending the solid along


def _call(pickled: bytes, *arguments: Any) -> Any:
    return pickle.loads(pickled)(*arguments)


@contextmanager
def eager_map() -> Iterator[Map]:
    """Like `map`, but the work starts at once. Only forked workers are used, as others would rerun a user's script."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1
    if cores < 2 or multiprocessing.current_process().daemon:
        yield map
        return
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(cores, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))

    def on_the_cores(function: Callable[..., Any], *lists: Any) -> Iterable[Any]:
        # The pool would pickle it in a thread of its own, while this one still adds to the solid's caches.
        frozen = partial(_call, pickle.dumps(function))
        return pool.map(frozen, *lists, chunksize=min(_POINTS_A_TASK, len(lists[0]) // 8 + 1))

    try:
        yield on_the_cores
    finally:
        pool.shutdown(cancel_futures=True)
