"""Tells whether Numba would load a function from its cache, or would compile it."""

import glob
import hashlib
import os
import sys
from pathlib import Path
from typing import Any

from ico_common.folders import user_cache


def _can_hold_files(folder: Path) -> bool:
    """Whether it is writable, or could be made."""
    existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    return existing.is_dir() and os.access(existing, os.W_OK)


def _folder(source: Path) -> Path | None:
    """The one place that Numba uses for this file: the first of three in which it can write."""
    parent = Path(os.path.abspath(source)).parent
    subfolder = f"{parent.name}_{hashlib.sha1(str(parent).encode()).hexdigest()}"
    places = [parent / "__pycache__", user_cache() / "numba" / subfolder]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        places.insert(0, Path(chosen, subfolder).absolute())
    return next(filter(_can_hold_files, places), None)


def may_hold(source: Path, function: str) -> bool:
    """Judged from file names and dates, since importing Numba would itself slow a small job."""
    folder = _folder(source)
    if folder is None or not source.exists():
        return False
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    indices = folder.glob(f"{glob.escape(source.stem)}.*.{function}-*.{python}*.nbi")
    return any(index.stat().st_mtime >= source.stat().st_mtime for index in indices)


def holds(function: Any) -> bool:
    """By Numba's own index, which is void for another module name, source, version of Numba or processor."""
    try:
        if function.signatures:
            return True
        processor = function.targetctx.codegen().magic_tuple()
        return any(key[1] == processor for key in function._cache._cache_file._load_index())
    except Exception:  # Numba has no public way to ask; if this one fails, NumPy serves until the work is large
        return False
