"""The C code runs on a thread with a small stack."""

import pytest

import particles
from helpers import ROOT, needs_posix, python
from ico_derive import generate
from ico_derive.verification.compiled import compiled_library

# It runs in a process of its own, since an overflow would end that.
ON_A_SMALL_STACK = """
import pathlib, threading, numpy as np
from ico_derive.verification.compiled import CompiledShape
shape, values, found = CompiledShape(pathlib.Path(%r), ["-std=c99", %r]), %r, []
q = np.random.default_rng(0).uniform(-2, 2, (1500, 3)) * np.random.default_rng(1).choice([0, 0.01, 1], (1500, 3))

def every_function():
    derivatives = shape.parameter_derivatives(q, **values).values()
    found.append(np.column_stack([shape.form_factor(q), shape.form_factor(q + 0.01j), shape.gradient(q), *derivatives]))

every_function()
threading.stack_size(max(64 * 1024, __import__("os").sysconf("SC_THREAD_STACK_MIN")))
thread = threading.Thread(target=every_function)
thread.start()
thread.join()
assert np.isfinite(found[0]).all() and np.array_equal(*found)
"""
SHAPES = {
    "moving vertices": (ROOT / "examples/shapes/truncated_cube.toml", {"truncation": 0.3}),
    "general parts": (particles.random_particle(0).mapping(), particles.DEFAULTS),
}


@needs_posix
@pytest.mark.parametrize("optimisation", ["-O0", pytest.param("-O3", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", SHAPES)
def test_64_kilobytes_are_enough(kind, optimisation, tmp_path):
    shape, values = SHAPES[kind]
    source = generate(shape, tmp_path, target="c")[0]
    assert compiled_library(source, ["-std=c99", "-O0", "-Wvla"]).warnings == 0
    python(ON_A_SMALL_STACK % (str(source), optimisation, values))
