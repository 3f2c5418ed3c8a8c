"""The compiler on whole families of solids: those of the textbooks, and random orbits of the point groups."""

import warnings

import numpy as np
import pytest
from coxeter.families import JohnsonFamily
from scipy.spatial import ConvexHull

import solids
from helpers import load
from ico_derive import generate, load_shape, verify
from ico_derive.shapes.frame import Frame
from ico_derive.verification.particle import Particle
from ico_derive.verification.points import regions
from ico_derive.verification.runners import interpreted

pytestmark = pytest.mark.filterwarnings("ignore:.*the convex hull drops")
_POINTS_A_REGION = 3


def sample(every, quick):
    """Each as a case of a test; all but the `quick` ones are slow."""
    return [pytest.param(case, marks=[] if case in quick else pytest.mark.slow, id=str(case)) for case in every]


def check_numpy_and_numba(text, points, folder, compiles=False):
    """Check values and gradients on the solid's singular planes and axes, to the documented tolerance."""
    (folder / "solid.toml").write_text(text)
    shape = load_shape(folder / "solid.toml")
    for_numpy, for_numba, sheet = generate(shape, folder)
    rng, volume = np.random.default_rng(0), ConvexHull(points).volume
    by_region = regions(Frame.of(shape.solid), 1, rng)
    del by_region["far"]
    q = np.vstack([[q[0], *rng.permutation(q)[: _POINTS_A_REGION - 1]] for q, _ in by_region.values()])
    particle = Particle(shape.parts, ())
    exact = np.array([particle.value_and_gradient(point, 16) for point in q.tolist()], complex)
    assert particle.magnitude == pytest.approx(volume, rel=1e-12)
    numba_version = load(for_numba) if compiles else interpreted(for_numba.read_text(encoding="utf-8"), for_numba.stem)
    for module in (load(for_numpy), numba_version):
        assert module.form_factor(q) == pytest.approx(exact[:, 0], abs=1e-13 * volume)
        assert module.gradient(q) == pytest.approx(exact[:, 1:], abs=2e-13 * np.pi * volume * particle.radius)
    assert f"{len(points)} vertices" in sheet.read_text(encoding="utf-8")


def test_the_families_are_what_their_names_say():
    for name in solids.PLATONIC + solids.ARCHIMEDEAN:
        edges = solids.edge_lengths(solids.textbook(name))
        assert edges == pytest.approx(edges[0]), name
    assert len({len(solids.point_group(name)) for name in ("T", "O", "Oh", "I", "Ih")}) == 5


# Each solid in its usual axes, and in one other setting.
TEXTBOOK = [f"{name} usual" for name in solids.TEXTBOOK]
TEXTBOOK += [f"{name} {('diagonal', 'askew')[number % 2]}" for number, name in enumerate(solids.TEXTBOOK)]
# Numba takes some 15 s for a solid, so it compiles one with each form of the sum: unrolled, by corners, by triangles.
# The built-in solids have the sum by vertices. For the other solids, the Numba version runs as plain Python.
COMPILED = ["truncated_tetrahedron usual", "truncated_cube usual", "snub_cube usual"]


@pytest.mark.parametrize(
    "case", sample(TEXTBOOK, ["cuboctahedron usual", "dual_cuboctahedron usual", "prism_4 diagonal"])
)
def test_textbook_solids(case, tmp_path):
    name, setting = case.split()
    solid = solids.in_setting(solids.textbook(name), setting)
    check_numpy_and_numba(solids.shape_text("solid", solid), solids.numeric(solid), tmp_path, case in COMPILED)


@pytest.mark.parametrize("name", sample(JohnsonFamily.names, ["Gyrobifastigium"]))
def test_johnson_solids_in_decimals(name, tmp_path):
    points = JohnsonFamily.get_shape(name).vertices
    check_numpy_and_numba(f'name = "solid"\nvertices = {points.tolist()}', points, tmp_path)


@pytest.mark.parametrize("seed", sample(range(16), [1, 2]))
def test_random_particles_in_each_target(seed, tmp_path):
    """`generate` compares each target with the oracle, and `verify` adds the formulas and the other functions."""
    (tmp_path / "shape.toml").write_text(solids.random_shape_text(seed, most_vertices=16))
    shape = load_shape(tmp_path / "shape.toml")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*written unchecked")
        for target in ["python", "c", "sasview", *["jax"] * (seed % 4 == 0)]:
            generate(shape, tmp_path, target=target)
    sheet = (tmp_path / f"{shape.name}.md").read_text(encoding="utf-8")
    assert "## Taylor series" in sheet or "$$V = " in sheet
    assert not any(word in sheet for word in (r"\text{NaN}", r"\infty", "None"))
    report = verify(shape, tmp_path, points=1, digits=20, backends=["numpy"])
    assert report.passed, report.summary()
