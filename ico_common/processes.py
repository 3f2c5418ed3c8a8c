"""A pool of worker processes that works on any operating system."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from types import ModuleType
from typing import Any

_MOST_ON_WINDOWS = 61  # Python refuses a larger pool there
_STARTING = threading.Lock()


def core_count() -> int:
    """Count the CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker(prepare: Callable[[], None] | None) -> None:
    """Set up a worker so that it ignores Ctrl-C, which the parent handles, and exits when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    if prepare:
        prepare()


class WorkerPool(ProcessPoolExecutor):
    """A process pool that calls `prepare` in each worker. No task may need `__main__`."""

    def __init__(self, workers: int, prepare: Callable[[], None] | None = None) -> None:
        limit = _MOST_ON_WINDOWS if sys.platform == "win32" else workers
        super().__init__(min(workers, limit), initializer=_start_worker, initargs=(prepare,))

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        # Workers start here. A spawned one would first run the user's script again, if it could find that.
        with _STARTING:
            script = sys.modules["__main__"]
            sys.modules["__main__"] = ModuleType("__main__")
            try:
                return super().submit(function, *arguments, **options)
            finally:
                sys.modules["__main__"] = script
