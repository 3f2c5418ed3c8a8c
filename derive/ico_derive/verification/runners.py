"""Runners that get a few values of F from a generated file of any target, without an optimising compiler."""

import builtins
import ctypes
import importlib.util
import json
import runpy
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ico_common.errors import InputError

from ..errors import DerivationError
from .compiled import CompiledShape, compiled_library

_QUICK = ("-std=c99", "-O0")
_CONTRAST = 100.0  # in a plug-in's unit, it makes the intensity |F|²

# What sasmodels defines before a plug-in's code, and a function by which to call that code.
_PLUG_IN_FRAME = """#include <math.h>
#undef M_PI
#define M_PI acos(-1.0)
#define M_4PI_3 (4*M_PI/3)
static double square(double x) {{ return x*x; }}
static double cube(double x) {{ return x*x*x; }}
{code}
double intensity(const double *x) {{ return Iqabc({arguments}); }}
"""

_JAX_SCRIPT = """
import json, runpy, sys
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
form_factor = runpy.run_path(sys.argv[1])["form_factor"]
results = [np.asarray(form_factor(np.array(q), **values), complex) for q, values in json.load(sys.stdin)]
print(json.dumps([result.view(float).tolist() for result in results]))
"""


class Call(NamedTuple):
    q: np.ndarray  # of shape (points, 3)
    values: dict[str, float]  # of all the shape's parameters, in their order


class CannotRunError(Exception):
    """This machine lacks what would run the file. The message says what."""


def _as_it_is(function: Callable[..., Any] | None = None, **_: Any) -> Any:
    """Return the function unchanged, in place of Numba's decorators with or without their options."""
    return function or _as_it_is


def _import_without_numba(name: str, *arguments: Any) -> Any:
    if name.partition(".")[0] == "numba":
        return SimpleNamespace(njit=_as_it_is, extending=SimpleNamespace(register_jitable=_as_it_is))
    return builtins.__import__(name, *arguments)


def interpreted(source: str, name: str) -> SimpleNamespace:
    """Load a generated module with its Numba kernels left as plain Python. That is slow, but starts at once."""
    names = {"__name__": name, "__builtins__": vars(builtins) | {"__import__": _import_without_numba}}
    exec(compile(source, f"{name}.py", "exec"), names)
    return SimpleNamespace(**names)


def _run_python(path: Path, calls: Sequence[Call]) -> list[np.ndarray]:
    module = interpreted(path.read_text(encoding="utf-8"), path.stem)
    with np.errstate(all="ignore"):  # as in compiled code, a fast form may divide by 0 before it is rejected
        return [module.form_factor(q, **values) for q, values in calls]


def _require_compiler(folder: Path) -> None:
    """Require a compiler that builds the simplest program, since otherwise a failure is not ours."""
    trial = folder / "compiler trial.c"
    trial.write_text("#include <math.h>\ndouble root(double x) { return sqrt(x); }\n")
    try:
        compiled_library(trial, _QUICK)
    except (InputError, OSError):
        raise CannotRunError("no working C compiler was found") from None


def _run_c(path: Path, calls: Sequence[Call]) -> list[np.ndarray]:
    _require_compiler(path.parent)
    try:
        library = CompiledShape(path, _QUICK)
    except InputError as error:
        raise DerivationError(str(error)) from None
    return [library.form_factor(q, **values) for q, values in calls]


def _run_plug_in(path: Path, calls: Sequence[Call]) -> list[np.ndarray]:
    """Run a SasView plug-in, which gives only the magnitude of F."""
    _require_compiler(path.parent)
    rows = [[[*2 * np.pi * point, _CONTRAST, 0.0, 1.0, *values.values()] for point in q] for q, values in calls]
    arguments = ", ".join(f"x[{index}]" for index in range(len(rows[0][0])))
    source = path.with_suffix(".c")
    source.write_text(_PLUG_IN_FRAME.format(code=runpy.run_path(str(path))["c_code"], arguments=arguments))
    try:
        intensity = compiled_library(source, _QUICK).functions.intensity
    except InputError as error:
        raise DerivationError(str(error)) from None
    intensity.restype = ctypes.c_double
    return [np.sqrt([intensity((ctypes.c_double * len(row))(*row)) for row in block]) for block in rows]


def _run_jax(path: Path, calls: Sequence[Call]) -> list[np.ndarray]:
    """Run a JAX module in a process of its own, since JAX's threads would break any later fork of this one."""
    if importlib.util.find_spec("jax") is None:
        raise CannotRunError('JAX is not installed (pip install ".[jax]")')
    request = json.dumps([[q.tolist(), values] for q, values in calls])
    command = [sys.executable, "-c", _JAX_SCRIPT, str(path)]
    result = subprocess.run(command, input=request, capture_output=True, encoding="utf-8", errors="replace")
    if result.returncode:
        cause = result.stderr.strip().rpartition("\n")[2]
        if path.name not in result.stderr:
            raise CannotRunError(f"JAX does not start ({cause})")
        raise DerivationError(f"{path.name} would fail with {cause}, so nothing is written")
    return [np.array(parts).view(complex) for parts in json.loads(result.stdout.splitlines()[-1])]


# By target: how each of its files ends, after the shape's name, and what runs it.
RUNNERS: dict[str, dict[str, Callable[[Path, Sequence[Call]], list[np.ndarray]]]] = {
    "python": {".py": _run_python, "_numba.py": _run_python},
    "c": {".c": _run_c},
    "sasview": {"_sasview.py": _run_plug_in},
    "jax": {"_jax.py": _run_jax},
}
