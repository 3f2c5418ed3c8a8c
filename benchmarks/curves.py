"""Solution curves of faceted particles: the average over directions, and whole fits.

To fit a measured curve, set ICO_SCATTER_GOLD_CUBES to CDEF's file data_examples/Au_cubes_50nm.dat. Its Q is in 1/nm.
"""

import itertools
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sasmodels import core
from sasmodels.direct_model import call_kernel

import ico_runtime as ico
from harness import Row, bornagain_seconds, seconds, within_budget
from ico_derive import generate

EXAMPLES = Path(__file__).parents[1] / "examples/shapes"
AMPLITUDES_A_SECOND = 250_000  # BornAgain's, on the machine for which the budgets in seconds were set
OCTAHEDRON = {
    "name": "octahedron",
    "symmetry": "Oh",
    "vertices": [["1 - truncation", "truncation", 0]],
    "parameters": {"truncation": {"value": 0.3, "min": 0, "max": 0.5}},
}
ROD = {
    "name": "rod",
    "symmetry": "D8h",
    "vertices": [["radius", 0, "length/2"]],
    "parameters": {"radius": {"value": 8, "min": 0.1, "max": 100}, "length": {"value": 50, "min": 0.1, "max": 1000}},
}
CUBES = """
unit = "nm"
solution = {{ polydispersity = {{ value = 0.1, min = 0, max = 0.3 }} }}
[particle]
model = "Polyhedron"
module = "truncated_cube.py"
scale = {{ value = 48, min = 20, max = 100 }}
parameters = {{ truncation = {truncation} }}
"""
RODS = """
unit = "nm"
parameters = {{ radius = {{ value = {0} }}, length = {{ value = {1} }} }}
particle = {{ model = "Polyhedron", module = "rod.py", parameters = {{ radius = "radius", length = "length" }} }}
[solution.spreads]
radius = {{ value = {2}, min = 0, max = 0.3 }}
length = {{ value = {3}, min = 0, max = 0.3 }}
"""


def _curve_seconds(module: Path) -> float:
    """For 500 q up to QR = 130, each time at a new truncation."""
    truncations = itertools.count(0.3, 1e-3)

    def curve() -> np.ndarray:
        model = ico.Polyhedron(module, parameters={"truncation": next(truncations)})
        return model.saxs(np.linspace(0, 130 / (2 * np.pi * model.extent), 500))

    return seconds(curve, 10)


def faceted_curves() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        cube, octahedron = (generate(shape, folder)[0] for shape in (EXAMPLES / "truncated_cube.toml", OCTAHEDRON))
        yield within_budget("A truncated cube's curve, 500 q to QR = 130", _curve_seconds(cube), 6000)
        yield within_budget("A truncated octahedron's", cost := _curve_seconds(octahedron), 6000)
        model = ico.Polyhedron(octahedron, parameters={"truncation": 0.3})
        big_q = np.linspace(0.002, 130, 500) / model.extent
        ours = 1e-4 * model.saxs(big_q / (2 * np.pi)) / model.amplitude([0, 0, 0])
    kernel = core.load_model("truncated_octahedron").make_kernel([big_q])
    settings = {"sld": 1, "sld_solvent": 0, "background": 0, "radius_a": 1, "truncation": 0.3}
    worst = abs(call_kernel(kernel, settings) / ours - 1)[10:].max()
    peer = seconds(lambda: call_kernel(kernel, settings), 2)
    baseline = f"sasmodels, {peer * 1e3:,.0f} ms, which is off by up to {worst:.0e}"
    yield Row("The same, beside sasmodels' own", f"{cost * 1e3:.0f} ms", peer / cost, baseline)


def _fit(particle: Path, curve: Path) -> tuple[float, dict[str, float]]:
    """Return the command's processor time with a warm cache, and the fitted values."""
    command = [Path(sys.executable).with_name("ico"), "fit-curves", particle, curve, "--unit", "1/nm", "--json"]
    for _ in range(2):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        done = subprocess.run([*command, "-o", particle.with_stem("fitted")], capture_output=True, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, json.loads(done.stdout)["values"]


def _row(task: str, cost: float, budget: float, result: str) -> Row:
    allowed = budget * AMPLITUDES_A_SECOND
    measured = f"{cost:.1f} s; {result}"
    return Row(task, measured, allowed * bornagain_seconds() / cost, f"{allowed:,.0f} BornAgain amplitudes", 1)


def _simulated(path: Path, big_q: np.ndarray, intensity: np.ndarray) -> Path:
    noisy = np.random.default_rng(0).normal(intensity, intensity / 100)
    np.savetxt(path, np.column_stack([big_q, noisy, intensity / 100]))
    return path


def cubes() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder, measured = Path(name), os.environ.get("ICO_SCATTER_GOLD_CUBES")
        module, big_q = generate(EXAMPLES / "truncated_cube.toml", folder)[0], np.linspace(0.03, 1.16, 737)
        truth = ico.Polyhedron(module, 52, parameters={"truncation": 0.1}).saxs(big_q / (2 * np.pi), 0.052)
        curve = Path(measured) if measured else _simulated(folder / "cubes.dat", big_q, truth)
        kind = "measured" if measured else "simulated"
        for task, truncation, budget in [("sharp", "0", 5), ("truncated", "{ value = 0.2 }", 15)]:
            (folder / "cubes.toml").write_text(CUBES.format(truncation=truncation))
            cost, values = _fit(folder / "cubes.toml", curve)
            result = f"an edge of {values['particle.scale']:.2f} nm, and a spread of {values['polydispersity']:.2%}"
            yield _row(f"Fitting {task} cubes to a {kind} curve", cost, budget, result)


def rods() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        particle, big_q = Path(name, "rods.toml"), np.linspace(0.03, 3, 500)
        generate(ROD, name)
        particle.write_text(RODS.format(8, 50, 0.08, 0.1))
        truth = ico.load_particle(particle)
        curve = ico.spread_saxs(truth.build, truth.start, truth.spreads, big_q / (2 * np.pi))
        particle.write_text(RODS.format(9, 44, 0.12, 0.06))
        cost, values = _fit(particle, _simulated(Path(name, "rods.dat"), big_q, curve))
    result = f"{2 * values['radius']:.2f} by {values['length']:.1f} nm"
    yield _row("Fitting rods of 16 by 50 nm, with two spreads", cost, 45, result)
