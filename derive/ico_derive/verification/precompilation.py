"""Precompilation of a solid's Numba kernels in parallel. The checks then find them in Numba's cache."""

import contextlib
import itertools
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .setting import Setting, load_as

_CORNER = np.eye(4, 3), [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)]
_CALLS = ("_value_and_gradient", "complex", "form_factor", "polynomial", "parameter_derivatives")  # the slowest first


def _call(name: str, path: Path, call: str) -> None:
    """Call one function so that it compiles. A module that fails here fails its checks too, and they say so."""
    with contextlib.suppress(Exception):
        module: Any = sys.modules.get(name) or load_as(name, path, path.read_bytes())
        surface = [module.Surface(*_CORNER)] if hasattr(module, "Surface") else []
        q = np.logspace(-12, 12, 25)[:, None] * [1, 2, 3]  # some are beyond the series, whatever the solid's size
        if call == "complex":
            module.form_factor(q + 0j, *surface)
        else:
            getattr(module, call)(q, *([{(1, 0, 0): 1}] if call == "polynomial" else []), *surface)


def start_compiling(setting: Setting, stem: str) -> Iterable[None]:
    """Start to compile, and return an iterator that waits for it. A run of only some subjects skips this."""
    if setting.subjects is not None or (module := setting.python_modules(stem).get("numba")) is None:
        return ()
    compile_one = partial(_call, module.__name__, Path(str(module.__file__)))
    return itertools.chain(*[setting.map(compile_one, [call]) for call in _CALLS])  # each is a task by itself
