"""The generated kernels beside BornAgain and coxeter."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import coxeter
import numpy as np

import ico_runtime as ico
from harness import Row, beside_bornagain, frame_q, once, per_point, seconds, uniform_q
from ico_derive import generate
from ico_derive.verification.compiled import CompiledShape
from ico_generated import constants, icosahedron, icosahedron_numba

_MEMORY_PROBE = """
import resource, numpy as np, ico_runtime as ico
ico.form_factor(np.eye(3), "{0}")
q = np.random.default_rng(0).random((100_000_000, 3))
q *= 6
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
start = __import__("time").perf_counter()
result = ico.form_factor(q, "{0}")
print(__import__("time").perf_counter() - start)
print((resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * 1024 - result.nbytes)
"""

_JAX_PROBE = """
import os
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import jax
jax.config.update("jax_enable_x64", True)
import harness, icosahedron_jax
for name in ("form_factor", "gradient"):
    function = jax.jit(getattr(icosahedron_jax, name))
    row = harness.beside_bornagain(name, lambda q: function(q).block_until_ready(), harness.uniform_q(200_000), None)
    print(row.measured, row.ratio, row.baseline, sep=";")
"""


def solid() -> Iterator[Row]:
    q = uniform_q(1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        source = generate(out=folder, target="c")[0]
        compiled = CompiledShape(
            source, ["-std=c99", "-O3", "-march=native", "-fno-trapping-math", "-ffp-contract=fast"]
        )
    backends = {"Numba": icosahedron_numba, "NumPy": icosahedron, "C": compiled}
    for name, points, targets in [
        ("uniform q", q, (300, 30, None)),
        ("a 512² frame", frame_q(512), (300, 26, None)),
        ("mirror plane", q * [1, 0, 1], (150, 8, None)),
        ("q below 0.5", q[np.linalg.norm(q, axis=1) < 6] / 12, (300, 20, None)),
    ]:
        for (backend, module), target in zip(backends.items(), targets):
            yield beside_bornagain(f"Solid, {name}, {backend}", module.form_factor, points, target)
    for (backend, module), target in zip(backends.items(), (120, None, None)):
        yield beside_bornagain(f"Solid's gradient, uniform q, {backend}", module.gradient, q[:250_000], target)
    many = uniform_q(8_000_000)
    yield per_point("Solid, uniform q, Numba, 2 threads", seconds(lambda: ico.form_factor(many, threads=2)) / 8e6, None)
    peer = coxeter.shapes.ConvexPolyhedron(icosahedron.vertices)
    theirs = seconds(lambda: peer.compute_form_factor_amplitude(2 * np.pi * q[:20_000]), 2) / 20_000
    ours = seconds(lambda: ico.form_factor(q)) / len(q)
    yield Row(
        "Solid, uniform q, Numba",
        f"{ours * 1e9:.1f} ns/point",
        theirs / ours,
        f"coxeter, {theirs * 1e9:,.0f} ns",
    )


def jax_solid() -> Iterator[Row]:
    """In a process of its own that is held to one core, since JAX takes all that it sees."""
    with tempfile.TemporaryDirectory() as folder:
        generate(out=folder, target="jax")
        settings = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}
        lines = subprocess.check_output([sys.executable, "-c", _JAX_PROBE], cwd=folder, env=settings, text=True)
    for line, (task, target) in zip(lines.splitlines(), [("Solid", 30), ("Solid's gradient", None)]):
        measured, ratio, baseline = line.split(";")
        yield Row(f"{task}, uniform q, JAX", measured, float(ratio), baseline, target)


def memory() -> Iterator[Row]:
    for backend in ("numba", "numpy"):
        probe = subprocess.check_output([sys.executable, "-c", _MEMORY_PROBE.format(backend)], text=True)
        elapsed, extra = map(float, probe.split())
        measured = f"{max(extra, 0) / 1e6:.1f} MB extra, {elapsed * 10:.1f} ns/point"
        yield Row(f"Solid, 1e8 points, {backend}", measured, 100e6 / max(extra, 1e6), "100 MB", 1)


def first_use() -> Iterator[Row]:
    """In new processes, with nothing cached."""
    code = "import ico_runtime as ico; s = ico.Shell(82, 95); s.amplitude([0.01, 0.02, 0.03]); s.saxs([0.01, 0.02])"
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(
            Path(icosahedron.__file__).parent, Path(folder, "ico_generated"), ignore=lambda *_: ["__pycache__"]
        )

        def run(backend: str, code: str = code) -> None:
            settings = {"ICO_SCATTER_BACKEND": backend, "XDG_CACHE_HOME": folder}
            subprocess.run([sys.executable, "-c", code], cwd=folder, env=os.environ | settings, check=True)

        ours, plain = seconds(lambda: run(""), 3), seconds(lambda: run("numpy"), 3)
        for name in ("form_factor", "gradient"):
            call = f"from ico_generated import icosahedron_numba as solid; solid.{name}([1.0, 2.0, 3.0])"
            first, again = (once(lambda call=call: run("numba", call)) for _ in range(2))
            yield Row(
                f"Compiling the solid's {name}", f"{first - again:.0f} s", again / first, f"cached, {again:.1f} s"
            )
    yield Row("A small job, nothing cached", f"{ours:.2f} s", 2 * plain / ours, f"twice NumPy's {plain:.2f} s", 1)


def modulation() -> Iterator[Row]:
    # Every monomial that a symmetrised polynomial of degree 6 can hold.
    terms = {(0, 0, 0): 1.0, **constants.invariants[2], **constants.invariants[6]}
    terms |= {(2 * m, 2 * n, 2 * p): 0.3 for m, n, p in np.ndindex(4, 4, 4) if m + n + p == 2}
    q = uniform_q(100_000)
    cost = seconds(lambda: icosahedron_numba.polynomial(q, terms), 3) / len(q)
    yield per_point("Symmetrised degree-6 modulation, numba", cost, 1)
