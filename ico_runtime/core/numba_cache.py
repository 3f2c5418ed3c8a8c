"""Uses what Numba has in its cache, without letting it compile."""

import glob
import hashlib
import os
import sys
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

_is_refused: ContextVar[bool] = ContextVar("compiling is refused", default=False)


class NotCachedError(Exception):
    """Numba was about to compile."""


def _can_hold_files(folder: Path) -> bool:
    """Return whether the folder is writable, or could be created."""
    existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    return existing.is_dir() and os.access(existing, os.W_OK)


def _folder(source: Path) -> Path | None:
    """Return the cache folder that Numba uses for this file, which is the first writable one of three."""
    parent = Path(os.path.abspath(source)).parent
    subfolder = f"{parent.name}_{hashlib.sha1(str(parent).encode()).hexdigest()}"
    candidates = [parent / "__pycache__", user_cache_path("numba", appauthor=False) / subfolder]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        candidates.insert(0, Path(chosen, subfolder).absolute())
    return next(filter(_can_hold_files, candidates), None)


def may_hold(source: Path) -> bool:
    """Guess from file names whether Numba has cached any of this file. Importing Numba would slow a small job."""
    folder = _folder(source)
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    return folder is not None and any(folder.glob(f"{glob.escape(source.stem)}.*.{python}*.nbi"))


def stop_if_refused() -> None:
    """Raise inside `without_compiling` when Numba starts to compile, which it does only after a cache miss."""
    if _is_refused.get():
        raise NotCachedError


def without_compiling(call: Callable[[], Any]) -> Any:
    """Return the result of the call, or raise `NotCachedError`. So Numba alone judges whether its cache is valid."""
    token = _is_refused.set(True)
    try:
        return call()
    finally:
        _is_refused.reset(token)
