"""The generated kernels beside BornAgain and coxeter."""

import subprocess
import sys
from collections.abc import Iterator

import coxeter
import numpy as np

import ico_runtime as ico
from harness import Row, per_point, seconds, uniform_q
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


def solid() -> Iterator[Row]:
    q = uniform_q(1_000_000)
    small = q[np.linalg.norm(q, axis=1) < 6] / 12
    for name, points, targets in [
        ("uniform q", q, (100, 10)),
        ("mirror plane", q * [1, 0, 1], (20, 3)),
        ("q below 0.5", small, (20, 3)),
    ]:
        for backend, target in zip(("numba", "numpy"), targets):
            cost = seconds(lambda: ico.form_factor(points, backend), 3) / len(points)  # noqa: B023
            yield per_point(f"Solid, {name}, {backend}", cost, target, points)
    many = uniform_q(8_000_000)
    yield per_point("Solid, uniform q, numba, 2 threads", seconds(lambda: ico.form_factor(many, threads=2)) / 8e6, None)
    peer = coxeter.shapes.ConvexPolyhedron(icosahedron.vertices)
    theirs = seconds(lambda: peer.compute_form_factor_amplitude(2 * np.pi * q[:20_000]), 2) / 20_000
    ours = seconds(lambda: ico.form_factor(q)) / len(q)
    yield Row(
        "Solid, uniform q, numba",
        f"{ours * 1e9:.1f} ns/point",
        theirs / ours,
        f"coxeter, {theirs * 1e9:,.0f} ns",
    )


def memory() -> Iterator[Row]:
    for backend in ("numba", "numpy"):
        probe = subprocess.check_output([sys.executable, "-c", _MEMORY_PROBE.format(backend)], text=True)
        elapsed, extra = map(float, probe.split())
        measured = f"{max(extra, 0) / 1e6:.1f} MB extra, {elapsed * 10:.1f} ns/point"
        yield Row(f"Solid, 1e8 points, {backend}", measured, 100e6 / max(extra, 1e6), "100 MB", 1)


def modulation() -> Iterator[Row]:
    # Every monomial that a symmetrised polynomial of degree 6 can hold.
    terms = {(0, 0, 0): 1.0, **constants.invariants[2], **constants.invariants[6]}
    terms |= {(2 * m, 2 * n, 2 * p): 0.3 for m, n, p in np.ndindex(4, 4, 4) if m + n + p == 2}
    q = uniform_q(100_000)
    cost = seconds(lambda: icosahedron_numba.polynomial(q, terms), 3) / len(q)
    yield per_point("Symmetrised degree-6 modulation, numba", cost, 1)
