"""The picture of a shape. Its sections are held against closed forms, and against quadrature of the particle."""

import io

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread
from scipy.special import ndtr

import particles
from helpers import ROOT
from ico_derive import InputError, load_shape, show
from ico_derive.cli import main
from ico_derive.shapes.parameters import by_symbol
from ico_derive.shapes.sections import bodies_of, bounding_box, section

EXAMPLES = ROOT / "examples/shapes"


def sections(figure):
    """Each with the coordinates of its columns and rows."""
    for image in (image for axes in figure.axes for image in axes.images):
        values, (left, right, bottom, top) = np.asarray(image.get_array()), image.get_extent()
        middles = (np.arange(len(values)) + 0.5) / len(values)
        yield values, left + (right - left) * middles, (bottom + (top - bottom) * middles)[:, None]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_a_stack_of_sections_has_the_particles_transform(seed):
    particle = particles.random_particle(seed)
    shape = load_shape(particle.mapping())
    known = by_symbol(shape.parameters, (parameter.value for parameter in shape.parameters))
    bodies = [body for part in shape.parts for body in bodies_of(part, known)]
    low, high = bounding_box(bodies)
    x, y, z = np.linspace(low - (high - low) / 4, high + (high - low) / 4, 40).T
    density = np.array([section(bodies, [0, 1, 2], x, y, level) for level in z])
    cell, q = (x[1] - x[0]) * (y[1] - y[0]) * (z[1] - z[0]), np.array([0.11, -0.07, 0.13])
    found = cell * np.einsum("kji,i,j,k", density, *(np.exp(-2j * np.pi * k * r) for k, r in zip(q, (x, y, z))))
    assert found == pytest.approx(particle.transform(q)[0], abs=0.03 * cell * abs(density).sum())


def test_a_rough_box_is_a_product_of_error_functions():
    part = {"symmetry": "D2h", "vertices": [[1, 2, 3]], "shift": [5, 0, 0], "roughness": 0.4, "density": -2}
    point, half_sides = np.array([5.9, -1.7, 3.2]), [1, 2, 3]
    figure = show({"parts": [part]}, at=point)
    for (values, *plane), axes in zip(sections(figure), [(0, 1, 2), (0, 2, 1), (1, 2, 0)], strict=True):
        expected = -2
        for axis, coordinate in zip(axes, [*plane, point[axes[2]]]):
            offset = coordinate - 5 * (axis == 0)
            expected = expected * (ndtr((half_sides[axis] - offset) / 0.4) - ndtr((-half_sides[axis] - offset) / 0.4))
        assert values == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    "shape", [EXAMPLES / "marks_decahedron.toml", {"parts": [{"copy": "tetrahedron", "repeat": "Ih"}]}]
)
def test_a_section_along_a_shared_face_counts_it_once(shape):
    for values, *_ in sections(show(shape)):
        assert set(values.flat) == {0, 1} and values[150:250, 150:250].min() == 1


def test_a_plate_that_is_far_thinner_than_its_roughness():
    figure = show({"parts": [{"symmetry": "D4h", "vertices": [[5, 5, 0.005]], "roughness": 1}]})
    for values, *_ in sections(figure):
        assert values.max() == pytest.approx(ndtr(0.005) - ndtr(-0.005), rel=0.02)


def test_sections_do_not_pass_between_the_parts():
    for values, *_ in sections(show({"parts": [{"copy": "sphere", "shift": [3, 3, 3], "repeat": "Ci"}]})):
        assert values.max() == 1


def test_a_cavity_is_empty():
    for values, across, up in sections(show(EXAMPLES / "open_shell.toml")):
        assert not values[np.hypot(across, up) < 0.6].any() and values.max() == 1


def test_parts_are_named_and_a_notebook_shows_the_same():
    shape = load_shape(EXAMPLES / "virus.toml")
    assert [text.get_text() for text in show(shape).legends[0].texts] == ["outside", "inside", "inclusion"]
    assert len(show(shape, parameters={"inclusion": 0}).legends[0].texts) == 2
    assert imread(io.BytesIO(shape._repr_png_())).std() > 0.05
    with pytest.raises(InputError, match="scaled to nothing"):
        show({"parameters": {"a": {"value": 0, "min": 0, "max": 1}}, "parts": [{"copy": "sphere", "scale": "a"}]})


@pytest.mark.parametrize("suffix", [".png", ".svg", ".pdf"])
def test_the_command_replaces_only_its_own_pictures(tmp_path, suffix):
    path = tmp_path / f"picture{suffix}"
    path.write_text("mine")

    def run(*options):
        return CliRunner().invoke(main, ["show", "tetrahedron", "-o", str(path), *options], catch_exceptions=False)

    assert "so it is kept" in run().stderr and path.read_text() == "mine"
    assert run("--force").exit_code == 0 and run("--at", "0.1", "1/10", "0.2").stdout == f"wrote {path}\n"
