"""Compilation of a generated C file with the machine's compiler, so that it can be called like a module."""

import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ico_common.errors import InputError

STRICT = ("-std=c99", "-O2", "-Wall")


def _compiler() -> list[str]:
    named = shlex.split(os.environ.get("CC", ""))
    found = next(filter(shutil.which, named[:1] or ["cc", "gcc", "clang"]), None)
    if found is None:
        raise InputError(f"no C compiler was found{f' at CC={named[0]}' if named else ''}; install one, or set CC")
    return [found, *named[1:]]


class Library(NamedTuple):
    functions: ctypes.CDLL
    warnings: int  # how many the compiler gave


def compiled_library(source: Path, flags: Sequence[str] = STRICT) -> Library:
    """Compile and load one C file. The `flags` come before those in the environment's CFLAGS."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        library = Path(folder, f"{source.stem}.so")
        options = [*flags, *shlex.split(os.environ.get("CFLAGS", "")), "-shared", "-fPIC"]
        result = subprocess.run(
            [*_compiler(), *options, source.resolve(), "-o", library, "-lm"],
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
        if result.returncode:
            lines = result.stderr.splitlines()
            cause = next((line for line in lines if "error" in line), " ".join(lines))
            raise InputError(f"{source}: does not compile ({cause[-200:]})")
        return Library(ctypes.CDLL(str(library)), result.stderr.count("warning:"))


class CompiledShape:
    """A compiled C file. `flags` are as for `compiled_library`, and `warnings` counts the compiler's."""

    def __init__(self, source: Path, flags: Sequence[str] = STRICT) -> None:
        if not source.is_file():
            raise InputError(f"{source}: not found; run `ico-derive generate --target c` with the same arguments first")
        self.name = source.stem
        self._library, self.warnings = compiled_library(source, flags)

    def _call(self, function: str, q: ArrayLike, tail: tuple[int, ...], values: Mapping[str, float]) -> np.ndarray:
        """Call one C function. The values are all of the shape's parameters in their order, or none."""
        points = np.ascontiguousarray(np.atleast_2d(q), complex if function.startswith("complex") else float)
        given = np.array(list(values.values()), float)
        real, imaginary = np.full((2, *points.shape[:-1], *tail), np.nan)
        addresses = [points.ctypes.data, given.ctypes.data if values else None, real.ctypes.data, imaginary.ctypes.data]
        self._library[f"{self.name}_{function}"](ctypes.c_size_t(points.size // 3), *map(ctypes.c_void_p, addresses))
        return real + 1j * imaginary

    def form_factor(self, q: ArrayLike, /, **values: float) -> np.ndarray:
        return self._call("complex_form_factor" if np.iscomplexobj(q) else "form_factor", q, (), values)

    def gradient(self, q: ArrayLike, /, **values: float) -> np.ndarray:
        return self._call("gradient", q, (3,), values)

    def _value_and_gradient(self, q: ArrayLike, /, **values: float) -> tuple[np.ndarray, np.ndarray]:
        return self.form_factor(q, **values), self.gradient(q, **values)

    def parameter_derivatives(self, q: ArrayLike, /, **values: float) -> dict[str, np.ndarray]:
        return dict(zip(values, self._call("parameter_derivatives", q, (len(values),), values).T))
