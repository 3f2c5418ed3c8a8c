"""Meshes, large and parametrised shapes, complex q, and the SasView plug-in."""

import runpy
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import bornagain
import numpy as np
import trimesh
from sasmodels import core
from sasmodels.direct_model import call_kernel

import ico_runtime as ico
from harness import Row, beside_bornagain, once, per_point, seconds, uniform_q
from ico_derive import generate
from ico_generated import icosahedron, icosahedron_numba
from models import peak_megabytes

EXAMPLES = Path(__file__).parents[1] / "examples/shapes"


def _ball(rings: int) -> tuple[int, float, float]:
    """Its triangles, and the seconds for each: to set up, and at one q."""
    surface, q = trimesh.creation.uv_sphere(count=(rings, rings)), uniform_q(1000)
    count = len(surface.faces)
    set_up = once(lambda: ico.Mesh(surface.vertices, surface.faces))
    model = ico.Mesh(surface.vertices, surface.faces)
    return count, set_up / count, seconds(lambda: model.amplitude(q), 1) / len(q) / count


def meshes() -> Iterator[Row]:
    mesh = ico.Mesh(icosahedron.vertices, icosahedron.faces)
    yield beside_bornagain("The icosahedron as a mesh", mesh.amplitude, uniform_q(400_000), 30)
    (few, _, usual), (many, set_up, cost) = _ball(51), _ball(160)
    measured = f"{cost * 1e9:.0f} ns a point and triangle, after {set_up * many:.1f} s"
    yield Row(f"A mesh of {many:,} triangles", measured, 2 * usual / cost, f"twice that with {few:,}", 1)
    ball = trimesh.creation.uv_sphere(count=(161, 161))
    peak = peak_megabytes(lambda: ico.Mesh(ball.vertices, ball.faces).amplitude(uniform_q(10_000)))
    yield Row(f"Memory for {len(ball.faces):,} triangles", f"{peak:.0f} MB", 500 / peak, "500 MB", 1)


def _numba_version(shape: Path, folder: str) -> dict:
    return runpy.run_path(str(generate(shape, folder)[1]), run_name=f"{shape.stem}_numba_version")


def large_shapes() -> Iterator[Row]:
    costs, q = {}, uniform_q(50_000)
    with tempfile.TemporaryDirectory() as folder:
        for count in (60, 120):
            points = np.random.default_rng(0).normal(size=(count, 3))
            points /= np.linalg.norm(points, axis=1, keepdims=True)
            shape = Path(folder, f"ball_{count}.toml")
            shape.write_text(f'name = "{shape.stem}"\nvertices = {points.round(6).tolist()}')
            function = _numba_version(shape, folder)["form_factor"]
            compiling, costs[count] = once(lambda f=function: f(q[:9])), seconds(lambda f=function: f(q), 2) / len(q)
    measured = f"{costs[120] * 1e9:,.0f} ns/point, after {compiling:.0f} s of compiling"
    yield Row("A shape of 120 vertices", measured, 3 * costs[60] / costs[120], "3 times one of 60", 1)


def parameters() -> Iterator[Row]:
    q, lossy = uniform_q(200_000), uniform_q(200_000) + [0, 0, 0.01j]
    yield per_point("Solid, complex q", seconds(lambda: icosahedron_numba.form_factor(lossy), 2) / len(q), None)
    with tempfile.TemporaryDirectory() as folder:
        cube = _numba_version(EXAMPLES / "truncated_cube.toml", folder)
        yield beside_bornagain("Truncated cube", cube["form_factor"], q, 100)
        calls = [partial(cube[name], q) for name in ("form_factor", "parameter_derivatives")]
        value, derivative = np.min([[once(call) for call in calls] for _ in range(20)], axis=0)
        values = 1 + derivative / value
        yield Row("Its value with the derivative by the truncation", f"{values:.1f} values", 3 / values, "3 values", 1)
        worst = 0.0
        for cut in (0.1, 0.3, 0.5):
            peer, some = bornagain.TruncatedCube(1, cut), lossy[:200] / 2
            at_bottom = [peer.formfactorAtBottom(bornagain.C3(*(2 * np.pi * point))) for point in some]
            theirs = at_bottom * np.exp(-1j * np.pi * some[:, 2])
            worst = max(worst, abs(cube["form_factor"](some, truncation=cut) - theirs).max())
    yield Row("Truncated cube at complex q, less BornAgain's", f"{worst:.0e} V", 1e-11 / worst, "1e-11 V", 1)


def sasview() -> Iterator[Row]:
    """Time our plug-in and sasmodels' own for a truncated octahedron, up to Q times the radius = 130."""
    big_q, plain = np.linspace(0.002, 130, 500) / 5**0.5, {"sld": 1, "sld_solvent": 0, "background": 0}
    with tempfile.TemporaryDirectory() as folder:
        path = generate(EXAMPLES / "truncated_octahedron.toml", folder, target="sasview")[0]
        ours, theirs = (core.load_model(name).make_kernel([big_q]) for name in (str(path), "truncated_octahedron"))
    calls = [
        lambda: call_kernel(ours, plain | {"size": 1}),
        lambda: call_kernel(theirs, plain | {"radius_a": 3, "truncation": 1 / 3}),
    ]
    np.testing.assert_allclose(calls[0]()[10:100], calls[1]()[10:100], rtol=1e-4)
    cost, peer = (seconds(call, 3) for call in calls)
    yield Row("SasView plug-in, 500 Q", f"{cost * 1e3:.0f} ms", peer / cost, f"sasmodels, {peer * 1e3:,.0f} ms", 5)
