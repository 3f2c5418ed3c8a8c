"""Particle models and spectra, in units of BornAgain's plain solid."""

import subprocess
import sys
import tracemalloc
from collections.abc import Iterator

import numpy as np
from scipy.special import spherical_jn

import ico_runtime as ico
from harness import Row, beside_bornagain, frame_q, once, per_point, seconds, within_budget
from ico_generated import profiles

_COLD_PATTERN = """
import time, numpy as np, ico_runtime as ico, threadpoolctl
threadpoolctl.threadpool_limits(1)
axis = np.linspace(-10, 10, 512) / 2**0.5
q = np.stack(np.meshgrid(axis, axis), axis=-1) @ [[0.6, 0, 0.8], [0, 1, 0]]
start = time.perf_counter()
ico.Icosahedron(1, sphericity=0.4).amplitude(q)
print(time.perf_counter() - start)
"""


def peak_megabytes(task) -> float:
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def sphericity() -> Iterator[Row]:
    cost = float(subprocess.check_output([sys.executable, "-c", _COLD_PATTERN]))
    yield per_point("Rounded solid, 512² to qR = 10, with set-up", cost / 512**2, 1)


def frames() -> Iterator[Row]:
    solid = ico.Icosahedron(1)
    invariant = ico.invariant_polynomial({(0, 0, 0, 0): 1, (1, 0, 0, 0): 0.3, (0, 1, 0, 0): 0.2})
    for name, model, target in [
        ("Virus with a spherical genome", ico.Virus(ico.Shell(0.86, 1, 420), ico.Sphere(0.6, 390), core=334), 90),
        ("Sphericity 0.3", ico.Icosahedron(1, sphericity=0.3), 30),
        ("Face modulation, one wavenumber", ico.FaceModulation.real(solid, [0, 4], [1, 0.3]), 8),
        ("Invariant modulation of degree 6", ico.PolynomialModulation(solid, invariant), 6),
        ("PBCV-1's capsid of spheres", ico.Capsid(7, 8, 1, ico.Sphere(0.035)), 8),
    ]:
        yield beside_bornagain(f"{name}, 256² frame", model.amplitude, frame_q(256), target)


def rebuilding() -> Iterator[Row]:
    """Time what a fit pays for each new value of a parameter."""
    q, rng = np.linspace(0.05, 6, 500), np.random.default_rng(0)
    cost = seconds(lambda: ico.Shell(0.8, 1, sphericity=rng.uniform(0.1, 0.9)).saxs(q))
    yield within_budget("Shell of a new sphericity, SAXS at 500 q to qR = 6", cost, 10_000)
    layered = ico.FaceModulation.real(ico.Shell(0.8, 1), [0, 4], [1, 0.3])
    graded = ico.PolynomialModulation(layered, {(0, 0, 0): 1, (2, 2, 2): 0.5})
    yield within_budget("Polynomial on a face modulation, one q", seconds(lambda: graded.amplitude([1, 2, 3])), 25_000)


def capsid() -> Iterator[Row]:
    model, q = ico.Capsid(7, 8, 95), ico.Detector((512, 512), 3e5, 4e8, 1).q().reshape(-1, 3)
    ours = seconds(lambda: model.amplitude(q), 2)
    plain = once(lambda: [np.exp(-2j * np.pi * (rows @ model.positions.T)).sum(axis=1) for rows in np.split(q, 2048)])
    measured = f"{ours * 1e3:,.0f} ms, {peak_megabytes(lambda: model.amplitude(q)):.0f} MB"
    yield Row("PBCV-1's 1,692 capsomers, 512²", measured, plain / ours, f"plain NumPy sum, {plain:.1f} s", 10)


def averages() -> Iterator[Row]:
    shell = ico.Shell(0.8, 1)
    yield within_budget("Shell, SAXS at 500 q to qR = 20", seconds(lambda: shell.saxs(np.linspace(0, 20, 500))), 50_000)
    cost = seconds(lambda: ico.harmonics.spectrum(shell, np.linspace(0, 20, 200)))
    yield within_budget("Shell, spectrum to l = 30 at 200 q", cost, 200_000)


def bessel_functions() -> Iterator[Row]:
    """Time the spherical Bessel functions that a reconstruction needs, which are of many orders at once."""
    orders = np.unique([l for l, _ in ico.harmonics.orders(30)])
    t = np.outer(np.linspace(0, 5, 400), np.linspace(0.05, 1, 24))
    np.testing.assert_allclose(
        profiles.shell_waves(30, t)[orders], spherical_jn(orders[:, None, None], 2 * np.pi * t), atol=1e-14
    )
    ours = seconds(lambda: profiles.shell_waves(30, t)[orders])
    theirs = seconds(lambda: spherical_jn(orders[:, None, None], 2 * np.pi * t))
    yield Row("Bessel functions up to l = 30", f"{ours * 1e3:.1f} ms", theirs / ours, "SciPy's spherical_jn", 2)
