"""Timing, the peers, and the rows of the table."""

import ctypes
import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import bornagain
import numba
import numpy as np
from scipy.spatial.transform import Rotation

from ico_generated import icosahedron

_KERNEL = "_ZNK2ff10Polyhedron20formfactor_at_centerERK4Vec3ISt7complexIdEE"


@dataclass(frozen=True)
class Row:
    task: str
    measured: str
    ratio: float  # how many times better than the baseline
    baseline: str
    target: float | None = None


def seconds(task: Callable[[], object], repeats: int = 5) -> float:
    """Return the best time of several runs, after one that compiles and fills caches."""
    task()
    return min(once(task) for _ in range(repeats))


def once(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def uniform_q(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-6, 6, (count, 3))


def frames_on_a_face() -> list[np.ndarray]:
    """BornAgain stands the icosahedron on a face. List the rotations from our axes that its own might be."""
    a, b, c = icosahedron.vertices[:3]
    up = (a + b + c) / np.linalg.norm(a + b + c)
    side = (b - c) / np.linalg.norm(b - c)
    return [np.array([x, np.cross(up, x), up]) for x in (side, -side, np.cross(up, side), np.cross(side, up))]


@functools.cache
def bornagain_icosahedron() -> Callable[[np.ndarray], np.ndarray]:
    """BornAgain's C++ kernel in a compiled loop, free of Python overhead, in our frame and units."""
    (library,) = Path(bornagain.__file__).parents[1].glob("bornagain*/**/libformfactor*")
    kernel = ctypes.CDLL(str(library))[_KERNEL]
    # A std::complex comes back in two registers; the first holds the real part, which is all of F.
    kernel.restype, kernel.argtypes = ctypes.c_double, [ctypes.c_size_t, ctypes.c_size_t]
    a, b = icosahedron.vertices[:2]
    shape = bornagain.Icosahedron(float(np.linalg.norm(a - b)))
    shared_pointer = shape.getPolyhedron()
    shared_pointer.disown()
    address = ctypes.c_size_t.from_address(int(shared_pointer)).value

    @numba.njit
    def loop(k, out):
        for i in range(len(out)):
            out[i] = kernel(address, k.ctypes.data + 48 * i)

    def evaluate(q, frame, keep_alive=(shape, shared_pointer)):
        out = np.empty(len(q))
        loop(np.ascontiguousarray(2 * np.pi * q @ frame.T, dtype=complex), out)
        return out

    # Take the frame in which the values agree.
    probe = uniform_q(20)
    for frame in frames_on_a_face():
        if np.allclose(evaluate(probe, frame), icosahedron.form_factor(probe), rtol=0, atol=1e-10):
            return functools.partial(evaluate, frame=frame)
    raise RuntimeError("BornAgain's values do not match ours in any of its possible frames")


def bornagain_seconds(q: np.ndarray | None = None) -> float:
    """Its cost for one amplitude, measured afresh beside each task."""
    q = uniform_q(20_000) if q is None else q[:20_000]
    return seconds(lambda: bornagain_icosahedron()(q), 3) / len(q)


def per_point(task: str, cost: float, target: float | None, q: np.ndarray | None = None) -> Row:
    return _row(task, cost, bornagain_seconds(q), target)


def _row(task: str, cost: float, peer: float, target: float | None) -> Row:
    return Row(task, f"{cost * 1e9:,.1f} ns/point", peer / cost, f"BornAgain, {peer * 1e9:,.0f} ns", target)


def beside_bornagain(task: str, function: Callable, q: np.ndarray, target: float | None, size: float = 1) -> Row:
    """Time both in alternation on the same points, so that they have the same load. `size` is the model's radius."""
    q = q.reshape(-1, 3)
    sample = size * np.random.default_rng(0).permutation(q)[:4000]
    turns = int(np.clip(2 / seconds(lambda: function(q), 1), 3, 20))
    times = [[once(lambda: function(q)), once(lambda: bornagain_icosahedron()(sample))] for _ in range(turns)]
    ours, theirs = np.min(times, axis=0)
    return _row(task, ours / len(q), theirs / len(sample), target)


def frame_q(side: int, largest_q_radius: float = 6.5) -> np.ndarray:
    """Return q for a square frame in a general orientation, with |q| = largest_q_radius in its corners."""
    axis = np.linspace(-largest_q_radius, largest_q_radius, side) / 2**0.5
    return np.stack(np.meshgrid(axis, axis), axis=-1) @ Rotation.from_rotvec([0.4, -0.9, 0.3]).as_matrix()[:2]


def within_budget(task: str, cost: float, amplitudes: int) -> Row:
    spent = cost / bornagain_seconds()
    return Row(
        task,
        f"{cost * 1e3:,.0f} ms, or {spent:,.0f} amplitudes",
        amplitudes / spent,
        f"{amplitudes:,} BornAgain amplitudes",
        1,
    )
